"""A deposit is corrected down after a cut-off has spent it, and before its day has closed."""

import pytest

from tests.support.stories import CORRECT, debts, files, paid_to

TRADES = ["1,2025-03-10,10:00:00,X,A,B,100,10", "2,2025-03-11,10:00:00,X,A,B,100,10"]
DEPOSIT = "2025-03-12T09:00,A,PEN,{}"
SHARES = "2025-03-12T09:00,B,X,{}"


@pytest.fixture
def overdrawn(desk):
    """A has paid 1,000 out of 600. Its second purchase is due the next day."""
    desk.run(until="2025-03-12T14:00", **files(trades=TRADES, funding=[DEPOSIT.format(1000), SHARES.format(100)]))
    desk.run(until="2025-03-12T14:30", options=CORRECT, **files(funding=DEPOSIT.format(600)))
    assert debts(desk) == [("A", None, "PEN", "400.00")]
    return desk


def order(desk, action):
    ((id,),) = desk.report("open_adjustments", "adjustment_id")
    desk.run(until="2025-03-13T08:00", **files(adjustment_orders=f"1,2025-03-12T15:00,{id},{action}"))


def test_a_later_deposit_of_that_day_meets_the_debt_before_any_of_it_goes_back(overdrawn):
    overdrawn.run(until="2025-03-12", **files(funding="2025-03-12T15:00,A,PEN,500"))
    assert (paid_to(overdrawn, "A"), debts(overdrawn)) == ([("2025-03-12", "100.00")], [])


@pytest.mark.parametrize("is_waived", [False, True])
def test_the_debt_takes_nothing_from_a_corrected_deposit_of_another_day(overdrawn, is_waived):
    if is_waived:
        order(overdrawn, "waive")
    overdrawn.run(until="2025-03-13T11:00", **files(funding=["2025-03-13T09:00,A,PEN,100", "2025-03-13T09:00,B,X,100"]))
    overdrawn.run(until="2025-03-13", options=CORRECT, **files(funding="2025-03-13T09:00,A,PEN,1000"))
    assert overdrawn.report("trade_states", "status") == [("settled",), ("settled",)]
    assert debts(overdrawn) == ([] if is_waived else [("A", None, "PEN", "400.00")])


def test_once_paid_it_is_owed_back_if_the_deposit_was_right_after_all(overdrawn):
    order(overdrawn, "pay")
    overdrawn.run(until="2025-03-13", options=CORRECT, **files(funding=DEPOSIT.format(1000)))
    assert debts(overdrawn) == [(None, "A", "PEN", "400.00")]


def test_once_paid_it_is_not_asked_for_again_when_another_member_corrects_that_day(overdrawn):
    order(overdrawn, "pay")
    overdrawn.run(until="2025-03-13", options=CORRECT, **files(funding=SHARES.format(110)))
    assert debts(overdrawn) == []


def test_a_second_correction_of_the_same_afternoon_replaces_the_debt(overdrawn):
    overdrawn.run(until="2025-03-12T15:00", options=CORRECT, **files(funding=DEPOSIT.format(900)))
    assert debts(overdrawn) == [("A", None, "PEN", "100.00")]
    overdrawn.run(until="2025-03-12", options=CORRECT, **files(funding=DEPOSIT.format(1000)))
    assert (paid_to(overdrawn, "A"), debts(overdrawn)) == ([], [])


def test_an_undrawn_credit_line_meets_it(desk):
    line = "at,participant,asset,amount,source\n2025-03-12T09:00,A,PEN,500,credit_line"
    story = files(trades=TRADES[0], funding=[DEPOSIT.format(1000), SHARES.format(100)])
    desk.run(until="2025-03-12T14:00", **story, **{"funding_lines.csv": line})
    desk.run(until="2025-03-12T14:30", options=CORRECT, **files(funding=DEPOSIT.format(600)))
    assert debts(desk) == []
    desk.run(until="2025-03-13")
    assert (paid_to(desk, "A"), debts(desk)) == ([], [])
