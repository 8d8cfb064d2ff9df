"""Valuing and testing repos against settling as many share trades, and the index against the length of history.

python -m benchmarks.collateral [--repos 1000000] [--instruments 20000]
"""

import argparse
import shutil
import tempfile
import time
from datetime import date
from pathlib import Path

import polars as pl

from benchmarks.timing import run_cuadre, show_ratio
from workers.bursatility.steps.daily_index import index_on
from workers.runtime.engine.clock import books_now
from workers.runtime.engine.domains import load_domains
from workers.runtime.engine.home import open_books
from workers.samples import Plan, write_market

MORNING = "2025-09-02T09:00"


def generated(plan: Plan, folder: Path, service: str) -> Path:
    folder.mkdir(parents=True)
    write_market(plan, folder, [service])
    return folder


def margins(work: Path, repos: int, instruments: int) -> None:
    shares = generated(Plan("CR", trades=repos, days=1, defaulters=0), work / "shares" / "in", "securities")
    (shares / "cuadre.toml").write_text('market = "CR"\n[parameters]\n"valuation.always" = false\n')
    peer = run_cuadre(shares, work / "shares").seconds

    plan = Plan("CR", trades=repos * 10, days=1, instruments=instruments)
    history, today = generated(plan, work / "history", "collateral"), work / "today"
    today.mkdir()
    shutil.move(history / "repos.csv", today)
    for name in ("collateral_requests", "forwards", "securities_loans", "repos-rlt", "funding-margin"):
        (history / f"{name}.csv").unlink()
    listed = history / "instruments-collateral.csv"
    pl.read_csv(listed, infer_schema=False).drop("volatility_group").write_csv(listed)  # which would start FOGABONA
    prices, name = pl.read_csv(history / "prices-collateral.csv", infer_schema=False), "prices-collateral.csv"
    prices.filter(pl.col("date") < "2025-09-01").write_csv(history / name)
    prices.filter(date="2025-09-01").write_csv(today / name)

    loading = run_cuadre(history, work / "books", "--from", plan.start, "--until", "2025-09-01T00:00")
    day = run_cuadre(today, work / "books", "--until", MORNING)
    tested = pl.scan_csv(work / "books/out/margin_calls.csv").select(pl.len()).collect().item()
    against = f"settling {repos:,} share trades"
    show_ratio(f"{tested:,} repos on {instruments:,} instruments, valued and tested", day.seconds, against, peer, 3)
    print(f"  peak memory {day.peak_mib:,.0f} MiB; loading the history beforehand took {loading.seconds:.2f} s")


def index_seconds(work: Path, years: int, daily_trades: int) -> float:
    """The quickest of five calculations of one day's index, on books with so many years of trades."""
    days, last = 250 * years, date(2025, 9, 1)
    start = Plan("CR").config.calendar.add(last, -days - 2)
    plan = Plan("CR", start=start, days=days, trades=daily_trades * days, instruments=200)
    inputs = generated(plan, work / "in", "securities")
    (inputs / "funding.csv").unlink()
    run_cuadre(inputs, work, "--from", last, "--until", last)
    database, timings = open_books(work / "home"), []
    for _ in range(5):
        started = time.perf_counter()
        index_on(books_now(database), last)
        timings.append(time.perf_counter() - started)
    return min(timings)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repos", type=int, default=1_000_000)
    parser.add_argument("--instruments", type=int, default=20_000)
    options = parser.parse_args()
    load_domains()
    with tempfile.TemporaryDirectory() as folder:
        margins(Path(folder), options.repos, options.instruments)
        short, long = (index_seconds(Path(folder, f"{n}"), n, max(options.repos // 2000, 50)) for n in (1, 5))
        show_ratio("A day's index after five years", long, "after one", short, 1.25)


if __name__ == "__main__":
    main()
