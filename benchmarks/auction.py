"""An auction's steps against the time that it takes to read its bids, both as the journal of one run records them.

python -m benchmarks.auction [--bids 100000]
"""

import argparse
import tempfile
from pathlib import Path

import polars as pl
from sqlmodel import select

from benchmarks.timing import run_cuadre, show_ratio
from workers.runtime.engine.home import open_books
from workers.samples import Plan
from workers.samples.auctions import bids
from workers.store.tables import File, Journal

_FILES = {
    "instruments.csv": "instrument,class,coupon,maturity\nBOND,debt,6.714,2055-02-12\n",
    "auctions.csv": "auction_id,date,settlement_date,operation,instrument,reference_amount\n"
    "A1,2025-09-01,2025-09-02,issue,BOND,10000000000\n",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bids", type=int, default=100_000)
    count = parser.parse_args().bids
    with tempfile.TemporaryDirectory() as scratch:
        work, inputs = Path(scratch), Path(scratch, "input")
        inputs.mkdir()
        for name, text in _FILES.items():
            (inputs / name).write_text(text)
        bids(Plan(participants=100), "A1", count, 10_000_000).write_csv(inputs / "bids.csv")
        whole = run_cuadre(inputs, work, "--assume-funded").seconds
        awards = pl.read_csv(work / "out" / "award_settlements.csv").height
        with open_books(work / "home").read() as session:
            jobs = dict(session.exec(select(Journal.job, Journal.milliseconds)).all())
            reading = jobs[f"file/{session.exec(select(File.id).where(File.name == 'bids.csv')).one()}"] / 1000
    steps = {job.rpartition("/")[2]: milliseconds / 1000 for job, milliseconds in jobs.items()}
    show_ratio(f"Adjudicating {count:,} bids", steps["adjudicate"], "reading them", reading, 1.5)
    print(f"The demand curve: {steps['close_bids']:.2f} s; settling {awards:,} awards: {steps['settle_awards']:.2f} s")
    print(f"The whole command: {whole:.2f} s")


if __name__ == "__main__":
    main()
