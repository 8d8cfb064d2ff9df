"""Opening pledges, what issuers pay on them, and the ends of their contracts."""

from tests.support.collateral import (
    ACTIONS,
    EVENTS,
    LOANS,
    REGISTERED,
    asking,
    balances,
    calls,
    lines,
    margin_funding,
    market,
    repo,
    tp,
)
from tests.support.stories import CORRECT, debts, paid_to

LOAN = lines(LOANS, "L1,2025-09-01,2025-09-04,A,B,TP,1000000,CRC,1060000,voluntary,")


def loan_with(desk, until, cash):
    funding = margin_funding(f"2025-09-01T11:00,A,CRC,{cash}")
    return market(desk, until, prices=tp(d1=100), securities_loans=LOAN, funding=funding)


def test_a_loans_cash_stays_in_trust_until_the_loan_ends(desk):
    loan_with(desk, "2025-09-02", 1100000)
    assert balances(desk, "trust") == [("A", "loan L1", "CRC", "1060000.00")] and calls(desk) == []
    desk.run(until="2025-09-05")
    assert paid_to(desk, "A") == [("2025-09-01", "40000.00"), ("2025-09-04", "1060000.00")]


def test_a_loans_cash_that_misses_the_cut_off_is_not_sent_back_that_night(desk):
    funding = margin_funding("2025-09-01T16:00,A,CRC,1060000")
    market(desk, "2025-09-02", prices=tp(d1=100), securities_loans=LOAN, funding=funding)
    assert balances(desk, "trust") == [("A", "loan L1", "CRC", "1060000.00")] and paid_to(desk, "A") == []


def test_a_pledge_that_is_funded_in_part_counts_for_that_part(desk):
    loan_with(desk, "2025-09-02T10:00", 1000000)
    assert calls(desk) == [("2025-09-02", "A", "60000.00", "open")]


def test_a_funded_pledge_cannot_be_withdrawn(desk):
    loan_with(desk, "2025-09-02", 1060000)
    desk.run(
        until="2025-09-03", prices=tp(d2=50), collateral_requests=asking("1,2025-09-03T10:00,A,withdraw,loan,L1,CRC,1")
    )
    assert desk.report("request_outcomes", "status") == [("refused",)]


def test_a_pledge_that_no_funding_shows_counts_and_is_never_paid(desk):
    market(desk, "2025-09-05", prices=tp(d1=100), securities_loans=LOAN)
    assert calls(desk) == paid_to(desk, "A") == balances(desk, "trust") == []


def test_a_loan_whose_cash_has_been_paid_back_cannot_be_corrected_to_life(desk):
    loan_with(desk, "2025-09-05T10:00", 1060000)
    desk.run(until="2025-09-08", options=CORRECT, securities_loans=LOAN.replace("09-04", "09-12"))
    assert "has been paid back" in desk.report("rejections", "reason")[0][0]
    assert paid_to(desk, "A") == [("2025-09-04", "1060000.00")]


def test_a_correction_releases_nothing_and_the_next_cut_off_returns_a_strangers_cash(desk):
    loan_with(desk, "2025-09-02T10:00", 1060000)
    desk.run(until="2025-09-02T11:00", options=CORRECT, securities_loans=LOAN.replace(",A,", ",C,"))
    assert paid_to(desk, "A") == []
    desk.run(until="2025-09-05")
    assert paid_to(desk, "A") == [("2025-09-02", "1060000.00")] and paid_to(desk, "C") == []


def test_margin_is_returned_once_when_a_matured_repo_is_corrected_to_run_longer(desk):
    funding = margin_funding("2025-09-02T11:00,A,CRC,94000")
    market(desk, "2025-09-08T08:00", prices=tp(d1=90), repos=repo("2025-09-05"), funding=funding)
    desk.run(until="2025-09-12", options=CORRECT, repos=repo("2025-09-12"))
    assert paid_to(desk, "A") == [("2025-09-05", "94000.00")] and debts(desk) == []


def with_margin(desk, until, ends):
    return market(
        desk, until, prices=tp(d1=90), repos=repo(ends), funding=margin_funding("2025-09-02T11:00,A,CRC,94000")
    )


def test_a_rollover_keeps_the_collateral_until_the_new_end(desk):
    with_margin(desk, "2025-09-05T10:00", "2025-09-05")
    desk.run(until="2025-09-23", contract_events=lines(EVENTS, "E1,2025-09-05T11:00,rollover,repo,R1,2025-09-22"))
    assert paid_to(desk, "A") == [("2025-09-22", "94000.00")]
    assert desk.report("margin_calls", "excess", date="2025-09-17") == [("0.00",)]
    assert desk.report("contract_states", "state", "end_date") == [("matured", "2025-09-22")]


def test_an_early_end_returns_the_collateral_at_the_next_cut_off(desk):
    with_margin(desk, "2025-09-03T16:00", "2025-09-30")
    desk.run(until="2025-09-05", contract_events=lines(EVENTS, "E1,2025-09-03T16:30,early_end,repo,R1,"))
    assert paid_to(desk, "A") == [("2025-09-04", "94000.00")] and balances(desk, "trust") == []
    desk.run(until="2025-09-08", options=CORRECT, repos=repo("2025-09-29"))
    assert "contract_events" in desk.report("rejections", "reason")[0][0]


def test_a_contract_that_has_ended_is_not_rolled_over(desk):
    with_margin(desk, "2025-09-05T16:00", "2025-09-05")
    desk.run(until="2025-09-08", contract_events=lines(EVENTS, "E1,2025-09-05T11:00,rollover,repo,R1,2025-09-22"))
    assert desk.report("contract_states", "state") == [("matured",)]
    assert "needs a new contract" in desk.report("attention", "text", subject="contract_event_refused")[0][0]


AMORTISED = lines(ACTIONS, "2025-09-03,TP,amortisation,25,25")


def test_an_amortisations_cash_leaves_only_against_the_same_issue(desk):
    moves = asking(
        "1,2025-09-03T10:00,A,deposit,repo,R1,TP2,250000",
        "2,2025-09-03T10:30,A,withdraw,repo,R1,CRC,250000",
        "3,2025-09-03T11:00,A,deposit,repo,R1,TP,250000",
        "4,2025-09-03T11:30,A,withdraw,repo,R1,CRC,250000",
    )
    files = {"prices": tp(d1=100) + "2025-09-01,TP2,100\n", "repos": repo(), "corporate_actions": AMORTISED}
    market(desk, "2025-09-03", assume_funded=True, collateral_requests=moves, **files)
    assert desk.report("request_outcomes", "status") == [("done",), ("refused",), ("done",), ("done",)]


def test_an_instalment_that_the_register_has_paid_is_not_paid_again_for_a_late_repo(desk):
    files = {
        "instruments": REGISTERED,
        "prices": tp(d1=100),
        "holdings": "date,participant,instrument,quantity\n2025-09-01,A,TP,1000000",
        "amortisations": "instrument,date,percent\nTP,2025-09-03,25",
    }
    market(desk, "2025-09-03T10:00", **files)
    desk.run(until="2025-09-08", repos=repo("2025-09-05", "2025-09-02"))
    assert paid_to(desk, "A") == [("2025-09-03", "250000.00"), ("2025-09-03", "40000.00")] and debts(desk) == []


def test_a_coupon_that_was_paid_too_large_is_owed_back_until_the_correction_is_undone(desk):
    coupon = lines(ACTIONS, "2025-09-03,TP,coupon,5,")
    market(desk, "2025-09-04T10:00", prices=tp(d1=100), repos=repo(), corporate_actions=coupon)
    desk.run(until="2025-09-04T11:00", options=CORRECT, corporate_actions=coupon.replace(",5,", ",4,"))
    assert debts(desk) == [("A", None, "CRC", "10000.00")]
    desk.run(until="2025-09-08", options=CORRECT, corporate_actions=coupon)
    assert debts(desk) == [] and paid_to(desk, "A") == [("2025-09-03", "50000.00")]


def test_a_coupon_that_the_wrong_borrower_was_paid_is_owed_to_the_right_one(desk):
    coupon = lines(ACTIONS, "2025-09-03,TP,coupon,5,")
    market(desk, "2025-09-04T10:00", prices=tp(d1=100), repos=repo(), corporate_actions=coupon)
    desk.run(until="2025-09-08", options=CORRECT, repos=repo(borrower="C"))
    assert debts(desk) == [("A", "C", "CRC", "50000.00")] and paid_to(desk, "C") == []


def test_an_amortisation_follows_a_corrected_quantity(desk):
    market(desk, "2025-09-04T10:00", prices=tp(d1=100), repos=repo(quantity=2000000), corporate_actions=AMORTISED)
    desk.run(until="2025-09-05T10:00", options=CORRECT, repos=repo())
    assert desk.report("collateral", "asset", "amount") == [("CRC", "250000.00"), ("TP", "-250000")]
    assert desk.report("margin_calls", "cover", date="2025-09-05") == [("955000.00",)]


def test_an_amortisation_that_is_cancelled_after_its_cash_went_back_is_owed(desk):
    market(desk, "2025-09-08T10:00", prices=tp(d1=100), repos=repo("2025-09-05"), corporate_actions=AMORTISED)
    cancelled = lines(f"{ACTIONS},row_status", "2025-09-03,TP,amortisation,25,25,cancelled")
    desk.run(until="2025-09-09", options=CORRECT, corporate_actions=cancelled)
    assert debts(desk) == [("A", None, "CRC", "250000.00")] and balances(desk, "trust") == []
