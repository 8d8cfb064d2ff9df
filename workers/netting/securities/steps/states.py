"""Where every trade stands in its lifecycle."""

from datetime import date

import polars as pl

from contracts.kinds.trading import TRADE_KEY, TRADES
from contracts.lifecycles import TRADE
from contracts.reports.securities import CYCLES, FAILED_TRADES, TRADE_STATES
from workers.netting.securities.steps.obligations import left_by_first_process
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.registry import view


@view(TRADE_STATES)
def trade_states(books: Context) -> pl.DataFrame:
    """A trade that was due before the books' first day is history, and is left out."""
    trades = books.rows(TRADES, [*TRADE_STATES.schema, "process"], cancelled=True)
    trades = trades.filter(pl.col("settlement_date") >= (books.run.start or date.min))
    failed = books.stored(FAILED_TRADES).select(*TRADE_KEY, failed_as="status")
    closed = books.stored(CYCLES).filter(status="closed")["settlement_date"]
    settled_in_first, put_off = left_by_first_process(books, trades) if books.today not in closed else (False, False)
    status = (
        pl.when(TRADES.is_cancelled(), pl.col("failed_as").ne_missing("annulled"))
        .then(pl.lit("cancelled"))
        .when(pl.col("failed_as").is_not_null())
        .then("failed_as")
        .when(pl.col("settlement_date").is_in(closed.implode()) | settled_in_first)
        .then(pl.lit("settled"))
        .when(put_off)
        .then(pl.lit(TRADE.after("pending", "put_off")))
        .otherwise(pl.lit("pending"))
    )
    if row := books.trace.focus(TRADE_STATES):
        this = books.rows(TRADES, first=row["trade_date"], last=row["trade_date"], cancelled=True)
        books.trace.say(f"It is in the cycle of {row['settlement_date']}, and is now {row['status']}.")
        books.trace.inputs("The trade", this.filter(trade_id=row["trade_id"]))
    return trades.join(failed, on=TRADE_KEY, how="left", maintain_order="left").with_columns(status=status)
