"""Withdraws from a day of any size in bounded memory, by holding only the front of each position's queue.

A pass over the day, a segment at a time, keeps the deliveries that each position would lose first: many for whoever is
short, and a few for whoever may be knocked on. If a front proves too short, another pass reads further. So the result
is that of the whole day, and the memory follows what is withdrawn.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import polars as pl

from contracts.allocation import PART
from contracts.factors import Integers
from contracts.ordering import newest_first
from workers.netting.securities.criteria import RANKS
from workers.netting.securities.withdrawal import (
    UNLIMITED,
    Criteria,
    Deliveries,
    Front,
    Places,
    ReadFurther,
    Withdrawn,
    in_queue_order,
    withdraw,
)

LOOK_AHEAD = 400_000  # deliveries held for positions that are not short yet
_TO_SPARE, _FURTHER, _A_LITTLE_FURTHER = 32, 32, 4  # as multiples of a front's length
_PAYERS = ("cash_payer", "securities_payer")  # a position's number, or one past the last for a leg that is not queued
_MICROSECONDS_A_DAY, _PER_RANK = 86_400 * 10**6, 2**58
_NO_FLOOR = np.iinfo(np.int64).min


class Outcome(NamedTuple):
    trades: pl.DataFrame  # those that were held, newest first; `withdrawn` gives places among them
    cycle: Deliveries
    withdrawn: Withdrawn


def withdraw_in_passes(
    pieces: Callable[[], Iterable[pl.DataFrame]], positions: pl.DataFrame, whole: bool = False
) -> Outcome:
    """`positions` also has `is_cash`, `net`, and the count and sum of its `deliveries` and what is `delivered`.

    Trades that have the columns RANKS are withdrawn by CAVALI's criteria. With `whole`, all of them are held.
    """
    counts = positions["deliveries"].to_numpy()
    lengths = counts if whole else _first_lengths(positions)
    while True:
        fronts = _Fronts(positions, lengths, whole)
        for piece in pieces():
            fronts.add(piece)
        trades, front = fronts.finished()
        cycle = Deliveries.of(trades, positions)
        try:
            return Outcome(trades, cycle, withdraw(cycle, criteria_of(trades, positions), front))
        except ReadFurther as lacking:
            lengths = lengths.copy()
            lengths[lacking.touched] *= _A_LITTLE_FURTHER
            lengths[lacking.positions] *= _FURTHER // _A_LITTLE_FURTHER
            lengths = np.minimum(lengths, counts)
            if 2 * lengths.sum() > counts.sum():
                lengths = counts


def criteria_of(trades: pl.DataFrame, positions: pl.DataFrame) -> Criteria | None:
    if RANKS[0] not in trades.columns:
        return None
    return Criteria(_by_leg(trades, RANKS), positions["is_cash"].to_numpy(), positions["net"].to_numpy())


def _by_leg(trades: pl.DataFrame, columns: tuple[str, str]) -> Integers:
    return np.column_stack([trades[name].to_numpy() for name in columns]).ravel().astype(np.int64)


def _first_lengths(positions: pl.DataFrame) -> Integers:
    """Half of the look-ahead is shared equally and half by size. Whoever is short has its shortfall many times over."""
    counts, slack = positions["deliveries"].to_numpy(), positions["slack"].to_numpy()
    limited = np.where(slack < UNLIMITED // 2, counts, 0)
    ahead = LOOK_AHEAD / 2 * (1 / max(int(np.count_nonzero(limited)), 1) + limited / max(limited.sum(), 1))
    needed = counts * (np.maximum(-slack, 0) / np.maximum(positions["delivered"].to_numpy(), 1))
    return np.asarray(np.minimum(np.ceil(ahead + _TO_SPARE * needed), counts), np.int64)


class _Fronts:
    """The first `lengths` deliveries of each position, among the trades added so far."""

    def __init__(self, positions: pl.DataFrame, lengths: Integers, whole: bool) -> None:
        self._places, self._nobody, self._whole = Places(positions), positions.height, whole
        self._lengths = np.append(lengths, 0)
        self._is_limited = (positions["slack"] < UNLIMITED // 2).to_numpy()
        self._is_cut = np.zeros(self._nobody + 1, dtype=bool)
        self._floor = np.full(self._nobody + 1, _NO_FLOOR)  # the urgency at the end of each front that is cut
        self._held: list[pl.DataFrame] = []
        self._rows, self._most_rows = 0, min(int(lengths.sum()), LOOK_AHEAD)

    def add(self, trades: pl.DataFrame) -> None:
        places, is_own = self._places, (trades["buyer"] == trades["seller"]).to_numpy()
        securities = places.securities(trades, "seller")
        to_itself = is_own
        if "buyer_holder" in trades.columns:  # a broker's trade with itself may be between two of its holders
            to_itself = securities == places.securities(trades, "buyer")
        if PART in trades.columns:  # its first part delivers all the cash
            is_own = is_own | (trades[PART] > 0).fill_null(False).to_numpy()
        payers = {}
        for leg, (payer, stays) in enumerate([(places.cash(trades, "buyer"), is_own), (securities, to_itself)]):
            is_queued = ~stays & self._is_limited[payer] & (_urgency(trades, leg) >= self._floor[payer])
            payers[_PAYERS[leg]] = pl.Series(np.where(is_queued, payer, self._nobody).astype(np.int32))
        self._held.append(self._of_use(trades.with_columns(**payers)))
        self._rows += self._held[-1].height
        if self._rows > self._most_rows and not self._whole:
            self._trim()

    def _of_use(self, trades: pl.DataFrame) -> pl.DataFrame:
        is_queued = pl.any_horizontal(pl.col(_PAYERS) != self._nobody)
        if PART in trades.columns:  # a trade's parts leave together
            is_queued |= pl.col(PART).is_not_null()
        return trades if self._whole else trades.filter(is_queued)

    def _trim(self) -> None:
        trades = newest_first(pl.concat(self._held, how="diagonal"))
        self._held.clear()
        payers = {}
        for leg, name in enumerate(_PAYERS):
            payer = trades[name].to_numpy().astype(np.int64)
            order = in_queue_order(payer, _rank(trades, leg))
            queue, counts = payer[order], np.bincount(payer, minlength=self._nobody + 1)
            starts = np.cumsum(counts) - counts
            cut = np.flatnonzero(counts[:-1] > self._lengths[:-1])
            self._is_cut[cut] = True
            self._floor[cut] = _urgency(trades, leg)[order[starts[cut] + self._lengths[cut] - 1]]
            payer[order[np.arange(len(order)) - starts[queue] >= self._lengths[queue]]] = self._nobody
            payers[name] = pl.Series(payer.astype(np.int32))
        self._held.append(self._of_use(trades.with_columns(**payers)))
        self._rows = self._held[0].height
        self._most_rows = max(self._most_rows, 2 * self._rows)

    def finished(self) -> tuple[pl.DataFrame, Front]:
        if len(self._held) > 1 or not self._is_cut.any():
            self._trim()
        trades = self._held[0]
        return trades.drop(_PAYERS), Front(_by_leg(trades, _PAYERS) != self._nobody, self._is_cut[:-1])


def _rank(trades: pl.DataFrame, leg: int) -> Integers:
    if RANKS[leg] not in trades.columns:
        return np.zeros(trades.height, np.int64)
    return trades[RANKS[leg]].to_numpy().astype(np.int64)


def _urgency(trades: pl.DataFrame, leg: int) -> Integers:
    """A number that never rises along a queue. It knows nothing of ids, so equal ones are told apart in trimming."""
    day = pl.col("trade_date").to_physical().cast(pl.Int64) * _MICROSECONDS_A_DAY
    moment = trades.select(day + pl.col("time").to_physical().fill_null(0) // 1000).to_series().to_numpy()
    return np.asarray(_rank(trades, leg) * _PER_RANK + moment, np.int64)
