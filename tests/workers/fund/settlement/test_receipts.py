"""Money that is paid to the fund is applied, held or returned, and never lost."""

from decimal import Decimal

import pytest

from tests.support.stories import CORRECT, OPENINGS, debts, files, paid_to, position_of

RATES = "2025-03-10,TAMN,15"
SALES = "event_id,at,event,participant,amount,instrument,quantity\n"
# The fund pays 10,000 for A's shares, and is owed that with a penalty of 50.
COVERED = files(
    fund_events=OPENINGS,
    rates=RATES,
    trades="1,2025-03-10,10:00,MINA,A,B,1000,10",
    funding="2025-03-12T09:00,B,MINA,1000",
)


def balances(desk):
    return dict(desk.report("fund_accounts", "participant", "balance"))


def back(desk, participant):
    return position_of(desk, participant) + sum(Decimal(amount) for _, amount in paid_to(desk, participant))


def test_a_debt_to_the_fund_is_a_due_that_its_repayments_meet(desk):
    desk.run(until="2025-03-12", **COVERED)
    desk.run(until="2025-03-13T10:00", **files(fund_events="R,2025-03-13T09:00,repayment,A,4000"))
    owed = desk.report("dues", "debtor", "due", "paid", "open", cause="fund_use/2025-03-12/A/PEN")
    assert owed == [("A", "10050.00", "4000.00", "6050.00")]


def test_proceeds_that_come_after_the_debt_has_ended_are_their_owners(desk):
    sales = "S1,2025-03-13T14:00,sale,A,10100,,\nS2,2025-03-13T15:00,sale,A,2000,,"
    desk.run(until="2025-03-13T18:00", **COVERED, **{"fund_events-2.csv": SALES + sales})
    assert back(desk, "A") == 12100 - 10050


def test_a_corrected_sale_bills_nobody_for_shares_that_it_never_got(desk):
    desk.run(
        until="2025-03-13T15:00", **COVERED, **{"fund_events-2.csv": f"{SALES}S,2025-03-13T14:00,sale,A,6000,MINA,600"}
    )
    corrected = "S,2025-03-13T14:00,sale,A,4000,MINA,400\nR,2025-03-13T16:00,repayment,A,6050,,"
    desk.run(until="2025-03-13T18:00", options=CORRECT, fund_events=SALES + corrected)
    assert desk.report("fund_debts") == debts(desk) == []


def test_a_repayment_meets_the_claim_that_is_entered_late_beside_it(desk):
    desk.run(until="2025-03-12T12:00", **files(fund_events=OPENINGS, rates=RATES))
    late = ["C,2025-03-11T10:30,claim,A,10000", "R,2025-03-11T16:00,repayment,A,10100"]
    desk.run(until="2025-03-12T18:00", **files(fund_events=late))
    assert balances(desk) == {"A": "100100.00", "B": "100000.00", "C": "100000.00"}
    assert desk.report("fund_debts") == debts(desk) == []


def test_a_repayment_whose_claim_is_gone_is_owed_back_to_its_payer(desk):
    trade = "1,2025-03-10,10:00,MINA,B,A,10000,10"
    events = [*OPENINGS, "C,2025-03-13T10:30,claim,A,,1", "R,2025-03-13T12:00,repayment,A,5050"]
    failing = {"funding": "2025-03-12T09:00,B,PEN,100000", "resolutions": "2025-03-12T15:00,1,execute,10.50"}
    desk.run(until="2025-03-13T18:00", **files(trades=trade, fund_events=events, rates=RATES, **failing))
    desk.run(until="2025-03-14T12:00", options=CORRECT, **files(trades=f"{trade},,cancelled"))
    assert (position_of(desk, "A"), position_of(desk, "B")) == (5050, -5000)


def test_a_payment_that_finds_no_debt_is_held_for_its_payer(desk):
    desk.run(until="2025-03-11", **files(fund_events=[*OPENINGS, "R,2025-03-11T09:00,repayment,A,700"]))
    assert debts(desk) == [(None, "A", "PEN", "700.00")]
    assert paid_to(desk, "A") == []


def test_what_is_recovered_after_a_write_off_goes_to_the_other_accounts_first(desk):
    """A's own 100,000 and 10,000 of each other account pay its claim."""
    lost = {"fund_decisions": "W,2025-03-12T09:00,write_off,A"}
    events = [*OPENINGS, "C,2025-03-11T10:30,claim,A,120000", "R,2025-03-13T09:00,recovery,A,15000"]
    desk.run(until="2025-03-13", **files(fund_events=events, rates=RATES, **lost))
    assert balances(desk) == {"A": "0.00", "B": "97500.00", "C": "97500.00"}
    desk.run(until="2025-03-14", **files(fund_events="S,2025-03-14T09:00,recovery,A,106000"))
    assert balances(desk) == dict.fromkeys("ABC", "100000.00")
    assert debts(desk) == [(None, "A", "PEN", "1000.00")]


@pytest.mark.parametrize(
    ("decision", "owed"),
    [("split,A,B,50", [("A", "5025.00"), ("B", "5025.00")]), ("merger,A,B", [("B", "10050.00")]), ("write_off,A", [])],
)
def test_a_debt_for_a_cover_follows_the_boards_decision_and_the_books_still_verify(desk, decision, owed):
    sold = {"fund_events-2.csv": f"{SALES}S,2025-03-13T14:00,sale,A,0,,"} if not owed else {}
    desk.run(until="2025-03-13T16:00", **COVERED, **sold, **files(fund_decisions=f"D,2025-03-13T15:00,{decision}"))
    assert [due for due in desk.report("dues", "debtor", "open", book="fund") if due[1] != "0.00"] == owed
