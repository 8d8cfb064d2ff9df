"""A day's valuations, from the prices that the books hold."""

from datetime import date, timedelta

import polars as pl

from contracts.calendar import DAY
from contracts.collateral import LEAST_LIQUID, family, grace_ends
from contracts.kinds.collateral import PLACEMENTS
from contracts.kinds.reference import PRICES
from contracts.kinds.trading import TRADES
from contracts.reports.collateral import BURSATILITY_CLASSES, VALUATIONS
from contracts.reports.securities import BULLETIN
from workers.runtime.toolkit.context import Context
from workers.store.snapshot import stack
from workers.valuation.groups import margin_group
from workers.valuation.listing import listed_on
from workers.valuation.prices import base_price
from workers.valuation.prices.haircut import liquidity, with_haircut
from workers.valuation.prices.variation import variation
from workers.valuation.security import EXCEPTION, NOT_TRADABLE, Security

PRICE_COLUMNS = ["date", "instrument", "price", "source"]


def with_listing(books: Context, rows: pl.DataFrame, day: date) -> pl.DataFrame:
    """Add each instrument's terms and its `bursatility` class that month. One that is not listed is local equity."""
    classes = books.stored(BURSATILITY_CLASSES, day.replace(day=1)).filter(pl.col("classed_on") <= day)
    listed = rows.join(listed_on(books, day), on="instrument", how="left", maintain_order="left").with_columns(
        pl.col("class").fill_null("equity"),
        pl.col("segment").fill_null("local"),
        pl.col("currency").fill_null(books.config.currency),
    )
    classes = classes.select("instrument", bursatility="class")
    listed = listed.join(classes, on="instrument", how="left", maintain_order="left")
    return listed.with_columns(family=family(), margin_group=margin_group())


def securities(books: Context, codes: pl.Series, day: date) -> list[Security]:
    """What eligibility looks at, the morning after that day."""
    in_grace = grace_ends(books.parameter("bursatility.grace_months", day)) > day
    facts = with_listing(books, codes.alias("instrument").to_frame(), day).select(
        "instrument",
        "currency",
        (pl.col("family") == "government") & (pl.col("class") == "debt"),
        pl.when(in_grace).then(pl.lit(EXCEPTION)).otherwise(pl.col("bursatility").fill_null(LEAST_LIQUID)),
        "rlt_excluded",
        pl.col("maturity").fill_null(date.max) <= books.calendar.add(day, 1),
    )
    return [Security(*row) for row in facts.iter_rows()]


def barred(books: Context, day: date) -> dict[str, str]:
    """The securities that cannot be traded that day, each with its `rlt_excluded` (Sección 2 a)."""
    listed = books.instruments(day).filter(pl.col("rlt_excluded").is_in(NOT_TRADABLE))
    return dict(listed.select("instrument", "rlt_excluded").rows())


def variation_opens(books: Context, day: date) -> date:
    return day - timedelta(books.parameter("valuation.variation_days", day) - 1)


def quotes_of(books: Context, prices: pl.DataFrame, day: date) -> pl.DataFrame:
    international = books.instruments(day).filter(segment="foreign")["instrument"]
    return base_price.day_quotes(prices, international, books.parameter("valuation.international_source", day))


def last_valued(books: Context, before: date) -> date | None:
    days = map(date.fromisoformat, books.snapshot.parts("report", VALUATIONS.name))
    return max((day for day in days if day < before), default=None)


def value(books: Context, day: date) -> pl.DataFrame:
    """The rows of the valuations report. Books that have valued no earlier day search all their history for a price."""
    previous, opens = last_valued(books, day), variation_opens(books, day)
    since = previous + DAY if previous else None
    prices = books.rows(PRICES, PRICE_COLUMNS, first=min(since, opens) if since else None, last=day)
    quotes = quotes_of(books, prices, day)
    platform = books.parameter("valuation.international_source", day)
    held = books.stored(VALUATIONS, previous) if previous else VALUATIONS.conform([])
    carried = held.with_columns(priced_on=pl.col("date") - pl.duration(days="age"))
    quoted = base_price.quoted_prices(quotes, prices, platform, books.parameter("valuation.session_tolerance", day))
    traded = _traded_prices(books, since, day, quoted)
    placed = base_price.placement_prices(books.rows(PLACEMENTS, last=day))
    bases = base_price.base_prices(day, quoted, carried, traded, placed)  # a late vendor's counts by now
    vectors = quotes.filter(pl.col("date") >= opens).drop_nulls("vector").sort("date")
    variations = vectors.group_by("instrument").agg(variation=variation("vector"))
    rows = with_listing(books, bases.join(variations, on="instrument", how="left"), day)
    rows = rows.filter((pl.col("age") == 0) | (pl.col("maturity").fill_null(date.max) > day)).with_columns(
        date=day,
        liquidity=liquidity(books.calendar.first_of_month(day), books.parameter("bursatility.grace_months", day)),
    )
    haircuts, full_days = (books.parameter(f"valuation.{name}", day) for name in ("haircuts", "full_haircut_days"))
    return VALUATIONS.conform(with_haircut(rows, day, haircuts, full_days))


def _traded_prices(books: Context, first: date | None, day: date, quoted: pl.DataFrame) -> pl.DataFrame:
    """For instruments that traded in their own currency after their newest quote: the close at arm's length.

    The bulletin says which days those are, so that no trade is read while vendors or the session price everything.
    """
    closes = books.stored(BULLETIN, first=first, last=day).drop_nulls("last_price")
    listed = books.instruments(day).select("instrument", own="currency")
    closes = closes.join(listed, on="instrument", how="left")
    unquoted = closes.join(quoted.select("instrument", "priced_on"), on="instrument", how="left").filter(
        pl.col("currency") == pl.col("own").fill_null(books.config.currency),
        pl.col("date") > pl.col("priced_on").fill_null(date.min),
    )
    days = unquoted.select("instrument", "currency", trade_date="date")
    newest = []
    if days.height:
        oldest = days.select(pl.min("trade_date")).item()
        for piece in books.pieces(TRADES, base_price.TRADED, first=oldest, last=day, future=True):
            newest.append(base_price.newest_at_arms_length(piece.join(days, on=days.columns, how="semi")))
    trades = base_price.newest_at_arms_length(stack(newest, TRADES.schema, base_price.TRADED))
    return base_price.named(trades.select("instrument", priced_on="trade_date", base_price="price"), "bulletin")


def valuations_on(books: Context, day: date) -> pl.DataFrame:
    """As published; worked out afresh for a day that was not valued, or whose prices a drill has altered."""
    published = books.stored(VALUATIONS, day)
    return published if published.height and PRICES.name not in books.alterations else value(books, day)
