"""Grades from the ratings that the books hold."""

from collections import defaultdict
from datetime import date
from functools import cache

import polars as pl

from contracts.kinds.collateral import RATINGS
from workers.runtime.toolkit.context import Context
from workers.valuation.groups import BILATERAL
from workers.valuation.listing import listed_on
from workers.valuation.ratings.grades import (
    Grade,
    Issue,
    Rating,
    grades,
    international_cut,
    monthly_cut,
    registration,
    second_best,
)
from workers.valuation.ratings.rating_scales import SCALES, Scales, scales_to_try


def with_grades(books: Context, ratings: pl.DataFrame, day: date) -> pl.DataFrame:
    """Add each rating's `grade` under that day's tables; empty for a symbol that they lack."""
    tables = {scale: books.parameter(f"ratings.{scale}", day) for scale in SCALES}
    scales = Scales(tables, books.parameter("ratings.no_information", day))
    listed = books.instruments(day).select("instrument", "class", "maturity")
    is_short = (pl.col("maturity") - pl.col("date")).dt.total_days() < books.parameter("ratings.short_term_days", day)
    facts = ratings.join(listed, on="instrument", how="left", maintain_order="left").select(
        "agency", "rating", "term", "class", short=is_short.fill_null(False)
    )
    found = {}
    for row in facts.unique().iter_rows():
        agency, symbol, term, instrument_class, short = row
        found[row] = scales.grade(agency, symbol, scales_to_try(term, instrument_class, short))
    return ratings.with_columns(grade=pl.Series([found[row] for row in facts.iter_rows()], dtype=pl.String))


class Grading:
    """Every listed or rated instrument's grade on a day."""

    def __init__(self, books: Context, day: date) -> None:
        self._day, self._steps = day, books.parameter("ratings.central_bank_steps", day)
        rows = books.rows(RATINGS, last=day)
        self.rows = with_grades(books, rows, day) if rows.height else rows.with_columns(grade=pl.lit(None, pl.String))
        self._ratings: defaultdict[str, list[Rating]] = defaultdict(list)
        for instrument, *rating in self.rows.select("instrument", "date", "agency", "grade").drop_nulls().iter_rows():
            self._ratings[instrument].append(Rating(*rating))
        rated = rows.select("instrument").unique()
        every = listed_on(books, day).join(rated, on="instrument", how="full", coalesce=True)
        facts = every.select(
            "instrument",
            pl.col("class").eq_missing("debt"),
            pl.col("margin_group").ne_missing(BILATERAL),
            "issuer",
            "economic_group",
            "treasury",
            pl.col("currency") == pl.col("issuer_currency").fill_null(books.config.currency),
            pl.col("maturity").fill_null(date.max) <= day,
        )
        self._issues = [Issue(*row) for row in facts.iter_rows()]
        self.until = self._cuts(books, every)
        own = {code: second_best(ratings, self.until[code]) for code, ratings in self._ratings.items()}
        self.in_force = grades(self._issues, own, self._steps)

    def latest(self) -> dict[str, Grade]:
        """What every rating published so far would give."""
        own = {code: second_best(ratings, self._day) for code, ratings in self._ratings.items()}
        return grades(self._issues, own, self._steps)

    def _cuts(self, books: Context, instruments: pl.DataFrame) -> dict[str, date]:
        day, notice = self._day, books.parameter("ratings.notice_days", self._day)
        months, cut = books.parameter("ratings.international_months", day), monthly_cut(books.calendar, day, notice)
        abroad = cache(lambda first: international_cut(books.calendar, day, notice, first, months))
        cuts = {}
        entered = pl.coalesce("placed_on", "issue_date")
        for code, segment, placed in instruments.select("instrument", "segment", entered).iter_rows():
            ratings = self._ratings.get(code, [])
            fixed = abroad(min(ratings).published) if ratings and segment == "foreign" else cut
            registered = registration(books.calendar, placed, ratings, notice) if placed else None
            if registered:  # it keeps that rating until a fixing is later
                cuts[code] = max(fixed, min(registered, day))
            else:
                is_new = placed is not None and placed > cut
                cuts[code] = day if is_new else fixed
        return cuts
