"""Which trade is newer."""

import polars as pl


def id_order(column: str) -> list[pl.Expr]:
    """Sort keys under which ids made of digits compare as numbers, and come before the others."""
    text = pl.col(column)
    digits = text.str.contains(r"^[0-9]+$")
    number = text.str.strip_chars_start("0")
    return [
        pl.when(digits).then(number.str.len_bytes()).otherwise(2**16),
        pl.when(digits).then(number).otherwise(text),
        text,
    ]


def newest_order(trades: pl.DataFrame) -> pl.Series:
    """Row numbers by trade date, then time, then id. A trade without a time is at the start of its day."""
    moment = [pl.col("trade_date"), pl.col("time").to_physical().fill_null(0)]
    numbers = trades["trade_id"].cast(pl.UInt64, strict=False)
    ids = id_order("trade_id") if numbers.has_nulls() else [pl.lit(numbers), pl.col("trade_id").str.len_bytes()]
    return trades.select(pl.arg_sort_by([*moment, *ids], descending=True)).to_series()


def newest_first(trades: pl.DataFrame) -> pl.DataFrame:
    return trades[newest_order(trades)] if trades.height else trades
