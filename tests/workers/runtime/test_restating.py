"""What a restatement does depends on the rows, and not on the names of steps or on earlier restatements."""

from dataclasses import replace

from tests.support.desk import Desk
from tests.support.rows import trade
from tests.support.stories import CORRECT, OPENINGS, files
from workers.runtime.toolkit import registry


def test_renaming_steps_does_not_change_what_a_correction_does(monkeypatch, tmp_path):
    desks = [Desk(tmp_path / name) for name in ("same", "renamed")]
    for desk in desks:
        desk.run(**files(fund_events=OPENINGS, trades=trade(1, quantity=90000)), assume_funded=True, until="2025-03-17")
    corrected = files(fund_events="OA,2025-03-10T08:00,opening,A,70000")
    desks[0].run(**corrected, options=CORRECT, until="2025-03-18")
    renamed = {
        flow: [replace(step, name=f"new_{step.name}") for step in steps] for flow, steps in registry._STEPS.items()
    }
    monkeypatch.setattr(registry, "_STEPS", renamed)
    desks[1].run(**corrected, options=CORRECT, until="2025-03-18")
    same, other = ({name: desk.report(name) for name in ("balances", "restatements", "notices")} for desk in desks)
    assert same == other and desks[1].report("fund_accounts", "balance", participant="A") == [("70000.00",)]
