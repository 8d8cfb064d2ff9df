"""Before the cut-off: who is still short, and by how much."""

import polars as pl

from contracts.money import money
from contracts.reports.securities import CYCLES, FUNDING_GAPS
from workers.netting.securities.multilateral import HOLDING
from workers.netting.securities.steps.obligations import sums_due
from workers.netting.securities.steps.positions import positions_at_cut_off, without_immovable
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.registry import view


@view(FUNDING_GAPS)
def funding_gaps(books: Context) -> pl.DataFrame:
    """The positions that the next cut-off would find, if nothing more came."""
    days = books.published(CYCLES, first=books.today).filter(status="pending")["settlement_date"].sort()
    if days.is_empty():
        return FUNDING_GAPS.conform([])
    at_cut_off = Context(books.snapshot, books.moment("securities.cut_off", days[0]), books.run)
    sums, _ = without_immovable(at_cut_off, sums_due(at_cut_off, days[0]))
    short = positions_at_cut_off(at_cut_off, sums, []).filter(pl.col("slack") < 0)
    gaps = short.group_by(HOLDING).agg(owed=-pl.sum("net"), funded=pl.sum("funded"), shortfall=-pl.sum("slack"))
    return gaps.with_columns(money("owed"), money("funded"), money("shortfall"), settlement_date=days[0])
