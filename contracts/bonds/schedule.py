"""Coupon dates, coupons and accrued interest (1.10, 1.11). Dates run back from maturity; month ends stay month ends.

Where `first_coupon` is not among those dates, they run forward from it instead, and the last coupon may be short.
"""

from collections.abc import Mapping
from datetime import date
from fractions import Fraction
from typing import Any

import numpy as np
import polars as pl

from contracts.bonds.amortisation import WHOLE, amortising, instalments, millionths_left, share_left
from contracts.calendar import DAY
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


def _month_and_day(days: Integers) -> tuple[Integers, Integers]:
    """Both are counted from 0. A month's end is day 30, which no month goes past."""
    month = _months(days)
    is_month_end = days + 1 == _MONTH_STARTS[month + 1]
    return month, np.where(is_month_end, 30, days - _MONTH_STARTS[month])


class Schedules:
    """One schedule per row. Its dates are counted back: number 0 is maturity."""

    def __init__(self, bonds: pl.DataFrame) -> None:
        self._maturity = days_of(bonds["maturity"])
        self._step = 12 // bonds["frequency"].to_numpy()
        self._month, self._day = _month_and_day(self._maturity)
        self._any_runs_forward = False
        if "first_coupon" in bonds.columns and bonds["first_coupon"].null_count() < bonds.height:
            self._run_forward_from(days_of(bonds["first_coupon"].fill_null(bonds["maturity"])))

    def _run_forward_from(self, first: Integers) -> None:
        runs_forward = (first < self._maturity) & (self.date(self.dates_after(first)) != first)
        month, day = _month_and_day(first)
        whole_periods = (self._month - month) // self._step
        self._month = np.where(runs_forward, month + whole_periods * self._step, self._month)
        self._day = np.where(runs_forward, day, self._day)
        ends_too_soon = self.regular_date(0) < self._maturity
        self._month = np.where(ends_too_soon, self._month + self._step, self._month)
        self._any_runs_forward = bool(runs_forward.any())

    def regular_date(self, number: Integers | int, rows: Integers | slice = slice(None)) -> Integers:
        """The end of that coupon's regular period. Only a short last coupon is paid before it."""
        months = self._month[rows] - number * self._step[rows]
        return np.asarray(np.minimum(_MONTH_STARTS[months] + self._day[rows], (_MONTH_STARTS[1:] - 1)[months]))

    def date(self, number: Integers, rows: Integers | slice = slice(None)) -> Integers:
        regular = self.regular_date(number, rows)
        return np.asarray(np.minimum(regular, self._maturity[rows])) if self._any_runs_forward else regular

    def dates_after(self, days: Integers) -> Integers:
        """How many of its dates come after that day."""
        whole = np.maximum((self._month - _months(days)) // self._step, 0)
        return np.asarray(np.where(self.date(whole) > days, whole + 1, whole))

    def last_coupon_days(self) -> tuple[Integers, Integers]:
        """The days that the last coupon pays, and those of its regular period."""
        start = self.regular_date(1)
        return self._maturity - start, self.regular_date(0) - start


def with_period(rows: pl.DataFrame) -> pl.DataFrame:
    """Add where settlement falls: the `payments` left, `accrued_days`, the `period_days` of the next one's regular
    period, of which that coupon pays `coupon_days`, and the millionths of face that are `unamortised`.

    On a coupon date, that coupon and that instalment are the seller's.
    """
    schedules, settlement = Schedules(rows), days_of(rows["settlement_date"])
    irregular = rows["first_coupon"].is_not_null().to_numpy()
    in_all = schedules.dates_after(days_of(rows["first_coupon"].fill_null(rows["maturity"]))) + 1
    payments = np.where(settlement < days_of(rows["maturity"]), schedules.dates_after(settlement), 0)
    in_first = irregular & (payments >= in_all)
    payments = np.where(in_first, in_all, payments)
    following = np.maximum(payments, 1) - 1
    previous = schedules.regular_date(following + 1)
    start = np.where(in_first, days_of(rows["issue_date"].fill_null(date.min)), previous)
    unamortised = np.full(rows.height, WHOLE)
    for schedule, which in amortising(rows):
        unamortised[which] = millionths_left(schedule, settlement[which])
    return rows.with_columns(
        payments=payments,
        accrued_days=np.where(payments > 0, np.maximum(settlement - start, 0), 0),
        period_days=schedules.regular_date(following) - previous,
        coupon_days=schedules.date(following) - start,
        unamortised=unamortised,
    )


def accrued_interest() -> pl.Expr:
    """Per bond, to four decimals, for rows `with_period`: C x dt / dp, or under `days_360` the rate x days / 360."""
    year_of_periods = pl.col("period_days") * pl.col("frequency")
    year = pl.when(pl.col("accrual") == "days_360").then(YEAR_DAYS).otherwise(year_of_periods).cast(pl.Int128)
    top = scaled("coupon") * (pl.col("face") * pl.col("accrued_days")).cast(pl.Int128)
    bottom = year * (100 * NUMBER_SCALE // 10**PRICE_PLACES) * WHOLE
    return unscaled(divide_half_up(top * pl.col("unamortised"), bottom), PRICE_PLACES)


def coupons(bond: Mapping[str, Any], after: date) -> list[tuple[date, Fraction]]:
    """One bond's coupons after a day, in date order, each as an exact share of face. The last date is maturity."""
    names = ("maturity", "issue_date", "first_coupon")
    row = pl.DataFrame(
        [(*(bond[name] for name in names), after)], dict.fromkeys((*names, "settlement_date"), pl.Date), orient="row"
    )
    row = with_period(row.with_columns(frequency=pl.lit(bond["frequency"], pl.Int64)))
    count, days, period = row.select("payments", "coupon_days", "period_days").row(0)
    if not count:
        return []
    schedules = Schedules(row)
    dates = pl.Series(schedules.date(np.arange(count)[::-1])).cast(pl.Date)
    last_days, last_period = schedules.last_coupon_days()
    periods = dict.fromkeys(dates, Fraction(1))
    periods[dates[-1]] = Fraction(last_days.item(), last_period.item())
    periods[dates[0]] = Fraction(days, period)
    regular, schedule = Fraction(bond["coupon"]) / 100 / bond["frequency"], bond.get("amortisation")
    return [(day, regular * part * share_left(schedule, day - DAY)) for day, part in periods.items()]


def principal_payments(bond: Mapping[str, Any], after: date) -> dict[date, Fraction]:
    """One bond's instalments after a day, and last its redemption, each as an exact share of face."""
    schedule, maturity = bond.get("amortisation"), bond["maturity"]
    shares = {each.day: each.share for each in instalments(schedule)} | {maturity: share_left(schedule, maturity)}
    return {day: share for day, share in shares.items() if day > after}
