"""Every participant's default in a securities cycle, then the worst pairs': does the fund cover the two worst?"""

from collections.abc import Callable, Iterable, Sequence
from datetime import date
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from itertools import combinations

import polars as pl

from contracts.cover import PROCESSES, CashAmount, CashShortfalls, CoverDrawn, CoverGranted
from contracts.errors import UsageError
from contracts.messages import Message
from contracts.money import MONEY_DTYPE, ZERO, round_half_up
from contracts.reports.securities import HAS_FAILED, OBLIGATIONS, WITHDRAWALS
from workers.audit.drill import check_scenario
from workers.audit.rehearsal import Day, Scenario
from workers.runtime.toolkit.context import Context
from workers.store.database import Database

PAIRED = 5  # the worst single defaults, of which every pair is tried
_Cash = dict[tuple[str, str], Decimal]  # by participant and currency


class Trial(Message):
    day: date
    through: int  # the journal entry up to which every trial sees the books
    scenario: Scenario


class TrialResult(Message):
    """Amounts are in the home currency, at the day's rates."""

    failing: tuple[str, ...]
    shortfall: Decimal  # the failing participants' cash, at the cut-off
    granted: Decimal  # to them, by the fund
    covered: bool  # whether that is all of it
    fund_used: Decimal
    withdrawn: Decimal
    trades: int
    knock_ons: int
    unconverted: tuple[str, ...] = ()  # currencies left out of the amounts for lack of a rate


Runner = Callable[[Sequence[Trial]], Iterable[TrialResult]]


@lru_cache(maxsize=1)
def _day(database: Database, day: date, through: int) -> Day:
    return Day(database, day, through)


def run_trial(database: Database, trial: Trial) -> TrialResult:
    failing, day = trial.scenario.failing, _day(database, trial.day, trial.through)
    books = day.rehearse(trial.scenario, PROCESSES)
    short, granted, drawn, is_covered = _Cash(), _Cash(), _Cash(), True
    for run in map(str, day.process_runs):  # what a later process asks comes on top of what an earlier one drew
        asked = _cash((books.recall(CashShortfalls, run) or CashShortfalls()).shortfalls, failing)
        grants = _cash((books.recall(CoverGranted, run) or CoverGranted()).grants, failing)
        for most, amounts in ((short, asked), (granted, grants)):
            for holding, amount in amounts.items():
                most[holding] = max(most.get(holding, ZERO), drawn.get(holding, ZERO) + amount)
        for holding, amount in _cash((books.recall(CoverDrawn, run) or CoverDrawn()).draws).items():
            drawn[holding] = drawn.get(holding, ZERO) + amount
        is_covered &= asked == grants
    withdrawn, exchange = books.stored(WITHDRAWALS, trial.day).filter(HAS_FAILED), _Exchange(books)
    return TrialResult(
        failing=failing,
        shortfall=exchange.total(_pairs(short)),
        granted=exchange.total(_pairs(granted)),
        covered=is_covered,
        fund_used=exchange.total(_pairs(drawn)),
        withdrawn=exchange.total(withdrawn.group_by("currency").agg(pl.col("amount").sum()).rows()),
        trades=withdrawn.height,
        knock_ons=withdrawn.filter(cause="knock_on").height,
        unconverted=tuple(sorted(exchange.lacking)),
    )


def _cash(amounts: Iterable[CashAmount], only: Sequence[str] | None = None) -> _Cash:
    return {
        (each.participant, each.currency): each.amount for each in amounts if only is None or each.participant in only
    }


def _pairs(amounts: _Cash) -> list[tuple[str, Decimal]]:
    return [(currency, amount) for (_, currency), amount in amounts.items()]


class _Exchange:
    def __init__(self, books: Context) -> None:
        self._books, self.lacking = books, set[str]()

    def total(self, amounts: Iterable[tuple[str, Decimal]]) -> Decimal:
        total = Fraction()
        for currency, amount in amounts:
            if rate := self._books.rates.exchange(currency, self._books.config.currency, self._books.today):
                total += Fraction(amount) * rate
            else:
                self.lacking.add(currency)
        return round_half_up(total)


def each_default(day: Day, scenario: Scenario | None = None, run: Runner | None = None) -> pl.DataFrame:
    """A row for each trial, the pairs first, and the worst first among them. Without `run`, they run in this process.

    The worst is the largest shortfall. Withdrawal is by the rule, so that every trial is quick and can be repeated.
    """
    scenario = scenario or Scenario()
    check_scenario(day.latest, scenario)
    members = day.latest.stored(OBLIGATIONS, day.date)["participant"].unique().sort()
    if members.is_empty():
        raise UsageError(f"nobody owes anything in a securities cycle on {day.date}")

    def worst_first(groups: Iterable[tuple[str, ...]]) -> list[TrialResult]:
        changed = (scenario.model_copy(update={"failing": group, "withdrawal": "rule"}) for group in groups)
        trials = [Trial(day=day.date, through=day.latest.snapshot.seq, scenario=each) for each in changed]
        results = run(trials) if run else (run_trial(day.database, trial) for trial in trials)
        return sorted(results, key=lambda result: (-result.shortfall, -result.withdrawn, result.failing))

    singles = worst_first((member,) for member in members)
    pairs = worst_first(combinations(sorted(result.failing[0] for result in singles[:PAIRED]), 2))
    rows = [
        result.model_dump(exclude={"version"})
        | {"failing": " + ".join(result.failing), "unconverted": " ".join(result.unconverted) or None}
        | {"defaulters": len(result.failing)}
        for result in (*pairs, *singles)
    ]
    amounts = dict.fromkeys(("shortfall", "granted", "fund_used", "withdrawn"), MONEY_DTYPE)
    return pl.DataFrame(rows, schema_overrides=amounts | {"unconverted": pl.String()})
