"""Optimal withdrawal (retiro óptimo): keep the whole trades that settle the most value with nobody short."""

from dataclasses import replace

import numpy as np
import polars as pl

from workers.netting.optimiser.solver import Effort, Flags, Integers, Programme, Solution, least_loss
from workers.netting.securities.criteria import CRITERIA
from workers.netting.securities.withdrawal import UNLIMITED, Deliveries, Withdrawn, described, withdraw

_PASSES = 20
_GREEDY_WORK = 10**7  # in trades looked at
_HARM = 10  # a shortfall passed on costs a further withdrawal, which may pass on another


def flags_of(cycle: Deliveries, withdrawn: Withdrawn) -> Flags:
    leaving = np.zeros(len(cycle.amount) // 2, dtype=bool)
    leaving[cycle.whole(withdrawn.trades["index"].to_numpy())] = True
    return leaving


def nobody_is_short(cycle: Deliveries, leaving: Flags) -> bool:
    return bool((cycle.slack_without(np.flatnonzero(leaving)) >= 0).all())


class _Greedy:
    """Makes up each shortfall with the deliveries that cost least for what they mend, counting the harm to others."""

    def __init__(self, cycle: Deliveries, values: Integers) -> None:
        self._cycle, self._values = cycle, values
        legs = np.flatnonzero((cycle.payer != cycle.payee) & (cycle.amount > 0))
        self._legs = legs[np.argsort(cycle.payer[legs], kind="stable")]
        self._starts = np.searchsorted(cycle.payer[self._legs], np.arange(len(cycle.slack) + 1))

    def mended(self, leaving: Flags) -> Flags:
        """It may give up while somebody is still short."""
        cycle, leaving, work = self._cycle, leaving.copy(), 0
        slack = cycle.slack_without(np.flatnonzero(leaving))
        while slack[position := int(slack.argmin())] < 0 and work < _GREEDY_WORK:
            legs = self._legs[self._starts[position] : self._starts[position + 1]]
            legs = legs[~leaving[legs // 2]]
            harm = sum(
                (1 - slack[cycle.payee[each]] / np.maximum(cycle.amount[each], 1)).clip(0, 1)
                for each in (legs, legs ^ 1)
            )
            mends = np.minimum(cycle.amount[legs], -slack[position])
            # Among trades of one price and no harm, the half hundredth favours the largest, and so fewer leave.
            leg = legs[((self._values[legs // 2] * (1 + _HARM * harm) + 0.5) / mends).argmin()]
            for each in (leg, leg ^ 1):
                slack[cycle.payer[each]] += cycle.amount[each]
                slack[cycle.payee[each]] -= cycle.amount[each]
            leaving[leg // 2] = True
            work += len(legs) + len(slack) // 16 + 1000
        return leaving


def _without(cycle: Deliveries, leaving: Flags) -> Deliveries:
    legs = np.repeat(~leaving, 2)
    rest = {name: getattr(cycle, name)[legs] for name in ("payer", "payee", "amount")}
    part_of = None if cycle.part_of is None else cycle.part_of[~leaving]
    return replace(cycle, **rest, slack=cycle.slack_without(np.flatnonzero(leaving)), part_of=part_of)


def _completed(cycle: Deliveries, leaving: Flags) -> Flags:
    """With the rule applied to whatever shortfall that choice leaves."""
    if nobody_is_short(cycle, leaving):
        return leaving
    staying, more = np.flatnonzero(~leaving), withdraw(_without(cycle, leaving))
    completed = leaving.copy()
    completed[cycle.whole(staying[more.trades["index"].to_numpy()])] = True
    return completed


def _reinstated(cycle: Deliveries, values: Integers, leaving: Flags) -> Flags:
    """Put back, largest first, each trade that both sides can deliver."""
    leaving, slack = leaving.copy(), cycle.slack_without(np.flatnonzero(leaving))
    needed = np.where(cycle.payer == cycle.payee, 0, cycle.amount)
    for _ in range(_PASSES):
        fitting = np.flatnonzero(leaving & (slack[cycle.payer] >= needed).reshape(-1, 2).all(axis=1))
        if not len(fitting):
            break
        for trade in fitting[np.argsort(-values[fitting], kind="stable")]:
            legs = slice(2 * trade, 2 * trade + 2)
            if (slack[cycle.payer[legs]] >= needed[legs]).all():
                slack[cycle.payer[legs]] -= needed[legs]
                slack[cycle.payee[legs]] += needed[legs]
                leaving[trade] = False
    return leaving


def optimise(cycle: Deliveries, values: Integers, by_rule: Flags, effort: Effort) -> Solution:
    """`values` are the trades' amounts in hundredths of one currency."""
    if cycle.part_of is not None:  # solved as if parts could leave alone, which still bounds the loss, and then mended
        parts, bound = optimise(replace(cycle, part_of=None), values, by_rule, effort)
        wholes = np.zeros_like(parts)
        wholes[cycle.whole(np.flatnonzero(parts))] = True
        return Solution(_completed(cycle, wholes), bound)
    legs = np.flatnonzero(cycle.payer != cycle.payee)
    positions = np.concatenate([cycle.payer[legs], cycle.payee[legs]])
    changes = np.concatenate([cycle.amount[legs], -cycle.amount[legs]])
    # A position that could lose all that it receives and still deliver constrains nothing.
    worst = cycle.slack.copy()
    np.add.at(worst, positions, np.minimum(changes, 0))
    binding = (worst < 0) & (cycle.slack < UNLIMITED // 2)
    used = binding[positions] & (changes != 0)
    greedy = _Greedy(cycle, values)
    programme = Programme(
        values,
        (np.cumsum(binding) - 1)[positions[used]],
        np.tile(legs // 2, 2)[used],
        changes[used],
        -cycle.slack[binding],
        lambda leaving: _reinstated(cycle, values, _completed(cycle, greedy.mended(leaving))),
    )
    return least_loss(programme, by_rule, effort)


def optimise_the_rest(cycle: Deliveries, values: Integers, by_rule: Flags, chosen: Flags, effort: Effort) -> Solution:
    """The same, where the trades that their participants have `chosen` to lose leave in any case."""
    rest, leaving = _without(cycle, chosen) if chosen.any() else cycle, chosen.copy()
    if (rest.slack >= 0).all():
        return Solution(leaving, int(values[chosen].sum()))
    leaving[~chosen], bound = optimise(rest, values[~chosen], by_rule[~chosen], effort)
    return Solution(leaving, None if bound is None else bound + int(values[chosen].sum()))


def attributed(cycle: Deliveries, leaving: Flags, chosen: Flags | None = None) -> Withdrawn:
    """As one round. A trade is put down to a defaulter that delivers in it, else to the side that could not now."""
    legs, slack = np.flatnonzero(np.repeat(leaving, 2)), cycle.slack_without(np.flatnonzero(leaving))
    able = slack[cycle.payer[legs]] >= cycle.amount[legs]
    legs = legs[np.argsort(able, kind="stable")]
    why = np.full(len(legs), CRITERIA.index("optimiser"))
    if chosen is not None:
        why[chosen[legs // 2]] = CRITERIA.index("chosen")
    short = np.flatnonzero(cycle.slack < 0)
    marks = pl.DataFrame({"index": legs // 2, "position": cycle.payer[legs], "criterion": why}).with_columns(round=1)
    shortfalls = pl.DataFrame({"position": short, "shortfall": -cycle.slack[short]}).with_columns(round=1)
    return described(cycle, [marks], [shortfalls])
