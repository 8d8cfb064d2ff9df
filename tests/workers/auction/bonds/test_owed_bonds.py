"""Bonds that are owed, that no longer exist, or that do not exist yet."""

from decimal import Decimal

import pytest

from tests.support.stories import CORRECT, cash_of, custody, debts, files, paid_to

BOND = "ROBLE,debt,6,{}-03-13,2,2020-03-13"
SALE, RESALE = "1,2025-03-05,10:00,ROBLE,BETA,ALFA,10000,100", "2,2025-03-06,10:00,ROBLE,GAMA,BETA,10000,100"
HOLDING = "2025-03-05,ALFA,ROBLE,50000"


def owed_by_beta(desk, matures):
    """BETA has sold on the 10,000 of a purchase that is then cancelled."""
    story = files(instruments=BOND.format(matures), holdings=HOLDING, trades=[SALE, RESALE])
    desk.run(until="2025-03-11T18:00", assume_funded=True, **story)
    return desk.run(until="2025-03-13T12:00", options=CORRECT, **files(trades=f"{SALE},,cancelled"))


def issuers_cash(desk):
    return desk.report("balances", "balance", account="issuer", asset="PEN")


def test_whoever_owes_bonds_owes_their_coupon_and_the_issuer_pays_it_once(desk):
    owed_by_beta(desk, 2030)
    assert {("BETA", None, "ROBLE", "10000"), ("BETA", None, "PEN", "300.00")} <= set(debts(desk))
    assert issuers_cash(desk) == [("-1500.00",)]


def test_a_debt_in_bonds_becomes_cash_when_they_are_redeemed(desk):
    owed_by_beta(desk, 2025)
    assert sorted(debt[2:] for debt in debts(desk) if debt[:2] == ("BETA", None)) == [
        ("PEN", "10000.00"),
        ("PEN", "300.00"),
    ]
    assert issuers_cash(desk) == [("-51500.00",)]
    assert custody(desk) == {}


def test_the_income_on_a_debt_in_bonds_ends_with_the_correction_that_raised_it(desk):
    owed_by_beta(desk, 2030).run(until="2025-03-14", options=CORRECT, **files(trades=SALE))
    assert debts(desk) == [("ALFA", None, "PEN", "300.00")]


def test_bonds_held_outside_the_register_bear_the_coupons_since_their_trade_settled(desk):
    desk.run(until="2025-03-14", assume_funded=True, **files(instruments=BOND.format(2030), trades=SALE))
    desk.run(until="2025-03-17", options=CORRECT, **files(trades=f"{SALE},,cancelled"))
    # BETA paid 10,000 + 300 x 175 / 181, and has had the coupon of 300 since.
    assert set(debts(desk)) == {("BETA", "ALFA", "ROBLE", "10000"), ("ALFA", "BETA", "PEN", "9990.06")}


def test_a_holder_that_is_named_after_the_coupon_is_listed_for_it(desk):
    desk.run(
        until="2025-03-13", assume_funded=True, **files(instruments=BOND.format(2030), holdings=HOLDING, trades=SALE)
    )
    desk.run(
        until="2025-03-14", trade_holders="trade_date,trade_id,participant,side,holder\n2025-03-05,1,BETA,buy,CLIENT"
    )
    paid = desk.report("bond_payments", "holder", "amount", participant="BETA")
    assert sorted(paid) == [("BETA", "-300.00"), ("BETA", "300.00"), ("CLIENT", "300.00")]
    assert paid_to(desk, "BETA") == [("2025-03-13", "300.00")]
    assert debts(desk) == []


def test_a_call_that_comes_after_a_trade_has_settled_in_the_bond_is_refused(desk):
    callable_bond = "instrument,class,coupon,maturity,frequency,callable_from\nROBLE,debt,6,2030-03-13,2,2025-01-01"
    sale = SALE.replace("03-05", "03-10")
    desk.run(until="2025-03-14", assume_funded=True, instruments=callable_bond, **files(holdings=HOLDING, trades=sale))
    desk.run(until="2025-03-17", bond_calls="date,instrument,price\n2025-03-11,ROBLE,100")
    assert "a trade in it settled on 2025-03-12" in desk.report("rejections", "reason")[0][0]
    assert cash_of(desk, "BETA") == Decimal("-9998.34")


def test_a_strip_that_has_been_redeemed_is_not_paid_for(desk):
    story = files(
        instruments=BOND.format(2030) + ",true",
        holdings=HOLDING,
        custody_orders="1,2025-03-06T10:00,ALFA,strip,ROBLE,50000",
        trades="1,2025-03-11,10:00,ROBLE-C20250313,BETA,ALFA,1500,0.999",
    )
    desk.run(until="2025-03-13T18:00", assume_funded=True, **story)
    assert desk.report("trade_states", "status") == [("withdrawn",)]
    assert paid_to(desk, "ALFA") == [("2025-03-13", "1500.00")]


@pytest.mark.parametrize(
    ("settles", "refused"), [("2025-03-04", ["it is not issued until 2025-03-11"]), ("2025-03-11", [])]
)
def test_an_auction_cannot_settle_before_its_bond_is_issued(desk, settles, refused):
    story = files(
        instruments="LAUREL,debt,6,2026-03-11,2,2025-03-11", auctions=f"E,2025-03-03,{settles},issue,LAUREL,100000"
    )
    assert desk.run(until="2025-03-03", **story).report("rejections", "reason") == [(reason,) for reason in refused]
