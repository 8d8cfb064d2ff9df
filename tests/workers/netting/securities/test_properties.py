"""Seeded random days, against a plain reading of the rule."""

import random
from collections import Counter
from decimal import ROUND_HALF_UP, Decimal

import pytest

from tests.support.desk import Desk
from tests.support.rows import DUE, funding, nets, trade, trades

RESULTS = ("obligations", "settlements", "withdrawals", "shortfalls", "bulletin", "cycles", "balances", "notices")


def random_day(seed):
    chance = random.Random(seed)
    rows = [
        (
            id,
            *chance.choices("ABCDE", k=2),
            chance.randint(1, 500),
            Decimal(chance.randint(1, 9999)) / 1000,
            chance.choice("XYZ"),
            "2025-03-12",
            f"{chance.randint(9, 12):02}:00:00",
        )
        for id in chance.sample(range(1, 2000), chance.randint(1, 150))
    ]
    funded = {
        holding: int(-net * Decimal(chance.choice(["0", "0.9", "1", "1.5", "3", "3"]))) + 1
        for holding, net in positions(rows).items()
        if net < 0
    }
    return rows, funded


def deliveries(row):
    _, buyer, seller, quantity, price, instrument, _, _ = row
    return [
        (buyer, seller, "PEN", (quantity * price).quantize(Decimal("0.01"), ROUND_HALF_UP)),
        (seller, buyer, instrument, quantity),
    ]


def positions(rows):
    found = Counter()
    for payer, payee, asset, amount in (leg for row in rows for leg in deliveries(row)):
        found[payer, asset] -= amount
        found[payee, asset] += amount
    return {holding: net for holding, net in found.items() if net}


def withdrawn_by_hand(rows, funded):
    rows, rounds = sorted(rows, key=lambda row: (row[7], row[0]), reverse=True), {}
    while short := {
        each: -net - funded.get(each, 0) for each, net in positions(rows).items() if net + funded.get(each, 0) < 0
    }:
        round = max(rounds.values(), default=0) + 1
        for row in rows:
            for payer, payee, asset, amount in deliveries(row):
                if payer != payee and short.get((payer, asset), 0) > 0:
                    short[payer, asset] -= amount
                    rounds[row[0]] = round
        rows = [row for row in rows if row[0] not in rounds]
    return rounds, positions(rows)


def files_of(rows, funded):
    return {
        "trades": trades(*(trade(*row) for row in rows)),
        "funding": funding(*(f"{who},{asset},{amount}" for (who, asset), amount in funded.items())),
    }


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_every_asset_nets_to_zero_and_nobody_delivers_what_it_lacks(desk, seed):
    rows, funded = random_day(seed)
    desk.run(**files_of(rows, funded), until=DUE)
    moved = {holding: Decimal(net) for holding, net in nets(desk, "settlements").items()}
    assert all(sum(net for (_, of), net in moved.items() if of == asset) == 0 for asset in ("PEN", *"XYZ"))
    assert all(net + funded.get(holding, 0) >= 0 for holding, net in moved.items())
    rounds = {int(id): int(round) for id, round in desk.report("withdrawals", "trade_id", "round")}
    assert (rounds, moved) == withdrawn_by_hand(rows, funded)
    outside = desk.report("balances", "participant", "asset", "balance", book="securities")
    assert {(who, asset): Decimal(balance) for who, asset, balance in outside} == moved


@pytest.mark.parametrize("seed", range(20, 24))
def test_order_splitting_and_second_deliveries_change_nothing(desk, tmp_path, seed):
    rows, funded = random_day(seed)
    desk.run(**files_of(rows, funded), until=DUE)
    random.Random(seed).shuffle(rows)
    pieces = {f"trades-{index}": files_of(rows[index::3], {})["trades"] for index in range(3)}
    twice = Desk(tmp_path / "twice", deliveries=2).run(**pieces, funding=files_of(rows, funded)["funding"], until=DUE)
    assert [twice.report(name) for name in RESULTS] == [desk.report(name) for name in RESULTS]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(30, 33))
def test_a_day_fed_in_time_order_in_several_runs_ends_as_in_one(desk, tmp_path, seed):
    rows, funded = random_day(seed)
    deposits = [funding(f"{who},{asset},{amount}", at=f"{DUE}T13:00") for (who, asset), amount in funded.items()]
    desk.run(
        trades=files_of(rows, {})["trades"],
        **{f"funding-{index}": each for index, each in enumerate(deposits)},
        until=DUE,
    )
    stepwise = Desk(tmp_path / "stepwise")
    for hour in sorted({row[7] for row in rows}):
        stepwise.run(trades=files_of([row for row in rows if row[7] == hour], {})["trades"], until=None)
    for each in deposits:
        stepwise.run(funding=each, until=None)
    stepwise.run(until=DUE)
    assert [stepwise.report(name) for name in RESULTS] == [desk.report(name) for name in RESULTS]
