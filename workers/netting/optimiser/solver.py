"""Picks the whole trades to take out so that the least value leaves, with HiGHS.

The solver works in floats and only proposes. Every proposal goes through the caller's `repair`, which works in whole
hundredths, and the best repaired one wins; so the answer is always exact, and never worse than the start.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from contracts.factors import Integers as Integers

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

_WHOLE = 1e-7  # how far from 0 or 1 a relaxed choice may be and still count as whole
_MOST_TRADES = 1_000_000  # past this, building the model alone would outlast a cut-off
_MOST_TURNS, _TURNS_BETWEEN_OFFERS = 300, 4
_SEARCHED = 2000  # the trades that branch and bound may choose among


@dataclass
class Programme:
    """Each row's sum of coefficient x column must reach its `least`. Taking every trade out must satisfy them all.

    The first columns are the trades, 1 for one that leaves; any later ones are amounts that cost nothing.
    """

    values: Integers
    rows: Integers
    columns: Integers
    coefficients: Integers
    least: Integers
    repair: Callable[[Flags], Flags]  # from any choice of trades to take out, one with which nobody is short


class Effort(NamedTuple):
    seconds: float
    close_enough: float  # the search stops this near the bound, in percent of all the trades' value


class Solution(NamedTuple):
    leaving: Flags
    bound: int | None  # the least that must leave if trades could settle in part; unknown if time ran out first


class _Search:
    def __init__(self, programme: Programme, start: Flags, effort: Effort) -> None:
        import highspy

        self._programme, self._deadline = programme, time.monotonic() + effort.seconds
        self.best, self._count = start, len(start)
        self._unit = max(float(programme.values.mean()), 1)
        self._costs = programme.values / self._unit
        self._tolerance = effort.close_enough / 100 * self._count
        self._optimal, self._integer = highspy.HighsModelStatus.kOptimal, highspy.HighsVarType.kInteger
        self._highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("presolve", "off")  # on these relaxations it takes longer than solving them
        self._load(programme)

    def _load(self, programme: Programme) -> None:
        width = max(self._count, int(programme.columns.max(initial=0)) + 1)
        is_trade = np.arange(width) < self._count
        sizes = np.abs(programme.coefficients) * np.where(is_trade, 1, self._unit)[programme.columns]
        height = len(programme.least)
        # Cash and shares differ by many powers of ten, so each row is measured in its own average coefficient.
        scale = np.maximum(
            np.bincount(programme.rows, sizes, height) / np.maximum(np.bincount(programme.rows, None, height), 1), 1
        )
        order = np.argsort(programme.columns, kind="stable")
        starts = np.searchsorted(programme.columns[order], np.arange(width))
        entries = np.sign(programme.coefficients) * sizes / scale[programme.rows]
        none = np.zeros(0, dtype=np.int32)
        self._highs.addRows(height, programme.least / scale, np.full(height, np.inf), 0, none, none, np.zeros(0))
        costs = np.concatenate([self._costs, np.zeros(width - self._count)])
        bounds = np.zeros(width), np.where(is_trade, 1, np.inf)
        self._highs.addCols(width, costs, *bounds, len(order), starts, programme.rows[order], entries[order])

    def _run(self) -> bool:
        left = self._deadline - time.monotonic()
        if left <= 0:
            return False
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + left)
        self._highs.run()
        return bool(self._highs.getModelStatus() == self._optimal)

    def _choices(self) -> Floats:
        return np.array(self._highs.getSolution().col_value[: self._count])

    def _bound(self, trades: Integers, least: float, most: float) -> None:
        self._highs.changeColsBounds(len(trades), trades, np.full(len(trades), least), np.full(len(trades), most))

    def _offer(self, leaving: Flags) -> None:
        repaired, values = self._programme.repair(leaving), self._programme.values
        if values[repaired].sum() < values[self.best].sum():
            self.best = repaired

    def _is_close(self, bound: float) -> bool:
        return bool(self._costs[self.best].sum() <= bound + self._tolerance)

    def solve(self) -> Solution:
        if not self._run():
            return Solution(self.best, None)
        relaxed, reduced = self._choices(), np.array(self._highs.getSolution().col_dual[: self._count])
        bound = float(self._costs @ relaxed)
        self._dive(relaxed, bound)
        if not self._is_close(bound):
            self._branch(relaxed, reduced)
        return Solution(self.best, min(round(bound * self._unit), int(self._programme.values[self.best].sum())))

    def _dive(self, choices: Floats, bound: float) -> None:
        """Decide the trades that the relaxation splits, and relax again, until rounding the rest up is close enough."""
        for turn in range(_MOST_TURNS):
            leaving = choices > _WHOLE
            split = np.flatnonzero(leaving & (choices < 1 - _WHOLE))
            if turn % _TURNS_BETWEEN_OFFERS == 0 or self._costs[leaving].sum() <= bound + self._tolerance:
                self._offer(leaving)
            if not len(split) or self._is_close(bound) or not self._decide(split, choices):
                break
            choices = self._choices()
        self._offer(choices > _WHOLE)

    def _decide(self, split: Integers, choices: Floats) -> bool:
        """Keep as many of the split trades as others can replace for next to nothing, the most wasteful first.

        If not even one can be replaced for less than it would waste, that one leaves. False when time has run out.
        """
        waste = self._costs * (1 - choices)
        kept = split[np.argsort(-waste[split], kind="stable")]
        while len(kept):
            self._bound(kept, 0, 0)
            affordable = waste[kept[0]] if len(kept) == 1 else self._tolerance / 20 + _WHOLE
            if self._run() and self._costs @ (self._choices() - choices) <= affordable:
                return True
            self._bound(kept, 1 if len(kept) == 1 else 0, 1)
            kept = kept[: len(kept) // 2]
        return self._run()

    def _branch(self, relaxed: Floats, reduced: Floats) -> None:
        """Branch and bound from the best so far, over the trades about which the relaxation is least sure."""
        agreed = np.abs(relaxed - self.best) < _WHOLE
        free = np.lexsort((self._costs, np.abs(reduced).round(7), agreed))[: max(_SEARCHED, int((~agreed).sum()))]
        self._bound(np.flatnonzero(self.best), 1, 1)
        self._bound(np.flatnonzero(~self.best), 0, 0)
        self._bound(free, 0, 1)
        self._highs.changeColsIntegrality(len(free), free, np.full(len(free), self._integer))
        self._highs.setSolution(self._count, np.arange(self._count), self.best.astype(np.float64))
        self._highs.setOptionValue("presolve", "on")
        self._highs.setOptionValue("mip_rel_gap", 0)
        self._highs.setOptionValue("mip_abs_gap", self._tolerance / 2)
        if (left := self._deadline - time.monotonic()) > 0:
            self._highs.setOptionValue("time_limit", left)  # unlike a relaxation, this counts from its own start
            self._highs.run()
            if self._highs.getSolution().value_valid:
                self._offer(self._choices() > 0.5)


def least_loss(programme: Programme, start: Flags, effort: Effort) -> Solution:
    """`start` is the rule's choice. The search begins from that or from what `repair` finds alone, if it is better."""
    start = min(map(programme.repair, (start, np.zeros_like(start))), key=lambda each: programme.values[each].sum())
    return Solution(start, None) if len(start) > _MOST_TRADES else _Search(programme, start, effort).solve()
