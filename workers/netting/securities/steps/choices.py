"""Checks, at intake, on what a participant asks of CAVALI's procedure for one of its own trades."""

from datetime import datetime

import polars as pl

from contracts.correctable import SPENT
from contracts.kinds.cavali import CAVALI_KINDS, WITHDRAWAL_CHOICES
from contracts.kinds.trading import SETTLERS, TRADE_KEY, TRADES
from workers.netting.securities.steps.instructions import Instructions
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.intake_context import IntakeContext, refuse
from workers.runtime.toolkit.registry import admit, prepare, states
from workers.runtime.toolkit.settlement_day import is_cavali, last_cut_off, on_each_day
from workers.store.snapshot import stack

NEEDS_CAVALI = 'it serves only CAVALI\'s procedure; set procedure = "cavali"'
_LOOKED_UP = [*TRADE_KEY, "time", "instrument", "buyer", "seller", "quantity", "debt", "due_date", "settlement_date"]


def only_under_cavali(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    return refuse(rows, pl.lit(not is_cavali(books)), "at" if "at" in rows.columns else "date", NEEDS_CAVALI)


for _kind in CAVALI_KINDS:
    prepare(_kind, 10)(only_under_cavali)


def named_trades(books: Context, rows: pl.DataFrame) -> pl.DataFrame:
    """The trades that the rows name by trade date and id."""
    days = rows["trade_date"].drop_nulls().unique().sort()
    pieces = (piece for day in days for piece in books.pieces(TRADES, first=day, last=day, future=True))
    return stack((piece.join(rows, on=TRADE_KEY, how="semi") for piece in pieces), TRADES.schema)


def own_trades(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    """Each row's `line`, beside every trade that it may name: made by its day, and due from then.

    A participant's own trades are those that it made, and those that it settles for another.
    """
    first = rows.select(pl.min("at").dt.date()).item()
    parts = [part for part in books.input_parts(TRADES) if (part.last_due or first) >= first]
    ids = pl.col("trade_id").is_in(rows["trade_id"].implode())
    trades = stack(
        (piece.filter(ids) for piece in books.pieces(TRADES, _LOOKED_UP, parts=parts)), TRADES.schema, _LOOKED_UP
    )
    asked = rows.select("line", "participant", "trade_id", "effective", day=pl.col("at").dt.date(), named="trade_date")
    found = asked.join(trades, on="trade_id").filter(
        pl.col("named").eq(pl.col("trade_date")).fill_null(pl.col("trade_date") <= pl.col("day")),
        pl.col("settlement_date") >= pl.col("day"),
    )
    is_party = pl.any_horizontal(pl.col("buyer", "seller", *SETTLERS) == pl.col("participant"))
    settled_for = Instructions(books).with_settlers(found.unique(TRADE_KEY), pl.lit(datetime.max))
    return found.join(settled_for.select(*TRADE_KEY, *SETTLERS), on=TRADE_KEY).filter(is_party)


def has_line(lines: pl.DataFrame) -> pl.Expr:
    return pl.col("line").is_in(lines["line"].implode())


def refuse_unless_named(rows: pl.DataFrame, trades: pl.DataFrame) -> pl.DataFrame:
    """One reason for a trade that is not there and for another's, so that a participant learns nothing of others."""
    unknown = pl.format("{} has no trade {} that is due on or after that day", "participant", "trade_id")
    return refuse(rows, ~has_line(trades), "trade_id", unknown)


@admit(WITHDRAWAL_CHOICES)
def check_choice(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    trades = own_trades(books, rows)
    closes = on_each_day(trades["settlement_date"], lambda day: last_cut_off(books, day))
    in_time = trades.filter(pl.col("effective") <= closes)
    rows = refuse_unless_named(rows, trades)
    return refuse(rows, ~has_line(in_time), "at", "it is late: the trade's last process has run")


@states(WITHDRAWAL_CHOICES)
def choices_of_earlier_days(books: IntakeContext, rows: pl.DataFrame) -> pl.Expr:
    """Without its date, the same id may name another trade today."""
    return pl.when(pl.col("trade_date").is_null(), pl.col("at").dt.date() < books.today).then(pl.lit(SPENT))
