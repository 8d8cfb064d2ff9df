"""The books as the auditor reads them: plain tables, and what is new in them since a journal entry."""

from collections.abc import Collection, Iterable, Iterator
from datetime import date, datetime, timedelta
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import polars as pl

from contracts.accounts import DAY_BOOKS, FUND, GUARANTEE
from contracts.configuration import Configuration
from contracts.dues import MAKE_DUE, MOVEMENT, OPEN_DUE, OPEN_DUES_OF, PAYMENT, PAYMENTS_OF
from contracts.kinds import Kind
from contracts.money import currencies
from contracts.reports import Report
from workers.auditor import inherited
from workers.auditor.progress import Progress
from workers.store.balances import PAGE, carried_balances, since_carried
from workers.store.draft import Part, Shelf
from workers.store.segments import Schema
from workers.store.snapshot import Snapshot, stack

BOOKS = (*DAY_BOOKS, FUND, GUARANTEE)
DAY = pl.col("at").dt.date()
COUNTS_FROM = pl.coalesce("counts_from", "effective")  # of an input row; a correction counts from its original's time
IS_STATED = pl.col("change").is_in([change.value for change in MAKE_DUE])


class Table(NamedTuple):
    shelf: Shelf
    name: str


Source = Table | Kind | Report


def ledger(book: str) -> Table:
    return Table("ledger", book)


def dues(book: str) -> Table:
    return Table("dues", book)


LEDGERS, DUES = tuple(map(ledger, BOOKS)), tuple(map(dues, BOOKS))
PAYMENTS = tuple(Table("facts", PAYMENTS_OF.format(book)) for book in BOOKS)


@cache
def is_cash() -> pl.Expr:
    return pl.col("asset").is_in(pl.Series(sorted(currencies())).implode())


def _table(source: Source) -> Table:
    return (
        source if isinstance(source, Table) else Table("input" if isinstance(source, Kind) else "report", source.name)
    )


@lru_cache(maxsize=16)
def _configuration(stored: str | None) -> Configuration:
    return Configuration.model_validate_json(stored) if stored else Configuration.of({})


def configuration_of(snapshot: Snapshot) -> Configuration:
    return _configuration(snapshot.record("configuration", ""))


class Books:
    def __init__(self, snapshot: Snapshot, since: int, progress: Progress) -> None:
        self.snapshot, self.since, self.progress = snapshot, since, progress
        self.config = configuration_of(snapshot)
        self._new: dict[Table, list[Part]] = {}
        self._read: dict[object, pl.DataFrame] = {}

    # What is new

    def new_parts(self, source: Source) -> list[Part]:
        table = _table(source)
        if table not in self._new:
            self._new[table] = self.snapshot.parts_since(*table, self.since + 1)
        return self._new[table]

    def corrected_parts(self, kind: Kind) -> list[Part]:
        """The segments in which a row has been replaced."""
        return [part for part in self.new_parts(kind) if part.seq > part.first_seq]

    def first_day(self, *sources: Source) -> date | None:
        """The earliest day that is touched in any of them. A row that came earlier counts on its own day."""
        days = [(part.first_at or datetime.min).date() for source in sources for part in self.new_parts(source)]
        last_day = self.day_of_since
        for kind in sources if self.since else ():
            if isinstance(kind, Kind) and kind.dated_by and not kind.bulk and self.parts(kind, last_day):
                days.append(last_day)
        return min(days, default=None)

    @cached_property
    def earlier(self) -> "Books":
        """The books as they stood at `since`."""
        return Books(Snapshot(self.snapshot.database, min(self.since, self.snapshot.seq)), self.since, self.progress)

    @cached_property
    def day_of_since(self) -> date:
        """The first day that had not closed then."""
        if not self.since:
            return date.min
        return (Progress.of_journal(self.earlier.snapshot).before + timedelta(microseconds=1)).date()

    @cached_property
    def new_postings(self) -> pl.DataFrame:
        return self._of_books(PAGE, {book: self.new_parts(ledger(book)) for book in BOOKS})

    @cached_property
    def new_movements(self) -> pl.DataFrame:
        return self._of_books(MOVEMENT, {book: self.new_parts(dues(book)) for book in BOOKS})

    @cached_property
    def new_payments(self) -> pl.DataFrame:
        return self._of_books(PAYMENT, dict(zip(BOOKS, map(self.new_parts, PAYMENTS), strict=True)))

    # Tables, from a day on

    def parts(self, source: Source, first: date | None = None) -> list[Part]:
        return self.snapshot.dated_parts(*_table(source), None if first == date.min else first, None)

    def postings(self, first: date | None, *books: str) -> pl.DataFrame:
        """With their `book`, and the `day` from which they count."""
        found = self._of_books(PAGE, {book: self.parts(ledger(book), first) for book in books})
        return found.filter(pl.col("day") >= first) if first else found

    def movements(self, first: date | None, *books: str) -> pl.DataFrame:
        """The same for the changes of dues."""
        found = self._of_books(MOVEMENT, {book: self.parts(dues(book), first) for book in books})
        return found.filter(pl.col("day") >= first) if first else found

    def rows(self, kind: Kind, first: date | None = None) -> pl.DataFrame:
        """The input rows as they now stand, in the segments that reach that day."""
        parts = self.parts(kind, first)
        key = (kind.name, *(part.key for part in parts))
        if key not in self._read:
            self._read[key] = stack(self.pieces(kind, parts), kind.schema)
        return self._read[key]

    def versions(self, kind: Kind) -> pl.DataFrame:
        """The input rows with those that have since been replaced or cancelled."""
        return stack(self.snapshot.frames(self.parts(kind), kind.schema), kind.schema)

    def pieces(self, kind: Kind, parts: Iterable[Part], columns: Collection[str] = ()) -> Iterator[pl.DataFrame]:
        """The same, a few segments at a time."""
        through, superseded = self.progress.through, pl.col("superseded")
        stands = superseded.is_null()
        if through is not None:
            stands = (stands | (superseded > through)) & (pl.col("seq") <= through)
        stands &= ~kind.is_cancelled()
        needed = list(dict.fromkeys([*columns, *stands.meta.root_names()])) if columns else None
        return (piece.filter(stands) for piece in self.snapshot.frames(parts, kind.schema, needed))

    def report(self, report: Report, first: date | None = None) -> pl.DataFrame:
        return stack(self.snapshot.frames(self.parts(report, first), report.schema), report.schema)

    # Where things stand

    def holds_any(self, book: str, accounts: pl.Expr) -> bool:
        """Whether those accounts, none of which can be negative, hold anything. It is quicker than their balances."""
        carried, pages = since_carried(self.snapshot, book)
        held = self.snapshot.load(carried).filter(accounts)["balance"].sum() if carried else 0
        return bool(held != -self._of_books(PAGE, {book: pages})["account", "amount"].filter(accounts)["amount"].sum())

    def balances(self, book: str) -> pl.DataFrame:
        return carried_balances(self.snapshot, book).rename({"balance": "amount"}).with_columns(book=pl.lit(book))

    @cached_property
    def open_dues(self) -> pl.DataFrame:
        """With what is open as their `amount`."""
        found = []
        for book in BOOKS:
            parts = self.snapshot.parts("facts", OPEN_DUES_OF.format(book)).values()
            found += [rows.with_columns(book=pl.lit(book)) for rows in self.snapshot.frames(parts, OPEN_DUE)]
        return stack(found, OPEN_DUE | {"book": pl.String()}).rename({"open": "amount"})

    def _of_books(self, schema: Schema, parts: dict[str, list[Part]]) -> pl.DataFrame:
        found = [self._of_book(schema, book, some) for book, some in parts.items() if some]
        return stack(found, {**schema, "book": pl.String(), "day": pl.Date()})

    def _of_book(self, schema: Schema, book: str, parts: list[Part]) -> pl.DataFrame:
        key = tuple(part.address for part in parts)
        if key not in self._read:
            rows = stack(self.snapshot.frames(parts, schema), schema).rechunk()
            if schema is PAGE and self.snapshot.database.inherited_through:
                rows = inherited.with_natures(rows)
            self._read[key] = rows.with_columns(book=pl.lit(book), day=DAY)
        return self._read[key]
