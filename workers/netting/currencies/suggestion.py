"""The nomination with which a short participant settles the most, if all the others pay in full (DV 13, 3.1)."""

import numpy as np

from workers.netting.currencies.sets import UNLIMITED, NettingSets
from workers.netting.currencies.shortfalls import withdraw
from workers.netting.optimiser.solver import Effort, Flags, Integers, Programme, least_loss


def lost_by_rule(sets: NettingSets, last_cycle: bool) -> Flags:
    leaving = ~sets.live
    leaving[withdraw(sets, last_cycle).trades["index"].to_numpy()] = True
    return leaving


def _without(sets: NettingSets, leaving: Flags) -> NettingSets:
    rest = sets.copy()
    rest.remove(np.flatnonzero(leaving))
    return rest


def best_to_leave(sets: NettingSets, values: Integers, by_rule: Flags, effort: Effort) -> Flags:
    """`sets` holds one participant's trades, and only its own funds are limited. It should nominate all the others.

    Credits in one set do not offset debits in another, so each set's debit is a column: it is at least the set's net
    and at least zero, and the debits in a currency add up to no more than the funds.
    """
    limited = sets.available < UNLIMITED
    lanes = np.flatnonzero(limited[sets.purse])
    row_of_lane = np.full(len(sets.purse), -1)
    row_of_lane[lanes] = np.arange(len(lanes))
    debits, trades = len(values) + np.arange(len(lanes)), np.arange(len(sets.lane)) // 2
    ones = np.ones(len(lanes), dtype=np.int64)
    rows = np.concatenate(
        [
            row_of_lane[sets.lane],
            row_of_lane[sets.lane ^ 1],
            row_of_lane[lanes],
            len(lanes) + (np.cumsum(limited) - 1)[sets.purse[lanes]],
        ]
    )
    coefficients = np.concatenate([sets.amount, -sets.amount, ones, -ones])
    used = (rows >= 0) & (coefficients != 0)
    programme = Programme(
        values,
        rows[used],
        np.concatenate([trades, trades, debits, debits])[used],
        coefficients[used],
        np.concatenate([sets.net[lanes], -sets.available[limited]]),
        lambda leaving: lost_by_rule(_without(sets, leaving), last_cycle=True),
    )
    return least_loss(programme, by_rule, effort).leaving
