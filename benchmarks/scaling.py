"""Whether more workers do more work: `python -m benchmarks.scaling [NAME...] [--scale X]`.

Every worker has a single thread, so that two of them fill two cores. The stages are timed from the journal.
"""

import argparse
import contextlib
import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

import polars as pl
from sqlmodel import select

from benchmarks.settlement import Bench
from benchmarks.timing import CUADRE, measure, run_cuadre, show_ratio
from contracts.messages import READING
from workers.runtime.engine.broker import Broker
from workers.runtime.engine.clock import books_now, read_clock
from workers.runtime.engine.home import open_books
from workers.runtime.engine.processes import Valkey
from workers.store.tables import File, Journal

_ONE_THREAD = {"POLARS_MAX_THREADS": "1"}


class Stages(NamedTuple):
    """Seconds."""

    starting: float  # until the settings are stored
    storing: float  # hashing, compressing and keeping the files as received
    intake: float  # from then until the last file is in, admission included
    admission: float
    netting: float  # the shards
    rest: float  # merging their sums, the cut-off, the reports and stopping


@contextlib.contextmanager
def _helper(domain: str, home: Path, redis_url: str) -> Iterator[None]:
    """One worker beside that of `cuadre run`, once it is listening."""
    command = [*CUADRE, "worker", domain, "--home", str(home)]
    environment = os.environ | _ONE_THREAD | {"CUADRE_REDIS_URL": redis_url}
    with subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL) as worker:
        try:
            broker = Broker(redis_url, read_clock(open_books(home)).books_id)
            while not broker.hosts_serving(READING if domain == "ingest" else domain):
                assert worker.poll() is None, "the worker stopped"
                time.sleep(0.1)
            yield
        finally:
            worker.kill()


def staged_run(inputs: Path, work: Path, helper: str | None = None) -> Stages:
    valkey, home = Valkey(), work / "home"
    with contextlib.ExitStack() as running:
        running.callback(valkey.stop)
        if helper:
            measure([*CUADRE, "migrate", "--home", home])
            running.enter_context(_helper(helper, home, valkey.url))
        began = time.time()
        ended = began + run_cuadre(inputs, work, environment=_ONE_THREAD | {"CUADRE_REDIS_URL": valkey.url}).seconds
    database = open_books(home)
    with database.read() as session:
        entries, files = session.exec(select(Journal)).all(), session.exec(select(File)).all()
    zone = ZoneInfo(books_now(database).config.timezone)

    def last_commit(named: str) -> float:
        recorded: datetime = max(entry.recorded for entry in entries if named in entry.job)
        return recorded.replace(tzinfo=UTC).timestamp()

    started = max(began, last_commit("configuration/"))
    stored = max(file.received for file in files).replace(tzinfo=zone).timestamp()
    taken, netted = last_commit("file/"), last_commit("/net_segments/")
    admission = sum(entry.milliseconds for entry in entries if entry.job.startswith("file/")) / 1000
    return Stages(started - began, stored - started, taken - stored, admission, netted - taken, ended - netted)


class Scaling(Bench):
    def eight_files(self, trades: int) -> Path:
        folder = self.market(trades)
        if (whole := folder / "trades.csv").exists():
            rows = pl.scan_csv(whole, infer_schema=False)
            each = rows.select(pl.len()).collect().item() // 8 + 1
            for index in range(8):
                rows.slice(index * each, each).sink_csv(folder / f"trades-{index}.csv")
            whole.unlink()
        return folder

    def intake(self) -> None:
        """And netting, which shares its run on one worker."""
        inputs = self.eight_files(8_000_000)
        one, readers, netters = (staged_run(inputs, self.work(), helper) for helper in (None, "ingest", "netting"))
        show_ratio("Intake of eight files on two single-thread workers", readers.intake, "on one", one.intake, 1 / 1.7)
        show_ratio("Netting on two single-thread workers", netters.netting, "on one", one.netting, 1 / 1.6)

    def serial(self) -> None:
        """On one single-thread worker: all but the reading and the shards, which more workers would share."""
        stages = staged_run(self.eight_files(40_000_000), self.work())
        shared = stages.intake - stages.admission + stages.netting
        whole = sum(stages) - stages.admission
        print(", ".join(f"{name} {seconds:.1f} s" for name, seconds in stages._asdict().items()))
        show_ratio("The serial part of a large day", whole - shared, "the whole", whole, 0.1)
        without = whole - stages.storing
        show_ratio("The same without storing, which live doors share", without - shared, "the whole", without, 0.1)


if __name__ == "__main__":
    names = ["intake", "serial"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(names)}; by default all")
    parser.add_argument("--scale", type=float, default=1, help="of the numbers of trades")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        bench = Scaling(Path(scratch), arguments.scale)
        for name in arguments.names or names:
            getattr(bench, name)()
