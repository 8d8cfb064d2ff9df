"""ISO 20022 messages out. They are worked out from the books when asked for, and come out the same each time."""

from collections.abc import Callable, Iterator
from datetime import date

from api.iso20022.documents import Document, Draft, Unwritable, written
from api.iso20022.margins import margin_calls
from api.iso20022.payments import payments
from api.iso20022.securities import confirmations, net_positions, statuses
from contracts.errors import UsageError
from workers.runtime.toolkit.context import Context

Writer = Callable[[Context, date | None, str | None], Iterator[Draft]]

MESSAGES: dict[str, tuple[str, Writer]] = {
    "secl.004": ("secl.004.001.03", net_positions),
    "sese.024": ("sese.024.001.12", statuses),
    "sese.025": ("sese.025.001.11", confirmations),
    "colr.003": ("colr.003.001.05", margin_calls),
    "pacs.009": ("pacs.009.001.11", payments),
}


def documents(
    books: Context, message: str, day: date | None = None, participant: str | None = None
) -> Iterator[Document]:
    """The messages of one type, for one day or all, and for one participant or all.

    With a participant, they name no other. One that the standard cannot express is a UsageError after all the rest.
    """
    if message not in MESSAGES:
        raise UsageError(f"there is no message {message!r}; the messages are {', '.join(MESSAGES)}")
    return _documents(MESSAGES[message][0], MESSAGES[message][1](books, day, participant))


def _documents(version: str, drafts: Iterator[Draft]) -> Iterator[Document]:
    faults = []
    for draft in drafts:
        try:
            yield written(version, draft)
        except Unwritable as fault:
            faults.append(f"{draft.id}: {fault}")
    if faults:
        raise UsageError(f"{len(faults):,} of {version} could not be written; the first is {faults[0]}")
