"""One register says who has which bonds, for the cycle, the auctions, custody orders and the fund."""

from tests.support.stories import CORRECT, OPENINGS, custody, files

NEW_ISSUE = {
    "instruments": "NEW,debt,5,2026-03-11,1,2025-03-11,,,,government",
    "auctions": "E1,2025-03-10,2025-03-11,issue,NEW,10000,100",
    "bids": "E1,1,A,10,5",
}


def test_bonds_that_the_fund_has_blocked_cannot_be_pledged_until_it_is_repaid(desk):
    story = files(
        instruments="BOND,debt,6,2030-08-12",
        holdings="2025-03-10,B,BOND,50000",
        trades="1,2025-03-10,10:00:00,BOND,A,B,10000,100",
        funding="2025-03-12T09:00,B,BOND,10000",
        fund_events=[*OPENINGS, "R,2025-03-12T16:00,repayment,A,10096.64"],
        custody_orders=["1,2025-03-12T14:00,A,pledge,BOND,10000", "2,2025-03-12T17:00,A,pledge,BOND,10000"],
    )
    desk.run(**story)
    assert desk.report("covered_trades", "amount", "blocked") == [("10046.41", "10000")]
    assert desk.report("custody_outcomes", "status") == [("refused",), ("done",)]


def test_sovereign_bonds_trade_only_in_whole_bonds(desk):
    trades = ["1,2025-03-12,10:00:00,NEW,B,A,1500,100", "2,2025-03-12,10:00:00,NEW,C,A,2000,100"]
    desk.run(until="2025-03-14", assume_funded=True, **files(**NEW_ISSUE, trades=trades))
    assert custody(desk) == {("A", "NEW"): 8000, ("C", "NEW"): 2000}


def test_a_redeemed_bond_cannot_be_traded(desk):
    trades = ["1,2025-03-13,10:00:00,OLD,B,A,4000,100", "2,2025-03-13,10:00:00,X,C,D,10,5"]
    story = files(instruments="OLD,debt,6,2025-03-12", holdings="2025-03-10,A,OLD,10000", trades=trades)
    desk.run(until="2025-03-17", assume_funded=True, **story)
    assert desk.report("bond_payments", "event", "amount") == [("coupon", "300.00"), ("redemption", "10000.00")]
    assert desk.report("settlements", "participant", "net", asset="PEN") == [("C", "-50.00"), ("D", "50.00")]
    assert desk.report("bond_states", "state") == [("redeemed",)]


def test_an_award_can_be_sold_on_for_its_issue_date_and_the_coupon_follows(desk):
    monthly = NEW_ISSUE | {"instruments": "NEW,debt,12,2027-03-11,12,2025-03-11", "bids": "E1,1,A,10,12"}
    story = files(**monthly, trades="1,2025-03-10,14:30:00,NEW,B,A,4000,100,2025-03-11")
    desk.run(until="2025-04-11", assume_funded=True, **story)
    assert custody(desk) == {("A", "NEW"): 6000, ("B", "NEW"): 4000}
    assert desk.report("bond_payments", "participant", "amount") == [("A", "60.00"), ("B", "40.00")]
    assert desk.report("settlements", "net", participant="B", asset="PEN") == [("-4000.00",)]


def test_pledged_bonds_cannot_be_sold_back_whatever_a_funding_row_says(desk):
    story = files(
        instruments="OLD,debt,5,2026-03-06,1",
        holdings="2025-03-07,A,OLD,10000",
        custody_orders="1,2025-03-07T10:00,A,pledge,OLD,10000",
        auctions="R1,2025-03-10,2025-03-11,buyback,OLD,10000,100",
        bids="R1,1,A,10,5",
        funding="2025-03-11T09:00,A,OLD,10000,auction",
    )
    desk.run(until="2025-03-11", **story)
    assert desk.report("award_settlements", "status") == [("annulled",)]
    assert desk.report("custody", "quantity", "pledged") == [("10000.00", "10000.00")]


def test_the_issuer_resells_no_more_than_it_has_bought_back(desk):
    later = ["C1,2025-03-12,2025-03-13,buyback,NEW,2000,100", "V1,2025-03-14,2025-03-17,resale,NEW,5000,100"]
    story = files(
        instruments=NEW_ISSUE["instruments"],
        auctions=[NEW_ISSUE["auctions"], *later],
        bids=["E1,1,A,10,5", "C1,1,A,2,5", "V1,1,B,5,5"],
        funding=["2025-03-11T09:00,A,PEN,11000,auction", "2025-03-17T09:00,B,PEN,6000,auction"],
    )
    desk.run(until="2025-03-17", **story)
    held = custody(desk)
    assert held["A", "NEW"] == 8000 and sum(held.values()) <= 10000
    assert desk.report("award_settlements", "bonds", status="settled")[:2] == [("2",), ("10",)]


def test_cancelling_a_settled_trade_reaches_the_register_and_the_next_coupon(desk):
    trade = "1,2025-08-01,10:00:00,BOND,A,B,10000,100"
    story = files(instruments="BOND,debt,6,2030-08-12", holdings="2025-08-01,B,BOND,50000", trades=trade)
    desk.run(until="2025-08-07T09:00", assume_funded=True, **story)
    desk.run(until="2025-08-12", assume_funded=True, options=CORRECT, **files(trades=f"{trade},,cancelled"))
    assert desk.report("bond_payments", "participant", "amount") == [("B", "1500.00")]
    assert custody(desk) == {("B", "BOND"): 50000}


def test_strips_rejoined_in_parts_leave_no_crumb(desk):
    actions = ("strip,BOND,2000", "reconstitute,BOND,1000", "reconstitute,BOND,1000")
    orders = [f"{day},2025-03-{day}T10:00,A,{action}" for day, action in enumerate(actions, 10)]
    story = files(
        instruments="BOND,debt,5.125,2026-02-12,,,true", holdings="2025-03-10,A,BOND,2000", custody_orders=orders
    )
    desk.run(until="2025-03-12", **story)
    assert desk.report("custody_outcomes", "status") == [("done",)] * 3
    assert custody(desk) == {("A", "BOND"): 2000}
