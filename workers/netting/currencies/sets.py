"""A cycle's netting sets as arrays, from which trades can be taken out at a cost in proportion to their number."""

from copy import copy
from typing import NamedTuple, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from contracts.factors import Integers as Integers
from contracts.factors import factorise
from contracts.money import cents, money
from workers.netting.currencies.bilateral import PURSE

Flags = NDArray[np.bool_]
UNLIMITED = 2**62


def spans(starts: Integers, lengths: Integers) -> Integers:
    """The numbers from each start on, so many of each, one run after another."""
    return np.asarray(np.repeat(starts - (np.cumsum(lengths) - lengths), lengths) + np.arange(int(lengths.sum())))


def sums_before(values: Integers, groups: Integers) -> Integers:
    """For each value, the sum of those before it in its run of equal groups."""
    before = np.cumsum(values) - values
    starts = np.flatnonzero(np.diff(groups, prepend=-1))
    return np.asarray(before - np.repeat(before[starts], np.diff(starts, append=len(values))))


def stable_order(keys: Integers) -> Integers:
    """A radix sort: numpy has one only for 16 bits, so it is applied digit by digit."""
    order = np.argsort(keys.astype(np.uint16), kind="stable")
    for shift in range(16, int(keys.max(initial=0)).bit_length(), 16):
        order = order[np.argsort((keys >> shift).astype(np.uint16)[order], kind="stable")]
    return order


def _numbered(keys: Integers) -> tuple[Integers, Integers]:
    """The distinct keys in order, and each key's place among them."""
    top = int(keys.max(initial=0))
    is_dense = top < 8 * len(keys)
    if is_dense:
        seen = np.zeros(top + 1, dtype=bool)
        seen[keys] = True
        return np.flatnonzero(seen), (np.cumsum(seen) - 1)[keys]
    distinct, places = np.unique(keys, return_inverse=True)
    return distinct, places


def _pairs(first: Integers, second: Integers) -> Integers:
    return np.column_stack([first, second]).ravel()


class _Queues(NamedTuple):
    """Legs by lane, newest first, and where each lane's run of them starts and ends."""

    legs: Integers
    start: Integers
    end: Integers


class NettingSets:
    """Trades are numbered newest first. Leg 2t is what trade t's buyer pays, and leg 2t + 1 what its seller pays.

    Set s has two sides, 2s and 2s + 1. A lane is one side's payments in one currency; lanes 2p and 2p + 1 oppose each
    other, so `net[lane]` is the debit position where it is positive. A purse is a participant's funds in a currency.
    """

    def __init__(self, trades: pl.DataFrame, funds: pl.DataFrame) -> None:
        """`trades` are newest first, with `bilateral.NETTED`, and perhaps the flags `buyer_nominated` and
        `seller_nominated`. `funds` has participant, currency and `available`, which is empty where it has no limit;
        whoever is not in it has nothing.
        """
        people, parties = factorise(pl.concat([trades["buyer"], trades["seller"]]))
        currencies, paid_in = factorise(pl.concat([trades["currency"], trades["fx_currency"]]))
        (buyer, seller), paid_in = np.split(parties, 2), _pairs(*np.split(paid_in, 2))
        count, width = len(people), len(currencies)
        low, high = np.minimum(buyer, seller), np.maximum(buyer, seller)
        sets, set_of = _numbered((trades["feed"].to_numpy() * count + low) * count + high)
        buyer_side = 2 * set_of + np.where(buyer > seller, 1, 0)
        self.side = _pairs(buyer_side, buyer_side ^ 1)
        positions, position_of = _numbered((self.side >> 1) * width + paid_in)
        self.lane = 2 * position_of + (self.side & 1)
        amounts = trades.select(cents(name).cast(pl.Int64) for name in ("amount", "quantity"))
        self.amount = _pairs(*(np.where(buyer == seller, 0, amounts[name].to_numpy()) for name in amounts.columns))
        flags = (trades.get_column(f"{side}_nominated", default=None) for side in ("buyer", "seller"))
        self.nominated: Flags = np.column_stack(
            [np.zeros(trades.height, dtype=bool) if each is None else each.to_numpy() for each in flags]
        ).ravel()

        self.side_of_lane = _pairs(2 * (positions // width), 2 * (positions // width) + 1)
        self._feed_of_set = sets // count**2
        owner = _pairs(sets // count % count, sets % count)[self.side_of_lane]
        purses, self.purse = _numbered(owner * width + np.repeat(positions % width, 2))
        self.purses = pl.DataFrame({"participant": people[purses // width], "currency": currencies[purses % width]})
        held = funds.select(*PURSE, cents("available").cast(pl.Int64).clip(0).fill_null(UNLIMITED))
        found = self.purses.join(held, on=PURSE, how="left", maintain_order="left")
        self.available: Integers = found["available"].fill_null(0).to_numpy()
        self._add_up()

    def _add_up(self) -> None:
        self._queues: _Queues | None = None
        paid = np.zeros(len(self.purse), dtype=np.int64)
        np.add.at(paid, self.lane, self.amount)
        self.net = paid - paid[np.arange(len(paid)) ^ 1]
        self.needs = np.zeros(len(self.available), dtype=np.int64)
        np.add.at(self.needs, self.purse, np.maximum(self.net, 0))
        self.not_nominated = np.bincount(self.side[~self.nominated], minlength=self.side_of_lane.max(initial=0) + 1)
        self.live = np.ones(len(self.lane) // 2, dtype=bool)

    def positions(self) -> pl.DataFrame:
        """What `bilateral_positions` gives for the trades that are still in."""
        lanes = np.flatnonzero(self.net > 0)
        payers, receivers = self.purses[self.purse[lanes]], self.purses[self.purse[lanes ^ 1]]
        return pl.select(
            feed=pl.Series(self._feed_of_set[self.side_of_lane[lanes] >> 1]),
            payer=payers["participant"],
            receiver=receivers["participant"],
            currency=payers["currency"],
            amount=money(pl.lit(pl.Series(self.net[lanes]))),
        )

    def copy(self) -> Self:
        twin = copy(self)
        twin._queues = None
        for name in ("net", "needs", "not_nominated", "live"):
            setattr(twin, name, getattr(self, name).copy())
        return twin

    def one_sided(self, purses: Flags) -> tuple[Self, Integers]:
        """A copy of each set for each party that owns those purses, against a counterparty that never lacks funds.

        Also returns the number here of each of its trades.
        """
        legs = np.flatnonzero(purses[self.purse[self.lane]])
        trades, of_side = legs >> 1, np.repeat(self.side[legs] & 1, 2)
        both = _pairs(2 * trades, 2 * trades + 1)
        lanes, sides, stranger = len(self.purse), len(self.not_nominated), len(self.available)
        twin = copy(self)
        twin.lane, twin.side = self.lane[both] + lanes * of_side, self.side[both] + sides * of_side
        twin.amount, twin.nominated = self.amount[both], self.nominated[both]
        twin.side_of_lane = np.concatenate([self.side_of_lane, self.side_of_lane + sides])
        twin.purse = np.concatenate([np.where(self.side_of_lane % 2 == side, self.purse, stranger) for side in (0, 1)])
        twin.available = np.append(self.available, UNLIMITED)
        twin.purses = pl.concat([self.purses, self.purses.clear(1)])
        twin._add_up()
        return twin, trades

    def _queued(self) -> _Queues:
        """Built when trade order is first needed, and only for those who can be short."""
        if self._queues is None:
            limited = self.available[self.purse] < UNLIMITED
            legs = np.flatnonzero(limited[self.lane] & np.repeat(self.live, 2))
            lengths = np.bincount(self.lane[legs], minlength=len(self.purse))
            ends = np.cumsum(lengths)
            self._queues = _Queues(legs[stable_order(self.lane[legs])], ends - lengths, ends)
        return self._queues

    def remove(self, trades: Integers) -> None:
        """Take out distinct trades that are still in."""
        legs = np.concatenate([2 * trades, 2 * trades + 1])
        lanes = self.lane[legs]
        marked = np.zeros(len(self.net), dtype=bool)
        marked[lanes] = marked[lanes ^ 1] = True
        touched = np.flatnonzero(marked)
        before = np.maximum(self.net[touched], 0)
        np.subtract.at(self.net, lanes, self.amount[legs])
        np.add.at(self.net, lanes ^ 1, self.amount[legs])
        np.add.at(self.needs, self.purse[touched], np.maximum(self.net[touched], 0) - before)
        np.subtract.at(self.not_nominated, self.side[legs[~self.nominated[legs]]], 1)
        self.live[trades] = False

    def newest_covering(self, lanes: Integers, wanted: Integers) -> Integers:
        """In each lane, the newest legs still in that add up to what is wanted of it. A lane's legs stay together."""
        found, window, queues = [], 4, self._queued()
        while len(lanes):
            left = queues.end[lanes] - queues.start[lanes]
            lengths = np.minimum(left, window)
            legs = queues.legs[spans(queues.start[lanes], lengths)]
            which, live = np.repeat(np.arange(len(lanes)), lengths), self.live[legs // 2]
            amounts = np.where(live, self.amount[legs], 0)
            before, lasts = sums_before(amounts, which), np.cumsum(lengths) - 1
            done = (before[lasts] + amounts[lasts] >= wanted) | (lengths == left)
            found.append(legs[live & done[which] & (before < wanted[which])])
            # Legs that have gone from the head of a lane are never looked at again.
            queues.start[lanes] += np.bincount(which[(before == 0) & ~live], minlength=len(lanes))
            lanes, wanted, window = lanes[~done], wanted[~done], window * 4
        return np.concatenate(found)
