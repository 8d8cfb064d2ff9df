"""A day of currency trades with three participants short, against as many fully funded share trades.

python -m benchmarks.fx [--trades 1000000]
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import polars as pl

from benchmarks.timing import run_cuadre, show_ratio
from workers.samples import Plan, write_market


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trades", type=int, default=1_000_000)
    trades = parser.parse_args().trades
    shares = Plan(days=1, trades=trades, participants=100, instruments=300, defaulters=0)
    plans = {"securities": shares, "fx": replace(shares, trades=trades * 10, defaulters=3)}  # the sample makes a tenth
    seconds = {}
    with tempfile.TemporaryDirectory() as scratch:
        for service, plan in plans.items():
            inputs = Path(scratch, service, "input")
            inputs.mkdir(parents=True)
            write_market(plan, inputs, [service])
            seconds[service] = run_cuadre(inputs, inputs.parent).seconds
        cycles = pl.read_csv(Path(scratch, "fx", "out", "fx_cycles.csv"))
    assert cycles["settled"].sum() + cycles["failed"].sum() == trades
    print(cycles.write_csv(), end="")
    show_ratio(f"{trades:,} currency trades", seconds["fx"], "as many share trades", seconds["securities"], 3)


if __name__ == "__main__":
    main()
