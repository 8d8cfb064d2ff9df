"""The securities cycle, whole command against whole command: `python -m benchmarks.settlement [NAME...] [--scale X]`.

`postgresql` starts a server of its own. `large` needs about 6 GB of disk.
"""

import argparse
import shutil
import sys
import tempfile
from collections.abc import Callable
from datetime import date
from pathlib import Path

import polars as pl

from benchmarks.timing import Measured, measure, run_cuadre, show_ratio
from tests.faults.postgres import own_postgres
from workers.samples import Plan, write_market

DEPENDENCIES = (
    "import alembic.command, celery.app, holidays, kombu, numpy, polars, pydantic, redis, rich.console, sqlmodel, typer"
)


class Bench:
    def __init__(self, folder: Path, scale: float) -> None:
        self.folder, self.scale, self._runs = folder, scale, 0

    def market(self, trades: int, defaulters: int = 0, days: int = 1, start: date = date(2025, 9, 2)) -> Path:
        folder = self.folder / f"market-{trades}-{defaulters}-{days}"
        if not folder.exists():
            folder.mkdir()
            write_market(
                Plan("PE", 1, start, days, round(trades * self.scale), 100, 500, defaulters), folder, ["securities"]
            )
        return folder

    def work(self) -> Path:
        self._runs += 1
        (folder := self.folder / f"work-{self._runs}").mkdir()
        return folder

    def against_peer(
        self, name: str, target: Callable[[Path], str], aim: float, environment: dict[str, str] | None = None
    ) -> None:
        inputs, work = self.market(5_000_000), self.work()
        ours = run_cuadre(inputs, work, environment=environment)
        theirs = measure(
            [sys.executable, "-m", "benchmarks.peers", name, inputs / "trades.csv", target(work), work / "peer.csv"]
        )
        nets = [
            pl.read_csv(path, schema_overrides={"net": pl.Decimal(38, 2)})
            for path in (work / "out" / "settlements.csv", work / "peer.csv")
        ]
        assert nets[0].drop("settlement_date").sort(pl.all()).equals(nets[1].sort(pl.all())), "the answers differ"
        show_ratio(
            f"5 million trades ({ours.peak_mib:,.0f} MiB)",
            ours.seconds,
            f"{name} ({theirs.peak_mib:,.0f} MiB)",
            theirs.seconds,
            aim,
        )

    def duckdb(self) -> None:
        self.against_peer("duckdb", lambda work: str(work / "peer.duckdb"), 1.2)

    def postgresql(self) -> None:
        with own_postgres() as server:
            self.against_peer(
                "postgresql", lambda _: server.new_database(), 1 / 3, {"CUADRE_DATABASE_URL": server.new_database()}
            )

    def compare(self, work: str, ours: Measured, trades: int, aim: float) -> None:
        plain = run_cuadre(self.market(trades), self.work())
        show_ratio(f"{work} ({ours.peak_mib:,.0f} MiB)", ours.seconds, f"{trades:,} plain trades", plain.seconds, aim)

    def large(self) -> None:
        ours = run_cuadre(self.market(50_000_000), self.work())
        shutil.rmtree(self.market(50_000_000))
        self.compare("50 million trades", ours, 5_000_000, 11)

    def files(self) -> None:
        pieces = Path(shutil.copytree(self.market(1_000_000), self.work() / "input"))
        header, *lines = (pieces / "trades.csv").read_bytes().splitlines(keepends=True)
        (pieces / "trades.csv").unlink()
        for index in range(1000):
            rows = lines[index * len(lines) // 1000 : (index + 1) * len(lines) // 1000]
            (pieces / f"trades-{index:04}.csv").write_bytes(header + b"".join(rows))
        self.compare("1 million trades in 1,000 files", run_cuadre(pieces, self.work()), 1_000_000, 3)

    def history(self) -> None:
        work = self.work()
        run_cuadre(self.market(250_000, days=250, start=date(2024, 8, 20)), work, "--until", "2025-09-01")
        self.compare(
            "1 million trades after 250 days of 1,000", run_cuadre(self.market(1_000_000), work), 1_000_000, 1.2
        )

    def defaulters(self) -> None:
        self.compare(
            "1 million trades, three defaulters", run_cuadre(self.market(1_000_000, 3), self.work()), 1_000_000, 2
        )

    def shortfall(self) -> None:
        seconds, peak = run_cuadre(self.market(5_000_000, 3), self.work())
        print(f"5 million trades, three defaulters: {seconds:.2f} s, {peak:,.0f} MiB", flush=True)

    def example(self) -> None:
        ours = min(run_cuadre(Path("examples/day"), self.work()).seconds for _ in range(3))
        imports = min(measure([sys.executable, "-c", DEPENDENCIES]).seconds for _ in range(3))
        show_ratio("The example, best of three", ours, "importing our dependencies", imports, 3)


if __name__ == "__main__":
    names = ["example", "duckdb", "postgresql", "defaulters", "shortfall", "files", "history", "large"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(names)}; by default all")
    parser.add_argument("--scale", type=float, default=1, help="of the numbers of trades")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(Path(scratch), arguments.scale)
        for name in arguments.names or names:
            getattr(bench, name)()
