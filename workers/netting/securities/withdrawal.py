"""Withdrawal (retiro de operaciones): take out trades of whoever is short, in rounds, until nobody is.

The plain procedure takes the newest. CAVALI's goes by `Criteria` (Reglamento Interno de CAVALI, Cap. VII, art. 7).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from contracts.allocation import PART
from contracts.factors import Integers
from contracts.money import cents, money
from workers.netting.securities.criteria import CRITERIA, Purchases, criterion_of, marked_purchases

UNLIMITED = 2**62
_AT_A_TIME = 500_000  # trades; it bounds the memory of the working
_DENSE_KEYS = 4_000_000

Flags = NDArray[np.bool_]


class Places:
    """Finds the number of the position that each side of a trade delivers from, or receives into."""

    def __init__(self, positions: pl.DataFrame) -> None:
        owners = _owners(positions, "participant", "holder")
        self._people, self._assets = pl.Enum(owners.unique().sort()), pl.Enum(positions["asset"].unique().sort())
        self._keys = self._key(owners, positions["asset"])
        self._table: Integers | None = None
        size = len(self._people.categories) * len(self._assets.categories)
        if size <= _DENSE_KEYS:
            self._table = np.full(size, -1)
            self._table[self._keys] = np.arange(len(self._keys))

    def _key(self, owners: pl.Series, assets: pl.Series) -> Integers:
        owner = owners.cast(self._people).to_physical().to_numpy().astype(np.int64)
        asset: Integers = assets.cast(self._assets).to_physical().to_numpy()
        return owner * len(self._assets.categories) + asset

    def _find(self, owners: pl.Series, assets: pl.Series) -> Integers:
        keys = self._key(owners, assets)
        if self._table is None:
            return pl.Series(keys).replace_strict(pl.Series(self._keys), np.arange(len(self._keys))).to_numpy()
        places = self._table[keys]
        assert places.min(initial=0) >= 0, "every holding that a trade touches has a position"
        return places

    def cash(self, trades: pl.DataFrame, side: str) -> Integers:
        return self._find(trades[side], trades["currency"])

    def securities(self, trades: pl.DataFrame, side: str) -> Integers:
        return self._find(_owners(trades, side, f"{side}_holder"), trades["instrument"])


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
    part_of: Integers | None = None  # where some are parts of one trade: a number that those share

    @classmethod
    def of(cls, trades: pl.DataFrame, positions: pl.DataFrame) -> "Deliveries":
        """`positions` has participant, asset and slack in hundredths, for every holding that the trades touch.

        A registered security is held per holder: then `positions` has a `holder`, and its trades a `buyer_holder` and a
        `seller_holder`. A trade that several holders share comes in parts, of which the first delivers all the cash.
        """
        places = Places(positions)
        payer, payee, amount = (np.empty(2 * trades.height, np.int64) for _ in range(3))
        for start in range(0, trades.height, _AT_A_TIME):
            some = trades.slice(start, _AT_A_TIME)
            cash, securities = (slice(2 * start + leg, 2 * (start + some.height), 2) for leg in (0, 1))
            payer[cash], payee[cash] = places.cash(some, "buyer"), places.cash(some, "seller")
            payer[securities], payee[securities] = places.securities(some, "seller"), places.securities(some, "buyer")
            amount[cash], amount[securities] = some.select(cents("amount").cast(pl.Int64), pl.col("quantity") * 100)
        cycle = cls(
            positions.select("participant", "asset"), payer, payee, amount, positions["slack"].to_numpy().copy()
        )
        if PART in trades.columns:
            cycle._join_parts(trades)
        return cycle

    def _join_parts(self, trades: pl.DataFrame) -> None:
        numbered = trades.with_row_index().drop_nulls(PART)
        parts = numbered.select(
            pl.col("index").cast(pl.Int64),
            first=pl.min("index").over("trade_date", "trade_id"),
            cash=pl.when(pl.col(PART) == 0).then(cents("whole_amount")).otherwise(0).cast(pl.Int64),
            is_later=pl.col(PART) > 0,
        )
        rows, first, cash, is_later = (column.to_numpy() for column in parts)
        self.part_of = np.arange(trades.height)
        self.part_of[rows], self.amount[2 * rows] = first, cash
        self.payee[2 * rows[is_later]] = self.payer[2 * rows[is_later]]  # so that it is never marked for cash

    def whole(self, trades: Integers) -> Integers:
        """Those, and the other parts of any that is a part. No trade settles in part."""
        return trades if self.part_of is None else np.flatnonzero(np.isin(self.part_of, self.part_of[trades]))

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


class Criteria(NamedTuple):
    """What CAVALI's procedure needs to know besides."""

    rank: Integers  # of each leg; see `criteria.ranks`
    is_cash: Flags  # of each position
    net: Integers  # of each position, in hundredths, if every trade settled


class Front(NamedTuple):
    """Where the cycle holds only the front of some positions' queues."""

    queued: Flags  # of each leg: whether it is within its position's front
    is_cut: Flags  # of each position: whether it has deliveries behind its front


class ReadFurther(Exception):
    """The fronts of these positions' queues were too short to decide by."""

    def __init__(self, positions: Integers, touched: Integers) -> None:
        self.positions, self.touched = positions, touched  # the latter are all that were short


class Withdrawn(NamedTuple):
    trades: pl.DataFrame  # index, round, short_participant, short_asset, cause, criterion
    shortfalls: pl.DataFrame  # round, participant, asset, shortfall, cause


class _Queues:
    """Each position's deliveries to others, in the order in which it would lose them."""

    def __init__(self, cycle: Deliveries, criteria: Criteria | None, front: Front | None) -> None:
        self._cycle, self._criteria, count = cycle, criteria, len(cycle.slack)
        self._rank = criteria.rank if criteria else np.zeros(len(cycle.amount), np.int64)
        movable = (cycle.payer != cycle.payee) & (cycle.slack < UNLIMITED // 2)[cycle.payer]
        payers = np.where(movable & front.queued if front else movable, cycle.payer, count)  # the other legs sort last
        self._legs = in_queue_order(payers, self._rank)
        self._ends = np.cumsum(np.bincount(payers, minlength=count))[:count]
        self._starts = np.concatenate([[0], self._ends[:-1]])
        self.gone = np.zeros(len(cycle.amount) // 2, dtype=bool)

    def mark(self, position: int, slack: Integers) -> tuple[Integers, Integers, bool]:
        """The legs that it marks, the criterion of each, and whether more of its queue could not have changed that."""
        cycle, criteria = self._cycle, self._criteria
        queue, shortfall = self._legs[self._starts[position] : self._ends[position]], int(-slack[position])
        if criteria and criteria.is_cash[position]:
            queue = queue[~self.gone[queue // 2]]
            sellers = cycle.payee[queue]
            nets = criteria.net[sellers] + (slack[sellers] - cycle.slack[sellers])
            purchases = Purchases(cycle.amount[queue], sellers, nets, self._rank[queue])
            places, why, is_decided = marked_purchases(purchases, shortfall)
            return queue[places], why, is_decided
        legs, passed = _first_covering(queue, cycle.amount, self.gone, shortfall)
        self._starts[position] += passed
        return legs, criterion_of(self._rank[legs]), int(cycle.amount[legs].sum()) >= shortfall


def in_queue_order(payers: Integers, rank: Integers) -> Integers:
    """Legs that come newest first: by position, then the highest rank first, then still the newest first."""
    keys = pl.DataFrame({"key": (payers * 8 + (7 - rank)).astype(np.uint32)})
    return keys.select(pl.arg_sort_by("key", maintain_order=True)).to_series().to_numpy().astype(np.int64)


def withdraw(cycle: Deliveries, criteria: Criteria | None = None, front: Front | None = None) -> Withdrawn:
    """In a round, each short position marks deliveries, never one to itself, until they make up its shortfall.

    All marked trades leave together. Under the criteria, cash is looked at only once nobody is short of securities.
    A position that was short before any withdrawal is a defaulter's; any other shortfall is a knock-on.
    """
    queues, undecided = _Queues(cycle, criteria, front), list[int]()
    slack, marks, shortfalls = cycle.slack.copy(), list[pl.DataFrame](), list[pl.DataFrame]()
    while len(short := np.flatnonzero(slack < 0)):
        if criteria and not criteria.is_cash[short].all():
            short = short[~criteria.is_cash[short]]
        round = len(shortfalls) + 1
        shortfalls.append(pl.DataFrame({"position": short, "shortfall": -slack[short]}).with_columns(round=round))
        marked, reasons, are_decided = zip(*(queues.mark(position, slack) for position in short.tolist()), strict=True)
        legs = np.concatenate(marked)
        leaving = cycle.whole(np.unique(legs // 2))
        lacking = short[~np.array(are_decided) & front.is_cut[short]] if front else short[:0]
        assert len(leaving) or len(lacking), "a position that delivers nothing cannot be short"
        found = {"index": legs // 2, "position": cycle.payer[legs], "criterion": np.concatenate(reasons)}
        marks.append(pl.DataFrame(found)[np.argsort(legs)].with_columns(round=round))
        queues.gone[leaving] = True
        slack = cycle.slack_without(leaving, slack)
        undecided += lacking.tolist()
        slack[lacking] = UNLIMITED  # the rounds go on, to find who else needs more of its queue
    if undecided:
        raise ReadFurther(np.array(undecided), pl.concat(shortfalls)["position"].unique().to_numpy())
    return described(cycle, marks, shortfalls)


def _first_covering(legs: Integers, amounts: Integers, gone: Flags, shortfall: int) -> tuple[Integers, int]:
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
    none = empty.drop("shortfall").with_columns(criterion=pl.lit(None, pl.Int64))
    marked = pl.concat([none, *marks], how="diagonal").join(positions, on="position", maintain_order="left")
    # Where both sides marked a trade, a defaulter answers for it before a knock-on, and the buyer before the seller.
    marked = marked.sort("round", "index", "cause", maintain_order=True).unique(
        "index", keep="first", maintain_order=True
    )
    short = pl.concat([empty.drop("index"), *shortfalls]).join(positions, on="position", maintain_order="left")
    short = short.group_by("round", "participant", "asset", maintain_order=True).agg(
        pl.sum("shortfall"), pl.min("cause")
    )
    criterion = pl.col("criterion").replace_strict(dict(enumerate(CRITERIA)), return_dtype=pl.String)
    return Withdrawn(
        marked.select("index", "round", "cause", criterion, short_participant="participant", short_asset="asset"),
        short.select("round", "participant", "asset", money("shortfall"), "cause"),
    )
