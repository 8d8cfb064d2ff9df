"""`withdrawal = "optimal"` in a securities cycle. The decision is stored, and a replay checks it instead of solving."""

from collections.abc import Mapping
from datetime import date
from fractions import Fraction
from typing import Any

import numpy as np
import polars as pl

from contracts.cover import process_of
from contracts.kinds.trading import TRADE_KEY
from contracts.money import cents, from_cents, round_half_up, show_amount
from contracts.reports.optimiser import OPTIMISED_CYCLES
from contracts.reports.securities import FAILED_TRADES, WITHDRAWALS
from contracts.wording import plural
from workers.netting.optimiser.solver import Effort, Solution
from workers.netting.optimiser.steps.values import home_values
from workers.netting.securities.optimal import attributed, flags_of, nobody_is_short, optimise_the_rest
from workers.netting.securities.steps.process import Process
from workers.netting.securities.withdrawal import Deliveries, Withdrawn
from workers.runtime.toolkit.context import Context

_DECISION = "optimal_withdrawal"


def _key(books: Context) -> date | str:
    return books.today if process_of(books.run.flow) == 1 else f"{books.today}/2"


def _recorded(books: Context, trades: pl.DataFrame) -> Solution:
    assert books.recorded is not None
    then = Context(books.recorded, books.now)
    decided = pl.concat([trades.select(TRADE_KEY).clear(), *then.recall_frames(_DECISION, _key(books))])
    found = trades.join(decided.with_columns(leaves=True), on=TRADE_KEY, how="left", maintain_order="left")
    bounds = then.stored(OPTIMISED_CYCLES, books.today).tail(1).select(cents("bound")).to_series()
    return Solution(found["leaves"].is_not_null().to_numpy(), next(iter(bounds), None))


def withdraw_optimally(books: Context, trades: pl.DataFrame, cycle: Deliveries, by_rule: Withdrawn) -> Withdrawn:
    """The optimiser's choice if it holds in whole hundredths and beats the rule; else the rule's."""
    (values, unconverted), ruled = home_values(books, trades), flags_of(cycle, by_rule)
    effort = Effort(*(float(books.parameter(f"optimiser.{name}")) for name in Effort._fields))
    chosen = flags_of(cycle, by_rule._replace(trades=by_rule.trades.filter(criterion="chosen")))
    leaving, bound = (
        _recorded(books, trades) if books.recorded else optimise_the_rest(cycle, values, ruled, chosen, effort)
    )
    is_better = nobody_is_short(cycle, leaving) and values[leaving].sum() < values[ruled].sum()
    leaving = leaving if is_better else ruled
    books.save_frame(_DECISION, _key(books), trades.filter(leaving).select(TRADE_KEY).unique(maintain_order=True))
    whole, lost = int(values.sum()), int(values[leaving].sum())
    figures = {
        "settlement_date": books.today,
        "value": from_cents(whole),
        "by_rule": from_cents(int(values[ruled].sum())),
        "withdrawn": from_cents(lost),
        "bound": None if bound is None else from_cents(bound),
        "gap": None if bound is None else round_half_up(Fraction(100 * (lost - bound), max(whole, 1)), 4),
        "unconverted": " ".join(unconverted) or None,
    }
    process = Process(books)
    process.publish(OPTIMISED_CYCLES, [figures])
    if process.focus(OPTIMISED_CYCLES) or (is_better and process.focus(WITHDRAWALS, FAILED_TRADES)):
        _explain(books, figures, trades, cycle, Solution(leaving, bound))
    return attributed(cycle, leaving, chosen) if is_better else by_rule


def _explain(
    books: Context, figures: Mapping[str, Any], trades: pl.DataFrame, cycle: Deliveries, decided: Solution
) -> None:
    trace, row = books.trace, books.trace.row
    for position in np.flatnonzero(cycle.slack < 0):
        who, asset = cycle.positions.row(int(position))
        trace.say(f"At the cut-off, {who} was short of {show_amount(from_cents(-int(cycle.slack[position])), asset)}.")
    lost, ruled = (show_amount(figures[name], books.config.currency) for name in ("withdrawn", "by_rule"))
    least = "" if decided.bound is None else f" No choice could take out less than {figures['bound']:,}."
    trace.say(
        f"The optimiser took out {plural(int(decided.leaving.sum()), 'trade')} worth {lost}; the rule, {ruled}.{least}"
    )
    trace.reading("The optimiser's decision is stored. It is checked again here, in exact arithmetic, and not solved.")
    if "trade_id" not in row:
        return
    trade = trades.with_row_index().filter(**{name: row[name] for name in TRADE_KEY})["index"][0]
    slack = cycle.slack_without(np.flatnonzero(decided.leaving))
    for leg in (2 * trade, 2 * trade + 1):
        if (lacking := int(cycle.amount[leg] - slack[cycle.payer[leg]])) > 0:
            who, asset = cycle.positions.row(int(cycle.payer[leg]))
            trace.say(f"Putting this trade back would leave {who} short of {show_amount(from_cents(lacking), asset)}.")
