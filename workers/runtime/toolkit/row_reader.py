"""Reads the standing rows of a kind from its segments."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from functools import partial
from typing import NamedTuple

import polars as pl

from contracts.kinds import Kind
from workers.store import recent
from workers.store.draft import Part
from workers.store.snapshot import Snapshot, runs_of, stack

Alteration = Callable[[pl.DataFrame], pl.DataFrame]  # a drill's "what if"
_NOT_SUPERSEDED = pl.col("superseded").is_null()
# In a restatement, a correction or a backdated row has been in the books all along, and takes effect at `counts_from`.
_AS_THEY_STAND = [
    pl.when(pl.col("counts_from").is_null()).then("seq").otherwise(0).alias("seq"),
    pl.coalesce("counts_from", "effective").alias("effective"),
]


class Choice(NamedTuple):
    """Which of a kind's rows are wanted: those dated from `first` to `last`, or due on `due`."""

    kind: Kind
    first: date | None
    last: date | None
    due: date | None
    cancelled: bool

    def tests(self) -> list[pl.Expr]:
        kind, tests = self.kind, []
        if self.first:
            tests.append(pl.col(kind.dated_by[0]).cast(pl.Date) >= self.first)
        if self.last:
            tests.append(pl.col(kind.dated_by[0]).cast(pl.Date) <= self.last)
        if self.due:
            tests.append(pl.col(str(kind.due_by)) == self.due)
        if kind.cancelled_by and not self.cancelled:
            tests.append(~kind.is_cancelled())
        return tests


@dataclass
class RowReader:
    """With `until`, rows that take effect after that moment are left out."""

    snapshot: Snapshot
    choice: Choice
    through: int  # the last journal entry whose rows count
    columns: list[str]

    def as_they_stood(
        self, parts: Sequence[Part], until: datetime | None, alter: Alteration | None
    ) -> Iterator[pl.DataFrame]:
        for run in runs_of(parts):
            is_short = sum(part.rows for part in run) <= recent.MOST_ROWS
            if is_short and alter is None and all(part.seq <= self.through for part in run):
                yield self._from_memory(run, until)
            else:
                yield from self._read(run, self._tests(until), alter)

    def as_they_stand(
        self, parts: Sequence[Part], now: datetime, until: datetime | None, alter: Alteration | None
    ) -> Iterator[pl.DataFrame]:
        """For a restatement. A corrected reference row counts only from when the one that it replaces did."""
        tests = [*self._tests(until), _NOT_SUPERSEDED]
        if not self.choice.kind.dated_by:
            tests.append(pl.col("effective").fill_null(now) <= now)
        return self._read(parts, tests, alter, _AS_THEY_STAND)

    def _tests(self, until: datetime | None) -> list[pl.Expr]:
        stood = [pl.col("seq") <= self.through, _NOT_SUPERSEDED | (pl.col("superseded") > self.through)]
        in_effect = [pl.col("effective") <= until] if until else []
        return [*stood, *self.choice.tests(), *in_effect]

    def _read(
        self, parts: Sequence[Part], tests: list[pl.Expr], alter: Alteration | None, first: Sequence[pl.Expr] = ()
    ) -> Iterator[pl.DataFrame]:
        consulted = (name for test in (*tests, *first) for name in test.meta.root_names())
        needed = None if alter else list(dict.fromkeys([*self.columns, *consulted]))
        for frame in self.snapshot.frames(parts, self.choice.kind.schema, needed):
            frame = frame.with_columns(first) if first else frame
            yield (alter(frame) if alter else frame).filter(tests)[self.columns]

    def _from_memory(self, run: list[Part], until: datetime | None) -> pl.DataFrame:
        """A day's steps ask for the same rows again and again. These parts hold nothing newer than `through`."""
        kind, first, last, due, cancelled = self.choice
        columns = list(dict.fromkeys([*self.columns, "effective"])) if until else self.columns
        what = (kind.name, first, last, due, cancelled, *columns)
        rows = self.snapshot.derived(what, run, partial(self._standing_rows, run, columns))
        return rows.filter(pl.col("effective") <= until)[self.columns] if until else rows

    def _standing_rows(self, run: list[Part], columns: list[str]) -> pl.DataFrame:
        reader = RowReader(self.snapshot, self.choice, self.through, columns)
        return stack(reader._read(run, [_NOT_SUPERSEDED, *self.choice.tests()], None), self.choice.kind.schema, columns)
