"""A deposit is spent once, and what has moved stays in the day's reports."""

from tests.support.stories import CORRECT, debts, files

GROSS_AT_TEN = "2025-03-13T10:00,1,settle_gross"
FAILED_DELIVERY = files(trades="1,2025-03-10,10:00:00,X,B,A,10000,10", funding="2025-03-12T09:00,B,PEN,100000")


def test_a_deposit_that_paid_a_gross_settlement_does_not_pay_the_cycle_too(desk):
    trades = ["1,2025-03-10,10:00:00,X,A,B,100,10", "2,2025-03-11,10:00:00,Y,A,C,50,20"]
    funding = ["2025-03-12T09:00,B,X,100", *(f"2025-03-13T09:00,{row}" for row in ("A,PEN,1000", "B,X,100", "C,Y,50"))]
    desk.run(until="2025-03-13T11:00", **files(trades=trades, funding=funding, resolutions=GROSS_AT_TEN))
    assert desk.report("funding_gaps", "participant", "asset", "shortfall") == [("A", "PEN", "1000.00")]
    desk.run()
    assert desk.report("failed_trades", "trade_id", "status") == [("1", "settled_gross"), ("2", "withdrawn")]
    assert desk.report("settlements", "participant", "net", asset="PEN") == [("A", "-1000.00"), ("B", "1000.00")]


def test_the_cycle_adds_to_the_mornings_gross_settlement_and_both_contribute_to_the_fund(desk):
    trades = ["1,2025-03-10,10:00:00,X,A,B,10000,10", "2,2025-03-11,10:00:00,Y,A,C,10000,20"]
    funded = (f"2025-03-13T09:00,{row}" for row in ("A,PEN,300000", "B,X,10000", "C,Y,10000"))
    desk.run(**files(trades=trades, funding=["2025-03-12T09:00,B,X,10000", *funded], resolutions=GROSS_AT_TEN))
    assert desk.report("settlements", "net", asset="PEN") == [("-300000.00",), ("100000.00",), ("200000.00",)]
    assert desk.report("fund_contributions", "amount", date="2025-03-13") == [("15.00",), ("5.00",), ("10.00",)]


def test_what_is_assumed_to_be_funded_is_posted(desk):
    desk.run(assume_funded=True, **files(trades="1,2025-03-10,10:00:00,X,A,B,100,10"))
    assumed = desk.report("ledger", "participant", "asset", "amount", memo="assumed funding", account="funds")
    assert assumed == [("A", "PEN", "1000.00"), ("B", "X", "100")]


def test_a_corrected_execution_price_changes_the_difference(desk):
    desk.run(until="2025-03-12T16:00", **FAILED_DELIVERY, **files(resolutions="2025-03-12T15:00,1,execute,15"))
    assert debts(desk) == [("A", "B", "PEN", "50000.00")]
    desk.run(until="2025-03-12T17:00", options=CORRECT, **files(resolutions="2025-03-12T15:00,1,execute,10.50"))
    assert debts(desk) == [("A", "B", "PEN", "5000.00")]
    assert desk.report("failed_trades", "price_difference") == [("5000.00",)]


def test_a_failed_trade_that_nobody_decides_is_raised_and_one_that_has_ended_takes_no_other_move(desk):
    desk.run(until="2025-03-13", **FAILED_DELIVERY)
    assert "still await a decision: 1" in desk.report("attention", "text", subject="trade_overdue")[0][0]
    desk.run(**files(resolutions=["2025-03-14T10:00,1,annul", "2025-03-14T11:00,1,settle_gross"]))
    assert desk.report("trade_states", "status") == [("annulled",)]
    assert "it is already annulled" in desk.report("attention", "text", subject="resolution_refused")[0][0]


def test_a_new_holiday_moves_the_trades_that_are_due_on_it(desk):
    shares, dollars = "1,2025-03-12,10:00:00,X,A,B,100,10", "1,2025-03-12,09:30:00,A,B,USD,1000,3.70,PEN,2025-03-14"
    desk.run(until="2025-03-12", assume_funded=True, **files(trades=shares, fx_trades=dollars))
    later = files(fx_trades="2,2025-03-13,09:30:00,C,B,USD,2000,3.70,PEN,2025-03-17")
    desk.run(until="2025-03-18", assume_funded=True, toml="extra_holidays = [2025-03-14]", **later)
    assert desk.report("fx_status", "trade_id", "status", "cycle") == [("1", "settled", "1"), ("2", "settled", "1")]
    assert desk.report("settlements", "settlement_date", asset="X") == [("2025-03-17",)] * 2
