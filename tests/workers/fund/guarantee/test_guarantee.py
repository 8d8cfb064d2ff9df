"""FOGABONA, on a window of one month so that each figure can be worked out by hand."""

from datetime import date, timedelta
from decimal import Decimal as D
from itertools import pairwise
from math import sqrt
from statistics import stdev

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from workers.fund.guarantee.backtest import kupiec
from workers.fund.guarantee.exposures import member_shares
from workers.fund.guarantee.value_at_risk import stress_return

TOML = 'market = "CR"\nholidays = []\n[parameters]\nguarantee.months = 1\n'
VECTOR = [100, 101, 99, 102, 100]
RETURNS = [later / first - 1 for first, later in pairwise(VECTOR)]
VAR = 2.33 * stdev(RETURNS) * sqrt(6)
TRADES = "trade_id,trade_date,instrument,buyer,seller,quantity,price,currency\n"
PAYMENTS = "payment_id,at,participant,amount\n"


def month(monday, *sides):
    """A week of prices, and on each day the same trades, written as buyer, seller, quantity."""
    days = [monday + timedelta(days=offset) for offset in range(5)]
    prices = (
        f"{day},X,{price},V1\n{day},X,200,V2\n{day},X,1,session\n" for day, price in zip(days, VECTOR, strict=True)
    )
    trades = (f"{number},{day},X,{terms},100,CRC\n" for day in days for number, terms in enumerate(sides))
    return {"prices": "date,instrument,price,source\n" + "".join(prices), "trades": TRADES + "".join(trades)}


def review_june(desk, **files):
    listed = "instrument,volatility_group\nX,3\nRARE,2\n"
    files = month(date(2025, 6, 2), "A,B,30", "A,C,10") | files
    return desk.run(toml=TOML, instruments=listed, start="2025-07-01", until="2025-07-01", **files)


def figures(desk, report, *columns):
    return [float(cell) for row in desk.report(report, *columns) for cell in row]


def test_the_fund_covers_the_two_largest_exposures_and_is_smoothed_from_the_second_month(desk):
    review_june(desk)
    assert figures(desk, "guarantee_fund", "calculated", "single_largest") == pytest.approx(
        [7000 * VAR, 4000 * VAR], abs=0.01
    )
    shares = [7000 * VAR * part / 8 for part in (4, 3, 1)]
    assert figures(desk, "guarantee_shares", "contribution") == pytest.approx(shares, abs=0.01)
    assert "with 0 stress events" in desk.report("attention", "text", subject="stress_events")[0][0]
    desk.run(**month(date(2025, 7, 7), "A,B,10"), assume_funded=True, until="2025-08-01")
    assert figures(desk, "guarantee_fund", "amount")[1] == pytest.approx((0.7 * 2000 + 0.3 * 7000) * VAR, abs=0.01)
    assert "0.3 of last month's" in desk.explain("guarantee_fund", "2025-08-01")["steps"][-1]
    assert desk.report("guarantee_adjustments", "status", date="2025-07-01") == [("paid",)] * 3


def test_a_stress_event_is_one_more_return_where_it_applies(desk):
    events = """stress_event,first_day,last_day,volatility_group,currency,fall
ONE,2020-03-01,2020-03-31,3,,20
DOLLARS,2020-03-01,2020-03-31,,USD,50
NO PRICES,2019-03-01,2019-03-31,,,
RECENT,2025-06-01,2025-06-30,,,50
"""
    review_june(desk, stress_events=events)
    assert figures(desk, "guarantee_groups", "deviation") == pytest.approx([stdev([*RETURNS, -0.2])], abs=1e-8)
    assert len(desk.report("attention", subject="stress_event")) == 2


def test_a_period_gives_the_average_of_its_largest_falls():
    returns = pl.DataFrame({"change": [-0.1, 0.5, -0.3, -0.05]})
    assert stress_return(returns, 2) == pytest.approx(-0.2)
    assert stress_return(returns, 4) is None


def test_trades_that_cannot_be_measured_are_named_and_change_nothing(desk):
    odd = TRADES + "7,2025-06-02,RARE,A,B,9,9,CRC\n8,2025-06-02,UNLISTED,A,B,9,9,CRC\n9,2025-06-02,X,A,B,9,9,USD\n"
    review_june(desk, **{"trades-odd.csv": odd})
    assert figures(desk, "guarantee_fund", "calculated", "unmeasured") == pytest.approx([7000 * VAR, 3], abs=0.01)
    assert {"empty_group", "missing_rate", "no_volatility_group"} < {
        subject for (subject,) in desk.report("attention", "subject")
    }


def test_without_vector_prices_there_is_no_figure(desk):
    review_june(desk, prices="date,instrument,price\n2025-06-02,X,100\n")
    assert desk.report("guarantee_fund") == []
    assert len(desk.report("attention", subject="guarantee_not_sized")) == 1


def test_refunds_wait_until_every_debtor_has_paid(desk):
    review_june(desk, guarantee_payments=PAYMENTS + "1,2025-07-01T08:00,A,5000\n2,2025-07-01T08:00,B,5000\n")
    assert set(desk.report("guarantee_adjustments", "review_ends", "pay_by", "refund_by")) == {
        ("2025-07-07", "2025-07-28", "2025-07-31")
    }
    desk.run(until="2025-07-29")
    assert desk.report("guarantee_adjustments", "status") == [("refund_waiting",), ("refund_waiting",), ("overdue",)]
    ((owed,),) = desk.report("guarantee_adjustments", "adjustment", participant="C")
    desk.run(guarantee_payments=PAYMENTS + f"3,2025-07-30T09:00,C,{owed}\n")
    held = desk.report("balances", "participant", "balance", book="guarantee", account="contribution")
    assert held == desk.report("guarantee_shares", "participant", "contribution")


def test_the_backtest_counts_returns_beyond_the_value_at_risk(desk):
    desk.run(toml=TOML + "guarantee.z = 0.4\n")  # the VaR is then 2.3%, and only the rise from 99 to 102 is beyond it
    review_june(desk)
    assert desk.report("guarantee_exceptions", "trade_date", "trades") == [("2025-06-05", "2")]
    assert desk.report("guarantee_backtest", "observations", "exceptions", "verdict") == [("4", "1", "understates")]


@pytest.mark.parametrize(
    ("exceptions", "verdict"), [(4, "overstates"), (5, "consistent"), (16, "consistent"), (17, "understates")]
)
def test_kupiec_accepts_five_to_sixteen_exceptions_in_a_thousand(exceptions, verdict):
    assert kupiec(1000, exceptions, 0.01, 0.05).verdict == verdict


@given(st.integers(0, 10**12), st.lists(st.integers(-(10**9), 10**9), min_size=1, max_size=8).filter(any))
def test_shares_add_up_and_a_member_without_exposure_pays_nothing(cents, totals):
    shares = member_shares(D(cents).scaleb(-2), {str(index): float(total) for index, total in enumerate(totals)})
    assert sum(shares.values()) * 100 == cents
    assert all(shares[str(index)] == 0 for index, total in enumerate(totals) if not total)


def test_a_review_on_a_shorter_history_than_its_window_is_raised(desk):
    review_june(desk)
    assert desk.report("attention", service="guarantee", subject="short_history") == []
    july = month(date(2025, 7, 21), "A,B,30")
    desk.run(until="2025-08-01", toml=TOML.replace("months = 1", "months = 3"), assume_funded=True, **july)
    assert desk.report("attention", "text", service="guarantee", subject="short_history") == [
        ("The review of FOGABONA needs data from 2025-05-01, and has none for X before 2025-06-03.",)
    ]
