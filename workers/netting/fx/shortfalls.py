"""Which trades leave a currency cycle when funds fall short (art. 24; DV 13, 3.1). None settles in part."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from contracts.money import money
from workers.netting.fx.sets import Flags, Integers, NettingSets, stable_order, sums_before


class Round(NamedTuple):
    short: Integers  # the purses that were short
    needs: Integers  # what each of them needed
    trades: Integers  # the trades that left
    purses: Integers  # for each, the purse that answers for it
    by_order: Flags  # and whether trade order picked it


class Left(NamedTuple):
    trades: pl.DataFrame  # index, round, short_participant, short_currency, rule, cause
    shortfalls: pl.DataFrame  # round, participant, currency, needs, shortfall, cause


def withdraw(sets: NettingSets, last_cycle: bool, nominators: Collection[str] = ()) -> Left:
    """Rounds run until nobody is short. `nominators` are those that have nominated anything for this cycle.

    A participant that was short in round 1 is a defaulter; any other shortfall is a knock-on.
    """
    rounds = list(_rounds(sets.copy(), _choosing(sets, last_cycle, nominators)))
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
    return Left(left, shortfalls)


def at_risk(sets: NettingSets, last_cycle: bool, nominators: Collection[str] = ()) -> pl.DataFrame:
    """Participant, short_currency and `index` of the trades that it would lose if all the others paid in full."""
    short = sets.purses.filter(sets.needs > sets.available)["participant"]
    exposed = sets.purses["participant"].is_in(short.implode()).to_numpy()
    alone, originals = sets.one_sided(exposed)
    _, _, trades, answering, _ = _together(list(_rounds(alone, _choosing(alone, last_cycle, nominators))))
    lost = originals[trades]
    order = stable_order(lost)
    return sets.purses[answering[order]].select("participant", short_currency="currency", index=pl.Series(lost[order]))


def _choosing(sets: NettingSets, last_cycle: bool, nominators: Collection[str]) -> Flags:
    """The purses whose trades leave unless nominated: all of them, but in the last cycle only the nominators'."""
    nominating = sets.purses["participant"].is_in(pl.Series(sorted(nominators), dtype=pl.String).implode())
    return np.asarray(nominating.fill_null(False).to_numpy() | (not last_cycle))


def _rounds(sets: NettingSets, choosing: Flags) -> Iterator[Round]:
    defaulting = sets.needs > sets.available
    while (is_short := sets.needs > sets.available).any():
        owing = np.flatnonzero(sets.net > 0)
        owing = owing[is_short[sets.purse[owing]]]
        loose = owing[choosing[sets.purse[owing]] & (sets.not_nominated[sets.side_of_lane[owing]] > 0)]
        by_order = is_short.copy()
        by_order[sets.purse[loose]] = False
        marks = (_not_nominated(sets, loose), _newest(sets, owing[by_order[sets.purse[owing]]]))
        legs, purses = (np.concatenate(each) for each in zip(*marks, strict=True))
        # Where both sides marked a trade, a defaulter answers for it before a knock-on, then the buyer.
        order = stable_order(legs // 2 * 4 + 2 * ~defaulting[purses] + legs % 2)
        first = order[np.diff(legs[order] // 2, prepend=-1) != 0]
        assert len(first), "a participant that pays nothing cannot be short"
        short = np.flatnonzero(is_short)
        yield Round(short, sets.needs[short], legs[first] // 2, purses[first], by_order[purses[first]])
        sets.remove(legs[first] // 2)


def _not_nominated(sets: NettingSets, lanes: Integers) -> tuple[Integers, Integers]:
    """Every trade that it has not nominated, in the sets where it owes the currency. Returns legs and purses."""
    if not len(lanes):
        return lanes, lanes
    sides, first = np.unique(sets.side_of_lane[lanes], return_index=True)
    answering = np.full(len(sets.not_nominated), -1)
    answering[sides] = sets.purse[lanes[first]]
    legs = sets.legs_in(np.flatnonzero(answering[sets.side_of_lane] >= 0))
    legs = legs[~sets.nominated[legs]]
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
