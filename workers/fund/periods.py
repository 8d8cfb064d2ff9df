"""The months over which both funds are billed and sized."""

from datetime import date

import polars as pl

from contracts.calendar import DAY, add_months
from contracts.reports import Report
from contracts.wording import some_of as some_of
from workers.runtime.toolkit.context import Context


def whole_months_before(day: date, months: int) -> tuple[date, date]:
    start = day.replace(day=1)
    return add_months(start, -months), start - DAY


def is_first_of_month(books: Context) -> bool:
    return books.today == books.calendar.first_of_month(books.today)


def has_published(books: Context, report: Report, first: date, last: date) -> bool:
    """It reads no rows."""
    return any(
        part.rows and part.dated_within(first, last) for part in books.snapshot.parts("report", report.name).values()
    )


def with_home_rate(books: Context, rows: pl.DataFrame, day: str) -> pl.DataFrame:
    """Add `rate`, for statistics: the home currency for one of each row's `currency` on its day, or nothing."""
    home, pairs = books.config.currency, rows.select("currency", day).unique()
    rates = (books.rates.exchange(currency, home, when) for currency, when in pairs.iter_rows())
    found = pl.Series([float(rate) if rate and rate > 0 else None for rate in rates], dtype=pl.Float64)
    return rows.join(pairs.with_columns(rate=found), on=["currency", day], how="left", maintain_order="left")
