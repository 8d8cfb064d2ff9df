"""Checks, at intake, on what a participant asks of CAVALI's procedure for one of its own trades."""

import polars as pl

from contracts.kinds.cavali import WITHDRAWAL_CHOICES
from contracts.kinds.trading import TRADE_KEY, TRADES
from workers.runtime.toolkit.intake_context import IntakeContext, refuse
from workers.runtime.toolkit.registry import admit, prepare
from workers.runtime.toolkit.settlement_day import is_cavali, last_cut_off
from workers.store.snapshot import stack

NEEDS_CAVALI = 'it serves only CAVALI\'s procedure; set procedure = "cavali"'
_LOOKED_UP = [*TRADE_KEY, "buyer", "seller", "settlement_date"]


@prepare(WITHDRAWAL_CHOICES)
def only_under_cavali(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    return refuse(rows, pl.lit(not is_cavali(books)), "at", NEEDS_CAVALI)


def own_trades(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    """Each row's `line`, beside every trade of its participant that it may name: made by its day, and due from then."""
    first = rows.select(pl.min("at").dt.date()).item()
    parts = [part for part in books.input_parts(TRADES) if (part.last_due or first) >= first]
    ids = pl.col("trade_id").is_in(rows["trade_id"].implode())
    trades = stack(
        (piece.filter(ids) for piece in books.pieces(TRADES, _LOOKED_UP, parts=parts)), TRADES.schema, _LOOKED_UP
    )
    asked = rows.select("line", "participant", "trade_id", "effective", day=pl.col("at").dt.date(), named="trade_date")
    return asked.join(trades, on="trade_id").filter(
        pl.any_horizontal(pl.col("buyer", "seller") == pl.col("participant")),
        pl.col("named").eq(pl.col("trade_date")).fill_null(pl.col("trade_date") <= pl.col("day")),
        pl.col("settlement_date") >= pl.col("day"),
    )


def refuse_unless_named(rows: pl.DataFrame, trades: pl.DataFrame) -> pl.DataFrame:
    """One reason for a trade that is not there and for another's, so that a participant learns nothing of others."""
    unknown = pl.format("{} has no trade {} that is due on or after that day", "participant", "trade_id")
    return refuse(rows, ~pl.col("line").is_in(trades["line"].implode()), "trade_id", unknown)


@admit(WITHDRAWAL_CHOICES)
def check_choice(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    trades = own_trades(books, rows)
    days = trades["settlement_date"].unique()
    closes = pl.col("settlement_date").replace_strict(
        days, [last_cut_off(books, day) for day in days], return_dtype=pl.Datetime("us")
    )
    in_time = trades.filter(pl.col("effective") <= closes)["line"]
    rows = refuse_unless_named(rows, trades)
    return refuse(rows, ~pl.col("line").is_in(in_time.implode()), "at", "it is late: the trade's last process has run")
