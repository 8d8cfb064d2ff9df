"""Prices and yields against QuantLib's Python binding, on the same seeded quotes.

python -m benchmarks.bonds [--quotes 100000] [--bonds 200]
"""

import argparse
import time
from collections.abc import Callable, Mapping
from datetime import date
from typing import Any

import numpy as np
import polars as pl
import QuantLib as ql

from benchmarks.timing import show_ratio
from contracts.bonds.pricing import dirty_price_from_yield, yield_from_dirty_price
from contracts.money import NUMBER_DTYPE, unscaled

DAYS_360 = ql.Actual360()


def random_quotes(bonds: int, quotes: int, seed: int = 1) -> pl.DataFrame:
    """Bonds of up to thirty years. A third of the maturities, and of the settlement dates, are month ends."""
    random = np.random.default_rng(seed)

    def days(first: date, span: int, count: int) -> pl.Expr:
        day = pl.lit(first) + pl.duration(days=pl.Series(random.integers(span, size=count)))
        return pl.when(pl.Series(random.random(count) < 1 / 3)).then(day.dt.month_end()).otherwise(day)

    def percent(low: int, high: int, count: int) -> pl.Expr:
        return unscaled(pl.lit(pl.Series(random.integers(low * 10**4, high * 10**4, count))), 4).cast(NUMBER_DTYPE)

    terms = pl.select(
        maturity=days(date(2025, 1, 2), 30 * 365, bonds),
        coupon=percent(0, 12, bonds),
        frequency=pl.Series(random.choice([1, 2, 2, 2, 4], bonds)),
        face=pl.lit(1000, pl.Int64),
        accrual=pl.lit("period"),
        issue_date=pl.lit(None, pl.Date),
        first_coupon=pl.lit(None, pl.Date),
    )
    return terms.with_row_index("bond")[random.integers(bonds, size=quotes)].with_columns(
        percent(-1, 15, quotes).alias("yield"),
        settlement_date=days(date(2024, 1, 1), 365, quotes),
        dirty_price=pl.lit(None, NUMBER_DTYPE),
    )


def peer_date(day: date) -> ql.Date:
    return ql.Date(day.day, day.month, day.year)


def peer_bond(row: Mapping[str, Any]) -> ql.FixedRateBond:
    maturity, tenor = peer_date(row["maturity"]), ql.Period(12 // row["frequency"], ql.Months)
    rules = (
        ql.NullCalendar(),
        ql.Unadjusted,
        ql.Unadjusted,
        ql.DateGeneration.Backward,
        ql.Date.isEndOfMonth(maturity),
    )
    schedule = ql.Schedule(ql.Date(1, 1, 2022), maturity, tenor, *rules)
    return ql.FixedRateBond(0, 1000, schedule, [float(row["coupon"]) / 100], ql.ActualActual(ql.ActualActual.ISMA))


def _timed(work: Callable[[], Any]) -> tuple[float, Any]:
    started = time.perf_counter()
    result = work()
    return time.perf_counter() - started, result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quotes", type=int, default=100_000)
    parser.add_argument("--bonds", type=int, default=200)
    arguments = parser.parse_args()
    quotes = random_quotes(arguments.bonds, arguments.quotes)
    # QuantLib's bonds and dates are built before its clock starts; our schedules are worked out within ours.
    bonds = {row["bond"]: peer_bond(row) for row in quotes.unique("bond").iter_rows(named=True)}
    asked = [
        (bonds[bond], peer_date(day), float(rate) / 100)
        for bond, day, rate in quotes["bond", "settlement_date", "yield"].rows()
    ]
    basis = (DAYS_360, ql.Compounded, ql.Annual)

    ours, prices = _timed(lambda: dirty_price_from_yield(quotes))
    theirs, expected = _timed(lambda: [bond.dirtyPrice(rate, *basis, day) for bond, day, rate in asked])
    assert np.allclose(prices.cast(pl.Float64), np.array(expected) * 10, rtol=0, atol=0.0000501)
    show_ratio(f"{quotes.height:,} prices", ours, "QuantLib", theirs, 1 / 5)

    given = [ql.BondPrice(float(price) / 10, ql.BondPrice.Dirty) for price in prices]
    ours, yields = _timed(lambda: yield_from_dirty_price(quotes.with_columns(prices)))
    pairs = list(zip(asked, given, strict=True))
    theirs, expected = _timed(lambda: [bond.bondYield(price, *basis, day) for (bond, day, _), price in pairs])
    assert np.allclose(yields.cast(pl.Float64), np.array(expected) * 100, rtol=0, atol=0.00001)
    show_ratio(f"{quotes.height:,} yields", ours, "QuantLib", theirs, 1 / 10)


if __name__ == "__main__":
    main()
