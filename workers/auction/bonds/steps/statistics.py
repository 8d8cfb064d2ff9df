"""Each bond's daily statistics (5): what traded, at what average yield, and what is held and pledged."""

import polars as pl

from contracts.amending import Restatable
from contracts.bonds.amortisation import on_original_face
from contracts.bonds.pricing import yield_from_dirty_price
from contracts.bonds.schedule import accrued_interest, with_period
from contracts.bonds.terms import with_bond_terms
from contracts.custody import BOOK
from contracts.kinds.trading import TRADES
from contracts.money import NUMBER_SCALE, divide_half_up, scaled, unscaled
from contracts.reports.bonds import BOND_STATISTICS
from workers.auction.bonds.steps.accounts import holdings
from workers.runtime.toolkit.bonds import listed_bonds
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import DAY_END, Flow
from workers.runtime.toolkit.registry import step

_NOTHING_TRADED = BOND_STATISTICS.conform([]).select("instrument", "trades", "traded", "average_yield")


def _has_news(books: Context) -> bool:
    day, pages = books.today, books.snapshot.parts("ledger", BOOK).values()
    if books.snapshot.dated_parts("ledger", BOOK, day, day):
        return True
    return books.has_rows(TRADES, day, day) and bool(pages or books.instrument_versions["coupon"].is_not_null().any())


STATISTICS = Flow(
    "bond_statistics",
    BOOK,
    "Daily statistics of bonds",
    DAY_END,
    "all",
    _has_news,
    rank=70,
    restated=Restatable.REGISTER,
)


def traded(trades: pl.DataFrame, terms: pl.DataFrame) -> pl.DataFrame:
    """Per instrument: trades, face value traded, and the yield of their prices weighted by face value."""
    alike = trades.group_by("instrument", "trade_date", "price", settlement_date="due_date")
    deals = with_bond_terms(alike.agg(pl.col("quantity").sum(), trades=pl.len()), "trade_date", terms)
    usable = with_period(deals.filter(pl.col("fault").is_null()))
    dirty = on_original_face("price").cast(pl.Float64) * pl.col("face") / 100 + accrued_interest().cast(pl.Float64)
    usable = usable.with_columns(yield_from_dirty_price(usable.with_columns(dirty_price=dirty))).drop_nulls("yield")
    weight = pl.col("quantity").cast(pl.Int128)
    sums = usable.group_by("instrument").agg(top=(scaled("yield") * weight).sum(), bottom=weight.sum())
    average = unscaled(divide_half_up(pl.col("top"), pl.col("bottom") * (NUMBER_SCALE // 10**4)), 4)
    totals = deals.group_by("instrument").agg(pl.col("trades").sum(), traded=pl.col("quantity").sum())
    return totals.join(sums.select("instrument", average_yield=average), on="instrument", how="left")


@step(STATISTICS)
def publish_statistics(books: Context) -> None:
    day, columns = books.today, ["instrument", "trade_date", "due_date", "price", "quantity", "debt"]
    trades = books.rows(TRADES, columns, first=day, last=day).filter("debt")
    held = (
        holdings(books)
        .join(books.instruments().filter(pl.col("class") != "debt"), on="instrument", how="anti")
        .group_by("instrument")
        .agg(pl.col("pledged").sum(), outstanding=pl.col("quantity").sum(), holders=pl.len())
    )
    dealt = traded(trades, listed_bonds(books)) if trades.height else _NOTHING_TRADED
    rows = dealt.join(held, on="instrument", how="full", coalesce=True)
    counts = pl.col("trades", "traded", "outstanding", "pledged", "holders").fill_null(0)
    books.publish(BOND_STATISTICS, rows.with_columns(counts, date=day), key=day)
    if row := books.trace.focus(BOND_STATISTICS):
        books.trace.say("Each trade's yield comes from its price plus accrued interest, and weighs by its face value.")
        books.trace.inputs("The day's trades", trades.filter(instrument=row["instrument"]))
