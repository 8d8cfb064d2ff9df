"""What a check at intake sees of the books, and how it sets a row aside."""

from collections.abc import Callable
from copy import copy
from datetime import datetime
from typing import Any

import polars as pl

from contracts.configuration import Feed
from contracts.messages import IntakeFacts
from workers.runtime.toolkit.context import Context
from workers.store.snapshot import Snapshot


class IntakeContext(Context):
    """While a file goes in. `facts.opens` is the earliest time at which a row can still take effect."""

    def __init__(self, snapshot: Snapshot, facts: IntakeFacts) -> None:
        super().__init__(snapshot, facts.opens or facts.present, start=facts.start)
        self.facts = facts
        self._before: tuple[Any, ...] = tuple(
            map(copy, (snapshot.draft.parts, snapshot.draft.records, snapshot.draft.bookings))
        )
        self.progress: Callable[[int], None] = lambda bytes_read: None
        self.earlier = pl.DataFrame()  # during `admit`: the rows being replaced, with the new row's line in `by_line`
        self.correcting: list[pl.DataFrame] = []  # the corrections drafted so far, and the rows that count with them
        self.held_back: dict[tuple[str, int], str | None] = {}  # by table and line: the rows that a trial keeps out

    def discard(self) -> None:
        """Drop all that the file has done so far."""
        self.flush()
        draft = self.snapshot.draft
        draft.parts, draft.records, draft.bookings = (copy(held) for held in self._before)
        self.correcting = []

    def forget_lookups(self) -> None:
        """After one sheet of a workbook, so that the next sees its instruments and rates."""
        for name in ("instrument_versions", "_instruments", "rates"):
            self.__dict__.pop(name, None)

    def file_name(self, file_id: int) -> str:
        return next((file.name for file in self.facts.files if file.file_id == file_id), "") or super().file_name(
            file_id
        )

    def feed_for(self, name: str) -> Feed:
        """The configured feed, with what the sender asked for where that is silent."""
        feed, options = self.config.feed_for(name), self.facts.options
        return feed.model_copy(update={"decimal": feed.decimal or options.decimal, "kind": feed.kind or options.kind})

    def has_passed(self, moment: datetime) -> bool:
        """Whether the clock has already dealt with that moment."""
        return self.facts.opens is not None and moment < self.facts.opens


def refuse(rows: pl.DataFrame, when: pl.Expr, column: str, reason: str | pl.Expr) -> pl.DataFrame:
    """In a check at intake, set aside the rows where `when` holds. A row keeps the first reason that it is given."""
    hit = rows.select(when.fill_null(False) & pl.col("error").is_null()).to_series()
    if not hit.any():
        return rows
    text = pl.lit(reason) if isinstance(reason, str) else reason.fill_null("it is not valid")
    return rows.with_columns(
        error=pl.when(hit).then(text).otherwise("error"),
        error_column=pl.when(hit).then(pl.lit(column)).otherwise("error_column"),
    )
