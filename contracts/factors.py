"""Numbers the few distinct values of a long column, so that grouping and looking up become indexing."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

Integers = NDArray[np.int64]
_SAMPLE = 20_000


def is_constant(column: pl.Series) -> bool:
    return len(column) > 0 and not column.has_nulls() and column[0] == column[-1] and bool((column == column[0]).all())


def factorise(column: pl.Series) -> tuple[pl.Series, Integers]:
    """The distinct values in order, and each row's place among them. The column has no empty cell."""
    if is_constant(column):
        return column.head(1), np.zeros(len(column), np.int64)
    if column.dtype != pl.String:
        values = column.unique().sort()
        return values, values.search_sorted(column).to_numpy().astype(np.int64)
    # A sample nearly always holds every value, which saves a pass over the column.
    values = column.head(_SAMPLE).unique().sort()
    places = column.cast(pl.Enum(values), strict=False)
    if places.has_nulls():
        values = pl.concat([values, column.filter(places.is_null()).unique()]).sort()
        places = column.cast(pl.Enum(values))
    return values, places.to_physical().to_numpy().astype(np.int64)
