"""Awards and payments whose day moves. ROBLE pays 3% each 13 March and 13 September."""

from decimal import Decimal

import pytest

from tests.support.stories import CORRECT, custody, debts, files, paid_to, position_of

HOLDING = "2025-03-05,A,ROBLE,50000"


def listed(maturity="2030-03-13"):
    return f"instrument,class,coupon,maturity,frequency,callable_from\nROBLE,debt,6,{maturity},2,2025-01-01"


def call(day):
    return f"date,instrument,price\n{day},ROBLE,100"


def auction(operation, bidder):
    return files(
        holdings=HOLDING, auctions=f"E,2025-03-11,2025-03-12,{operation},ROBLE,10000,100", bids=f"E,1,{bidder},10,0"
    )


def received(desk, participant):
    return sum(Decimal(amount) for _, amount in paid_to(desk, participant))


@pytest.mark.parametrize(("operation", "bidder", "back"), [("issue", "B", 300), ("buyback", "A", -300)])
def test_an_award_that_a_new_holiday_moves_past_a_coupon_does_not_pay_for_it(desk, operation, bidder, back):
    """At a yield of zero a bond costs its payments: 1,000 and eleven coupons on the 12th, or ten on the 13th."""
    desk.run(until="2025-03-11", assume_funded=True, instruments=listed(), **auction(operation, bidder))
    desk.run(until="2025-03-13", assume_funded=True, toml="extra_holidays = [2025-03-12]")
    assert desk.report("award_settlements", "settlement_date", "amount") == [("2025-03-13", "13300.00")]
    assert position_of(desk, bidder) == back


@pytest.mark.parametrize(("operation", "bidder"), [("issue", "B"), ("buyback", "A")])
def test_a_call_that_comes_after_an_award_has_settled_in_the_bond_is_refused(desk, operation, bidder):
    desk.run(until="2025-03-12", assume_funded=True, instruments=listed("2030-09-20"), **auction(operation, bidder))
    held = custody(desk)
    desk.run(until="2025-03-14", bond_calls=call("2025-03-11"))
    assert "an award of it settled on 2025-03-12" in desk.report("rejections", "reason")[0][0]
    assert custody(desk) == held and desk.report("bond_payments") == []
    assert custody(desk.run(until="2025-03-17", bond_calls=call("2025-03-17"))) == {}


def test_a_call_that_is_put_off_after_it_was_paid_pays_only_the_further_interest(desk):
    desk.run(until="2025-03-10", instruments=listed(), bond_calls=call("2025-03-10"), **files(holdings=HOLDING))
    desk.run(until="2025-03-12", options=CORRECT, bond_calls=call("2025-03-12"))
    # 50 bonds accrue 30 x 178 / 181 = 29.5028 each by the 10th, and 29.8343 by the 12th.
    assert paid_to(desk, "A") == [("2025-03-10", "1475.14"), ("2025-03-10", "50000.00"), ("2025-03-12", "16.58")]
    assert debts(desk) == [] and custody(desk) == {}


@pytest.mark.parametrize(("year", "due"), [(2025, 51500), (2030, 1500)])
def test_a_maturity_that_is_corrected_by_some_days_pays_nothing_twice(desk, year, due):
    desk.run(until="2025-03-13", instruments=listed(f"{year}-03-13"), **files(holdings=HOLDING))
    desk.run(until="2025-03-19", options=CORRECT, instruments=listed(f"{year}-03-18"))
    assert received(desk, "A") == due and debts(desk) == []
