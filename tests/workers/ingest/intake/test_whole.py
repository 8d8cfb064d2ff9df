"""A correction is tried on a draft, and taken whole or refused whole."""

from types import SimpleNamespace

import pytest

from api.language.messages import recover
from contracts.kinds.trading import TRADES
from tests.support.cavali import DAY, EVE, MONDAY, put_up, raised, reasons, story
from tests.support.rows import nets, trade, trades
from tests.support.stories import CORRECT, OPENINGS, files
from workers.ingest.intake import trial
from workers.runtime.toolkit import registry
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import FLOWS

RATES = ["2025-03-01,TAMN,15", "2025-03-01,TAMEX,10"]


@pytest.fixture
def trials(monkeypatch):
    """Counts them."""
    made, real = [], trial.rehearse
    monkeypatch.setattr(trial, "rehearse", lambda *given: made.append(1) or real(*given))
    return made


def sold_out(id, buyer, quantity=100, price=9):
    return f"{id},{MONDAY}T10:00,{buyer},buy,X,{quantity},{price}"


def two_executed(desk):
    """A and C each fail to pay for 100 X at 10, which are sold out at 9."""
    rows = story(
        trades=[trade(1, "A"), trade(2, "C")],
        funding=put_up("B,X,200"),
        rates=RATES,
        forced_executions=[sold_out("EA", "A"), sold_out("EC", "C")],
    )
    return desk.run(**rows, until=f"{MONDAY}T11:00")


def results(desk):
    names = ("trade_defaults", "execution_shares", "open_adjustments", "notices", "attention", "balances")
    return {name: desk.report(name) for name in names}


def test_an_execution_stands_when_its_correction_cannot_be_carried_out(desk):
    before = results(two_executed(desk))
    desk.run(**story(forced_executions=sold_out("EA", "A", 1000)), options=CORRECT, until=f"{MONDAY}T12:00")
    assert results(desk) == before
    (reason,) = reasons(desk)
    assert "only 100 X is to be executed" in reason and "manual_adjustments" in reason
    assert not recover(reason).unexplained
    desk.run(**story(default_choices=f"{MONDAY}T14:00,B,1,abandon"), until=f"{MONDAY}T15:00")
    assert desk.report("trade_defaults", "status", "executed", trade_id="1") == [("difference_due", "100")]


def test_one_members_bad_correction_leaves_anothers_alone(desk):
    rows = story(forced_executions=[sold_out("EA", "A", 1000), sold_out("EC", "C", price=8)])
    two_executed(desk).run(**rows, options=CORRECT, until=f"{MONDAY}T12:00")
    assert desk.report("trade_defaults", "trade_id", "replacement") == [("1", "900.00"), ("2", "800.00")]
    assert desk.report("rejections", "line") == [("2",)] and not raised(desk, "execution_refused")


def test_a_correction_is_tried_with_what_earlier_files_of_its_run_have_set_off(desk):
    rows = story(trades=trade(1, "A", quantity=150), forced_executions=sold_out("EA", "A", 150))
    two_executed(desk).run(**rows, options=CORRECT, until=f"{MONDAY}T12:00")
    assert not reasons(desk) and desk.report("trade_defaults", "executed", trade_id="1") == [("150",)]


def test_a_row_that_is_still_to_take_effect_is_not_judged_by_todays_books(desk):
    rows = story(trades=trade(1), funding=put_up("B,X,100"), rates=RATES, forced_executions=sold_out("E", "A"))
    desk.run(**rows, until=EVE).run(**story(forced_executions=sold_out("E", "A", price=8)), options=CORRECT)
    assert not reasons(desk) and desk.report("trade_defaults", "replacement") == [("800.00",)]


def repriced(desk, odd):
    """64 purchases of 100 X by A are corrected from 10 to 11, and those in `odd` to 13."""
    desk.run(trades=trades(*map(trade, range(64))), until=EVE)
    corrected = (trade(id, price=13 if id in odd else 11) for id in range(64))
    return desk.run(trades=trades(*corrected), options=CORRECT, until=EVE)


def at_13(books):
    return books.rows(TRADES).filter(price=13)["trade_id"].to_list()


def add_step(monkeypatch, work):
    flow = next(flow.name for flow in FLOWS.values() if TRADES in flow.on_arrival)
    extra = registry.Step("extra", 99, "netting", work, None)
    monkeypatch.setitem(registry._STEPS, flow, [*registry.steps_of(flow), extra])


def test_a_file_of_sound_corrections_costs_one_trial(trials, desk):
    assert nets(repriced(desk, ()))["A", "PEN"] == "-70400.00" and len(trials) == 1


def test_rows_that_would_make_a_step_fail_are_found_by_halves(monkeypatch, trials, desk):
    add_step(monkeypatch, lambda books: at_13(books) and 1 / 0)
    repriced(desk, (5, 40))
    assert desk.report("rejections", "line") == [("7",), ("42",)]
    assert all("would fail (ZeroDivisionError" in reason for reason in reasons(desk))
    assert nets(desk)["A", "PEN"] == "-70200.00" and len(trials) <= 25


def test_only_a_breach_that_is_new_refuses_a_correction(monkeypatch, desk):
    def audit(snapshot, since):
        keys = ["inherited", *at_13(Context(snapshot, desk.books.now))]
        return [SimpleNamespace(law=5, key=key, text="Its terms differ.") for key in keys]

    monkeypatch.setattr(trial, "AUDITS", [audit])
    repriced(desk, (9,))
    assert desk.report("rejections", "line") == [("11",)] and "(Its terms differ)" in reasons(desk)[0]


@pytest.mark.parametrize("slip", ["600", "6o"])
def test_allocations_of_one_side_are_corrected_together_or_not_at_all(desk, slip):
    def allocated(id, holder, quantity):
        return f"{DAY}T17:00,A,{DAY},{id},buy,{holder},{quantity}"

    first = story(trades=[trade(1), trade(2)], share_allocations=[allocated(1, "H1", 60), allocated(2, "H1", 60)])
    moved = [allocated(1, "H1", 0), allocated(1, "H2", slip), allocated(2, "H1", 70)]
    desk.run(**first, until=EVE).run(**story(share_allocations=moved), options=CORRECT, until=EVE)
    assert desk.report("trade_allocations", "trade_id", "quantity", holder="H1") == [("1", "60"), ("2", "70")]
    assert desk.report("rejections", "line") == [("2",), ("3",)]


def dissolved(desk):
    """A repays 10,000 and the penalty, late and so with interest, and then the fund is handed over."""
    events = [*OPENINGS, "C1,2025-03-11T10:30,claim,A,10000", "R1,2025-03-14T16:00,repayment,A,10200"]
    rows = files(fund_events=events, rates="2025-03-10,TAMN,15", fund_decisions="D1,2025-03-17T10:00,dissolution")
    desk.run(**rows, until="2025-03-18T12:00")
    assert desk.report("fund_dissolution", "currency") == [("PEN",)]
    return desk


@pytest.mark.parametrize(
    "rows",
    [
        {"fund_events": "R1,2025-03-14T16:00,repayment,A,1020"},
        {"fund_events": "F1,2025-03-12T16:00,fine,A,50"},
        {"fund_decisions": "D1,2025-03-17T10:00,sizing"},
        {"rates": "2025-03-10,TAMN,900"},
    ],
)
def test_nothing_undoes_a_dissolution(desk, rows):
    before = dissolved(desk).report("fund_dissolution"), desk.report("balances")
    desk.run(**files(**rows), options=CORRECT, until="2025-03-18T15:00")
    assert (desk.report("fund_dissolution"), desk.report("balances")) == before
    assert "the fund has been dissolved" in reasons(desk)[0]


def test_a_correction_that_the_dissolution_did_not_rest_on_is_taken(desk):
    dissolved(desk).run(**files(rates="2025-03-10,TAMEX,9"), until="2025-03-18T13:00")
    desk.run(**files(rates="2025-03-10,TAMEX,10"), options=CORRECT, until="2025-03-18T15:00")
    assert not reasons(desk) and desk.report("files", "replaced")[-1] == ("1",)
