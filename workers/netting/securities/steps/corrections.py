"""Corrections of trades whose cycle has closed. What has settled changes only by a reversing entry."""

from datetime import date

import polars as pl

from contracts.cover import SECURITIES_BOOK as BOOK
from contracts.kinds.trading import TRADES
from contracts.reports.securities import ADJUSTMENTS, FAILED_TRADES
from workers.netting.flows import NETTING
from workers.netting.securities.multilateral import HOLDING, legs_of
from workers.netting.securities.steps.intake import TRADE_KEY
from workers.netting.securities.steps.obligations import first_open_day
from workers.netting.securities.steps.resolutions import update_failed
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.registry import step

_TERMS = ("instrument", "buyer", "seller", "quantity", "currency", "amount")


@step(NETTING, 50)
def adjust_closed_cycles(books: Context) -> None:
    closed = pl.col("settlement_date").is_between(books.run.start or date.min, first_open_day(books), closed="left")
    old = books.replaced_rows(TRADES).filter(closed, pl.col("status") != "cancelled")
    if old.is_empty():
        return
    new = books.new_rows(TRADES).join(old, on=TRADE_KEY, how="semi")
    unsettled = (
        books.published(FAILED_TRADES).filter(pl.col("status") != "settled_gross").join(old, on=TRADE_KEY, how="semi")
    )
    for failed in unsettled.filter(status="withdrawn").iter_rows(named=True):
        version = new.filter(trade_date=failed["trade_date"], trade_id=failed["trade_id"]).select(_TERMS)
        annulled = {"status": "annulled", "resolved_at": books.now}
        update_failed(books, failed, version.row(0, named=True) if version.height else annulled)

    old, new = (legs_of(trades.join(unsettled, on=TRADE_KEY, how="anti"), *TRADE_KEY) for trades in (old, new))
    old = old.with_columns(-pl.col("amount"))
    entry = {"account": pl.lit("adjustments"), "reference": pl.format("{} {}", *TRADE_KEY)}
    books.ledger.post(BOOK, "reversal of a settled trade", old.with_columns(**entry))
    books.ledger.post(BOOK, "settled trade as corrected", new.with_columns(**entry))
    owed = (
        pl.concat([old, new]).group_by(*TRADE_KEY, *HOLDING).agg(net=pl.col("amount").sum()).filter(pl.col("net") != 0)
    )
    books.publish(ADJUSTMENTS, owed.with_columns(at=books.now))
    for participant, day, trade in owed.select("participant", *TRADE_KEY).unique().iter_rows():
        books.notify(
            participant, "adjustment", f"Trade {trade} of {day} was corrected after it settled; see adjustments."
        )
    if owed.height:
        count = owed.select(TRADE_KEY).n_unique()
        books.attention(
            "adjustment", f"Corrections of {count:,} settled trades leave amounts to move; see adjustments."
        )
