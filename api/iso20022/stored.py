"""The outbox's messages as they are handed out."""

from collections.abc import Iterator
from datetime import date
from functools import partial

from workers.outbox.reading import Wanted, messages
from workers.outbox.record import issued
from workers.outbox.wording.documents import Draft, Message
from workers.runtime.engine.domains import load_domains
from workers.runtime.steps.audit import withheld
from workers.runtime.toolkit.context import Context


def stored_messages(
    books: Context, message: str, day: date | None, participant: str | None, superseded: bool = False
) -> Iterator[Message]:
    """Without the payments that a new breach is about."""
    load_domains()
    held_back = withheld(books) if message == "pacs.009" else {}
    yield from messages(partial(issued, books), message, Wanted(day, participant, superseded, held_back))


def _drafts(message: str, books: Context, day: date | None, participant: str | None) -> Iterator[Draft]:
    return (each.draft for each in stored_messages(books, message, day, participant))


def net_positions(books: Context, day: date | None, participant: str | None) -> Iterator[Draft]:
    return _drafts("secl.004", books, day, participant)


def statuses(books: Context, day: date | None, participant: str | None) -> Iterator[Draft]:
    return _drafts("sese.024", books, day, participant)


def confirmations(books: Context, day: date | None, participant: str | None) -> Iterator[Draft]:
    return _drafts("sese.025", books, day, participant)


def margin_calls(books: Context, day: date | None, participant: str | None) -> Iterator[Draft]:
    return _drafts("colr.003", books, day, participant)


def payments(books: Context, day: date | None, participant: str | None) -> Iterator[Draft]:
    return _drafts("pacs.009", books, day, participant)


def withheld_payments(books: Context, day: date | None, participant: str | None) -> dict[str, str]:
    """Those that `payments` leaves out, by id, each with the breach that is about it."""
    causes = withheld(books)
    paid = books.payments.ordered(day).select("payment_id", "participant").rows() if causes else []
    return {id: causes[id] for id, payee in paid if id in causes and participant in (None, payee)}
