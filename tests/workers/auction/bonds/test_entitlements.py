"""Entitlements follow the date, however late the holding, the terms or the index comes."""

from decimal import Decimal

from tests.support.stories import CORRECT, cash_of, custody, debts, files

HOLDING = "2025-03-10,A,BOND,10000"


def test_a_coupon_paid_on_wrong_terms_is_made_good(desk):
    desk.run(until="2025-03-13", **files(instruments="BOND,debt,5,2030-03-13", holdings=HOLDING))
    desk.run(until="2025-03-19", options=CORRECT, **files(instruments="BOND,debt,6,2030-03-13"))
    assert desk.report("bond_payments", "amount") == [("250.00",)]
    assert debts(desk) == [(None, "A", "PEN", "50.00")] and cash_of(desk, "A") == 300


def test_a_buyer_whose_trade_settles_after_the_record_date_does_not_lose_the_coupon(desk):
    story = files(
        instruments="BOND,debt,6,2030-03-13",
        holdings=HOLDING,
        trades="1,2025-03-10,10:00:00,BOND,B,A,10000,100",
        custody_orders=["1,2025-03-11T10:00,A,pledge,BOND,10000", "2,2025-03-13T09:00,A,release,BOND,10000"],
        funding=["2025-03-12T09:00,B,PEN,10400", "2025-03-13T09:00,B,PEN,10400"],
        resolutions="2025-03-13T10:00,1,settle_gross",
    )
    desk.run(until="2025-03-17", **story)
    assert desk.report("failed_trades", "status") == [("settled_gross",)]
    assert (cash_of(desk, "B"), cash_of(desk, "A")) == (Decimal("-9998.34"), Decimal("10298.34"))


def test_a_holding_that_comes_after_the_redemption_is_paid_and_leaves_custody(desk):
    desk.run(until="2025-03-12", **files(instruments="BOND,debt,6,2025-03-12", holdings=HOLDING))
    desk.run(until="2025-03-19", **files(holdings="2025-03-10,B,BOND,4000"))
    assert (cash_of(desk, "A"), cash_of(desk, "B"), custody(desk)) == (10300, 4120, {})


def test_an_indexed_payment_waits_for_the_index_of_its_own_day(desk):
    story = files(instruments="BOND,debt,4,2025-03-14,2,,,IRD,8", holdings=HOLDING, rates="2024-03-14,IRD,9.6")
    desk.run(until="2025-03-14", **story)
    assert desk.report("bond_payments") == []
    desk.run(until="2025-03-19", **files(rates="2025-03-14,IRD,10"))
    assert (cash_of(desk, "A"), custody(desk)) == (12750, {})


def test_an_indexed_award_takes_the_index_of_its_settlement_date_when_that_comes_a_day_later(desk):
    story = files(
        instruments="BOND,debt,5,2026-03-06,1,,,IRD,8",
        auctions="E1,2025-03-10,2025-03-11,issue,BOND,100000,100",
        bids="E1,1,A,100,5",
        rates="2025-03-10,IRD,10",
    )
    desk.run(until="2025-03-10", assume_funded=True, **story)
    desk.run(until="2025-03-11", assume_funded=True, **files(rates="2025-03-11,IRD,10.002"))
    assert desk.report("award_settlements", "amount", "status") == [("125025.00", "settled")]
