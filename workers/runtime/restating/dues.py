"""The dues in a restatement. What the part's own steps stated is stated again; what was paid or waived stands."""

from collections import defaultdict
from datetime import date, datetime
from decimal import Decimal
from functools import cache

import polars as pl

from contracts.causes import SHORTFALL
from contracts.dues import RESTATED, Change, Due, Movement, Standing
from contracts.money import ZERO
from workers.runtime.restating.history import History
from workers.runtime.toolkit.context import Context
from workers.store.dues import Dues, as_frame, as_movements, standing_after
from workers.store.snapshot import Snapshot


class Past:
    """The movements that a rerun sees: those that it leaves standing, and those that it has stated so far."""

    def __init__(self, books: Context, history: History) -> None:
        self._books, self._since = books, history.since
        is_own = pl.col("seq").is_in([entry.seq for entry in history.own])
        is_restated = pl.col("change").is_in([change.value for change in RESTATED])
        self._is_redone = (is_own & is_restated & ~SHORTFALL.is_of()).fill_null(False)
        # What the part's own entries paid or lacked is of the past that went wrong.
        self._is_seen = ~(is_own & (is_restated | (pl.col("change") == Change.PAID.value))).fill_null(False)
        self.standing = cache(self._standing)
        self.stated: defaultdict[str, list[Movement]] = defaultdict(list)

    def _standing(self, book: str) -> pl.DataFrame:
        return self._books.dues.movements(book).filter(self._is_seen)

    def books(self) -> list[str]:
        return sorted({*self._books.dues.books(), *self.stated})

    def changes(self) -> dict[str, list[Movement]]:
        """For each book, what the rerun has stated less what had been stated."""
        changes = {book: self._changes_in(book) for book in self.books()}
        return {book: movements for book, movements in changes.items() if movements}

    def _changes_in(self, book: str) -> list[Movement]:
        then = as_movements(self._books.dues.movements(book, self._since.date()).filter(self._is_redone))
        totals: defaultdict[tuple[datetime, Due, Change], Decimal] = defaultdict(lambda: ZERO)
        newest: dict[tuple[datetime, Due, Change], Movement] = {}
        for sign, movements in ((-1, then), (1, self.stated[book])):
            for movement in movements:
                totals[movement[:3]] += sign * movement.amount
                newest[movement[:3]] = movement
        changed = (newest[key]._replace(amount=total, seq=None) for key, total in totals.items() if total)
        return sorted(changed, key=lambda each: (each.at, each.due.order, each.change))


class RerunDues(Dues):
    """A step's dues in a rerun. They go to no draft."""

    def __init__(self, snapshot: Snapshot, now: datetime, past: Past) -> None:
        super().__init__(snapshot, now)
        self._past = past
        self.stated: defaultdict[str, list[Movement]] = defaultdict(list)

    def books(self) -> list[str]:
        return sorted({*self._past.books(), *self.stated})

    def movements(self, book: str, first: date | None = None) -> pl.DataFrame:
        standing = self._past.standing(book).filter(pl.col("at") <= self.now)
        seen = pl.concat([standing, as_frame(self._past.stated[book] + self.stated[book])]).sort(
            "at", maintain_order=True
        )
        return seen.filter(pl.col("at").dt.date() >= first) if first else seen

    def _stored_standing(self, book: str) -> dict[Due, Standing]:
        return dict(standing_after(as_movements(self.movements(book))))

    def add(self, book: str, movements: list[Movement]) -> None:
        assert all(each.change in RESTATED for each in movements), "a restatement pays, waives and lists nothing"
        self.stated[book] += movements
        for movement in movements:
            self._remember(book, movement)
            if book in self._standing:
                self._standing[book].setdefault(movement.due, Standing()).take(movement)
