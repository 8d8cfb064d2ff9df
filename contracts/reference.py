"""Looking up reference rows and rates as they stood on a date."""

from bisect import bisect_right
from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from fractions import Fraction

import polars as pl


def versions_on(reference: pl.DataFrame, key: str, day: date) -> pl.DataFrame:
    """For each key, its newest version that is valid on the day."""
    valid = reference.filter(pl.col("valid_from").is_null() | (pl.col("valid_from") <= day))
    return valid.sort(key, "valid_from").unique(key, keep="last", maintain_order=True)


def with_versions(
    rows: pl.DataFrame, day: str, reference: pl.DataFrame, key: str, columns: Sequence[str]
) -> pl.DataFrame:
    """The rows in their order, each with `columns` of its key's version on the date in its column `day`."""
    if reference.is_empty():
        return rows.with_columns(pl.lit(None, reference.schema[name]).alias(name) for name in columns)
    if reference["valid_from"].null_count() == reference.height == reference[key].n_unique():
        places = rows[key].cast(pl.Enum(reference[key]), strict=False).to_physical()
        return rows.with_columns(_gathered(reference[name], places) for name in columns)
    versions = reference.select(key, pl.col("valid_from").fill_null(date.min).alias(day), *columns).sort(day)
    pairs = rows.select(key, day).unique().sort(day).join_asof(versions, on=day, by=key, check_sortedness=False)
    return rows.join(pairs, on=[key, day], how="left", maintain_order="left")


def _gathered(values: pl.Series, places: pl.Series) -> pl.Series | pl.Expr:
    if values.n_unique() == 1 and (values[0] is None or not places.has_nulls()):
        return pl.lit(values[0], values.dtype).alias(values.name)
    return values.gather(places)


class Rates:
    """The rate for a date is the latest on or before it."""

    def __init__(self, rows: pl.DataFrame) -> None:
        self._rows = rows.sort("series", "date")
        self._series = {
            str(name): (part["date"].to_list(), part)
            for (name,), part in self._rows.partition_by("series", as_dict=True).items()
        }

    def series(self, name: str) -> pl.DataFrame:
        """All its rows, oldest first."""
        return self._series[name][1] if name in self._series else self._rows.clear()

    def row(self, name: str, day: date) -> pl.DataFrame:
        """The row that applies on the day, or no row."""
        position = bisect_right(self._series[name][0], day) if name in self._series else 0
        return self.series(name).slice(position - 1, 1) if position else self._rows.clear()

    def on(self, name: str, day: date) -> Decimal | None:
        row = self.row(name, day)
        return None if row.is_empty() else Decimal(row["value"][0])

    def exchange(self, source: str, target: str, day: date) -> Fraction | None:
        """Units of `target` for one of `source`, from the pair quoted either way."""
        if source == target:
            return Fraction(1)
        if direct := self.on(f"{source}/{target}", day):
            return Fraction(direct)
        inverse = self.on(f"{target}/{source}", day)
        return 1 / Fraction(inverse) if inverse else None
