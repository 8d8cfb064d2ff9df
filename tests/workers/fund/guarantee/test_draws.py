"""A draw on FOGABONA, and its repayment."""

from decimal import Decimal

from tests.support.stories import CORRECT
from tests.workers.fund.guarantee.test_guarantee import PAYMENTS, review_june

DRAW = "draw_id,at,participant,beneficiary,amount\nD1,2025-07-30T10:00,A,B,{}"


def held(desk):
    rows = desk.report("balances", "participant", "balance", book="guarantee", account="contribution")
    return {member: Decimal(balance) for member, balance in rows}


def test_the_defaulters_contribution_goes_first_and_its_repayment_goes_to_the_others_first(desk):
    before = held(review_june(desk).run(until="2025-07-29", assume_funded=True))
    desk.run(until="2025-07-30", guarantee_draws=DRAW.format(before["A"] + 40))
    assert held(desk) == {"B": before["B"] - 30, "C": before["C"] - 10}
    desk.run(until="2025-07-31", guarantee_payments=f"{PAYMENTS}P1,2025-07-31T10:00,A,45")
    assert held(desk) == before | {"A": 5}


def test_a_draw_that_was_too_large_is_owed_back_by_its_beneficiary(desk):
    before = held(review_june(desk).run(until="2025-07-29", assume_funded=True))
    desk.run(until="2025-07-30", guarantee_draws=DRAW.format(100))
    desk.run(until="2025-07-31", options=CORRECT, guarantee_draws=DRAW.format(10))
    assert held(desk) == before | {"A": before["A"] - 10}
    assert desk.report("open_adjustments", "debtor", "amount", book="guarantee") == [("B", "90.00")]
