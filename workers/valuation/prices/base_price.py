"""The base price (precio base): BNV, Reglas, Título Segundo, Cap. 1, Sección 2 a and b."""

from datetime import date, time
from decimal import Decimal

import polars as pl

from contracts.money import NUMBER_DTYPE, divide_half_up, scaled, unscaled
from contracts.ordering import newest_first

SESSION = "session"
CANDIDATE = ("instrument", "priced_on", "base_price", "source", "rule")
TRADED = ["trade_date", "time", "trade_id", "instrument", "currency", "buyer", "seller", "fraction_code", "price"]
_DAY = ["date", "instrument"]
_MILLIONTHS = 10**6


def day_quotes(prices: pl.DataFrame, international: pl.Series, platform: str) -> pl.DataFrame:
    """Per day and instrument: the `session` price, and the `vector` price of steps 1 and 2.

    That is the lowest vendor's, or for an international issue the platform's where it has one.
    """
    price, source = pl.col("price"), pl.col("source")
    on_platform = (source == platform) & pl.col("instrument").is_in(international.implode())
    split = prices.select(
        *_DAY,
        session=pl.when(source == SESSION).then(price),
        lowest=pl.when(source != SESSION).then(price),
        platform=pl.when(on_platform).then(price),
    )
    quotes = split.group_by(_DAY).min()
    return quotes.select(
        *_DAY, "session", vector=pl.coalesce("platform", "lowest"), on_platform=pl.col("platform").is_not_null()
    )


def quoted_prices(quotes: pl.DataFrame, prices: pl.DataFrame, platform: str, tolerance: Decimal) -> pl.DataFrame:
    """Steps 3 and 4, on each instrument's newest day: the session prevails unless it is far from the vector."""
    newest = quotes.filter(pl.col("date") == pl.col("date").max().over("instrument"))
    vendors = prices.filter(pl.col("source") != SESSION, pl.col("date").is_in(newest["date"].unique().implode()))
    vendors = vendors.sort("source").unique([*_DAY, "price"], keep="first").rename({"price": "vector"})
    newest = newest.join(vendors.select(*_DAY, "vector", "source"), on=[*_DAY, "vector"], how="left")
    session, vector = pl.col("session"), pl.col("vector")
    gap = (scaled(session) - scaled(vector)).abs() * 100 * _MILLIONTHS
    apart = gap > scaled(vector) * int(tolerance * _MILLIONTHS)
    from_vector = session.is_null() | (apart & (vector < session))
    vendor = pl.when("on_platform").then(pl.lit(platform)).otherwise("source")
    rule = (
        pl.when(session.is_null())
        .then(pl.when("on_platform").then(pl.lit("international")).otherwise(pl.lit("lowest_vendor")))
        .when(apart)
        .then(pl.lit("lower_of_two"))
        .otherwise(pl.lit(SESSION))
    )
    return newest.select(
        "instrument",
        priced_on="date",
        base_price=pl.when(from_vector).then(vector).otherwise(session),
        source=pl.when(from_vector).then(vendor).otherwise(pl.lit(SESSION)),
        rule=rule,
    )


def newest_at_arms_length(trades: pl.DataFrame) -> pl.DataFrame:
    """Each instrument's newest trade that sets a price for collateral: none with oneself does, and no fraction."""
    quoting = trades.filter(pl.col("buyer") != pl.col("seller"), pl.col("fraction_code").is_null())
    moment = pl.col("trade_date").dt.combine(pl.col("time").fill_null(time.min))
    latest = quoting.filter(moment == moment.max().over("instrument"))
    return newest_first(latest).unique("instrument", keep="first", maintain_order=True)


def placement_prices(placements: pl.DataFrame) -> pl.DataFrame:
    """The average price of each day's placement, weighted by quantity."""
    quantity = pl.col("quantity").cast(pl.Int128)
    sums = placements.group_by(_DAY).agg(paid=(quantity * scaled("price")).sum(), placed=quantity.sum())
    average = unscaled(divide_half_up(pl.col("paid"), pl.col("placed"))).cast(NUMBER_DTYPE)
    return named(sums.select("instrument", priced_on="date", base_price=average), "placement")


def named(prices: pl.DataFrame, source: str) -> pl.DataFrame:
    return prices.with_columns(source=pl.lit(source), rule=pl.lit(source))


def base_prices(day: date, *candidates: pl.DataFrame) -> pl.DataFrame:
    """Each instrument's newest candidate, the first given among those of one day. An older one is carried."""
    every = pl.concat(frame.select(CANDIDATE) for frame in candidates)
    newest = every.sort("priced_on", descending=True, maintain_order=True).unique("instrument", keep="first")
    age = (day - pl.col("priced_on")).dt.total_days()
    carried = (age > 0) & (pl.col("source") != "placement")
    return newest.with_columns(age=age, rule=pl.when(carried).then(pl.lit("carried")).otherwise("rule"))
