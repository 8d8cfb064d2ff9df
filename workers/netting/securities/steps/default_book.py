"""Keeps `trade_defaults`: where each trade that left CAVALI's second process stands in the exchange's art. 49."""

from datetime import datetime
from typing import Any

from contracts.cover import DEFAULT_REVIEW, EXCHANGE
from contracts.lifecycles import DEFAULT
from contracts.reports.cavali import TRADE_DEFAULTS
from contracts.reports.securities import FAILED_TRADES
from workers.netting.securities.steps.failed import Row
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.overdue import watch

Default = dict[str, Any]


def has_defaults(books: Context) -> bool:
    return bool(books.snapshot.parts("report", TRADE_DEFAULTS.name))


def default_of(books: Context, failed: Row) -> Default | None:
    return next(iter(books.edit(TRADE_DEFAULTS, failed["settlement_date"]).rows_of(failed)), None)


def failed_of(books: Context, default: Row) -> Row:
    return books.edit(FAILED_TRADES, default["settlement_date"]).rows_of(default)[0]


def keep(books: Context, default: Default) -> None:
    has_ended = default["status"] in DEFAULT.ends
    default["ended_at"] = (default["ended_at"] or books.now) if has_ended else None
    books.edit(TRADE_DEFAULTS, default["settlement_date"]).replace(default, [default])


def parties(side_failed: str, trade: Row) -> Default:
    """From a trade `as_settled`. The affected party is the broker, whoever settles for it (Cap. VII, art. 10)."""
    defaulter, affected = ("buyer", "selling_broker") if side_failed == "buy" else ("seller", "buying_broker")
    return {"side": side_failed, "defaulter": trade[defaulter], "affected": trade[affected]}


def tell(books: Context, default: Row, subject: str, text: str) -> None:
    """Both parties, and the exchange (Cap. VII, art. 9)."""
    for party in sorted({default["defaulter"], default["affected"], EXCHANGE}):
        books.notify(party, subject, text)


def await_execution(books: Context, default: Row) -> None:
    """It has to begin by the next business day (art. 49, 3.1)."""
    watch(books, DEFAULT, str(default["settlement_date"]), books.calendar.add(books.today, 1))


def review_at(books: Context, moment: datetime) -> None:
    books.schedule(DEFAULT_REVIEW, moment)


def undecided_state(books: Context, default: Row) -> str:
    """Where a default stands that nobody has ended or begun to execute."""
    if default["extended_until"] and books.now <= default["extended_until"]:
        return "extended"
    return DEFAULT.first if books.now <= default["choose_by"] else "to_execute"
