"""Value settled by the plain rule, by CAVALI's, by the optimiser and at the LP bound: `python -m benchmarks.optimiser`.

Everybody is funded to its net plus a part of what it delivers gross, in every asset, except that the largest payer, and
then the two largest, bring no cash. The time is the optimiser's alone, on one day already in memory.
CAVALI's criteria run as one process, with no choices, reference table or closes.
"""

import argparse
import time
from collections.abc import Iterator
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

from contracts.configuration import Configuration
from contracts.money import NUMBER_DTYPE, cents, money
from contracts.ordering import newest_first
from workers.netting.optimiser.solver import Effort
from workers.netting.securities.multilateral import HOLDING, partial_sums
from workers.netting.securities.optimal import flags_of, nobody_is_short, optimise
from workers.netting.securities.terms import trade_amount_cents
from workers.netting.securities.withdrawal import Criteria, Deliveries, withdraw
from workers.samples import Plan
from workers.samples.securities import securities

AIM_PERCENT, AIM_SECONDS = 0.05, 20
_FLOORSHEET = {"transaction": "trade_id", "symbol": "instrument", "rate": "price"}


def generated_day(trades: int, seed: int, participants: int = 60, instruments: int = 250) -> pl.DataFrame:
    plan = Plan(seed=seed, days=1, trades=trades, participants=participants, instruments=instruments)
    return pl.concat(rows for name, rows in securities(plan) if name == "trades.csv").cast({"trade_id": pl.String})


def floorsheet_day(path: Path) -> pl.DataFrame:
    rows = pl.read_csv(path, infer_schema=False).rename(_FLOORSHEET)
    numbers = pl.col("quantity", "price").str.replace_all(",", "").cast(NUMBER_DTYPE)
    rows = rows.with_columns(numbers, trade_date=pl.col("date").str.to_date(), time=pl.lit(None, pl.Time))
    return rows.with_columns(pl.col("quantity").cast(pl.Int64))


def cycles(trades: pl.DataFrame) -> Iterator[tuple[str, Deliveries, Criteria]]:
    totals = partial_sums(trades).group_by(HOLDING).agg(pl.col("received", "delivered").sum()).sort(HOLDING)
    totals = totals.with_columns(net=pl.col("received") - pl.col("delivered"))
    payers = totals.filter(asset="CASH").sort("net")["participant"]
    no_ranks = np.zeros(2 * trades.height, np.int64)
    criteria = Criteria(no_ranks, (totals["asset"] == "CASH").to_numpy(), totals["net"].to_numpy())
    for margin in (0, 5, 20):
        for count in (1, 2):
            unfunded = pl.col("participant").is_in(payers.head(count).implode()) & (pl.col("asset") == "CASH")
            funded = pl.col("net").clip(0) + pl.col("delivered") * margin // 100
            positions = totals.with_columns(slack=pl.when(unfunded).then("net").otherwise(funded))
            yield f"net + {margin:2}%, {count} unfunded", Deliveries.of(trades, positions), criteria


def in_one_currency(trades: pl.DataFrame) -> pl.DataFrame:
    trades = trades.with_columns(settlement_date=date.min, debt=False, currency=pl.lit("CASH"))
    return newest_first(trades.with_columns(amount=money(trade_amount_cents())))


def compare(title: str, trades: pl.DataFrame, effort: Effort) -> None:
    trades = in_one_currency(trades)
    values = trades.select(cents("amount").cast(pl.Int64)).to_series().to_numpy()
    print(f"{title}: {trades.height:,} trades; percent of their value that settles")
    for funding, cycle, criteria in cycles(trades):
        by_criteria = flags_of(cycle, withdraw(cycle, criteria))
        by_rule, started = flags_of(cycle, withdraw(cycle)), time.perf_counter()
        leaving, bound = optimise(cycle, values, by_rule, effort)
        seconds = time.perf_counter() - started
        assert nobody_is_short(cycle, leaving)
        lost = [values[each].sum() for each in (by_rule, by_criteria, leaving)] + [np.nan if bound is None else bound]
        rule, cavali, ours, best = (100 - 100 * each / values.sum() for each in lost)
        verdict = "met" if best - ours <= AIM_PERCENT and seconds < AIM_SECONDS else "MISSED"
        figures = (
            f"plain {rule:.3f}, CAVALI {cavali:.3f}, optimiser {ours:.3f}, bound {best:.3f}, gap {best - ours:.4f}"
        )
        print(f"  {funding}: {figures}, {seconds:.1f} s: {verdict}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trades", type=int, default=60_000, help="in each generated day")
    parser.add_argument("--days", type=int, default=2, help="how many days to generate")
    parser.add_argument("--floorsheet", type=Path, help="a real day: a floorsheet of Nepal's exchange, as CSV")
    asked, config = parser.parse_args(), Configuration.of({})
    seconds, percent = (config.setting(f"optimiser.{name}", date.max).value for name in Effort._fields)
    effort = Effort(float(seconds), float(percent))
    if asked.floorsheet:
        compare(asked.floorsheet.name, floorsheet_day(asked.floorsheet), effort)
    for seed in range(1, asked.days + 1):
        compare(f"Generated day {seed}", generated_day(asked.trades, seed), effort)


if __name__ == "__main__":
    main()
