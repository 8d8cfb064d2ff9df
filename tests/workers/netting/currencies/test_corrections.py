"""A new version of a currency trade, after its feed or its cycle."""

import pytest

from tests.support.stories import CORRECT, debts, files

TRADE = "1,2025-03-12,{},A,B,USD,1000,{},PEN"
FUNDING = ["2025-03-12T10:00,A,PEN,3700,fx", "2025-03-12T10:00,B,USD,1000,fx"]


@pytest.mark.parametrize(("funding", "status"), [(FUNDING, "settled"), (FUNDING[1:], "failed")])
def test_a_cancellation_that_is_taken_back_leaves_the_trade_as_its_cycle_did(desk, funding, status):
    trade = TRADE.format("09:00", "3.7")
    desk.run(until="2025-03-12", **files(fx_trades=trade, funding=funding))
    desk.run(until="2025-03-13T09:00", options=CORRECT, **files(fx_trades=f"{trade},,cancelled"))
    desk.run(until="2025-03-13", options=CORRECT, **files(fx_trades=trade))
    assert desk.report("fx_status", "status") == [(status,)]
    assert debts(desk) == []


def test_whoever_needs_more_after_a_correction_is_told_before_the_cut_off(desk):
    desk.run(until="2025-03-12T16:10", **files(fx_trades=TRADE.format("15:30", "3.7"), funding=FUNDING))
    desk.run(until="2025-03-12T16:20", options=CORRECT, **files(fx_trades=TRADE.format("15:30", "3.8")))
    _, (again,) = desk.report("notices", "text", participant="A", subject="fx_call")
    assert "needs PEN 3,800.00 from you by 16:30. You have yet to pay in PEN 100.00" in again
    assert len(desk.report("notices", participant="B", subject="fx_call")) == 1
    assert desk.report("dues", "open", "deadline", debtor="A") == [("3800.00", "2025-03-12T16:30:00")]


def test_an_annulment_that_is_corrected_settles_the_trade_on_its_terms_of_today(desk):
    sale, decision = "1,2025-03-12,09:00:00,A,B,USD,{},4,PEN", "at,trade_id,action,service\n2025-03-13T09:30,1,{},fx"
    funding = ["2025-03-13T09:00,A,PEN,400,fx", "2025-03-13T09:00,B,USD,100,fx"]
    story = files(fx_trades=sale.format(100), funding=funding)
    desk.run(until="2025-03-13T10:00", resolutions=decision.format("annul"), **story)
    desk.run(until="2025-03-13T11:00", options=CORRECT, **files(fx_trades=sale.format(50)))
    assert desk.report("fx_status", "status") == [("annulled",)]
    desk.run(until="2025-03-13T12:00", options=CORRECT, resolutions=decision.format("settle_gross"))
    paid = desk.report("payments", "participant", "currency", "amount")
    assert sorted(paid) == [("A", "USD", "50.00"), ("B", "PEN", "200.00")]
