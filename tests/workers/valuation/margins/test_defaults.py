"""Defaults that are late, corrected or not covered."""

from tests.support.collateral import (
    DEFAULTS,
    EVENTS,
    LOANS,
    REPOS,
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
from tests.support.stories import CORRECT, debts, paid_to

MET = margin_funding("2025-09-02T11:00,A,CRC,94000")


def default(at, amount, contract="repo,R1"):
    return lines(DEFAULTS, f"D1,{at},A,B,CRC,{amount},{contract}")


def test_what_went_back_before_a_late_default_is_owed_by_the_defaulter_to_the_lender(desk):
    market(desk, "2025-09-05T10:00", prices=tp(d1=90), repos=repo("2025-09-04"), funding=MET)
    desk.run(until="2025-09-05", defaults=default("2025-09-04T14:00", 940000))
    assert sorted(debts(desk)) == [("A", "B", "CRC", "94000.00"), ("A", "B", "TP", "940000")]  # 846,000 / 0.90
    assert paid_to(desk, "B") == [] and desk.report("contract_states", "state") == [("defaulted",)]


def test_a_late_default_takes_the_prices_of_its_own_day(desk):
    market(desk, "2025-09-05T10:00", prices=tp(d1=100, d4=50), repos=repo())
    desk.run(until="2025-09-05", defaults=default("2025-09-03T14:00", 940000))
    assert desk.report("rlt_realisations", "asset", "amount") == [("TP", "940000")]


def unvalued_default(desk):
    files = {"repos": repo("2025-09-04"), "defaults": default("2025-09-03T11:00", 800000)}
    market(desk, "2025-09-08", **files)
    assert balances(desk, "trust") == [("A", None, "TP", "1000000")]


def test_a_guarantee_with_no_price_is_retained_and_realised_once_it_has_one(desk):
    unvalued_default(desk)
    desk.run(until="2025-09-10", prices=tp(d9=100))
    assert desk.report("rlt_realisations", "amount", asset="TP") == [("800000",)]
    assert balances(desk, "trust") == []


def test_the_operators_can_release_a_retained_guarantee(desk):
    unvalued_default(desk)
    desk.run(
        until="2025-09-10", contract_events=lines(EVENTS, "E1,2025-09-09T10:00,release,repo,R1,"), prices=tp(d9=100)
    )
    assert balances(desk, "trust") == desk.report("rlt_realisations", asset="TP") == []


FORCED = lines(LOANS, "L1,2025-09-01,2025-09-05,A,B,TP,1000000,CRC,1000000,forced,C")


def forced_loan_fails(desk, *funding):
    files = {
        "prices": tp(d1=100),
        "securities_loans": FORCED,
        "defaults": default("2025-09-05T11:00", 1000000, "loan,L1"),
    }
    market(desk, "2025-09-05", funding=margin_funding("2025-09-02T11:00,A,CRC,60000", *funding), **files)
    assert desk.report("rlt_realisations", "asset", "amount") == [("CRC", "1000000.00")]


def test_the_buyers_cash_answers_for_a_forced_loan_after_the_brokers(desk):
    forced_loan_fails(desk, "2025-09-01T11:00,C,CRC,1000000")
    assert paid_to(desk, "B") == [("2025-09-05", "60000.00"), ("2025-09-05", "940000.00")]
    assert paid_to(desk, "C") == [("2025-09-05", "60000.00")] and debts(desk) == []


def test_declared_cash_is_owed_by_its_owner_and_not_paid_by_the_bank(desk):
    forced_loan_fails(desk)
    assert paid_to(desk, "B") == [("2025-09-05", "60000.00")]
    assert debts(desk) == [("C", "B", "CRC", "940000.00")]


def test_a_defaults_corrected_amount_is_a_due_between_the_two_and_leaves_no_trace_when_undone(desk):
    at = "2025-09-03T11:00"
    market(desk, "2025-09-04T10:00", prices=tp(d1=90), repos=repo(), funding=MET, defaults=default(at, 184000))
    desk.run(until="2025-09-04T11:00", options=CORRECT, defaults=default(at, 90000))
    assert sorted(debts(desk)) == [("B", "A", "CRC", "4000.00"), ("B", "A", "TP", "100000")]
    desk.run(until="2025-09-04T16:00", options=CORRECT, defaults=default(at, 274000))
    assert debts(desk) == [("A", "B", "TP", "100000")]
    desk.run(until="2025-09-08", options=CORRECT, defaults=default(at, 184000))
    assert debts(desk) == [] and paid_to(desk, "B") == [("2025-09-03", "94000.00")]


def test_a_corrected_price_leaves_a_realisation_as_it_was(desk):
    market(desk, "2025-09-04T10:00", prices=tp(d1=100), repos=repo(), defaults=default("2025-09-03T11:00", 500000))
    desk.run(until="2025-09-05", options=CORRECT, prices=tp(d1=80))
    assert desk.report("rlt_realisations", "amount") == [("500000",)] and calls(desk) == []


def test_a_defaulted_contract_keeps_its_parties(desk):
    market(desk, "2025-09-04T10:00", prices=tp(d1=100), repos=repo(), defaults=default("2025-09-03T11:00", 500000))
    desk.run(until="2025-09-05", options=CORRECT, repos=repo(borrower="C"))
    assert "defaulted on" in desk.report("rejections", "reason")[0][0]


def test_a_pool_gives_more_at_the_next_cut_off_for_a_debt_that_is_corrected_upwards(desk):
    contract = lines(f"{REPOS},type", "T1,2025-09-01,2025-09-30,A,B,TP,1000000,CRC,1000000,0,rlt")
    deposits = asking(*(f"1,2025-09-01T10:00,{member},deposit,rlt,CRC,CRC,300000" for member in "AB"))
    files = {"prices": SWINGING, "repos": contract, "collateral_requests": deposits}
    market(desk, "2025-09-03T10:00", assume_funded=True, defaults=default("2025-09-02T11:00", 7000, ","), **files)
    desk.run(until="2025-09-04", options=CORRECT, defaults=default("2025-09-02T11:00", 70000, ","))
    assert paid_to(desk, "B") == [("2025-09-02", "7000.00"), ("2025-09-03", "63000.00")] and debts(desk) == []
