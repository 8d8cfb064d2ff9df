"""Exchange offers. On 14 March 2025 one OLD at 101 is worth 1,010 + 29.8343, and one NEW at 98 is worth 980."""

from fractions import Fraction

from hypothesis import given
from hypothesis import strategies as st

from tests.workers.auction.bonds.test_life import ORDERS, custody, holdings
from workers.auction.bonds.exchange import accepted, consideration

INSTRUMENTS = """
instrument,class,coupon,maturity,issue_date,currency
OLD,debt,6,2026-03-15,,
NEW,debt,7,2035-03-14,2025-03-14,
DOLLAR,debt,7,2035-03-14,,USD
"""
OFFERS = "offer_id,date,settlement_date,instrument,price,new_instrument,new_price,new_yield,maximum_amount\n"
OFFER = "X1,2025-03-12,2025-03-14,OLD,101,NEW,98,,"
TENDERS = "offer_id,tender_id,at,participant,holder,quantity"
OUTCOME = ("holder", "quantity", "new_quantity", "cash", "status")


def tenders(*rows, header=TENDERS):
    return "\n".join([header, *(f"X1,{number},2025-03-11T10:00,{row}" for number, row in enumerate(rows, 1))])


def offer(desk, *tendered, terms=OFFER, until="2025-03-14", **files):
    held = holdings("A,H1,OLD,100000", "B,B,OLD,50000")
    files |= {"exchange_offers": OFFERS + terms, "exchange_tenders": tenders(*tendered)}
    return desk.run(until=until, instruments=INSTRUMENTS, holdings=held, **files)


def test_old_bonds_become_whole_new_ones_and_cash_and_only_those_kept_earn_the_coupon(desk):
    offer(desk, "A,H1,60000", until="2025-03-13")
    assert desk.report("exchange_terms", "dirty_price", "new_dirty_price") == [("1039.8343", "980.0000")]
    assert desk.report("bond_exchanges", "status") == [("tendered",)]
    desk.run(until="2025-03-17")
    # 60 x 1,039.8343 = 63 x 980 + 650.058
    assert desk.report("bond_exchanges", *OUTCOME) == [("H1", "60000.00", "63000.00", "650.06", "exchanged")]
    assert custody(desk) == {("H1", "NEW"): "63000.00", ("H1", "OLD"): "40000.00", ("B", "OLD"): "50000.00"}
    assert desk.report("bond_payments", "holder", "amount") == [("H1", "1200.00"), ("B", "1500.00")]
    assert desk.report("bond_states", "whole_register", instrument="NEW") == [("true",)]
    assert "buys 63,000 NEW in whole bonds, and leaves PEN 650.06" in desk.explain("bond_exchanges", "X1")["steps"][-1]


def test_tenders_past_the_maximum_are_prorated_and_pledged_bonds_back_none(desk):
    pledge = ORDERS + "1,2025-03-13T10:00,B,B,pledge,OLD,15000"
    offer(desk, "A,H1,100000", "B,,20000", "B,,20000", terms=OFFER + "30000", custody_orders=pledge)
    assert desk.report("bond_exchanges", "quantity", "reason") == [
        ("25000.00", None),
        ("5000.00", None),
        (None, "it needs 20,000 OLD, and holder B has 15,000.00 free"),
    ]


def test_an_offer_for_a_closed_day_settles_and_is_priced_on_the_next_open_one(desk):
    offer(desk, "B,,50000", terms="X1,2025-03-12,2025-03-16,OLD,101,NEW,,7,", until="2025-03-17")
    assert desk.report("exchange_terms", "settlement_date", "dirty_price") == [("2025-03-17", "1010.3261")]
    assert desk.report("bond_exchanges", "settlement_date", "status") == [("2025-03-17", "exchanged")]
    assert desk.report("bond_payments", "amount", holder="B") == [("1500.00",)]


def test_a_corrected_price_restates_the_register_and_leaves_the_cash_as_an_adjustment(desk):
    offer(desk, "A,H1,60000")
    corrected = OFFERS + OFFER.replace(",98,", ",100,")
    desk.run(until="2025-03-17", exchange_offers=corrected, options={"correct": True})
    assert desk.report("bond_exchanges", *OUTCOME) == [("H1", "60000.00", "62000.00", "390.06", "exchanged")]
    assert custody(desk)["H1", "NEW"] == "62000.00"
    assert desk.report("open_adjustments", "debtor", "amount") == [("A", "260.00")]


def test_a_tender_can_be_withdrawn_and_a_bad_or_late_row_is_refused(desk):
    bad = [
        "X2,2025-03-12,2025-03-14,OLD,101,DOLLAR,98,,",
        "X3,2025-03-12,2025-03-13,OLD,101,NEW,98,,",
        "X4,2025-03-12,2025-03-14,OLD,101,NEW,98,7,",
    ]
    offer(desk, "A,H1,60000", "B,,1500", terms="\n".join([OFFER, *bad]), until="2025-03-11")
    desk.run(until="2025-03-12", exchange_tenders=tenders("A,H1,60000,cancelled", header=f"{TENDERS},row_status"))
    desk.run(
        until="2025-03-14", exchange_tenders=f"{TENDERS}\nX1,9,2025-03-12T11:00,B,,1000\nX9,1,2025-03-12T11:00,B,,1000"
    )
    reasons = " | ".join(reason for (reason,) in desk.report("rejections", "reason"))
    for words in ("different currencies", "NEW is announced", "not both", "multiples", "is late", "no exchange offer"):
        assert words in reasons
    assert desk.report("bond_exchanges") == [] and ("H1", "NEW") not in custody(desk)


def test_an_offer_for_a_bond_that_is_called_meanwhile_is_void(desk):
    offer(desk, "A,H1,60000", until="2025-03-12")
    terms = "instrument,class,coupon,maturity,callable_from,valid_from\nOLD,debt,6,2026-03-15,2025-03-13,2025-03-13"
    desk.run(until="2025-03-14", instruments=terms, bond_calls="date,instrument\n2025-03-13,OLD")
    assert desk.report("bond_exchanges", "status", "reason") == [("annulled", "OLD is called and cannot move")]


@given(st.lists(st.integers(1, 10**6), min_size=1), st.integers(1, 10**7), st.integers(1, 10**8), st.integers(1, 10**8))
def test_no_tender_gives_more_than_it_offered_and_value_is_kept_to_the_cent(tendered, maximum, old, new):
    taken = accepted(tendered, maximum)
    assert sum(taken) == min(sum(tendered), maximum) and all(map(int.__le__, taken, tendered))
    old, new = Fraction(old, 10**4), Fraction(new, 10**4)
    bonds, cash = consideration(taken[0], old, new)
    assert abs(bonds * new + Fraction(cash) - taken[0] * old) <= Fraction(1, 200) and (bonds + 1) * new > taken[0] * old
