import csv
from datetime import date
from decimal import Decimal
from fractions import Fraction

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from contracts.configuration import Configuration
from contracts.money import NUMBER_DTYPE, round_half_up
from workers.valuation.margins.guarantee import MarginTable, currency_risk
from workers.valuation.margins.margin_call import TOO_LARGE, call, headroom, times, tolerance_on
from workers.valuation.margins.meeting import realise, units_for, worth
from workers.valuation.margins.rlt_guarantee import Model, ewma_volatility, guarantees, unified


def parameter(name):
    return Configuration.of({"market": "CR"}).setting(f"margins.{name}", date(2025, 9, 1)).value


TABLE = MarginTable(*map(parameter, ("table", "term_days", "price_bands", "price_steps")))
NONE = Decimal(0)
prices = st.fractions(Fraction(1, 100), 1000, max_denominator=10**12)
repos = st.tuples(st.integers(1, 10**9), st.integers(1, 10**13), st.integers(0, 99), st.integers(0, 10))


def scale(hundredths, factor):
    return times(pl.Series([hundredths]), pl.Series([0]), [factor]).item()


def morning(repo, price, further_cover=0, open_calls=0):
    """The excess, the call and the headroom."""
    quantity, owed, guarantee, margin = repo
    value, cover = (scale(quantity * 100, price * kept) for kept in (1, 1 - Fraction(guarantee, 100)))
    excess, tolerance = pl.lit(cover + further_cover - owed), tolerance_on(pl.lit(value), pl.lit(margin, NUMBER_DTYPE))
    return pl.select(
        excess=excess,
        call=call(excess, tolerance, pl.lit(open_calls)),
        room=headroom(excess, tolerance, cover + tolerance),
    ).row(0)


def test_the_table_is_the_published_one(shared):
    for row in csv.DictReader((shared / "data/bnv-margins.csv").read_text().splitlines()):
        for grade in row["grades"] if row["group"] != "6" else "":
            level = TABLE.level(row["group"], grade, int(row["up_to_days"] or 3601), None, NONE)
            assert (level.compliance, level.margin) == (Decimal(row["compliance"]), Decimal(row["margin"]))


@pytest.mark.parametrize(("variation", "total"), [(0.89, "1.5"), (0.9, "2"), (2.0, "2"), (2.01, "2.5"), (None, "2")])
def test_price_volatility_moves_the_margin_by_half_a_point(variation, total):
    assert TABLE.level("1", "A", 180, variation, NONE).total == Decimal(total)


def test_a_defaulted_issue_takes_no_step_and_the_total_stops_at_100():
    level = TABLE.level("1", "F", 180, 5.0, Decimal(13))
    assert (level.margin, level.total) == (0, 100)


@pytest.mark.parametrize(("variation", "add_on"), [(0.54, 7), (0.55, 10), (1.0, 10), (1.01, 13), (None, 10)])
def test_the_currency_add_on_follows_the_rates_volatility(variation, add_on):
    assert currency_risk(variation, parameter("currency_bands"), parameter("currency_add_ons")) == add_on


def test_a_deficit_of_exactly_the_margin_brings_no_call_and_a_cent_more_brings_all_of_it():
    assert morning((100, 9600, 6, 2), 1)[:2] == (-200, 0)
    assert morning((100, 9601, 6, 2), 1)[:2] == (-201, 201)
    assert morning((100, 9601, 6, 2), 1, open_calls=150)[1] == 51


@given(st.integers(0, 10**15), st.builds(Fraction, st.integers(0, 10**45), st.sampled_from([2, 7**25, 7**50])))
def test_a_product_is_exact_however_long_its_factor(hundredths, factor):
    assert scale(hundredths, factor) == min(round_half_up(hundredths * factor, 0), TOO_LARGE)


@given(repos, prices, prices, st.integers(0, 10**9))
def test_a_lower_adjusted_price_never_shrinks_a_call(repo, one, other, open_calls):
    assert morning(repo, min(one, other), 0, open_calls)[1] >= morning(repo, max(one, other), 0, open_calls)[1]


@given(repos, prices, prices, st.sampled_from(["CRC", "TP"]))
def test_meeting_a_call_restores_the_total_guarantee(repo, price, lendable, asset):
    called = morning(repo, price)[1]
    excess, again, _ = morning(repo, price, worth(units_for(called, lendable, asset), lendable))
    assert again == 0
    assert excess >= 0 or not called


def test_the_headroom_is_the_fall_that_brings_a_call():
    repo = (1_000_000, 90_000_000, 6, 2)
    assert morning(repo, 1)[2] == Decimal("6.25")
    assert morning(repo, Fraction(9375, 10_000))[1] == 0
    assert morning(repo, Fraction(9374, 10_000))[1] > 0


def test_realisation_takes_cash_first_and_no_more_securities_than_the_debt_needs():
    held, units = {"TP": 100_000, "CRC": 5000, "TP2": 900}, {"TP": Fraction(9, 10), "CRC": 1, "TP2": Fraction(1)}
    assert realise(6000, "CRC", held, units) == [("CRC", 5000, 5000), ("TP", 1200, 1080)]


MODEL = Model(Decimal("0.5"), Decimal(99), margin_days=1, compliance_days=4, least_returns=2)


def test_ewma_weighs_the_newest_change_most():
    found = pl.DataFrame({"change": [None, 3.0, 0.0]}).select(ewma_volatility(pl.col("change"), MODEL)).item()
    assert found == pytest.approx((0.5 * 9 / 1.5) ** 0.5)


def test_the_rlt_percentage_averages_the_larger_risk_of_each_issue_with_its_grades_spread():
    days, z = [date(2025, 9, day) for day in (1, 2, 3)], 2.326348
    issues = pl.DataFrame({"instrument": ["P", "R"], "duration": [1.0, 10.0], "yield": [6.8, 6.6]}).with_columns(
        currency=pl.lit("CRC"), grade=pl.lit("A"), days_left=540
    )
    vectors = pl.DataFrame(
        {"instrument": [*"PPPRRR"], "date": days * 2, "vector": [100.0, 101.0, 102.01, 100.0, 100.0, 100.0]}
    )
    points = [(day, tenor, base + 0.2 * n) for n, day in enumerate(days) for tenor, base in ((360, 5), (720, 7))]
    curves = pl.DataFrame(points, ["date", "tenor_days", "yield"], orient="row").with_columns(currency=pl.lit("CRC"))
    rows = guarantees(issues, vectors, curves, MODEL)
    assert rows["margin"].to_list() == pytest.approx([z, 2 * z])
    assert rows["compliance"].to_list() == pytest.approx([2 * z + 0.3, 4 * z + 3])
    assert unified(rows) == (Decimal("8.63"), Decimal("3.49"))
