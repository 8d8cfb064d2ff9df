"""Suggested nominations for the open currency cycle. They are worked out when read, and change nothing."""

from collections.abc import Collection

import polars as pl

from contracts.money import MONEY_DTYPE
from contracts.reports.optimiser import FX_SUGGESTIONS
from workers.netting.currencies.bilateral import NETTED, PURSE, payments_of
from workers.netting.currencies.sets import NettingSets
from workers.netting.currencies.steps.day import TRADE_KEY, Cycle
from workers.netting.currencies.steps.reports import open_cycle
from workers.netting.currencies.suggestion import best_to_leave, lost_by_rule
from workers.netting.optimiser.solver import Effort
from workers.netting.optimiser.steps.values import home_values
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.registry import view
from workers.store.snapshot import stack


def _suggestion(cycle: Cycle, participant: str, effort: Effort) -> pl.DataFrame:
    own = (pl.col("buyer") == participant) | (pl.col("seller") == participant)
    trades = cycle.ordered.filter(own).select(*TRADE_KEY, *NETTED)
    others = (
        payments_of(trades)
        .select(participant="payer", currency="currency")
        .filter(pl.col("participant") != participant)
    )
    unlimited = others.unique().with_columns(available=pl.lit(None, MONEY_DTYPE))
    sets = NettingSets(
        trades, pl.concat([cycle.funds.filter(participant=participant).select(*PURSE, "available"), unlimited])
    )
    by_rule = lost_by_rule(sets, cycle.is_last)
    leaving = best_to_leave(sets, home_values(cycle.books, trades)[0], by_rule, effort)
    return trades.with_columns(
        participant=pl.lit(participant),
        settlement_date=cycle.books.today,
        cycle=cycle.number,
        nominate=pl.Series(~leaving),
        kept_anyway=pl.Series(~by_rule),
    )


@view(FX_SUGGESTIONS)
def suggestions(books: Context, only: Collection[str] = ()) -> pl.DataFrame:
    """For those that are short and have not nominated yet, since a nomination cannot be taken back."""
    cycle = open_cycle(books)
    if cycle is None or cycle.trades.is_empty():
        return FX_SUGGESTIONS.conform([])
    short = set(cycle.cover(cycle.positions).filter(pl.col("to_pay") > 0)["participant"]) - cycle.nominators
    asked = sorted(short.intersection(only) if only else short)
    seconds = float(books.parameter("optimiser.nomination_seconds")) / max(len(asked), 1)
    effort = Effort(seconds, float(books.parameter("optimiser.close_enough")))
    return stack((FX_SUGGESTIONS.conform(_suggestion(cycle, each, effort)) for each in asked), FX_SUGGESTIONS.schema)
