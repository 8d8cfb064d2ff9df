import pytest

from contracts.accounts import CYCLE_SETTLED
from tests.faults.live_day import LiveDay
from tests.faults.simulation import Simulation
from workers.audit.verify import Difference
from workers.store import ledger
from workers.store.ledger import Ledger
from workers.store.reads import Reads

pytestmark = pytest.mark.slow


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


def test_it_notices_when_the_ledger_stops_refusing_what_breaks_a_bound(day, tmp_path, monkeypatch):
    monkeypatch.setattr(Ledger, "_refuse_breaches", lambda *_: None)
    with pytest.raises(AssertionError, match=r"differ from the undisturbed.*overdraft"):
        for seed in range(12):
            Simulation(day, tmp_path / str(seed), seed).run()


@pytest.mark.damages_books
def test_verify_notices_when_no_bound_is_checked_even_in_the_undisturbed_run(tmp_path, monkeypatch):
    """The cycle posts its deliveries twice, and nothing refuses what that takes from the accounts."""
    checked, post = ledger.breaches, Ledger.post

    def post_twice(self, book, memo, legs):
        for _ in range(2 if memo == CYCLE_SETTLED else 1):
            post(self, book, memo, legs)

    monkeypatch.setattr(ledger, "breaches", lambda *given: checked(*given).clear())
    monkeypatch.setattr(Ledger, "post", post_twice)
    monkeypatch.setattr(Simulation, "corrupts", lambda *_: False)
    with pytest.raises(Difference, match="breaks a bound"):
        Simulation(LiveDay(tmp_path / "day", 0, ["securities"]), tmp_path / "trial", 0).run()
