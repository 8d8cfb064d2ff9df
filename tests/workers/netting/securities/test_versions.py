"""A new version of a trade, in each state in which a process can have left it."""

from decimal import Decimal

import pytest

from tests.support.stories import CORRECT, cash_of, custody, debts, files, paid_to

TRADE = "1,2025-03-10,10:00,X,A,B,100,10"
CAVALI = 'procedure = "cavali"'
BOND = {"instruments": "ROBLE,debt,6,2030-03-13,2,2020-03-13", "holdings": "2025-03-10,ALFA,ROBLE,50000"}
BOND_SALE = "1,2025-03-10,10:00,ROBLE,BETA,ALFA,10000,100"
MANDATES = "mandate_id,at,participant,settles_through,holder\n"
CONFIRMATIONS = "at,participant,broker,mandate_id,accepts\n"


def both_fund(day):
    return [f"{day}T09:00,A,PEN,1000", f"{day}T09:00,B,X,100"]


def cancel_and_reinstate(desk, day):
    desk.run(until=f"{day}T15:00", options=CORRECT, **files(trades=f"{TRADE},,cancelled"))
    return desk.run(until=f"{day}T15:30", options=CORRECT, **files(trades=TRADE))


def test_a_settled_trade_that_is_cancelled_by_mistake_does_not_settle_again(desk):
    desk.run(until="2025-03-12T14:00", assume_funded=True, **files(trades=TRADE))
    cancel_and_reinstate(desk, "2025-03-12").run(until="2025-03-14", assume_funded=True)
    assert debts(desk) == []
    assert paid_to(desk, "B") == [("2025-03-12", "1000.00")]
    assert desk.report("trade_states", "status") == [("settled",)]


def test_a_failed_trade_that_is_cancelled_by_mistake_awaits_a_decision_again(desk):
    desk.run(until="2025-03-12T14:00", **files(trades=TRADE, funding="2025-03-12T09:00,B,X,100"))
    cancel_and_reinstate(desk, "2025-03-12").run(until="2025-03-13", **files(funding=both_fund("2025-03-13")))
    assert desk.report("settlements") == []
    assert desk.report("trade_states", "status") == [("withdrawn",)]


def test_a_trade_that_was_cancelled_before_its_cycle_joins_the_next_one_when_it_is_reinstated(desk):
    desk.run(until="2025-03-11", **files(trades=TRADE))
    desk.run(until="2025-03-12", **files(trades=f"{TRADE},,cancelled"))
    desk.run(until="2025-03-13", assume_funded=True, options=CORRECT, **files(trades=TRADE))
    assert paid_to(desk, "B") == [("2025-03-13", "1000.00")]


def test_a_trade_that_waits_for_the_second_process_moves_to_its_corrected_day(desk):
    desk.run(until="2025-03-12T14:00", toml=CAVALI, **files(trades=f"{TRADE},2025-03-12"))
    desk.run(until="2025-03-12T18:00", options=CORRECT, **files(trades=f"{TRADE},2025-03-14"))
    desk.run(until="2025-03-14", **files(funding=both_fund("2025-03-14")))
    assert paid_to(desk, "B") == [("2025-03-14", "1000.00")]
    assert desk.report("trade_defaults") == debts(desk) == []


def test_the_day_of_a_failed_trade_cannot_be_corrected(desk):
    desk.run(until="2025-03-12T14:00", **files(trades=TRADE))
    desk.run(until="2025-03-14", options=CORRECT, **files(trades=f"{TRADE},2025-03-14"))
    [(reason,)] = desk.report("rejections", "reason")
    assert "the trade has failed in its cycle" in reason


def test_a_corrected_buyer_settles_through_its_own_settler(desk):
    mandate = {
        "settlement_mandates": f"{MANDATES}M,2025-03-07T09:00,C,S,",
        "mandate_confirmations": f"{CONFIRMATIONS}2025-03-07T10:00,S,C,M,true",
    }
    funding = ["2025-03-12T09:00,S,PEN,1000", "2025-03-12T09:00,B,X,100"]
    desk.run(until="2025-03-12T14:00", toml=CAVALI, **mandate, **files(trades=TRADE, funding=funding))
    desk.run(until="2025-03-12", options=CORRECT, **files(trades=TRADE.replace(",A,", ",C,")))
    assert desk.report("settlements", "participant", "net", asset="PEN") == [("B", "1000.00"), ("S", "-1000.00")]


def test_a_mandate_that_has_ended_hides_no_other(desk):
    answers = ["2025-03-05T10:00,S,A,ALL,true", "2025-03-05T10:00,T,A,ONE,true", "2025-03-07T10:00,T,A,ONE,false"]
    desk.run(
        until="2025-03-12",
        toml=CAVALI,
        settlement_mandates=f"{MANDATES}ALL,2025-03-05T09:00,A,S,\nONE,2025-03-05T09:00,A,T,H",
        mandate_confirmations=CONFIRMATIONS + "\n".join(answers),
        share_allocations="at,participant,trade_date,trade_id,side,holder,quantity\n2025-03-10T17:00,A,2025-03-10,1,buy,H,100",
        **files(trades=TRADE, funding=["2025-03-12T09:00,S,PEN,1000", "2025-03-12T09:00,B,X,100"]),
    )
    assert desk.report("settlements", "participant", "net", asset="PEN") == [("B", "1000.00"), ("S", "-1000.00")]


def test_a_corrected_lot_reaches_a_trade_that_has_settled(desk):
    listing = "instrument,class,lot_size\nX,equity,{}"
    in_lots = "trade_id,trade_date,instrument,buyer,seller,quantity,price,unit\n1,2025-03-10,X,A,B,7,2.10,lot"
    desk.run(until="2025-03-12T14:00", assume_funded=True, instruments=listing.format(1), trades=in_lots)
    desk.run(until="2025-03-13", options=CORRECT, instruments=listing.format(10))
    assert debts(desk) == [("B", "A", "X", "63")]


def test_registered_shares_whose_nets_were_zero_are_put_right_in_the_register_alone(desk):
    holdings, sale = ["2025-03-10,A,X,500", "2025-03-10,B,X,500"], "2,2025-03-10,10:00,X,B,A,100,10"
    desk.run(until="2025-03-12", **files(instruments="X,equity", holdings=holdings, trades=[TRADE, sale]))
    desk.run(until="2025-03-14", options=CORRECT, **files(trades=TRADE.replace(",100,", ",150,")))
    assert custody(desk) == {("A", "X"): 550, ("B", "X"): 450}
    assert debts(desk) == [("A", "B", "PEN", "500.00")]


@pytest.mark.parametrize(
    ("quantity", "held", "owed"), [(90, {"HB": "90", "HS": "10"}, []), (120, {"A": "20", "HB": "100"}, ["20"])]
)
def test_a_corrected_quantity_creates_no_shares(desk, quantity, held, owed):
    sides = [f"2025-03-10T17:00,{side},100" for side in ("A,2025-03-10,1,buy,HB", "B,2025-03-10,1,sell,HS")]
    desk.run(
        until="2025-03-12",
        toml=CAVALI,
        holdings="date,participant,instrument,quantity,holder\n2025-03-10,B,X,100,HS",
        share_allocations="\n".join(["at,participant,trade_date,trade_id,side,holder,quantity", *sides]),
        **files(instruments="X,equity", trades=TRADE, funding="2025-03-12T09:00,A,PEN,1000"),
    )
    desk.run(until="2025-03-13T10:00", options=CORRECT, **files(trades=TRADE.replace(",100,", f",{quantity},")))
    assert {holder: Decimal(shares) for holder, shares in desk.report("custody", "holder", "quantity")} == {
        holder: Decimal(shares) for holder, shares in held.items()
    }
    assert [amount for _, _, asset, amount in debts(desk) if asset == "X"] == owed


def test_the_day_of_a_bond_that_has_settled_stands_with_its_coupon(desk):
    """BETA paid 10,000 + 300 x 180 / 181, and got the coupon of 300."""
    desk.run(until="2025-03-14T18:00", assume_funded=True, **files(trades=f"{BOND_SALE},2025-03-12", **BOND))
    desk.run(until="2025-03-17", options=CORRECT, **files(trades=f"{BOND_SALE},2025-03-14"))
    assert cash_of(desk, "BETA") == Decimal("-9998.34")
    assert "the bond has settled" in desk.report("rejections", "reason")[0][0]


def test_a_claim_for_a_missed_coupon_ends_with_its_trade(desk):
    gross = {"funding": "2025-03-13T09:30,BETA,PEN,10298.34", "resolutions": "2025-03-13T10:00,1,settle_gross"}
    desk.run(until="2025-03-13", **files(trades=BOND_SALE, **BOND, **gross))
    assert debts(desk) == [("ALFA", "BETA", "PEN", "300.00")]
    desk.run(until="2025-03-14T12:00", options=CORRECT, **files(trades=f"{BOND_SALE},,cancelled"))
    assert debts(desk) == [("ALFA", "BETA", "PEN", "10298.34")]


def test_a_buyer_whose_day_was_a_holiday_before_the_coupon_claims_it(desk):
    """It pays 300 x 178 / 182 of interest for Holy Thursday, and settles on the coupon's own day."""
    story = files(
        instruments="PINO,debt,6,2030-04-21,2",
        holdings="2025-04-14,NORTE,PINO,10000",
        trades="1,2025-04-15,10:00,PINO,SUR,NORTE,10000,100,2025-04-17",
    )
    desk.run(until="2025-04-22", assume_funded=True, **story)
    assert cash_of(desk, "SUR") == Decimal("-9993.41")
