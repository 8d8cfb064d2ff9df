"""What the exchange has sold stays sold, whenever the debt turns out to have been paid."""

import pytest

from tests.support.stories import CORRECT, OPENINGS, custody, debts, files
from tests.workers.fund.settlement.test_receipts import COVERED, RATES, SALES, back, balances

REPAID = "R,2025-03-13T09:00,repayment,A,{}"


def released(desk):
    return sum(int(due) for (due,) in desk.report("dues", "due", creditor="A", asset="MINA"))


@pytest.mark.parametrize(("sold", "left"), [(",", 0), ("MINA,600", 400)])
def test_a_late_repayment_frees_only_what_was_not_sold_and_the_proceeds_are_the_debtors(desk, sold, left):
    sale = f"{SALES}S,2025-03-13T14:00,sale,A,6000,{sold}"
    desk.run(until="2025-03-13T15:00", **COVERED, **{"fund_events-2.csv": sale})
    desk.run(until="2025-03-13T18:00", **files(fund_events=REPAID.format(10050)))
    assert (released(desk), back(desk, "A"), balances(desk)["A"]) == (left, 6000, "100050.00")
    desk.run(until="2025-03-14", options=CORRECT, **files(fund_events=REPAID.format(10060)))
    assert (released(desk), back(desk, "A"), desk.report("fund_debts")) == (left, 6010, [])


def test_a_corrected_repayment_leaves_sold_bonds_with_the_exchange_unless_the_sale_is_cancelled(desk):
    sale = "S,2025-03-13T14:00,sale,A,9000"
    story = files(
        instruments="CERO,debt,0,2030-09-20",
        holdings="2025-03-10,B,CERO,10000",
        trades="1,2025-03-10,10:00,CERO,A,B,10000,100",
        fund_events=[*OPENINGS, REPAID.format(1005), sale],
        rates=RATES,
    )
    desk.run(until="2025-03-13T15:00", **story)
    desk.run(until="2025-03-13T16:00", options=CORRECT, **files(fund_events=REPAID.format(10050)))
    assert custody(desk) == {("BVL", "CERO"): 10000} and back(desk, "A") == 9000
    desk.run(
        until="2025-03-13T17:00",
        options=CORRECT,
        fund_events=f"event_id,at,event,participant,amount,row_status\n{sale},cancelled",
    )
    assert custody(desk) == {("A", "CERO"): 10000} and debts(desk) == []


def test_no_sale_is_awaited_once_only_interest_is_left(desk):
    desk.run(until="2025-03-13", **COVERED)
    desk.run(until="2025-03-17", **files(fund_events="R,2025-03-14T09:00,repayment,A,10050"))
    assert desk.report("fund_debts", "principal", "status", "blocked") == [("0.00", "overdue", None)]
    assert desk.report("attention", subject="sale_order_overdue") == []
