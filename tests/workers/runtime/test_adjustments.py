"""An adjustment is paid, set off in a later cycle or waived, and ages until then."""

import pytest

from tests.support.stories import CORRECT, debts, files

ID = "securities-20250313-1"


@pytest.fixture
def owing(desk):
    """A trade settled at 10 and was corrected to 12, so A owes B 200."""
    desk.run(until="2025-03-13T09:00", assume_funded=True, **files(trades="1,2025-03-10,10:00:00,X,A,B,100,10"))
    desk.run(until="2025-03-13T10:00", options=CORRECT, **files(trades="1,2025-03-10,10:00:00,X,A,B,100,12"))
    assert debts(desk) == [("A", "B", "PEN", "200.00")]
    return desk


def order(desk, *orders, **run):
    rows = [f"{number},2025-03-13T11:00,{ID},{each}" for number, each in enumerate(orders, 1)]
    return desk.run(until="2025-03-13T12:00", **files(adjustment_orders=rows), **run)


def test_both_sides_are_told_and_it_ages_until_it_is_raised(owing):
    assert [who for (who,) in owing.report("notices", "participant", subject="adjustment")] == ["A", "B"]
    owing.run(until="2025-03-27")
    assert owing.report("open_adjustments", "age") == [("14",)]
    assert ID in owing.report("attention", "text", subject="adjustment_overdue")[0][0]
    assert "It arose on 2025-03-13" in owing.explain("open_adjustments", ID)["steps"][0]


def test_it_is_paid_in_part_and_the_rest_waived_and_then_nothing_more_can_be_done(owing):
    order(owing, "pay,150", "pay,60", "waive,,agreed by both", "pay")
    assert owing.report("adjustment_outcomes", "amount", "status") == [("150.00", "paid"), ("50.00", "waived")]
    refusals = [text for (text,) in owing.report("attention", "text", subject="adjustment_order_refused")]
    assert "only PEN 50.00 of it is open" in refusals[0] and "nothing of it is open" in refusals[1]
    paid = owing.report("ledger", "participant", "amount", memo="adjustment paid", account="outside")
    assert paid == [("A", "-150.00"), ("B", "150.00")] and debts(owing) == []


def test_it_is_set_off_against_the_debtors_proceeds_cycle_by_cycle(owing):
    sales = ["2,2025-03-13,10:00:00,Y,C,A,10,15", "3,2025-03-14,10:00:00,Y,C,A,10,15"]
    order(owing, "net").run(until="2025-03-17", assume_funded=True, **files(trades=sales))
    assert owing.report("open_adjustments", "amount", "status") == [("50.00", "netting")]
    owing.run(until="2025-03-18", assume_funded=True)
    paid_out = owing.report("ledger", "participant", "amount", memo="proceeds paid out", account="outside", asset="PEN")
    assert paid_out[1:] == [("B", "150.00"), ("A", "100.00"), ("B", "50.00")] and debts(owing) == []


def test_a_correction_back_to_the_first_terms_offsets_it(owing):
    owing.run(until="2025-03-13T11:00", options=CORRECT, **files(trades="1,2025-03-10,10:00:00,X,A,B,100,10"))
    assert debts(owing) == []


def test_a_mistyped_waiver_is_corrected(owing):
    order(owing, "waive,200,agreed by both")
    order(owing, "waive,20,agreed by both", options=CORRECT)
    assert debts(owing) == [("A", "B", "PEN", "180.00")]


def test_funding_that_was_spent_and_never_came_is_owed(desk):
    story = files(
        trades="1,2025-03-10,10:00:00,X,A,B,100,10", funding=["2025-03-12T09:00,A,PEN,1000", "2025-03-12T09:00,B,X,100"]
    )
    desk.run(until="2025-03-13T09:00", **story)
    desk.run(until="2025-03-13", options=CORRECT, **files(funding="2025-03-12T09:00,A,PEN,600"))
    assert debts(desk) == [("A", None, "PEN", "400.00")]
    assert desk.report("trade_states", "status") == [("settled",)]


def test_funding_that_comes_after_its_day_is_owed_back(desk):
    desk.run(until="2025-03-13T09:00", **files(trades="1,2025-03-10,10:00:00,X,A,B,100,10"))
    desk.run(until="2025-03-13", **files(funding="2025-03-12T09:00,A,PEN,1000"))
    assert debts(desk) == [(None, "A", "PEN", "1000.00")]
    assert desk.report("trade_states", "status") == [("withdrawn",)]


def test_registered_shares_that_are_owed_to_the_house_cannot_be_waived(desk):
    """B delivered 100, and its holding is corrected to 60. A waiver would leave 100 in the register for good."""
    story = files(instruments="X,equity", trades="1,2025-03-10,10:00:00,X,A,B,100,10", holdings="2025-03-10,B,X,100")
    desk.run(until="2025-03-13T09:00", **story, **files(funding="2025-03-12T09:00,A,PEN,1000"))
    desk.run(until="2025-03-13T10:00", options=CORRECT, **files(holdings="2025-03-10,B,X,60"))
    ((id,),) = desk.report("open_adjustments", "adjustment_id")
    desk.run(until="2025-03-13", **files(adjustment_orders=f"1,2025-03-13T11:00,{id},waive"))
    assert debts(desk) == [("B", None, "X", "40")]
    assert "more than is outstanding" in desk.report("attention", "text", subject="adjustment_order_refused")[0][0]
