"""Puts the books' contracts, collateral and marks together into positions."""

from datetime import date
from typing import NamedTuple

import polars as pl

from contracts.money import currencies
from workers.runtime.toolkit.context import Context
from workers.valuation.margins.coverage import contract_positions, pool_positions, rlt_exposures
from workers.valuation.margins.eligibility import EXCLUSIONS, refusal_for_rlt
from workers.valuation.margins.steps.marks import Marks
from workers.valuation.margins.steps.rlt_fixing import percents_in_force
from workers.valuation.prices.steps.pricing import barred, securities


class Assessment(NamedTuple):
    positions: pl.DataFrame  # with owed, cover, tolerance and excess, in hundredths
    lines: pl.DataFrame  # the collateral beyond the opening pledges, valued
    exposures: pl.DataFrame  # each side of each RLT contract


def assess(books: Context, marks: Marks, contracts: pl.DataFrame, pledges: pl.DataFrame) -> Assessment:
    is_rlt, day, year_days = pl.col("product") == "rlt", books.today, books.parameter("margins.interest_days")
    rlt = contracts.filter(is_rlt)
    others = contracts.filter(~is_rlt) if rlt.height else contracts
    reasons = {code: EXCLUSIONS[why] for code, why in barred(books, day).items()}
    positions, lines = contract_positions(others, pledges.filter(~is_rlt), marks.valued, day, year_days, reasons)
    percents = percents_in_force(books, marks.price_day) if rlt.height else None
    exposures = rlt_exposures(rlt, marks.valued, day, year_days, percents)
    pools, pooled = pool_positions(exposures, pledges.filter(is_rlt), marks.valued)
    positions = pl.concat([positions, pools], how="diagonal").with_columns(excess=pl.col("cover") - pl.col("owed"))
    return Assessment(positions, pl.concat([lines, pooled], how="diagonal"), exposures)


def barred_from_rlt(books: Context, assets: pl.Series, price_day: date) -> dict[str, str]:
    """The securities among these that do not serve as RLT collateral, and why."""
    codes = assets.filter(~assets.is_in(sorted(currencies()))).unique()
    if codes.is_empty():
        return {}
    classes = books.parameter("rlt.eligible_classes")
    reasons = ((each.instrument, refusal_for_rlt(each, classes)) for each in securities(books, codes, price_day))
    return {instrument: reason for instrument, reason in reasons if reason}
