"""Which trades leave a currency cycle when funds fall short (art. 24; DV 13, 3.1). None settles in part."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from contracts.money import money
from workers.netting.currencies.sets import Flags, Integers, NettingSets, sums_before

_KNOCK_ON, _DEFAULTER = 1, 2  # how strongly a side answers for a trade that it marked; 0 if it did not


class Round(NamedTuple):
    short: Integers  # the purses that were short
    needs: Integers  # what each of them needed
    trades: Integers  # the trades that left
    purses: Integers  # for each, the purse that answers for it
    by_order: Flags  # and whether trade order picked it


class Left(NamedTuple):
    trades: pl.DataFrame  # index, round, short_participant, short_currency, rule, cause
    shortfalls: pl.DataFrame  # round, participant, currency, needs, shortfall, cause
    positions: pl.DataFrame  # the bilateral positions of the trades that stay


def withdraw(sets: NettingSets, last_cycle: bool, nominators: Collection[str] = ()) -> Left:
    """Rounds run until nobody is short. `nominators` are those that have nominated anything for this cycle.

    A participant that was short in round 1 is a defaulter; any other shortfall is a knock-on.
    """
    staying = sets.copy()
    rounds = list(_rounds(staying, _choosing(sets, last_cycle, nominators)))
    at_first = sets.purses.filter(sets.needs > sets.available)["participant"]
    cause = pl.when(pl.col("participant").is_in(at_first.implode())).then(pl.lit("default"))
    purses = sets.purses.with_columns(cause=cause.otherwise(pl.lit("knock_on")))
    short, needs, trades, answering, by_order = _together(rounds)
    numbers = np.arange(1, len(rounds) + 1)
    left = purses[answering].select(
        "cause",
        index=pl.Series(trades),
        round=pl.Series(np.repeat(numbers, [len(each.trades) for each in rounds])),
        short_participant="participant",
        short_currency="currency",
        rule=pl.Series(["not_nominated", "trade_order"]).gather(by_order.astype(np.int64)),
    )
    shortfalls = purses[short].with_columns(
        round=pl.Series(np.repeat(numbers, [len(each.short) for each in rounds])),
        needs=money(pl.lit(pl.Series(needs))),
        shortfall=money(pl.lit(pl.Series(needs - sets.available[short]))),
    )
    return Left(left, shortfalls, staying.positions())


def at_risk(sets: NettingSets, last_cycle: bool, nominators: Collection[str] = ()) -> pl.DataFrame:
    """Participant, short_currency and `index` of the trades that it would lose if all the others paid in full."""
    short = sets.purses.filter(sets.needs > sets.available)["participant"]
    exposed = sets.purses["participant"].is_in(short.implode()).to_numpy()
    alone, originals = sets.one_sided(exposed)
    _, _, trades, answering, _ = _together(list(_rounds(alone, _choosing(alone, last_cycle, nominators))))
    return sets.purses[answering].select("participant", short_currency="currency", index=pl.Series(originals[trades]))


def first_at_risk(sets: NettingSets, last_cycle: bool, nominators: Collection[str] = ()) -> pl.DataFrame:
    """Those of them that it would lose in the first round, which takes one pass however large the day."""
    legs, purses, _ = _marks(sets.copy(), _choosing(sets, last_cycle, nominators))
    return sets.purses[purses].select("participant", short_currency="currency", index=pl.Series(legs >> 1))


def _choosing(sets: NettingSets, last_cycle: bool, nominators: Collection[str]) -> Flags:
    """The purses whose trades leave unless nominated: all of them, but in the last cycle only the nominators'."""
    nominating = sets.purses["participant"].is_in(pl.Series(sorted(nominators), dtype=pl.String).implode())
    return np.asarray(nominating.fill_null(False).to_numpy() | (not last_cycle))


def _rounds(sets: NettingSets, choosing: Flags) -> Iterator[Round]:
    defaulting, claim = sets.needs > sets.available, np.zeros(len(sets.lane), dtype=np.int8)
    while (sets.needs > sets.available).any():
        short = np.flatnonzero(sets.needs > sets.available)
        legs, purses, by_order = _marks(sets, choosing)
        # Where both sides marked a trade, a defaulter answers for it before a knock-on, then the buyer.
        claim[legs] = np.where(defaulting[purses], _DEFAULTER, _KNOCK_ON)
        own, other, is_buyers = claim[legs], claim[legs ^ 1], (legs & 1) == 0
        first = np.flatnonzero((own > other) | (is_buyers & (own == other)))
        assert len(first), "a participant that pays nothing cannot be short"
        leaving, purses = legs[first] >> 1, purses[first]
        yield Round(short, sets.needs[short], leaving, purses, by_order[purses])
        sets.remove(leaving)


def _marks(sets: NettingSets, choosing: Flags) -> tuple[Integers, Integers, Flags]:
    """The legs that one round marks, the purse that marks each, and which purses go by trade order."""
    by_order = sets.needs > sets.available
    owing = np.flatnonzero(sets.net > 0)
    owing = owing[by_order[sets.purse[owing]]]
    loose = owing[choosing[sets.purse[owing]] & (sets.not_nominated[sets.side_of_lane[owing]] > 0)]
    by_order[sets.purse[loose]] = False
    marks = (_not_nominated(sets, loose), _newest(sets, owing[by_order[sets.purse[owing]]]))
    legs, purses = (np.concatenate(each) for each in zip(*marks, strict=True))
    return legs, purses, by_order


def _not_nominated(sets: NettingSets, lanes: Integers) -> tuple[Integers, Integers]:
    """Every trade that it has not nominated, in the sets where it owes the currency. Returns legs and purses."""
    if not len(lanes):
        return lanes, lanes
    sides, first = np.unique(sets.side_of_lane[lanes], return_index=True)
    answering = np.full(len(sets.not_nominated), -1)
    answering[sides] = sets.purse[lanes[first]]
    legs = np.flatnonzero((answering >= 0)[sets.side] & ~sets.nominated & np.repeat(sets.live, 2))
    return legs, answering[sets.side[legs]]


def _newest(sets: NettingSets, lanes: Integers) -> tuple[Integers, Integers]:
    """Its newest payments until they make up the shortfall, each counted only up to what is left of its set's debit."""
    if not len(lanes):
        return lanes, lanes
    shortfall = sets.needs - sets.available
    legs = sets.newest_covering(lanes, np.minimum(sets.net[lanes], shortfall[sets.purse[lanes]]))
    lane, amounts = sets.lane[legs], sets.amount[legs]
    counted = np.minimum(amounts, sets.net[lane] - sums_before(amounts, lane))
    order = np.argsort(sets.purse[lane] * len(sets.lane) + legs)
    legs, purses = legs[order], sets.purse[lane[order]]
    needed = sums_before(counted[order], purses) < shortfall[purses]
    return legs[needed], purses[needed]


def _together(rounds: list[Round]) -> Round:
    none = np.zeros(0, dtype=np.int64)
    return Round(*map(np.concatenate, zip(Round(none, none, none, none, none > 0), *rounds, strict=True)))
