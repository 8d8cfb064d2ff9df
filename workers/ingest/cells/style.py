"""Decides a file's number and date style from its own evidence."""

from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal

import polars as pl

from contracts.columns import NUMERIC, Column, Type
from contracts.configuration import Feed
from workers.ingest.cells.dates import UTC_MIDNIGHT, OrderEvidence
from workers.ingest.cells.layout import Layout
from workers.ingest.cells.numbers import DecimalEvidence

_SAMPLE_ROWS = 20_000


@dataclass(frozen=True)
class Style:
    decimal: str
    month_first: bool
    zone: str
    note: str | None = None
    midnights_are_dates: bool = False  # whether every date and time in the file is midnight UTC
    # What one column's header adds.
    scale: Decimal | None = None
    written_in: str | None = None


class StyleFinder:
    def __init__(self, layout: Layout, feed: Feed, separator: str | None, zone: str) -> None:
        self._layout, self._feed, self._separator, self._zone = layout, feed, separator, zone
        self._numbers, self._dates = DecimalEvidence(), OrderEvidence()

    def decide(self, first: pl.DataFrame, rest: Iterable[pl.DataFrame]) -> Style:
        """The start of the file usually settles it. The rest is read only while something is in doubt."""
        self._weigh(first.head(_SAMPLE_ROWS))
        if not self._certain():
            self._weigh(first.slice(_SAMPLE_ROWS))
            chunks = iter(rest)
            while not self._certain() and (chunk := next(chunks, None)) is not None:
                self._weigh(chunk)
        decimal = self._feed.decimal or self._numbers.mark
        if decimal is None and self._numbers.doubt:
            decimal = self._mark_in_unused_columns(first)
            if decimal is None:
                raise self._numbers.refusal()
        month_first = self._dates.month_first > self._dates.day_first
        note = None
        if self._feed.date_order:
            month_first = self._feed.date_order == "mdy"
        elif month_first:
            note = "its dates were read month first, as some of them can only be"
        elif self._dates.either and not self._dates.decided:
            note = 'its dates are ambiguous and were read day first; date_order = "mdy" in a feed says otherwise'
        midnights = self._all_utc_midnight(first)
        if midnights:
            note = "all its times are midnight UTC, so they were read as plain dates"
        return Style(decimal or ".", month_first, self._zone, note, midnights)

    def _all_utc_midnight(self, chunk: pl.DataFrame) -> bool:
        layout = self._layout
        names = [column.name for column in layout.kind.columns if column.type is Type.MOMENT]
        places = [layout.positions[name] for name in names if name in layout.positions]
        if not places or layout.time_positions:
            return False
        moments = pl.concat([chunk[f"c{place}"] for place in places])
        moments = moments.filter(moments.str.contains("[0-9]"))
        return len(moments) > 0 and moments.str.contains(UTC_MIDNIGHT).all()

    def _mark_in_unused_columns(self, chunk: pl.DataFrame) -> str | None:
        """They may not hold numbers at all, so they decide only if they all agree."""
        evidence, sample = DecimalEvidence(), chunk.head(_SAMPLE_ROWS)
        for place, name in enumerate(self._layout.header):
            if place not in self._layout.used_places:
                evidence.add(sample[f"c{place}"], sample["line"], Column(name, Type.NUMBER), self._separator)
        return None if evidence.points and evidence.commas else self._numbers.joined(evidence).mark

    def _as_written(self, column: Column) -> Column:
        """In thousands or millions, a count has decimals as a price does."""
        return Column(column.name, Type.NUMBER) if self._layout.heading(column.name).scale else column

    def _certain(self) -> bool:
        numbers = self._feed.decimal or self._numbers.mark
        dates = self._feed.date_order or self._dates.decided or not self._dates.either
        return bool(numbers and dates)

    def _weigh(self, chunk: pl.DataFrame) -> None:
        if chunk["error"].null_count() < chunk.height:
            chunk = chunk.filter(pl.col("error").is_null())
        for column in self._layout.kind.columns:
            if (place := self._layout.positions.get(column.name)) is None:
                continue
            if column.type in NUMERIC and not self._feed.decimal:
                for each in self._layout.by_currency.get(column.name, {"": place}).values():
                    self._numbers.add(chunk[f"c{each}"], chunk["line"], self._as_written(column), self._separator)
            elif column.type in (Type.DATE, Type.MOMENT) and self._layout.heading(column.name).month_first is None:
                self._dates.add(chunk[f"c{place}"])
