"""Derives, once, the messages of books of format versions 1 and 2, as the last of those releases gave them."""

from collections.abc import Iterator
from datetime import date
from itertools import chain

import polars as pl

from contracts.outbox import OLD_NOTICES, TRADE_SIDES, Wording
from contracts.reports.general import NOTICES
from contracts.reports.securities import CYCLES
from workers.outbox.calls import inherit_calls
from workers.outbox.nets import advise_pending, confirm, nets_of, report_nets
from workers.outbox.orders import issue_orders
from workers.outbox.record import DERIVE_MESSAGES, issue, with_securities
from workers.outbox.trade_sides import sides_now
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.settlement_day import (
    FIRST_SETTLED_SUMS,
    pieces_due,
    pieces_in_process,
    pieces_settled,
    processes_on,
    processes_run,
)
from workers.store.snapshot import Snapshot

_COLUMNS = ["buyer", "seller", "instrument", "currency", "quantity", "amount"]


def derive_messages(books: Context) -> None:
    database = books.snapshot.database
    old = Context(Snapshot(database, min(database.inherited_through, books.snapshot.seq)), books.now)
    for day, _, then in cycles(old, None):
        report_nets(books, day, nets_from_trades(then, day), Wording.RELEASED)
        issue(books, TRADE_SIDES, with_securities(old, sides_now(old, day).with_columns(day=day)), Wording.RELEASED)
    for day, process, has_run, then in processes(old, None):
        say = confirm if has_run else advise_pending
        say(books, day, process, nets_from_trades(then, day, has_run, process), Wording.RELEASED)
    inherit_calls(books, old)
    issue_orders(books, books.payments.ordered().filter(pl.col("seq") <= old.snapshot.seq), old, Wording.RELEASED)
    issue(books, OLD_NOTICES, old.stored(NOTICES))


DERIVE_MESSAGES.append(derive_messages)


def cycles(books: Context, day: date | None) -> Iterator[tuple[date, bool, Context]]:
    """Each cycle's day, whether it has closed, and the books as they stood when it last changed."""
    for key, part in books.snapshot.parts("report", CYCLES.name).items():
        if part.rows and day in (None, date.fromisoformat(key)):
            closed = books.stored(CYCLES, key)["status"][0] == "closed"
            yield date.fromisoformat(key), closed, Context(Snapshot(books.snapshot.database, part.seq), books.now)


def processes(books: Context, day: date | None) -> Iterator[tuple[date, int, bool, Context]]:
    """Each process's day and number, whether it has run, and the books as they stood then, or stand now."""
    firsts = books.snapshot.parts("state", FIRST_SETTLED_SUMS)
    for due, _, then in cycles(books, day):
        done, first = processes_run(books, due), firsts.get(str(due))
        at_first = Context(Snapshot(books.snapshot.database, first.seq), books.now) if first else then
        for number in done if 2 in done else sorted({*done, *range(1, processes_on(books, due) + 1)}):
            yield due, number, number in done, at_first if number == 1 else then


def nets_from_trades(books: Context, day: date, settled: bool = False, process: int | None = None) -> pl.DataFrame:
    """Of the trades of a day or of one process, or only of those that settled."""
    if settled:
        numbers = [process] if process else processes_run(books, day)
        return nets_of(chain.from_iterable(pieces_settled(books, day, each, _COLUMNS) for each in numbers))
    return nets_of(pieces_in_process(books, day, process, _COLUMNS) if process else pieces_due(books, day, _COLUMNS))
