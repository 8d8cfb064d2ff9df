"""One settlement process of a day: the only one of the plain procedure, or either of CAVALI's two."""

from collections.abc import Iterator, Sequence
from datetime import date, datetime
from functools import cached_property

import polars as pl

from contracts.cover import process_of
from contracts.kinds.trading import TRADES
from contracts.reports import Report, Rows
from workers.netting.securities.multilateral import NETTED, PARTIAL, merged, partial_sums, summed
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.settlement_day import FIRST_SETTLED_SUMS as FIRST_SETTLED_SUMS
from workers.runtime.toolkit.settlement_day import pieces_in_process, processes_on

DAY_SUMS = "securities_day_sums"
SECOND_SUMS = "securities_second_sums"  # per segment: of its trades that go straight to the second process


def sums_due(books: Context, day: date) -> pl.DataFrame:
    """The sums of every trade in the day's cycle, as they were last announced."""
    return merged(books.recall_frames(DAY_SUMS, day))


def sums_between_processes(books: Context) -> pl.DataFrame:
    """Today's sums afresh: what the first process has settled, which is final, and the rest as it stands now."""
    sums = merged(books.recall_frames(FIRST_SETTLED_SUMS, books.today))
    for piece in pieces_in_process(books, books.today, 2, NETTED):
        sums = merged([sums, partial_sums(piece)])
    return sums


def straight_to_second(books: Context, day: date) -> pl.DataFrame:
    """The sums of the day's trades that the first process does not take."""
    parts = [part for part in books.snapshot.parts("state", SECOND_SUMS).values() if part.due_within(day, day)]
    later = [frame.filter(settlement_date=day) for frame in books.snapshot.frames(parts, PARTIAL)]
    return summed(pl.concat(later)) if later else merged([])


class Process:
    def __init__(self, books: Context, number: int | None = None) -> None:
        self.books, self.day = books, books.today
        self.number = number or process_of(books.run.flow)
        self.is_one_of_two = self.number == 2 or processes_on(books, self.day) == 2
        self.is_last = self.number == 2 or not self.is_one_of_two

    @cached_property
    def announced(self) -> pl.DataFrame:
        """The sums of the whole day."""
        return sums_due(self.books, self.day)

    @cached_property
    def sums(self) -> pl.DataFrame:
        """The sums of the trades that it takes. It reads no trades."""
        books, day = self.books, self.day
        if self.number == 2:
            return merged([self.announced], less=merged(books.recall_frames(FIRST_SETTLED_SUMS, day)))
        return merged([self.announced], less=straight_to_second(books, day))

    def pieces(self, columns: Sequence[str]) -> Iterator[pl.DataFrame]:
        """Its trades, a segment at a time. The newest segments come first, since withdrawal wants those."""
        parts = sorted(self.books.input_parts(TRADES, due=self.day), key=lambda part: part.last_at or datetime.min)
        return pieces_in_process(self.books, self.day, self.number, columns, parts[::-1])

    def publish(self, report: Report, rows: Rows) -> None:
        """Its rows of a report that is kept by day, beside those of the process before."""
        own = report.conform(rows).with_columns(process=pl.lit(self.number, pl.Int64))
        earlier = [self.books.stored(report, self.day)] if self.number == 2 else []
        self.books.publish(report, pl.concat([*earlier, own]), key=self.day)

    def published(self, report: Report) -> pl.DataFrame:
        return self.books.stored(report, self.day).filter(process=self.number)

    def focus(self, *reports: Report) -> bool:
        """Whether the row being explained is one of those reports', and came from this process."""
        row = self.books.trace.focus(*reports)
        if row is None:
            return False
        return bool((row["process"] or 1) == self.number) if "process" in row else self.is_last
