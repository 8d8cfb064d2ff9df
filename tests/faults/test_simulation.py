import pytest

from tests.faults.live_day import LiveDay
from tests.faults.simulation import Simulation
from workers.store.reads import Reads


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    return LiveDay(tmp_path_factory.mktemp("day"), 0, ["securities", "fx"])


def test_a_seed_gives_the_undisturbed_results_and_the_same_journal_each_time(day, tmp_path):
    first, again = (Simulation(day, tmp_path / name, 0) for name in ("first", "again"))
    assert first.run() == again.run()
    assert len(first.journal) > 20 and first.journal == again.journal
    assert day.results["settlements"] and day.results["fx_payments"] and day.results["late_trades"]


def test_it_notices_when_the_conflict_check_is_taken_out(day, tmp_path, monkeypatch):
    monkeypatch.setattr(Reads, "first_conflict", lambda *_, **__: None)
    with pytest.raises(AssertionError, match="differ from the undisturbed"):
        for seed in range(12):
            Simulation(day, tmp_path / str(seed), seed).run()
