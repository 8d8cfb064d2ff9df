"""Seeded random days under CAVALI's procedure, against a slow model; and withdrawal that reads a day in passes."""

from collections import Counter
from decimal import Decimal

import polars as pl
import pytest

from benchmarks.optimiser import cycles, floorsheet_day, generated_day, in_one_currency
from tests.support import article_7
from tests.support.rows import DUE, nets
from workers.netting.securities import fronts
from workers.netting.securities.multilateral import HOLDING, partial_sums
from workers.netting.securities.withdrawal import withdraw


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_both_processes_withdraw_and_settle_what_the_model_does(desk, monkeypatch, seed):
    day = article_7.random_day(seed)
    if seed % 2:
        monkeypatch.setattr(fronts, "LOOK_AHEAD", 10)
        monkeypatch.setattr(fronts, "_TO_SPARE", 1)
    desk.run(**article_7.files_of(day, pieces=1 + seed % 3), until=f"{DUE}T16:30")
    withdrawals, moved = article_7.settle(day)
    ours = desk.report("withdrawals", "process", "trade_id", "round", "criterion")
    assert desk.report("rejections") == []
    assert {(int(process), int(id), int(round), why) for process, id, round, why in ours} == withdrawals
    assert {holding: Decimal(net) for holding, net in nets(desk, "settlements").items()} == moved
    failed = {id for process, id, *_ in withdrawals if process == 2}
    assert {int(id) for (id,) in desk.report("failed_trades", "trade_id")} == failed


def test_those_days_use_every_criterion_in_both_processes():
    used = Counter(
        (process, why) for seed in range(8) for process, _, _, why in article_7.settle(article_7.random_day(seed))[0]
    )
    assert len(used) == 10 and min(used.values()) > 1


def test_on_a_real_day_with_its_largest_payer_unfunded_the_criteria_settle_what_a_slow_model_does(shared):
    """At 0%, 5% and 20% of spare funding, in percent of the day's value."""
    trades = in_one_currency(floorsheet_day(shared / "cases/real-nepse/input/floorsheet_2024-06-20.csv"))
    lost = [
        trades["amount"].gather(withdraw(cycle, criteria).trades["index"]).sum()
        for funding, cycle, criteria in cycles(trades)
        if funding.endswith("1 unfunded")
    ]
    assert [f"{100 - 100 * each / trades['amount'].sum():.3f}" for each in lost] == ["98.108", "98.994", "99.098"]


@pytest.mark.parametrize("by_criteria", [False, True])
@pytest.mark.parametrize("timed", [False, True])
def test_short_fronts_give_the_result_of_the_whole_day_and_hold_a_part_of_it(monkeypatch, by_criteria, timed):
    trades = in_one_currency(generated_day(20_000, seed=3, participants=8, instruments=5))
    trades = trades.sample(fraction=1, shuffle=True, seed=1).with_columns(pl.when(timed).then("time"))
    if by_criteria:
        ranks = pl.col("quantity") // 5 % 4, pl.when(pl.col("quantity") == 35).then(4).otherwise(0)
        trades = trades.with_columns(cash_rank=ranks[0], securities_rank=ranks[1])
    totals = partial_sums(trades).group_by(HOLDING).agg(pl.col("received", "delivered", "deliveries").sum())
    net = pl.col("received") - pl.col("delivered")
    slack = pl.when(participant="SAB01", asset="CASH").then(-pl.col("delivered") // 200).otherwise(net.clip(0))
    positions = totals.with_columns(net=net, is_cash=pl.col("asset") == "CASH", slack=slack).sort(HOLDING)
    passes = []

    def pieces():
        passes.append(1)
        return trades.iter_slices(1500)

    def withdrawn(outcome):
        rows = outcome.withdrawn.trades
        return rows.drop("index").with_columns(outcome.trades["trade_id"].gather(rows["index"]))

    whole = fronts.withdraw_in_passes(pieces, positions, whole=True)
    monkeypatch.setattr(fronts, "LOOK_AHEAD", 100)
    monkeypatch.setattr(fronts, "_TO_SPARE", 1)
    passes.clear()
    part = fronts.withdraw_in_passes(pieces, positions)
    assert withdrawn(whole)["round"].max() > 2 and withdrawn(part).equals(withdrawn(whole))
    assert part.withdrawn.shortfalls.equals(whole.withdrawn.shortfalls)
    assert len(passes) > 1 and part.trades.height < 0.6 * trades.height
