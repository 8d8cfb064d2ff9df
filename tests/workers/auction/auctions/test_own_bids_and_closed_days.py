"""For whom a bid is made (2.1, 3.2.1), and awards that fall due when the depository is closed (3.3)."""

import pytest

from tests.support.stories import CORRECT, files
from tests.workers.auction.auctions.test_procedure import auctions, bids

PARTICIPANTS = "participant,type,rut\nAMPARO,insurer,RUT-AMPARO\nNORTE,bank,RUT-NORTE"


def test_a_bid_for_its_own_account_gives_nothing_to_a_client(desk):
    sent = bids(
        "AMPARO,10,5,own,CLIENTE1",
        "AMPARO,10,5,,CLIENTE1",
        "NORTE,10,5,own,CLIENTE1",
        "NORTE,5,5,third_party,CLIENTE2",
        "NORTE,6,5,,CLIENTE3",
        "AMPARO,7,5,own,RUT-AMPARO",
        extra=",account,holder",
    )
    desk.run(until="2025-09-02", assume_funded=True, participants=PARTICIPANTS, bids=sent, **auctions())
    assert desk.report("rejections", "line", "column") == [("2", "holder"), ("3", "account"), ("4", "holder")]
    held = desk.report("custody", "holder", "quantity")
    assert held == [("RUT-AMPARO", "7000.00"), ("CLIENTE2", "5000.00"), ("CLIENTE3", "6000.00")]


def test_a_bid_that_came_before_its_bidder_was_listed_is_judged_at_the_cut_off(desk):
    sent = bids("AMPARO,10,5,third_party,CLIENTE1", "AMPARO,7,5,,", extra=",account,holder")
    desk.run(until="2025-09-01T10:00", bids=sent, **auctions())
    desk.run(until="2025-09-01", participants=PARTICIPANTS)
    assert desk.report("excluded_bids", "reason") == [("an entity of type insurer may not bid for third parties",)]
    assert desk.report("auction_holders", "holder", "bonds") == [("RUT-AMPARO", "7")]


def test_awards_for_a_sunday_settle_on_monday_and_do_not_pay_for_mondays_coupon(desk):
    sunday = auctions({"date": "2026-02-27", "settlement_date": "2026-03-01"})  # OLD pays on 2 March
    desk.run(
        assume_funded=True,
        bids=bids("A,10,6"),
        bond_quotes="instrument,settlement_date,yield\nOLD,2026-03-02,6",
        **sunday,
    )
    assert desk.report("award_settlements", "settlement_date", "status") == [("2026-03-02", "settled")]
    assert desk.report("auction_awards", "price") == desk.report("bond_prices", "dirty_price")
    assert desk.report("bond_payments") == []


@pytest.mark.parametrize("corrected_on", ["2025-03-10", "2025-03-12"])
def test_an_award_keeps_its_yield_when_its_bonds_coupon_is_corrected(desk, corrected_on):
    def listed(coupon):
        return f"instrument,class,coupon,frequency,issue_date,maturity\nB,debt,{coupon},1,2025-03-11,2026-03-11"

    auction = files(auctions="E1,2025-03-10,2025-03-11,issue,B,10000,100", bids="E1,1,NORTE,10,0")
    desk.run(assume_funded=True, until=corrected_on, instruments=listed(5), **auction)
    desk.run(assume_funded=True, until="2025-03-13", instruments=listed(6), options=CORRECT)
    assert desk.report("award_settlements", "amount") == [("10500.00",)]
    assert desk.report("open_adjustments", "debtor", "amount") == [("NORTE", "100.00")]
