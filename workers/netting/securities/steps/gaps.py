"""Before the cut-off: who is still short, and by how much."""

import polars as pl

from contracts.cover import SECURITIES_BOOK
from contracts.kinds.trading import FUNDING
from contracts.reports.securities import CYCLES, FUNDING_GAPS, OBLIGATIONS
from workers.netting.securities.multilateral import HOLDING
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.registry import view


@view(FUNDING_GAPS)
def funding_gaps(books: Context) -> pl.DataFrame:
    days = books.published(CYCLES, first=books.today).filter(status="pending")["settlement_date"].sort()
    if days.is_empty():
        return FUNDING_GAPS.conform([])
    day = days[0]
    in_time = pl.col("effective") <= books.moment("securities.cut_off", day)
    funding = books.rows(FUNDING, first=day, last=day).filter(service=SECURITIES_BOOK)
    funded = funding.group_by(HOLDING).agg(funded=pl.col("amount").filter(in_time).sum())
    owed = books.published(OBLIGATIONS, day).filter(pl.col("net") < 0).with_columns(owed=-pl.col("net"))
    both = owed.join(funded, on=HOLDING, how="inner" if books.run.assume_funded else "left")
    gaps = both.with_columns(pl.col("funded").fill_null(0)).with_columns(shortfall=pl.col("owed") - pl.col("funded"))
    return gaps.filter(pl.col("shortfall") > 0)
