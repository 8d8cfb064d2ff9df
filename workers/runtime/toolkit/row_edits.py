"""Changes the rows of a report that is kept by day, one trade at a time, and writes each day once."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from contracts.kinds.trading import TRADE_KEY
from contracts.reports import Report

Row = Mapping[str, Any]


class DayEdits:
    def __init__(self, report: Report, stored: pl.DataFrame) -> None:
        self._report, self._stored = report, stored
        self._places: defaultdict[tuple[Any, ...], list[int]] = defaultdict(list)
        for place, key in enumerate(stored.select(TRADE_KEY).iter_rows()):
            self._places[key].append(place)
        self.changed: dict[tuple[Any, ...], list[dict[str, Any]]] = {}

    def rows_of(self, trade: Row) -> list[dict[str, Any]]:
        key = tuple(trade[name] for name in TRADE_KEY)
        if key in self.changed:
            return [dict(row) for row in self.changed[key]]
        return [self._stored.row(place, named=True) for place in self._places.get(key, ())]

    def replace(self, trade: Row, rows: Sequence[Row]) -> None:
        key = tuple(trade[name] for name in TRADE_KEY)
        self.changed[key] = [{name: row.get(name) for name in self._stored.columns} for row in rows]

    def result(self) -> pl.DataFrame:
        gone = [place for key in self.changed for place in self._places.get(key, ())]
        kept = self._stored.filter(~pl.int_range(pl.len()).is_in(gone))
        return pl.concat([kept, self._report.conform(row for rows in self.changed.values() for row in rows)])
