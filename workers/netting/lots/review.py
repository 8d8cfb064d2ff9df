"""The quarterly review of the list (Anexo 1)."""

from collections.abc import Callable, Collection, Sequence
from datetime import date
from fractions import Fraction
from math import ceil

import polars as pl

from contracts.calendar import Calendar, add_months
from contracts.money import NUMBER_SCALE, scaled


def is_review_day(day: date, calendar: Calendar, months: Collection[int], day_of_month: int) -> bool:
    return day.month in months and day == calendar.following(day.replace(day=day_of_month))


def takes_effect(reviewed: date, calendar: Calendar, notice_days: int) -> date:
    """The first business day of the next month, unless that would cut the notice short."""
    return max(calendar.first_of_month(add_months(reviewed, 1)), calendar.add(reviewed, notice_days))


def last_quotes(
    shares: pl.DataFrame,
    closes: pl.DataFrame,
    sessions: Sequence[date],
    threshold: Callable[[str, date], Fraction | None],
) -> pl.DataFrame:
    """For each share and session: its last quote, when that was set, and whether it is `below` the threshold.

    `threshold` gives it in a currency on a day, or nothing for lack of a rate.
    """
    bounds = []
    for currency in shares["currency"].unique():
        for day in sessions:
            bound = threshold(currency, day)
            bounds.append((currency, day, None if bound is None else ceil(bound * NUMBER_SCALE)))
    schema = {"currency": pl.String(), "date": pl.Date(), "bound": pl.Int128()}
    grid = shares.select("instrument", "currency").join(pl.DataFrame(bounds, schema, orient="row"), on="currency")
    quotes = closes.select("date", "instrument", "close", set_on="date").sort("date")
    grid = grid.sort("date").join_asof(quotes, on="date", by="instrument", check_sortedness=False)
    return grid.with_columns(below=scaled("close") < pl.col("bound")).sort("instrument", "date")


def findings(quotes: pl.DataFrame, listed: Collection[str], least_quotes: int) -> pl.DataFrame:
    """A share changes sides only if its last quote was on the other side in every session."""
    counts = quotes.group_by("instrument", maintain_order=True).agg(
        quotes=(pl.col("set_on") == pl.col("date")).sum(),
        below=pl.col("below").sum(),
        above=(~pl.col("below")).sum(),
        sessions=pl.len(),
        no_rate=pl.col("bound").has_nulls(),
    )
    on_list = pl.col("instrument").is_in(pl.Series(list(listed), dtype=pl.String).implode())
    tests = {
        "few_quotes": pl.col("quotes") < least_quotes,
        "no_rate": pl.col("no_rate"),
        "added": ~on_list & (pl.col("below") == pl.col("sessions")),
        "removed": on_list & (pl.col("above") == pl.col("sessions")),
        "stays": pl.lit(True),
    }
    finding = pl.coalesce(pl.when(test).then(pl.lit(name)) for name, test in tests.items())
    return counts.with_columns(listed=on_list, finding=finding)
