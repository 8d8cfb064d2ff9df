"""Days on which two things go wrong together. At 90, a repo of 940,000 on 1,000,000 TP lacks 94,000."""

from tests.support.collateral import (
    ACTIONS,
    DEFAULTS,
    EVENTS,
    FORWARDS,
    LOANS,
    REGISTERED,
    REPOS,
    REQUESTS,
    SWINGING,
    asking,
    balances,
    calls,
    lines,
    margin_funding,
    market,
    repo,
    tp,
)
from tests.support.stories import CORRECT, custody, debts, paid_to

MET = margin_funding("2025-09-02T11:00,A,CRC,94000")
HOLDING = "date,participant,instrument,quantity\n2025-09-01,A,TP,1000000"
RLT = lines(f"{REPOS},type", "T1,2025-09-01,2025-09-30,A,B,TP,1000000,CRC,1000000,0,rlt")
POOLS = [f"1,2025-09-01T10:00,{member},deposit,rlt,CRC,CRC,300000" for member in "AB"]


def test_cash_that_never_came_is_not_paid_to_a_defaulters_lender(desk):
    market(desk, "2025-09-03T10:00", prices=tp(d1=90), repos=repo(), funding=MET)
    desk.run(until="2025-09-03T10:30", options=CORRECT, funding=MET.replace("94000", "4000"))
    desk.run(until="2025-09-04", defaults=lines(DEFAULTS, "D1,2025-09-03T11:00,A,B,CRC,94000,repo,R1"))
    assert desk.report("rlt_realisations", "asset", "amount") == [("CRC", "4000.00"), ("TP", "100000")]
    assert paid_to(desk, "B") == [("2025-09-03", "4000.00")] and paid_to(desk, "A") == debts(desk) == []


def test_funding_that_is_corrected_down_and_back_around_maturity_is_returned_whole(desk):
    market(desk, "2025-09-03T10:00", prices=tp(d1=90), repos=repo("2025-09-04"), funding=MET)
    desk.run(until="2025-09-05T10:00", options=CORRECT, funding=MET.replace("94000", "4000"))
    desk.run(until="2025-09-05T11:00", options=CORRECT, funding=MET)
    assert paid_to(desk, "A") == [("2025-09-04", "4000.00")] and debts(desk) == [(None, "A", "CRC", "90000.00")]


def test_registered_bonds_that_a_late_default_claims_are_delivered_in_the_register(desk):
    files = {"instruments": REGISTERED, "holdings": HOLDING, "prices": tp(d1=100)}
    market(desk, "2025-09-05T10:00", repos=repo("2025-09-04"), **files)
    desk.run(until="2025-09-05T11:00", defaults=lines(DEFAULTS, "D1,2025-09-04T14:00,A,B,CRC,940000,repo,R1"))
    ((owed,),) = desk.report("open_adjustments", "adjustment_id", debtor="A", creditor="B")
    desk.run(until="2025-09-05", adjustment_orders=f"order_id,at,adjustment_id,action\n1,2025-09-05T12:00,{owed},pay")
    assert custody(desk) == {("A", "TP"): 60000, ("B", "TP"): 940000}


def test_a_substitution_that_is_corrected_gives_notice_anew(desk):
    swap = "2,2025-09-02T10:00,A,substitute,rlt,CRC,CRC,100000,TP,{}"
    asked = asking(*POOLS) + swap.format(900000)
    listed = "instrument,class,family,maturity,market_maker,placed_on\nTP,debt,government,2029-01-01,true,2025-06-02"
    files = {"instruments": listed, "prices": SWINGING, "repos": RLT, "collateral_requests": asked}
    market(desk, "2025-09-02T13:00", assume_funded=True, **files)
    desk.run(
        until="2025-09-03T12:00",
        options=CORRECT,
        assume_funded=True,
        collateral_requests=lines(REQUESTS, swap.format(200000)),
    )
    assert desk.report("collateral", "asset", participant="A") == [("CRC",)]
    desk.run(until="2025-09-04", assume_funded=True)
    assert desk.report("collateral", "asset", "amount", participant="A") == [("CRC", "200000.00"), ("TP", "200000")]


def test_a_late_amortisation_shrinks_the_coupon_that_was_paid_after_it(desk):
    coupon = lines(ACTIONS, "2025-09-04,TP,coupon,4,")
    market(desk, "2025-09-05T10:00", prices=tp(d1=100), repos=repo(), corporate_actions=coupon)
    desk.run(until="2025-09-05T11:00", corporate_actions=lines(ACTIONS, "2025-09-03,TP,amortisation,25,25"))
    assert debts(desk) == [("A", None, "CRC", "10000.00")]
    assert desk.report("collateral", "asset", "amount") == [("CRC", "250000.00"), ("TP", "-250000")]


def test_funded_bonds_bear_their_amortisation_and_go_back_with_it(desk):
    files = {"funding": margin_funding("2025-09-01T11:00,A,TP,1000000"), "repos": repo("2025-09-08")}
    market(
        desk,
        "2025-09-03",
        prices=tp(d1=100),
        corporate_actions=lines(ACTIONS, "2025-09-03,TP,amortisation,25,25"),
        **files,
    )
    assert balances(desk, "trust") == [("A", "repo R1", "CRC", "250000.00"), ("A", "repo R1", "TP", "750000")]
    assert desk.report("margin_calls", "cover") == [("940000.00",), ("955000.00",)]
    desk.run(until="2025-09-08")
    assert paid_to(desk, "A") == [("2025-09-08", "250000.00")] and balances(desk, "trust") == []


def test_a_price_that_is_corrected_on_a_saturday_is_called_on_monday(desk):
    market(desk, "2025-09-06T10:00", prices=tp(d1=100, d4=100), repos=repo())
    desk.run(until="2025-09-08", options=CORRECT, prices=tp(d4=90))
    assert calls(desk) == [("2025-09-08", "A", "94000.00", "open")]


def test_a_loan_that_is_cancelled_and_reinstated_before_the_cut_off_keeps_its_cash(desk):
    loan = "L1,2025-09-01,2025-09-04,A,B,TP,1000000,CRC,1060000,voluntary,,"
    files = {
        "securities_loans": lines(f"{LOANS},status", loan),
        "funding": margin_funding("2025-09-01T11:00,A,CRC,1060000"),
    }
    market(desk, "2025-09-02T10:00", prices=tp(d1=100), **files)
    desk.run(until="2025-09-02T11:00", options=CORRECT, securities_loans=lines(f"{LOANS},status", loan + "cancelled"))
    desk.run(until="2025-09-04", options=CORRECT, securities_loans=lines(f"{LOANS},status", loan))
    assert paid_to(desk, "A") == [("2025-09-04", "1060000.00")] and calls(desk) == []


def test_a_bond_call_that_is_keyed_in_late_brings_its_cash_into_the_trust(desk):
    listed = """
        instrument,class,family,maturity,market_maker,coupon,callable_from
        TP,debt,government,2029-01-01,true,8,2025-01-01
        TP2,debt,government,2029-01-01,true,,
    """
    market(desk, "2025-09-04T10:00", instruments=listed, prices=tp(d1=100), repos=repo())
    desk.run(until="2025-09-05T10:00", bond_calls="date,instrument,price\n2025-09-03,TP,101")
    assert balances(desk, "trust") == [("A", "repo R1", "CRC", "1010000.00")] and calls(desk) == []


def test_what_was_withdrawn_from_a_pool_before_its_default_was_keyed_in_is_owed(desk):
    moves = asking(*POOLS, "2,2025-09-02T12:00,A,withdraw,rlt,CRC,CRC,100000")
    market(desk, "2025-09-03T10:00", assume_funded=True, prices=SWINGING, repos=RLT, collateral_requests=moves)
    desk.run(until="2025-09-04", defaults=lines(DEFAULTS, "D1,2025-09-02T11:00,A,B,CRC,250000,,"))
    assert paid_to(desk, "B") == [("2025-09-03", "200000.00")] and debts(desk) == [("A", "B", "CRC", "50000.00")]


def test_a_contract_that_was_rolled_over_can_be_defaulted_on_after_its_first_end(desk):
    files = {
        "forwards": lines(FORWARDS, "F1,2025-09-01,2025-09-03,A,B,TP,1000000,CRC,950000"),
        "funding": margin_funding("2025-09-02T11:00,A,CRC,10000"),
        "contract_events": lines(EVENTS, "E1,2025-09-03T10:00,rollover,forward,F1,2025-09-19"),
        "defaults": lines(DEFAULTS, "D1,2025-09-09T11:00,A,B,CRC,50000,forward,F1"),
    }
    market(desk, "2025-09-09", prices=tp(d1=100), **files)
    assert paid_to(desk, "B") == [("2025-09-09", "10000.00")] and balances(desk, "trust") == []


def test_a_corrected_borrower_is_called_and_the_wrong_ones_call_is_withdrawn(desk):
    market(
        desk, "2025-09-02T16:00", prices=tp(d1=90), repos=repo(), funding=margin_funding("2025-09-02T11:00,A,CRC,4000")
    )
    desk.run(until="2025-09-03", options=CORRECT, repos=repo(borrower="C"))
    assert calls(desk) == [("2025-09-02", "A", "4000.00", "met"), ("2025-09-02", "C", "94000.00", "open")]
    assert paid_to(desk, "A") == [("2025-09-03", "4000.00")]
