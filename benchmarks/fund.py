"""Each sizing against the time that it took to take the same trades in: `python -m benchmarks.fund`.

All three times are the journal's own, from one run through real workers.
"""

import argparse
import tempfile
from datetime import date
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl
from sqlmodel import col, select

from benchmarks.timing import run_cuadre, show_ratio
from workers.runtime.engine.home import open_books
from workers.samples import Plan, write_market
from workers.samples.fund import past_days, random_walks
from workers.samples.securities import share_codes
from workers.store.tables import Journal

REVIEW_DAY = date(2025, 9, 1)


def write_inputs(folder: Path, trades: int, instruments: int) -> None:
    """Eighteen months of trades, and for every instrument two years of closes, a vendor's prices and some fails."""
    review = Plan(start=REVIEW_DAY, instruments=instruments)
    traded, priced, codes = past_days(review, 18)[:-3], past_days(review, 24), share_codes(review)
    plan = Plan(start=traded[0], days=len(traded), trades=trades, participants=50, instruments=instruments)
    write_market(plan, folder, ["securities"])
    (folder / "funding.csv").unlink()
    listed = pl.read_csv(folder / "instruments.csv").with_columns(volatility_group=pl.int_range(pl.len()) % 4 + 1)
    listed.write_csv(folder / "instruments.csv")
    random = np.random.default_rng(1)
    random_walks(random, codes, priced, 50, 0.015).write_csv(folder / "prices-session.csv")
    vector = random_walks(random, codes, traded, 50, 0.015).with_columns(source=pl.lit("VECTOR"))
    vector.write_csv(folder / "prices-vector.csv")
    days = pl.Series(priced).gather(random.integers(0, len(priced), 10 * instruments))
    fails = pl.DataFrame({"date": days, "instrument": codes * 10, "amount": random.integers(1, 10**6, len(days))})
    fails.unique(["date", "instrument"]).write_csv(folder / "fails.csv")
    (folder / "rates.csv").write_text(f"date,series,value\n{priced[0]},USD/PEN,3.7\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trades", type=int, default=5_000_000)
    parser.add_argument("--instruments", type=int, default=2000)
    size = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        work, inputs = Path(scratch), Path(scratch, "input")
        inputs.mkdir()
        write_inputs(inputs, size.trades, size.instruments)
        run_cuadre(inputs, work, "--from", REVIEW_DAY, "--until", REVIEW_DAY)
        for report in ("fund_size", "guarantee_fund"):
            print((work / "out" / f"{report}.csv").read_text(), end="")
        with open_books(work / "home").read() as session:
            entries = session.exec(select(Journal).order_by(col(Journal.seq))).all()
    # A large file's own entry times only its admission, so its reading is counted from the entry before.
    before, trades = next(pair for pair in pairwise(entries) if '"trades.csv"' in pair[1].facts)
    intake = (trades.recorded - before.recorded).total_seconds()
    for title, step in (("settlement fund", "size_fund"), ("FOGABONA", "calculate_guarantee_fund")):
        sizing = next(entry.milliseconds for entry in entries if entry.job.endswith(f"/{step}")) / 1000
        show_ratio(f"Sizing {title}", sizing, f"taking in {size.trades:,} trades", intake, aim=1)


if __name__ == "__main__":
    main()
