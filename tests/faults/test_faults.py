import resource
import signal

import psutil
import pytest

from tests.faults.harness import BatchTrial, Day
from tests.faults.live_day import LiveDay
from tests.faults.live_harness import LiveTrial
from tests.faults.postgres import binaries, own_postgres
from tests.support.rows import nets, trade, trades
from tests.support.servers import eventually, started

pytestmark = pytest.mark.slow


def test_faults_change_no_report_of_a_run_with_corrections_on_sqlite(tmp_path):
    day, faults = Day(tmp_path / "calm", 1), ["stray_messages", "restart_redis", "kill_command", "kill_worker"]
    assert "restatements.csv" in day.reports
    assert len(BatchTrial(day, tmp_path / "trial", 0).run(faults)) == len(faults)


@pytest.mark.skipif(binaries() is None, reason="PostgreSQL's server programs are not installed")
def test_faults_change_no_report_of_a_live_day_on_postgresql(tmp_path):
    day, faults = LiveDay(tmp_path / "calm", 2), ["second_clock", "drop_connections", "pause_worker", "empty_redis"]
    with own_postgres() as postgres:
        assert len(LiveTrial(day, tmp_path / "trial", 3, postgres).run(faults)) > 2


def test_a_disk_that_takes_no_more_gives_a_clear_error_and_no_half_written_day(cuadre):
    def refuse_large_files():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (2**20, 2**20))

    cuadre.run(trades=trades(trade("first")))
    folder = cuadre.files(trades=trades(*(trade(hash((id, 1)) % 10**15, quantity=1) for id in range(60_000))))
    with cuadre.start(
        "run", folder, "--home", cuadre.home, "--out", cuadre.out, preexec_fn=refuse_large_files
    ) as process:
        printed = process.communicate()[0]
    assert process.returncode == 3 and "disk" in printed and "Traceback" not in printed
    cuadre("verify", "--home", cuadre.home)
    cuadre("retry", "--home", cuadre.home)
    cuadre.run(folder)
    assert nets(cuadre)["A", "X"] == "60100"


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="another process's limits can be set on Linux only")
def test_a_worker_that_cannot_even_record_its_attempt_ends_the_run_instead_of_hanging_it(cuadre):
    folder = cuadre.files(trades=trades(trade(1)))
    with started(cuadre, "run", folder, "--home", cuadre.home, "--out", cuadre.out) as process:
        children = psutil.Process(process.pid).children
        [worker] = eventually(lambda: [child for child in children() if "serve" in child.cmdline()])
        resource.prlimit(worker.pid, resource.RLIMIT_FSIZE, (0, 0))
        printed = process.communicate(timeout=200)[0]
    assert process.returncode == 3 and "disk" in printed and "Traceback" not in printed
    cuadre.run(folder)
    assert nets(cuadre)["A", "X"] == "100"
