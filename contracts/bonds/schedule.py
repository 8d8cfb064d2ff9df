"""Coupon dates, coupons and accrued interest (1.10, 1.11). Dates run back from maturity; month ends stay month ends."""

from collections.abc import Mapping
from datetime import date
from fractions import Fraction
from typing import Any

import numpy as np
import polars as pl

from contracts.factors import Integers as Integers
from contracts.money import NUMBER_SCALE, divide_half_up, scaled, unscaled

PRICE_PLACES = 4
YEAR_DAYS = 360
_MONTH_STARTS = np.arange("1897-01", "2203-01", dtype="datetime64[M]").astype("datetime64[D]").astype(np.int64)


def days_of(dates: pl.Series) -> Integers:
    """Since 1970."""
    return dates.to_physical().to_numpy().astype(np.int64)


def _months(days: Integers) -> Integers:
    return np.searchsorted(_MONTH_STARTS, days, side="right") - 1


class Schedules:
    """One schedule per row. Its dates are counted back: number 0 is maturity."""

    def __init__(self, bonds: pl.DataFrame) -> None:
        maturity = days_of(bonds["maturity"])
        self._step = 12 // bonds["frequency"].to_numpy()
        self._month = _months(maturity)
        month_end = maturity + 1 == _MONTH_STARTS[self._month + 1]
        self._day = np.where(month_end, 30, maturity - _MONTH_STARTS[self._month])

    def date(self, number: Integers, rows: Integers | slice = slice(None)) -> Integers:
        months = self._month[rows] - number * self._step[rows]
        return np.asarray(np.minimum(_MONTH_STARTS[months] + self._day[rows], (_MONTH_STARTS[1:] - 1)[months]))

    def dates_after(self, days: Integers) -> Integers:
        """How many of its dates come after that day."""
        whole = np.maximum((self._month - _months(days)) // self._step, 0)
        return np.asarray(whole + (self.date(whole) > days))


def with_period(rows: pl.DataFrame) -> pl.DataFrame:
    """Add where settlement falls: the `payments` left, `accrued_days`, and the `period_days` of the regular period
    that ends on the next one, of which that coupon pays `coupon_days`. On a coupon date, that coupon is the seller's.
    """
    schedules, settlement = Schedules(rows), days_of(rows["settlement_date"])
    irregular = rows["first_coupon"].is_not_null().to_numpy()
    in_all = schedules.dates_after(days_of(rows["first_coupon"].fill_null(rows["maturity"]))) + 1
    payments = schedules.dates_after(settlement)
    in_first = irregular & (payments >= in_all)
    payments = np.where(in_first, in_all, payments)
    following, previous = schedules.date(np.maximum(payments, 1) - 1), schedules.date(np.maximum(payments, 1))
    start = np.where(in_first, days_of(rows["issue_date"].fill_null(date.min)), previous)
    return rows.with_columns(
        payments=payments,
        accrued_days=np.maximum(settlement - start, 0) * (payments > 0),
        period_days=following - previous,
        coupon_days=following - start,
    )


def accrued_interest() -> pl.Expr:
    """Per bond, to four decimals, for rows `with_period`: C x dt / dp, or under `days_360` the rate x days / 360."""
    year = (
        pl.when(pl.col("accrual") == "days_360").then(YEAR_DAYS).otherwise(pl.col("period_days") * pl.col("frequency"))
    )
    top = scaled("coupon") * (pl.col("face") * pl.col("accrued_days")).cast(pl.Int128)
    return unscaled(divide_half_up(top, year * (100 * NUMBER_SCALE // 10**PRICE_PLACES)), PRICE_PLACES)


def coupons(bond: Mapping[str, Any], after: date) -> list[tuple[date, Fraction]]:
    """One bond's coupons after a day, in date order, each as an exact share of face. The last date is maturity."""
    names = ("maturity", "issue_date", "first_coupon")
    row = pl.DataFrame(
        [(*(bond[name] for name in names), after)], dict.fromkeys((*names, "settlement_date"), pl.Date), orient="row"
    )
    row = with_period(row.with_columns(frequency=pl.lit(bond["frequency"], pl.Int64)))
    count, days, period = row.select("payments", "coupon_days", "period_days").row(0)
    dates = pl.Series(Schedules(row).date(np.arange(count)[::-1])).cast(pl.Date)
    regular = Fraction(bond["coupon"]) / 100 / bond["frequency"]
    return [(day, regular * (1 if number else Fraction(days, period))) for number, day in enumerate(dates)]
