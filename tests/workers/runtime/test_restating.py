"""What a restatement does depends on the rows, and not on the names of steps or on earlier restatements."""

from dataclasses import replace
from decimal import Decimal

import polars as pl
import pytest

from contracts.kinds import all_kinds
from contracts.reports import all_reports
from tests.properties.markets import END, START, as_files, generate
from tests.support.desk import Desk
from tests.support.rows import trade
from tests.support.stories import CORRECT, OPENINGS, files
from workers.runtime.restating.kept import Kept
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


def chained(desk, country, kinds):
    """A week is run, and a row of each kind is corrected: an early one, then a late one, then one in between."""
    market = generate(country, 1)
    desk.run(start=START, until=f"{END}T18:00", assume_funded=True, **market.files())
    for minute, place in enumerate((0, 1, 0.6), 1):
        corrections = {}
        for kind, column in kinds.items():
            rows = market.rows[kind].sort(all_kinds()[kind].dated_by[0], maintain_order=True)
            rows = rows.filter(pl.col(all_kinds()[kind].dated_by[0]) >= START, pl.col(column).is_not_null())
            row = rows[round(place * (rows.height - 1))]
            corrections[kind] = row.with_columns(pl.lit(str(Decimal(row[column][0]) + minute)).alias(column))
        desk.run(until=f"{END}T18:0{minute}", assume_funded=True, options=CORRECT, **as_files(corrections))
    reports = (name for name, report in all_reports().items() if report.service != "intake")
    return {name: sorted(map(str, desk.report(name))) for name in reports}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("country", "kinds"), [("PE", {"fund_events": "amount", "trades": "price"}), ("CR", {"prices": "price"})]
)
def test_steps_that_were_kept_give_what_running_them_again_would(monkeypatch, tmp_path, country, kinds):
    laid, instead_of = [], Kept.instead_of
    monkeypatch.setattr(Kept, "instead_of", lambda *given: laid.append(instead_of(*given)) or laid[-1])
    with_kept = chained(desk := Desk(tmp_path / "kept"), country, kinds)
    desk.verify()
    assert any(laid)
    monkeypatch.setattr(Kept, "instead_of", lambda *given: None)
    without = chained(Desk(tmp_path / "again"), country, kinds)
    assert [name for name in without if with_kept[name] != without[name]] == []
