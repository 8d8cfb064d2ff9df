"""Withdrawal (retiro de operaciones): take out the newest trades of whoever is short, in rounds, until nobody is."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from contracts.factors import Integers
from contracts.money import cents, money

UNLIMITED = 2**62
_AT_A_TIME = 500_000  # trades; it bounds the memory of the working


@dataclass
class Deliveries:
    """A cycle's trades, newest first, as two legs each: leg 2t delivers trade t's cash, and leg 2t + 1 its securities.

    A position is a participant's holding of an asset. `payer` and `payee` give each leg's positions, `amount` its
    hundredths, and `slack` what each position would have left if every trade settled.
    """

    positions: pl.DataFrame
    payer: Integers
    payee: Integers
    amount: Integers
    slack: Integers

    @classmethod
    def of(cls, trades: pl.DataFrame, positions: pl.DataFrame) -> "Deliveries":
        """`positions` has participant, asset and slack in hundredths, for every holding that the trades touch.

        A registered security is held per holder: then `positions` has a `holder`, and its trades a `buyer_holder` and a
        `seller_holder`.
        """
        owners = _owners(positions, "participant", "holder")
        people, assets = pl.Enum(owners.unique().sort()), pl.Enum(positions["asset"].unique().sort())

        def numbers(codes: pl.Series, names: pl.Enum) -> Integers:
            return codes.cast(names).to_physical().to_numpy().astype(np.int64)

        width = len(assets.categories)
        keys = pl.Series(numbers(owners, people) * width + numbers(positions["asset"], assets))
        places = pl.int_range(len(keys), eager=True)
        payer, payee, amount = (np.empty(2 * trades.height, np.int64) for _ in range(3))
        for start in range(0, trades.height, _AT_A_TIME):
            some = trades.slice(start, _AT_A_TIME)
            hundredths = some.select(cents("amount").cast(pl.Int64), pl.col("quantity") * 100)
            cash = some["buyer"], some["seller"], some["currency"]
            securities = (
                _owners(some, "seller", "seller_holder"),
                _owners(some, "buyer", "buyer_holder"),
                some["instrument"],
            )
            for leg, (giver, taker, asset) in enumerate([cash, securities]):
                legs, asset_number = slice(2 * start + leg, 2 * (start + some.height), 2), numbers(asset, assets)
                payer[legs] = pl.Series(numbers(giver, people) * width + asset_number).replace_strict(keys, places)
                payee[legs] = pl.Series(numbers(taker, people) * width + asset_number).replace_strict(keys, places)
                amount[legs] = hundredths.to_series(leg)
        return cls(positions.select("participant", "asset"), payer, payee, amount, positions["slack"].to_numpy().copy())

    def slack_without(self, trades: Integers, slack: Integers | None = None) -> Integers:
        left = (self.slack if slack is None else slack).copy()
        legs = np.concatenate([2 * trades, 2 * trades + 1])
        np.add.at(left, self.payer[legs], self.amount[legs])
        np.subtract.at(left, self.payee[legs], self.amount[legs])
        return left


def _owners(rows: pl.DataFrame, participant: str, holder: str) -> pl.Series:
    """One code for a participant, or for one of its holders."""
    if holder not in rows.columns:
        return rows[participant]
    return rows.select(pl.concat_str(participant, holder, separator="\n", ignore_nulls=True)).to_series()


class Withdrawn(NamedTuple):
    trades: pl.DataFrame  # index, round, short_participant, short_asset, cause
    shortfalls: pl.DataFrame  # round, participant, asset, shortfall, cause


def withdraw(cycle: Deliveries) -> Withdrawn:
    """In a round, each short position marks its newest deliveries, never one to itself, until they make up its
    shortfall. All marked trades leave together. A participant that was short in round 1 is a defaulter in that asset;
    any other shortfall is a knock-on.
    """
    movable = (cycle.payer != cycle.payee) & (cycle.slack < UNLIMITED // 2)[cycle.payer]
    payers = np.where(movable, cycle.payer, len(cycle.slack)).astype(np.uint32)  # the other legs sort last
    by_position = (
        pl.DataFrame({"payer": payers}).select(pl.arg_sort_by("payer", maintain_order=True)).to_series().to_numpy()
    )
    ends = np.cumsum(np.bincount(payers, minlength=len(cycle.slack)))[: len(cycle.slack)]
    cursors = np.concatenate([[0], ends[:-1]])
    gone = np.zeros(len(cycle.amount) // 2, dtype=bool)
    slack, marks, shortfalls = cycle.slack, list[pl.DataFrame](), list[pl.DataFrame]()
    while len(short := np.flatnonzero(slack < 0)):
        round = len(shortfalls) + 1
        shortfalls.append(pl.DataFrame({"position": short, "shortfall": -slack[short]}).with_columns(round=round))
        marked = []
        for position in short:
            legs, passed = _newest_covering(
                by_position[cursors[position] : ends[position]], cycle.amount, gone, -slack[position]
            )
            cursors[position] += passed
            marked.append(legs)
        legs = np.sort(np.concatenate(marked)).astype(np.int64)
        leaving = np.unique(legs // 2)
        assert len(leaving), "a position that delivers nothing cannot be short"
        marks.append(pl.DataFrame({"index": legs // 2, "position": cycle.payer[legs]}).with_columns(round=round))
        gone[leaving] = True
        slack = cycle.slack_without(leaving, slack)
    return described(cycle, marks, shortfalls)


def _newest_covering(
    legs: Integers, amounts: Integers, gone: NDArray[np.bool_], shortfall: int
) -> tuple[Integers, int]:
    """The first legs still in the cycle that add up to the shortfall, and how many of `legs` that uses up."""
    window = 64
    while True:
        some = legs[:window]
        live = ~gone[some // 2]
        count = int(np.searchsorted(np.cumsum(amounts[some] * live), shortfall)) + 1
        if count <= len(some) or window >= len(legs):
            return some[:count][live[:count]], min(count, len(some))
        window *= 8


def described(cycle: Deliveries, marks: list[pl.DataFrame], shortfalls: list[pl.DataFrame]) -> Withdrawn:
    cause = pl.when(pl.Series(cycle.slack < 0)).then(pl.lit("default")).otherwise(pl.lit("knock_on"))
    positions = cycle.positions.with_columns(position=pl.int_range(pl.len()), cause=cause)
    empty = pl.DataFrame(schema={"index": pl.Int64, "position": pl.Int64, "shortfall": pl.Int64, "round": pl.Int32})
    marked = pl.concat([empty.drop("shortfall"), *marks]).join(positions, on="position", maintain_order="left")
    # Where both sides marked a trade, a defaulter answers for it before a knock-on, and the buyer before the seller.
    marked = marked.sort("round", "index", "cause", maintain_order=True).unique(
        "index", keep="first", maintain_order=True
    )
    short = pl.concat([empty.drop("index"), *shortfalls]).join(positions, on="position", maintain_order="left")
    short = short.group_by("round", "participant", "asset", maintain_order=True).agg(
        pl.sum("shortfall"), pl.min("cause")
    )
    return Withdrawn(
        marked.select("index", "round", "cause", short_participant="participant", short_asset="asset"),
        short.select("round", "participant", "asset", money("shortfall"), "cause"),
    )
