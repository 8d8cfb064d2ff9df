"""Prices, yields and accrued interest: known values, and QuantLib on seeded random bonds."""

from datetime import date
from decimal import Decimal
from fractions import Fraction

import numpy as np
import polars as pl
import pytest
import QuantLib as ql

from benchmarks.bonds import DAYS_360, peer_bond, peer_date, random_quotes
from contracts.bonds.indexation import readjustment_factor
from contracts.bonds.pricing import dirty_price_from_yield, priced, yield_from_dirty_price
from contracts.bonds.schedule import coupons
from contracts.money import NUMBER_DTYPE


def quote(coupon, maturity, settlement, rate=None, price=None, frequency=2, issued=None, first=None, accrual="period"):
    dates = {"maturity": maturity, "settlement_date": settlement, "issue_date": issued, "first_coupon": first}
    numbers = {"coupon": coupon, "yield": rate, "dirty_price": price}
    return pl.select(
        *(pl.lit(text, pl.String).str.to_date("%F").alias(name) for name, text in dates.items()),
        *(pl.lit(text, pl.String).cast(NUMBER_DTYPE).alias(name) for name, text in numbers.items()),
        frequency=pl.lit(frequency, pl.Int64),
        face=pl.lit(1000, pl.Int64),
        accrual=pl.lit(accrual),
    )


def figures(*terms, **others):
    return priced(quote(*terms, **others)).row(0, named=True)


def test_known_values():
    row = figures("5.70", "2024-08-12", "2021-12-15", "4.33")
    assert (row["dirty_price"], row["accrued"]) == (Decimal("1053.0154"), Decimal("19.3614"))
    assert (row["clean_price"], row["clean_percent"]) == (Decimal("1033.6540"), Decimal("103.3654"))
    assert figures("4.25", "2031-06-30", "2024-08-29", "4")["accrued"] == Decimal("6.9293")


def test_the_regulators_convention_accrues_by_days_over_360():
    assert figures("5.70", "2024-08-12", "2021-12-15", "4.33", accrual="days_360")["accrued"] == Decimal("19.7917")


def test_on_a_coupon_date_that_coupon_is_the_sellers():
    row = figures("6", "2026-08-12", "2026-02-12", "0")
    assert (row["dirty_price"], row["accrued"]) == (1030, 0)


def test_a_price_exactly_on_a_half_rounds_up():
    for step in range(20):
        coupon = Decimal("6.00001") + step * Decimal("0.00002")
        assert figures(str(coupon), "2026-08-12", "2026-03-12", "0")["dirty_price"] == 1000 + coupon * 5 + Decimal(
            "0.00005"
        )


@pytest.mark.parametrize(("first", "share"), [("2025-08-12", Fraction(62, 181)), ("2026-02-12", Fraction(246, 184))])
def test_an_irregular_first_coupon_is_in_proportion_to_its_days(first, share):
    bond = quote("6", "2027-02-12", "2025-07-11", "5", issued="2025-06-11", first=first)
    paid = coupons(bond.row(0, named=True), date(2025, 6, 11))
    assert paid[0] == (date.fromisoformat(first), Fraction(3, 100) * share)
    assert {amount for _, amount in paid[1:]} == {Fraction(3, 100)}
    assert priced(bond)["accrued"].item() == round(Decimal(30 * 30) / (181 if share < 1 else 184), 4)


def test_month_ends_stay_month_ends():
    bond = quote("5", "2028-02-29", "2026-09-01").row(0, named=True)
    assert [str(day) for day, _ in coupons(bond, date(2026, 9, 1))] == ["2027-02-28", "2027-08-31", "2028-02-29"]


def test_quantlib_agrees_on_random_bonds():
    quotes = random_quotes(bonds=600, quotes=1500, seed=7)
    days = quotes.select(pl.col("maturity", "settlement_date").dt.to_string("%m-%d"))
    assert "02-29" in days["maturity"] and "02-29" in days["settlement_date"] and "08-31" in days["settlement_date"]
    for row in priced(quotes).iter_rows(named=True):
        bond, day = peer_bond(row), peer_date(row["settlement_date"])
        rate = ql.InterestRate(float(row["yield"]) / 100, DAYS_360, ql.Compounded, ql.Annual)
        dirty = ql.CashFlows.npv(bond.cashflows(), rate, False, day, day)
        assert float(row["dirty_price"]) == pytest.approx(dirty, abs=0.0000501)
        assert float(row["accrued"]) == pytest.approx(bond.accruedAmount(day) * 10, abs=0.0000501)
        assert row["duration"] == pytest.approx(ql.BondFunctions.duration(bond, rate, ql.Duration.Macaulay, day))
        assert row["modified_duration"] == pytest.approx(
            ql.BondFunctions.duration(bond, rate, ql.Duration.Modified, day)
        )
        assert row["convexity"] == pytest.approx(ql.BondFunctions.convexity(bond, rate, day))


@pytest.mark.parametrize("seed", range(2))
def test_price_and_yield_invert_whatever_the_row_order(seed):
    quotes = priced(random_quotes(bonds=500, quotes=5000, seed=seed))
    found = yield_from_dirty_price(quotes)
    error = np.abs((found.cast(pl.Float64) - quotes["yield"].cast(pl.Float64)).to_numpy())
    half_a_tick = 0.00005 * 100 / (quotes["dirty_price"].cast(pl.Float64) * quotes["modified_duration"]).to_numpy()
    assert (error <= half_a_tick * 1.01 + 1e-6).all()
    assert dirty_price_from_yield(quotes.reverse()).reverse().to_list() == quotes["dirty_price"].to_list()


def test_far_yields_are_found_and_absurd_ones_are_not_invented():
    assert figures("6", "2055-02-12", "2025-02-12", price="1")["yield"] > 1000
    assert -20 < figures("6", "2055-02-12", "2025-02-12", price="100000")["yield"] < -10
    assert figures("6", "2025-02-13", "2025-02-12", price="1")["yield"] is None


def test_the_index_factor_has_eight_decimals():
    assert readjustment_factor(Decimal("10.98765432"), Decimal("7.12345678")) == Decimal("1.54246101")
