"""Lot sizes over time (2.1, 2.5), and the conversion of lots to shares (3.1, 3.2)."""

from collections.abc import Sequence
from datetime import date
from decimal import Decimal

import polars as pl

from contracts import limits
from contracts.columns import fold
from contracts.money import NUMBER_DTYPE, scaled, unscaled
from contracts.reference import versions_on, with_versions
from contracts.reports.lots import LOT_LIST
from workers.runtime.toolkit.context import Context

_AT_ONCE = ("ioc", "immediateorcancel", "inmediatoocancela", "aon", "allornone", "todoonada")


def may_exceed_a_lot(order_types: pl.Series) -> pl.Series:
    """Whether each order is immediate-or-cancel or all-or-none (4.4)."""
    spellings = [each for each in order_types.drop_nulls().unique() if fold(each) in _AT_ONCE]
    return order_types.is_in(spellings).fill_null(False)


def least_lot(nominal: Decimal, sizes: Sequence[int], tiny: Decimal, least_nominal: Decimal) -> int:
    """The smallest lot that a share of that nominal value may trade in."""
    enough = [size for size in sizes if nominal > tiny or size * nominal >= least_nominal]
    return min(enough, default=max(sizes))


def size_history(instruments: pl.DataFrame, changes: pl.DataFrame) -> pl.DataFrame:
    """Instrument, valid_from and lot_size: the listed versions that give a size, and the list's changes over them."""
    listed = instruments.select("instrument", "valid_from", "lot_size").drop_nulls("lot_size")
    changed = changes.select("instrument", valid_from="effective_date", lot_size="lot_size")
    return pl.concat([listed, changed]).unique(["instrument", "valid_from"], keep="last", maintain_order=True)


def lot_sizes(books: Context) -> pl.DataFrame:
    return size_history(books.instrument_versions, books.stored(LOT_LIST))


def uses_lots(books: Context) -> bool:
    """Whether any share has ever been on the list, or any code is a fraction code."""
    instruments = books.instrument_versions
    listed = (instruments["lot_size"] > 1).any() or instruments["fraction_of"].is_not_null().any()
    return listed or bool(books.snapshot.parts("report", LOT_LIST.name))


def listed_on(history: pl.DataFrame, day: date) -> dict[str, int]:
    """The shares on the list that day, with their lot sizes."""
    sizes = versions_on(history, "instrument", day).filter(pl.col("lot_size") > 1)
    return dict(sizes.select("instrument", "lot_size").rows())


def size_on(rows: pl.DataFrame, day: str, history: pl.DataFrame, code: str = "instrument") -> pl.Series:
    """For each row, the lot size of its code on its day; empty where that is not on the list."""
    sizes = with_versions(rows.select(day, instrument=code), day, history, "instrument", ["lot_size"])
    return sizes.select(pl.when(pl.col("lot_size") > 1).then("lot_size")).to_series()


def shares_per_unit() -> pl.Expr:
    """What one unit of a trade's quantity, as it was sent, stands for. A fraction code trades single shares (4.3)."""
    in_lots = (pl.col("unit") == "lot") & pl.col("fraction_code").is_null()
    return pl.when(in_lots).then(pl.col("lot_size").fill_null(1)).otherwise(1).cast(pl.Int128)


def as_sent(trades: pl.DataFrame) -> pl.DataFrame:
    """Stored trades with the code, quantity and price that they came with."""
    size = shares_per_unit()
    return trades.with_columns(
        instrument=pl.coalesce("fraction_code", "instrument"),
        quantity=(pl.col("quantity") // size).cast(pl.Int64),
        price=unscaled(scaled("price") * size).cast(NUMBER_DTYPE),
        fraction_code=pl.lit(None, pl.String),
        lot_size=pl.lit(None, pl.Int64),
    )


def under_regular_codes(trades: pl.DataFrame, instruments: pl.DataFrame, history: pl.DataFrame) -> pl.DataFrame:
    """Trades as sent, each under its regular code (4.5) and with the lot size of its own date."""
    trades = with_versions(trades, "trade_date", instruments, "instrument", ["fraction_of"])
    trades = trades.with_columns(
        instrument=pl.coalesce("fraction_of", "instrument"),
        fraction_code=pl.when(pl.col("fraction_of").is_not_null()).then("instrument"),
    )
    return trades.drop("fraction_of").with_columns(lot_size=size_on(trades, "trade_date", history))


def is_convertible() -> pl.Expr:
    """Whether the shares are within the limit, and the price of one has no more decimals than the books keep."""
    size = shares_per_unit()
    return (pl.col("quantity") * size < limits.WHOLE) & (scaled("price") % size == 0)


def per_share(trades: pl.DataFrame) -> pl.DataFrame:
    """A trade that is not convertible stays as it was sent, with no lot size."""
    trades, size = trades.with_columns(pl.when(is_convertible()).then("lot_size")), shares_per_unit()
    return trades.with_columns(
        quantity=(pl.col("quantity") * size).cast(pl.Int64),
        price=unscaled(scaled("price") // size).cast(NUMBER_DTYPE),
    )
