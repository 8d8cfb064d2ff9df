"""The daily bulletin (boletín diario). Like netting, it is built from partials that add up in any order."""

import numpy as np
import polars as pl

from contracts.factors import is_constant
from contracts.kinds.trading import TRADES
from contracts.money import NUMBER_SCALE, cents, divide_half_up, money, scaled, unscaled
from contracts.ordering import newest_first

QUOTED = ["trade_date", "time", "trade_id", "instrument", "quantity", "price", "currency", "amount"]
_KEY = ["trade_date", "instrument", "currency"]
_PARTIAL_ORDER = [*_KEY, "quantity", "amount", "trades", "time", "trade_id", "price"]
QUOTES = {name: TRADES.schema[name] for name in QUOTED} | {"trades": pl.Int64()}  # the columns of a partial


def bulletin_partial(trades: pl.DataFrame) -> pl.DataFrame:
    """Per day and instrument: the totals, with the time, id and price of the newest trade that is no fraction."""
    quoting = trades.filter(pl.col("fraction_code").is_null()) if "fraction_code" in trades.columns else trades
    totals = (pl.col("quantity").cast(pl.Int128).sum().cast(pl.Int64), money(cents("amount").sum()))
    counted = pl.len().cast(pl.Int64).alias("trades")
    if quoting.height == trades.height and _is_oldest_first(trades):  # as a feed sends them, so nothing is sorted
        key = [name for name in _KEY if name == "instrument" or not is_constant(trades[name])]
        sums = trades.with_row_index("row").group_by(key).agg(*totals, counted, pl.col("row").last())
        latest = trades[sums["row"]].select(*_KEY, "time", "trade_id", "price")
        return latest.hstack(sums.select("quantity", "amount", "trades")).select(_PARTIAL_ORDER).sort(_KEY)
    moment = pl.col("time").to_physical().fill_null(0)
    sums, latest = pl.collect_all(
        [
            trades.lazy().group_by(_KEY).agg(*totals, counted),
            quoting.lazy().filter(moment == moment.max().over(_KEY)).select(*_KEY, "time", "trade_id", "price"),
        ]
    )
    return sums.join(newest_first(latest).unique(_KEY, keep="first"), on=_KEY, how="left").sort(_KEY)


def _is_oldest_first(trades: pl.DataFrame) -> bool:
    """True only if times never fall and ids are rising numbers, so that each instrument's last row is its newest."""
    if trades.is_empty() or not trades["time"].to_physical().fill_null(0).is_sorted():
        return False
    numbers = trades["trade_id"].cast(pl.Int64, strict=False)
    return not numbers.has_nulls() and numbers[0] >= 0 and bool((np.diff(numbers.to_numpy()) > 0).all())


def merged_quotes(partials: pl.DataFrame) -> pl.DataFrame:
    """Partials added up into one, which keeps the newest trade that has a price."""
    newest = pl.col("time", "trade_id", "price").filter(pl.col("price").is_not_null()).first()
    totals = (pl.col("trades", "quantity").sum(), money(cents("amount").sum()))
    return newest_first(partials).group_by(_KEY).agg(*totals, newest).select(list(QUOTES)).sort(_KEY)


def bulletin(partials: pl.DataFrame) -> pl.DataFrame:
    """The close is the newest trade's price; a day of fractions alone has none."""
    days = newest_first(partials).group_by(_KEY)
    totals = days.agg(
        pl.col("trades").sum(),
        shares=pl.col("quantity").sum(),
        turnover=money(cents("amount").sum()),
        last_price=pl.col("price").drop_nulls().first(),
    )
    return totals.with_columns(date="trade_date")


def published_close(decimals: int) -> pl.Expr:
    return unscaled(divide_half_up(scaled("last_price"), NUMBER_SCALE // 10**decimals), decimals).cast(pl.String)
