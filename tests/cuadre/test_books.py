from datetime import date, datetime
from decimal import Decimal

import pytest

import cuadre
from tests.support.command import ROOT


def test_a_program_runs_files_and_reads_reports_as_frames(tmp_path):
    with cuadre.run(ROOT / "examples/day", out=tmp_path) as run:
        assert not run.rejected and not run.parked and "Settled" in dict(run.summary)
        assert run.report("shortfalls", round=1)["shortfall"].to_list() == [Decimal("1360.00")]
    with cuadre.open(tmp_path / "books", language="es") as books:
        assert books.now.date() == date(2025, 3, 14) and "obligations" in books.reports()
        assert books.report("cycles", as_of=datetime(2025, 3, 14, 12))["status"].to_list() == ["pending"]
        assert books.sql("select count(*) from withdrawals").item() == 1
        assert books.explain("withdrawals", trade_id=8)["steps"][0].startswith("El primero en incumplir fue SAB04")
        assert books.verify(replay=True).replayed > 5
        with pytest.raises(cuadre.UsageError, match="did you mean cycles"):
            books.report("cycle")
    with pytest.raises(cuadre.UsageError, match="no books"):
        cuadre.open(tmp_path / "nowhere")
