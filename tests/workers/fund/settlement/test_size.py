"""The settlement fund's size, its projection and its investments."""

from datetime import date, timedelta
from decimal import Decimal as D
from itertools import accumulate
from math import log, sqrt
from statistics import mean, stdev

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from workers.fund.settlement.projection import Outlook, fund_after, rate_needed
from workers.fund.settlement.size import size
from workers.fund.settlement.volatility import corrected_closes, fluctuations, intervals

CLOSES = [10, 10.2, 9.9, 10.4, 10.1, 10.6, 10.5, 10.9, 10.3, 10.8]
DAYS = [date(2025, 1, 6) + timedelta(days=offset) for offset in range(len(CLOSES))]
PRICES = "date,instrument,price\n" + "".join(f"{day},X,{close}\n" for day, close in zip(DAYS, CLOSES, strict=True))
FAILS = "date,instrument,amount,excluded\n"


def by_the_book(closes):
    series = {j: [log(later / first) for first, later in zip(closes, closes[j:], strict=False)] for j in range(1, 6)}
    return max(abs(mean(returns)) * 5 / j + 2 * stdev(returns) * sqrt(5 / j) for j, returns in series.items())


def fluctuation(closes, actions=()):
    days = [DAYS[0] + timedelta(days=offset) for offset in range(len(closes))]
    prices = pl.DataFrame({"instrument": "X", "date": days, "close": closes}, strict=False)
    schema = {"instrument": pl.String, "date": pl.Date, "ratio": pl.Float64, "dividend": pl.Float64}
    corrected = corrected_closes(prices, pl.DataFrame(list(actions), schema, orient="row"))
    return fluctuations(intervals(corrected, 5, 2))["fluctuation"].to_list()


@given(st.lists(st.floats(0.9, 1.1), min_size=7, max_size=40))
def test_the_fluctuation_is_the_widest_of_five_intervals(steps):
    closes = list(accumulate(steps, lambda price, step: price * step))
    assert fluctuation(closes) == pytest.approx([by_the_book(closes)], abs=1e-9)


def test_a_split_and_a_dividend_are_no_price_movement():
    quoted = [close / (2 if index >= 3 else 1) * (0.9 if index >= 6 else 1) for index, close in enumerate(CLOSES)]
    actions = [("X", DAYS[3], 2, None), ("X", DAYS[6], None, quoted[5] / 10)]
    assert fluctuation(quoted, actions) == pytest.approx([by_the_book(CLOSES)])


def test_six_closes_or_an_impossible_dividend_give_no_figure():
    assert fluctuation(CLOSES[:6]) == fluctuation(CLOSES, [("X", DAYS[3], None, 50)]) == []


def test_each_class_has_its_own_days_of_risk():
    rows = [(DAYS[0], "X", False, 700.0), (DAYS[0], "BOND", True, 1400.0), (DAYS[1], "X", False, 70.0)]
    fails = pl.DataFrame(rows, ["date", "instrument", "debt", "value"], orient="row").with_columns(fluctuation=0.1)
    assert size(fails, {"equity": 4, "debt": 2}, D(70))[:3] == (800, 620, DAYS[0])


def test_the_books_own_fails_size_the_fund_and_its_target_stops_contributions(desk):
    desk.run(
        prices=PRICES,
        trades="trade_id,trade_date,instrument,buyer,seller,quantity,price\n"
        "1,2025-01-15,X,A,B,70,10\n2,2025-02-03,X,B,C,1000,10\n",
        funding="at,participant,asset,amount\n2025-01-17T09:00,A,PEN,0\n",
        fund_events="event_id,at,event,participant,amount\n1,2025-01-15T08:00,opening,B,5000\n",
        assume_funded=True,
    )
    expected = f"{700 * by_the_book(CLOSES) * 4 / 0.7:.2f}"
    assert desk.report("fund_size", "date", "minimum", "target") == [("2025-02-03", expected, expected)]
    assert desk.report("fund_contributions") == []
    assert len(desk.report("attention", subject="fund_target")) == 1
    assert "The worst day is 2025-01-17" in desk.explain("fund_size")["steps"][1]
    assert len(desk.explain("fund_volatility", "X")["steps"]) == 6


def test_what_cannot_be_measured_is_named_and_counted(desk):
    fails = "date,instrument,amount,excluded,currency\n2025-01-08,X,700,,\n2025-01-08,NEW,9,,\n"
    desk.run(
        prices=PRICES,
        fails=fails + "2025-01-09,X,9,,USD\n2025-01-10,X,9999,a block,\n",
        start="2025-02-03",
        until="2025-02-03",
    )
    assert desk.report("fund_size", "minimum", "excluded", "unmeasured") == [
        (f"{4000 * by_the_book(CLOSES):.2f}", "1", "2")
    ]
    assert desk.report("attention", "subject") == [("missing_rate",), ("short_history",), ("short_price_history",)]


def test_the_yearly_filing_stops_at_the_end_of_december(desk):
    desk.run(
        prices=PRICES, fails=FAILS + "2025-01-08,X,700,\n2026-01-05,X,9999,\n", start="2026-02-10", until="2026-02-16"
    )
    filed = desk.report("fund_filings", "date", "last_day", "minimum")
    assert filed == [("2026-02-13", "2025-12-31", f"{4000 * by_the_book(CLOSES):.2f}")]
    assert desk.report("notices", "participant", subject="fund_filing") == [("SMV",)]


@given(st.integers(1, 20), st.integers(0, 10**7), st.integers(-20, 20), st.integers(0, 10), st.integers(0, 10**5))
def test_the_projected_rate_is_the_least_that_reaches_the_minimum(years, fund, growth, fund_yield, income):
    outlook, minimum = Outlook(D(10**10), D(growth), D(fund_yield), D(income)), D(8_747_445)
    rate = rate_needed(years, D(fund), minimum, outlook)
    assert fund_after(years, D(fund), rate, outlook) >= minimum
    assert rate == 0 or fund_after(years, D(fund), rate - D("0.000001"), outlook) < minimum


def portfolio(day, *positions):
    return "".join(f"{day},{number},{position}\n" for number, position in enumerate(positions, 1))


POSITIONS = "date,position_id,asset_class,issuer,amount,rating,group,state\n"
SOUND = ("deposit,BANK1,30,A+,G1,", "deposit,BANK2,20,B-,,", "debt,MINE,10,AA,,", "non_equity,STATE,40,,,yes")


def test_a_breach_starts_both_clocks_and_bars_the_assets_involved(desk):
    crowded = (*SOUND[:2], "debt,MINE,10,BBB,G1,", SOUND[3])
    orders = """order_id,at,asset_class,issuer,amount,rating,paid_from
1,2025-03-03T09:00,deposit,BANK2,10,B,4
2,2025-03-03T10:00,deposit,BANK2,1,B,4
3,2025-03-05T09:00,deposit,BANK1,1,A,
4,2025-03-05T09:00,deposit,BANK3,1,A,
5,2025-03-05T09:00,deposit,BANK4,1,C,
"""
    positions = POSITIONS + portfolio("2025-03-03", *SOUND) + portfolio("2025-03-04", *crowded)
    desk.run(fund_investments=positions, fund_orders=orders, until="2025-03-14")
    assert desk.report("fund_breaches", "limit", "subject", "report_by", "cure_by", "status") == [
        ("concentration", "G1", "2025-03-07", "2025-03-14", "overdue"),
        ("rating", "3", "2025-03-07", "2025-03-14", "overdue"),
    ]
    assert [allowed for (allowed,) in desk.report("fund_clearances", "allowed")] == [
        "true",
        "false",
        "false",
        "true",
        "false",
    ]
    assert (
        len(desk.report("notices", participant="SMV")) == len(desk.report("attention", subject="breach_overdue")) == 2
    )
    desk.run(fund_investments=POSITIONS + portfolio("2025-03-17", *SOUND))
    assert set(desk.report("fund_breaches", "status", "cured_on")) == {("cured", "2025-03-17")}


def test_a_fifth_must_stay_in_deposits(desk):
    desk.run(fund_investments=POSITIONS + portfolio("2025-03-03", "deposit,BANK1,19.99,A,,", "debt,STATE,80.01,,,yes"))
    assert desk.report("fund_breaches", "limit") == [("deposits",), ("securities",)]
