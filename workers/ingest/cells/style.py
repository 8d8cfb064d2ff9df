"""Decides a file's number and date style from its own evidence."""

from collections.abc import Iterable
from dataclasses import dataclass

import polars as pl

from contracts.columns import NUMERIC, Column, Type
from contracts.configuration import Feed
from workers.ingest.cells.dates import OrderEvidence
from workers.ingest.cells.layout import Layout
from workers.ingest.cells.numbers import DecimalEvidence

_SAMPLE_ROWS = 20_000


@dataclass(frozen=True)
class Style:
    decimal: str
    month_first: bool
    zone: str
    note: str | None = None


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
        if decimal is None and self._numbers.doubt and not (decimal := self._mark_in_unused_columns(first)):
            raise self._numbers.refusal()
        month_first = self._dates.month_first > self._dates.day_first
        note = None
        if self._feed.date_order:
            month_first = self._feed.date_order == "mdy"
        elif month_first:
            note = "its dates were read month first, as some of them can only be"
        elif self._dates.either and not self._dates.decided:
            note = 'its dates are ambiguous and were read day first; date_order = "mdy" in a feed says otherwise'
        return Style(decimal or ".", month_first, self._zone, note)

    def _mark_in_unused_columns(self, chunk: pl.DataFrame) -> str | None:
        """They may not hold numbers at all, so they decide only if they all agree."""
        evidence, sample = DecimalEvidence(), chunk.head(_SAMPLE_ROWS)
        for place, name in enumerate(self._layout.header):
            if place not in self._layout.positions.values():
                evidence.add(sample[f"c{place}"], sample["line"], Column(name, Type.NUMBER), self._separator)
        return None if evidence.points and evidence.commas else evidence.mark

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
                self._numbers.add(chunk[f"c{place}"], chunk["line"], column, self._separator)
            elif column.type in (Type.DATE, Type.MOMENT):
                self._dates.add(chunk[f"c{place}"])
