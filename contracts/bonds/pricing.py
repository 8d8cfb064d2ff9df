"""Price from yield and yield from price (1.12, 1.13). A yield is effective, over a year of 360 days."""

from collections.abc import Iterator, Mapping
from datetime import date
from decimal import Decimal, localcontext
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from contracts.bonds.amortisation import WHOLE, amortising, millionths_left
from contracts.bonds.schedule import (
    PRICE_PLACES,
    YEAR_DAYS,
    Integers,
    Schedules,
    accrued_interest,
    coupons,
    days_of,
    principal_payments,
    with_period,
)
from contracts.money import NUMBER_DTYPE, round_half_up, unscaled

Floats = NDArray[np.float64]
YIELD_PLACES = 6
_LARGEST = 1e9  # a price or a yield past this is no figure, and comes back empty
_CELLS = 2**15  # so that a block's arrays stay in the processor's cache


class Payment(NamedTuple):
    day: date
    days: int
    amount: Decimal
    present_value: Decimal


def _floats(numbers: pl.Series) -> Floats:
    return numbers.cast(pl.Float64).to_numpy()


def _blocks(rows: pl.DataFrame) -> Iterator[tuple[Integers, Floats, Floats]]:
    """Rows with equally many payments left, with the years to each payment and its amount, one column a row."""
    rows = rows if "payments" in rows.columns else with_period(rows)
    schedules, settlement, counts = Schedules(rows), days_of(rows["settlement_date"]), rows["payments"].to_numpy()
    face = _floats(rows["face"])
    coupon = face * _floats(rows["coupon"]) / 100 / rows["frequency"].to_numpy()
    next_coupon = coupon * (rows["coupon_days"] / rows["period_days"]).to_numpy()
    last_coupon = coupon * np.divide(*schedules.last_coupon_days())
    order, amortised = np.argsort(counts), list(amortising(rows))
    for alike in np.split(order, np.flatnonzero(np.diff(counts[order])) + 1):
        count = int(counts[alike[0]]) if len(alike) else 0
        for block in np.array_split(alike, len(alike) * count // _CELLS + 1) if count else ():
            dates = schedules.date(np.arange(count)[:, None], block)
            amounts = np.tile(coupon[block], (count, 1))
            amounts[0] = last_coupon[block]
            amounts[-1] = next_coupon[block]
            amounts[0] += face[block]
            for schedule, which in amortised:
                own = np.isin(block, which)
                amounts[:, own] = _amortised(schedule, dates[:, own], amounts[:, own], face[block[own]])
            yield block, (dates - settlement[block]) / YEAR_DAYS, amounts


def _amortised(schedule: str, dates: Integers, amounts: Floats, face: Floats) -> Floats:
    """A bullet bond's payments, cut to the principal that is left before each date, plus that date's instalment."""
    before, after = millionths_left(schedule, dates - 1) / WHOLE, millionths_left(schedule, dates) / WHOLE
    return amounts * before + face * (before - after)


def _rounded(values: Floats, places: int) -> pl.Series:
    whole = np.where(np.abs(values) < _LARGEST, np.floor(values * 10**places + 0.5), np.nan)
    return pl.select(unscaled(pl.lit(pl.Series(whole, nan_to_null=True).cast(pl.Int64)), places)).to_series()


def discounted_payments(bond: Mapping[str, Any]) -> list[Payment]:
    """One row's payments, valued in decimal arithmetic."""
    payments, settlement = [], bond["settlement_date"]
    principal = principal_payments(bond, settlement)
    with localcontext(prec=50):
        for day, share in coupons(bond, settlement):
            exact = (share + principal.get(day, 0)) * bond["face"]
            amount, days = Decimal(exact.numerator) / exact.denominator, (day - settlement).days
            growth = (1 + Decimal(bond["yield"]) / 100) ** (Decimal(days) / YEAR_DAYS)
            payments.append(Payment(day, days, amount, amount / growth))
    return payments


def payments_table(bond: Mapping[str, Any]) -> pl.DataFrame:
    """The same to six decimals, for people."""
    rows = [
        (day, days, round_half_up(amount, 6), round_half_up(value, 6))
        for day, days, amount, value in discounted_payments(bond)
    ]
    return pl.DataFrame(rows, ["date", "days", "amount", "present_value"], orient="row")


@np.errstate(all="ignore")
def dirty_price_from_yield(rows: pl.DataFrame) -> pl.Series:
    """The present value at each row's `yield`, rounded half up to four decimals; empty from maturity on.

    It is summed in floats, and again in decimals where that falls so near a half that the last bits would decide.
    """
    force, values = np.log1p(_floats(rows["yield"]) / 100), np.full(rows.height, np.nan)
    for block, years, amounts in _blocks(rows):
        years *= -force[block]
        values[block] = np.einsum("ij,ij->j", amounts, np.exp(years, out=years))
    ticks = values * 10**PRICE_PLACES
    for index in np.flatnonzero((np.abs(ticks % 1 - 0.5) < ticks * 1e-13) & (values < _LARGEST)):
        exact = sum(Fraction(each.present_value) for each in discounted_payments(rows.row(int(index), named=True)))
        values[index] = float(round_half_up(round_half_up(exact, 30), PRICE_PLACES))
    return _rounded(values, PRICE_PLACES).alias("dirty_price")


@np.errstate(all="ignore")
def yield_from_dirty_price(rows: pl.DataFrame) -> pl.Series:
    """The yield at which each row is worth its `dirty_price`, to six decimals.

    The logarithm of the price is convex and falling in log(1 + yield), so Newton's method converges from anywhere.
    """
    wanted, force = np.log(_floats(rows["dirty_price"])), np.full(rows.height, np.nan)
    for block, years, amounts in _blocks(rows):
        guess, values = np.zeros(len(block)), amounts
        for _ in range(100):
            total = values.sum(axis=0)
            step = (np.log(total) - wanted[block]) * total / np.einsum("ij,ij->j", values, years)
            guess += step
            if not (np.abs(step) > 1e-8).any():
                break
            values = np.exp(years * -guess)
            values *= amounts
        force[block] = guess
    yields = np.expm1(force) * 100
    return _rounded(np.where(yields > -100 + 10**-YIELD_PLACES, yields, np.nan), YIELD_PLACES).alias("yield")


@np.errstate(all="ignore")
def sensitivities(rows: pl.DataFrame) -> pl.DataFrame:
    """At each row's `yield`: Macaulay's `duration` in years of 360 days, `modified_duration` and `convexity`."""
    growth, moments = 1 + _floats(rows["yield"]) / 100, np.full((2, rows.height), np.nan)
    for block, years, amounts in _blocks(rows):
        values = amounts * np.exp(years * -np.log(growth[block]))
        values *= years / values.sum(axis=0)
        moments[:, block] = values.sum(axis=0), np.einsum("ij,ij->j", values, years + 1)
    duration, second_moment = moments
    found = {"duration": duration, "modified_duration": duration / growth, "convexity": second_moment / growth**2}
    return pl.DataFrame(found, nan_to_null=True)


def priced(rows: pl.DataFrame) -> pl.DataFrame:
    """Rows that have a `yield` or a `dirty_price`, with both, `accrued`, `clean_price`, those in percent of the
    principal left, and the sensitivities. A figure that does not exist comes back empty.
    """
    rows = with_period(rows).with_columns(pl.col("yield", "dirty_price").cast(NUMBER_DTYPE))
    for name, solve in (("dirty_price", dirty_price_from_yield), ("yield", yield_from_dirty_price)):
        if rows[name].has_nulls():
            rows = rows.with_columns(pl.col(name).fill_null(solve(rows).cast(NUMBER_DTYPE)))
    rows = rows.with_columns(accrued=accrued_interest().cast(NUMBER_DTYPE)).hstack(sensitivities(rows))
    rows = rows.with_columns(clean_price=pl.col("dirty_price") - pl.col("accrued"))
    principal = pl.col("face") * pl.col("unamortised")
    return rows.with_columns(
        (pl.col(f"{name}_price") * (100 * WHOLE) / principal).alias(f"{name}_percent") for name in ("dirty", "clean")
    )
