"""Who shares the fund's income and costs, when contributions stop, mergers, and the limits on its investments."""

from decimal import Decimal as D

import pytest

from tests.workers.fund.settlement.test_fund_books import (
    DECISIONS,
    HEADER,
    OPENINGS,
    RATES,
    TRADES,
    attention,
    balances,
)
from workers.fund.settlement.investments import bare_rating

TWO_CURRENCIES = HEADER + "O1,2025-03-10T08:00,opening,ALFA,399600,PEN,\nO2,2025-03-10T08:00,opening,BETA,100,USD,\n"
DOLLAR = RATES + "2025-03-10,USD/PEN,4"
PORTFOLIO = "date,position_id,asset_class,issuer,amount,rating,state\n"
MARCH = [3, 4, 5, 6, 7, 10, 11, 12, 13, 14]
FAILS = "date,instrument,amount\n2025-03-05,TRIGO,900000\n2025-03-11,TRIGO,100000"


def closes(*prices):
    return "date,instrument,price\n" + "\n".join(
        f"2025-03-{day:02},TRIGO,{price}" for day, price in zip(MARCH, prices, strict=True)
    )


def test_dollar_income_is_shared_over_all_accounts_and_waits_for_its_rate(desk):
    desk.run(fund_events=TWO_CURRENCIES + "I1,2025-03-11T12:00,income,,1000,USD,")
    assert "no exchange rate for USD" in attention(desk, "fund_event_refused")
    assert balances(desk, "USD") == {"BETA": 100}
    desk.run(rates=DOLLAR)
    assert (balances(desk), balances(desk, "USD")) == ({"ALFA": 399600}, {"ALFA": 999, "BETA": 101})


def test_a_dollar_expense_is_borne_by_all_accounts(desk):
    desk.run(fund_events=TWO_CURRENCIES + "E1,2025-03-11T12:00,expense,,100,USD,", rates=DOLLAR)
    assert (balances(desk), balances(desk, "USD")) == ({"ALFA": D("399200.40")}, {"BETA": D("99.90")})


def test_contributions_go_on_between_a_lower_target_and_the_minimum(desk):
    opening = HEADER + "O1,2025-04-01T08:00,opening,ALFA,900000,,"
    trade = TRADES + "1,2025-04-01,TRIGO,ALFA,BETA,10000,10"
    desk.run(assume_funded=True, fund_events=opening, fails=FAILS, prices=closes(*["10", "10.4"] * 5), trades=trade)
    ((minimum, target),) = desk.report("fund_size", "minimum", "target")
    assert D(target) < 900000 < D(minimum)
    assert desk.report("fund_contributions", "participant", "amount") == [("ALFA", "5.00"), ("BETA", "5.00")]
    assert "needs data from 2023-04-01, and has none for TRIGO before 2025-03-03" in attention(desk, "short_history")
    suspension, trade = (
        DECISIONS + "D1,2025-04-04T09:00,suspension,,,,",
        TRADES + "2,2025-04-04,TRIGO,ALFA,BETA,10000,10",
    )
    desk.run(assume_funded=True, fund_decisions=suspension, trades=trade)
    assert "The board's suspension waits" in attention(desk, "fund_below_minimum")
    assert desk.report("fund_contributions", "amount", date="2025-04-08") == [("5.00",), ("5.00",)]


def test_the_last_member_does_not_answer_for_one_that_has_withdrawn(desk):
    events = [
        "O1,2025-03-10T08:00,opening,A,100,,",
        "O2,2025-03-10T08:00,opening,B,900,,",
        "C1,2025-03-12T10:00,claim,A,50,,",
    ]
    desk.run(fund_events=HEADER + "\n".join(events), fund_decisions=DECISIONS + "D1,2025-03-11T09:00,withdrawal,A,,,")
    assert desk.report("fund_uses", "participant", "covered") == [("A", "0.00")]
    assert balances(desk) == {"A": 0, "B": 1000}


def test_a_bonus_issue_among_the_entitlements_is_no_fall_in_price(desk):
    rights = "ex_date,instrument,bonus\n2025-03-10,TRIGO,100"
    desk.run(
        start="2025-04-01", until="2025-04-01", fails=FAILS, prices=closes(*[10] * 5, *[5] * 5), entitlements=rights
    )
    assert float(desk.report("fund_volatility")[0]["fluctuation"]) == pytest.approx(0, abs=1e-9)


def test_an_account_passes_to_a_successor_unless_that_is_known_to_be_no_direct_participant(desk):
    listed = "participant,type\nA,broker\nNUEVA,"
    mergers = DECISIONS + "D1,2025-03-11T09:00,merger,A,NUEVA,,\nD2,2025-03-12T09:00,merger,B,A,,"
    desk.run(participants=listed, fund_events=OPENINGS, fund_decisions=mergers)
    assert balances(desk) == {"A": 0, "B": 300, "C": 600, "NUEVA": 100}
    assert "A has itself left the fund" in attention(desk, "fund_event_refused")
    desk.run(participants="participant,type\nNUEVA,insurer", options={"correct": True})
    assert {name: held for name, held in balances(desk).items() if held} == {"B": 350, "C": 650}


def test_a_successor_pays_the_bills_of_the_participant_that_merged_into_it(desk):
    merger = DECISIONS + "D1,2025-03-31T09:00,merger,A,C,,"
    trade = TRADES + "1,2025-03-26,X,A,B,10000,10"
    opening = HEADER + "O1,2025-03-26T08:00,opening,C,600,,\nP1,2025-04-01T12:00,payment,C,5,,"
    desk.run(assume_funded=True, fund_events=opening, fund_decisions=merger, trades=trade)
    assert desk.report("fund_bills", "participant", "status") == [("A", "paid"), ("B", "open")]
    assert balances(desk)["C"] == 605
    assert desk.report("notices", "participant", subject="fund_bill") == [("B",), ("C",)]


def test_only_the_states_own_securities_are_free_of_the_limits(desk):
    rows = ["deposit,CEDRO,200,C,true", "debt,CEDRO,150,,true", "deposit,MOLLE,300,BBB+,", "debt,TESORO,350,,true"]
    desk.run(fund_investments=PORTFOLIO + "\n".join(f"2025-03-03,{n},{row}" for n, row in enumerate(rows, 1)))
    assert desk.report("fund_breaches", "limit", "subject", "cure_by") == [
        ("concentration", "CEDRO", "2025-03-13"),
        ("rating", "1", "2025-03-13"),
    ]


def test_a_deadline_for_a_breach_moves_off_a_closed_day(desk):
    desk.run(fund_investments=PORTFOLIO + "2025-03-05,1,deposit,CEDRO,700,A,true\n2025-03-05,2,deposit,MOLLE,300,A,")
    assert desk.report("fund_breaches", "subject", "report_by", "cure_by") == [("CEDRO", "2025-03-10", "2025-03-17")]


def test_equivalent_ratings_are_read_as_their_letters():
    symbols = ["AA+(pe)", "A-.pe", "Aaa", "Aa2", "A3", "Baa1", "Ba2", "CP-1+", None]
    assert list(map(bare_rating, symbols)) == ["AA", "A", "AAA", "AA", "A", "BBB", "BB", "CP1", ""]
