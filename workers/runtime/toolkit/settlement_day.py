"""A day of the securities cycle: how many processes it has, and which trades each of them takes.

The plain procedure has one process. CAVALI's has two (Reglamento Interno de CAVALI, Cap. VII, art. 7, 3.1).
"""

from collections.abc import Callable, Iterator, Sequence
from datetime import date, datetime

import polars as pl
from pydantic import BaseModel

from contracts.cover import DEFAULT_REVIEW
from contracts.kinds.cavali import SETTLEMENT_MANDATES
from contracts.kinds.trading import SETTLERS, TRADE_KEY, TRADES
from contracts.reports.cavali import EXECUTION_SHARES
from contracts.reports.securities import CYCLES, FIRST_SETTLED, HAS_FAILED, WITHDRAWALS
from workers.runtime.toolkit.context import Context
from workers.store.draft import Part

CUT_OFFS = {1: "securities.cut_off", 2: "cavali.second_cut_off"}
FIRST_SETTLED_SUMS = "securities_first_settled"  # state, per day: of what the first of two processes has settled
STRAIGHT_TO_SECOND = pl.col("process").eq_missing(2)
BROKER_OF = {"buyer": "buying_broker", "seller": "selling_broker"}  # the columns that `as_settled` adds


class FirstProcessRun(BaseModel):
    """Saved under the day, so that a change of procedure leaves a day that has begun as it began."""

    processes: int


def is_cavali(books: Context) -> bool:
    return books.config.procedure == "cavali"


def processes_on(books: Context, day: date) -> int:
    begun = books.recall(FirstProcessRun, str(day)) if day == books.today else None
    if begun:
        return begun.processes
    return 2 if is_cavali(books) else 1


def last_cut_off(books: Context, day: date) -> datetime:
    return books.moment(CUT_OFFS[processes_on(books, day)], day)


def on_each_day(days: pl.Series, moment: Callable[[date], datetime]) -> pl.Expr:
    """The moment that goes with each row's day, in the column that the days are from."""
    days = days.unique()
    moments = pl.Series([moment(day) for day in days], dtype=pl.Datetime("us"))
    return pl.col(days.name).replace_strict(days, moments, default=None, return_dtype=moments.dtype)


def own_cut_off(books: Context, trades: pl.DataFrame) -> pl.Expr:
    """For each trade, the cut-off of the process that takes it first."""
    days = trades["settlement_date"].unique()

    def of(process: int) -> pl.Expr:
        return on_each_day(days, lambda day: books.moment(CUT_OFFS[process], day))

    return pl.when(STRAIGHT_TO_SECOND).then(of(2)).otherwise(of(1))


def status_of(books: Context, day: date) -> str | None:
    """The status of the day's cycle, if it has one."""
    return next(iter(books.stored(CYCLES, day)["status"]), None)


def is_between_processes(books: Context) -> bool:
    """Whether today's first process has run, and the second is still to come."""
    begun = books.recall(FirstProcessRun, str(books.today))
    return begun is not None and begun.processes == 2 and books.now <= books.moment(CUT_OFFS[2])


def put_off(books: Context, day: date) -> pl.DataFrame:
    """The withdrawals from that day's first process that passed to the second."""
    return books.stored(WITHDRAWALS, day).filter(~HAS_FAILED)


def is_among(trades: pl.DataFrame, others: pl.DataFrame) -> pl.Series:
    """For each of the trades, whether the others name it."""
    found = pl.repeat(False, trades.height, eager=True)
    for (day,), named in others.select(TRADE_KEY).partition_by("trade_date", as_dict=True).items():
        found |= trades["trade_id"].is_in(named["trade_id"].implode()) & (trades["trade_date"] == day)
    return found


def as_settled(trades: pl.DataFrame) -> pl.DataFrame:
    """With whoever settles each side as its buyer and seller (art. 7, 2), and the brokers that made it beside them."""
    brokers = (pl.col(party).alias(broker) for party, broker in BROKER_OF.items())
    return trades.with_columns(*brokers, *(pl.coalesce(f"{party}_settler", party).alias(party) for party in BROKER_OF))


def broker_of(trades: pl.DataFrame, party: str) -> pl.Expr:
    """Who made the trade on that side."""
    return pl.coalesce(BROKER_OF[party], party) if BROKER_OF[party] in trades.columns else pl.col(party)


def pieces_due(
    books: Context, day: date | None, columns: Sequence[str] | None = None, parts: Sequence[Part] | None = None
) -> Iterator[pl.DataFrame]:
    """The trades of a day's cycle, or of any, a segment at a time and `as_settled`."""
    if not books.has_rows(SETTLEMENT_MANDATES):
        return books.pieces(TRADES, columns, due=day, future=True, parts=parts)
    wanted = columns and list(dict.fromkeys([*columns, *BROKER_OF, *SETTLERS]))
    return map(as_settled, books.pieces(TRADES, wanted, due=day, future=True, parts=parts))


def pieces_in_process(
    books: Context, day: date, process: int, columns: Sequence[str], parts: Sequence[Part] | None = None
) -> Iterator[pl.DataFrame]:
    """The trades that one process takes, before it withdraws any."""
    if process == 1:
        for piece in pieces_due(books, day, list(dict.fromkeys([*columns, "process"])), parts):
            yield piece.filter(~STRAIGHT_TO_SECOND) if piece["process"].null_count() < piece.height else piece
        return
    withdrawn = put_off(books, day)
    for piece in pieces_due(books, day, list(dict.fromkeys([*columns, "process", *TRADE_KEY])), parts):
        yield piece.filter(STRAIGHT_TO_SECOND | is_among(piece, withdrawn))


def pieces_settled(books: Context, day: date, process: int, columns: Sequence[str]) -> Iterator[pl.DataFrame]:
    """The trades that a process, which has run, has settled."""
    withdrawn = books.stored(WITHDRAWALS, day).filter(pl.col("process").fill_null(1) == process)
    wanted = list(dict.fromkeys([*columns, *TRADE_KEY])) if withdrawn.height else columns
    for piece in pieces_in_process(books, day, process, wanted):
        yield piece.filter(~is_among(piece, withdrawn)) if withdrawn.height else piece


def processes_run(books: Context, day: date) -> list[int]:
    """Those of the day that have run by now."""
    status, begun = status_of(books, day), books.recall(FirstProcessRun, str(day))
    if status == FIRST_SETTLED:
        return [1]
    if status != "closed":
        return []
    # With no record, either the books are of format version 1 or nothing was due at the first cut-off.
    return [1] if begun and begun.processes == 1 else [1, 2]


def review_defaults_now(books: Context) -> None:
    """After a payment that may have been the last that a defaulter owed for a forced execution."""
    if books.snapshot.parts("report", EXECUTION_SHARES.name):
        books.schedule(DEFAULT_REVIEW, books.now)
