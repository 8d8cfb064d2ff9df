"""Amortising bonds (bonos amortizables; 1.7), which repay their principal in instalments on coupon dates.

Quantities stay in original face value, and prices are in percent of the principal that is left. A bond's schedule is
one text among its terms, `amortisation`, such as "2026-03-15 25; 2027-03-15 25": each date with its percent of face.
"""

from collections.abc import Iterable, Iterator
from datetime import date
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import polars as pl

from contracts.factors import Integers
from contracts.money import divide_half_up, plain, scaled, unscaled

WHOLE = 10**6  # `unamortised` is in millionths of face, so a percent has four decimals
_EPOCH = date(1970, 1, 1)


class Instalment(NamedTuple):
    day: date
    percent: Decimal  # of the original face value

    @property
    def share(self) -> Fraction:
        return Fraction(self.percent) / 100


def as_text(schedule: Iterable[Instalment]) -> str | None:
    return "; ".join(f"{each.day} {plain(each.percent)}" for each in sorted(schedule)) or None


@lru_cache(maxsize=1024)
def instalments(schedule: str | None) -> tuple[Instalment, ...]:
    """In date order. They are those before maturity, which repays whatever they leave."""
    pairs = (each.split() for each in schedule.split(";")) if schedule else ()
    return tuple(Instalment(date.fromisoformat(day), Decimal(percent)) for day, percent in pairs)


def share_left(schedule: str | None, day: date) -> Fraction:
    """The share of face that is still owed once that day's instalment is paid."""
    return 1 - sum((each.share for each in instalments(schedule) if each.day <= day), Fraction())


def millionths_left(schedule: str, days: Integers) -> Integers:
    """The same for many days, counted from 1970."""
    due = [(each.day - _EPOCH).days for each in instalments(schedule)]
    repaid = np.cumsum([0, *(int(each.share * WHOLE) for each in instalments(schedule))])
    return np.asarray(WHOLE - repaid[np.searchsorted(due, days, side="right")])


def amortising(bonds: pl.DataFrame) -> Iterator[tuple[str, Integers]]:
    """Each schedule among the rows, with the numbers of the rows that have it."""
    if "amortisation" not in bonds.columns or bonds["amortisation"].null_count() == bonds.height:
        return
    numbered = bonds.select("amortisation").with_row_index("row").drop_nulls()
    for schedule, rows in numbered.group_by("amortisation").agg("row").iter_rows():
        yield schedule, np.array(rows, dtype=np.int64)


def on_original_face(price: str) -> pl.Expr:
    """For rows `with_period`: a price in percent of the principal left, as a percent of the original face value."""
    return unscaled(divide_half_up(scaled(price) * pl.col("unamortised"), WHOLE))
