from decimal import Decimal
from fractions import Fraction

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from contracts.money import cents, divide_half_up, money, round_down, round_half_up, split_amount, split_whole
from contracts.reports.securities import OBLIGATIONS


@pytest.mark.parametrize(
    ("value", "rounded"), [("0.005", "0.01"), ("0.015", "0.02"), ("-0.005", "-0.01"), ("2.344", "2.34")]
)
def test_half_a_cent_rounds_away_from_zero(value, rounded):
    assert round_half_up(Decimal(value)) == Decimal(rounded)


def test_a_limit_rounds_down():
    assert round_down(Fraction(2, 3)) == Decimal("0.66")


def test_equal_remainders_go_to_the_lower_code_as_text():
    parts = split_amount(Decimal("0.02"), {"9": 1, "10": 1, "11": 1})
    assert parts == {"10": Decimal("0.01"), "11": Decimal("0.01"), "9": 0}


@given(st.integers(0, 10**15), st.lists(st.integers(0, 10**9), min_size=1, max_size=8).filter(any))
def test_parts_add_up_and_a_zero_weight_gets_nothing(total, weights):
    parts = split_whole(total, dict(enumerate(weights)))
    assert sum(parts.values()) == total
    assert all(abs(parts[key] - Fraction(total * weight, sum(weights))) < 1 for key, weight in enumerate(weights))


@given(st.integers(-(10**17), 10**17), st.integers(1, 10**12))
def test_columns_round_as_single_amounts_do(numerator, denominator):
    result = pl.select(divide_half_up(pl.lit(numerator), denominator)).item()
    assert result == round_half_up(Fraction(numerator, denominator), 0)


def test_a_sum_too_large_for_the_books_raises_instead_of_wrapping():
    amounts = pl.DataFrame({"amount": [Decimal("9000000000000000.00")] * 20})
    with pytest.raises(pl.exceptions.InvalidOperationError):
        amounts.select(money(cents("amount").sum()))


@pytest.mark.parametrize(("net", "error"), [(1.5, TypeError), (Decimal("1.005"), ValueError)])
def test_a_report_takes_no_float_and_rounds_nothing(net, error):
    with pytest.raises(error):
        OBLIGATIONS.conform([{"settlement_date": None, "participant": "A", "asset": "PEN", "net": net}])
