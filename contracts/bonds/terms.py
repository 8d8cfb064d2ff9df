"""A bond's terms, from the instruments, and why they may not be enough to price it."""

from collections.abc import Callable
from datetime import date

import numpy as np
import polars as pl

from contracts.bonds.schedule import Schedules
from contracts.reference import with_versions

TERMS = ["coupon", "frequency", "maturity", "issue_date", "first_coupon", "accrual", "face"]
INDEXATION = ["index_series", "base_index"]
FREQUENCIES = (1, 2, 3, 4, 6, 12)
NO_COUPON = "has no coupon"
_HIGHEST_COUPON = 1000


def bond_terms(versions: pl.DataFrame, fixed_coupons: pl.DataFrame, parameter: Callable[[str], int]) -> pl.DataFrame:
    """Versions of instruments, with defaults filled in and a `fault` that is empty where they can be priced.

    A listed coupon stands; a bond without one takes the one in `fixed_coupons`, which its first auction set.
    """
    fixed = fixed_coupons.select("instrument", fixed="coupon")
    terms = versions.join(fixed, on="instrument", how="left", maintain_order="left").with_columns(
        pl.coalesce("coupon", pl.col("fixed").cast(versions["coupon"].dtype)),
        pl.col("frequency").fill_null(parameter("bonds.frequency")),
        pl.col("accrual").fill_null("period"),
        face=pl.lit(parameter("bonds.face"), pl.Int64),
    )
    first, issued = pl.col("first_coupon"), pl.col("issue_date")
    faults = {
        "is not listed with class debt": pl.col("class").ne_missing("debt"),
        "has no maturity": pl.col("maturity").is_null(),
        "has a frequency that does not divide twelve months": ~pl.col("frequency").is_in(FREQUENCIES),
        "has a first_coupon that is not after an issue_date": first.is_not_null() & (first > issued).ne_missing(True),
        "has a first_coupon that is not among the dates that run back from maturity": pl.lit(_off_schedule(terms)),
        "is indexed, but has neither base_index nor issue_date": pl.col("index_series").is_not_null()
        & pl.all_horizontal(issued.is_null(), pl.col("base_index").is_null()),
        f"has a coupon above {_HIGHEST_COUPON}%": pl.col("coupon") > _HIGHEST_COUPON,
        NO_COUPON: pl.col("coupon").is_null(),
    }
    fault = pl.coalesce(pl.when(test).then(pl.lit(text)) for text, test in faults.items())
    return terms.drop("fixed").with_columns(fault=fault)


def _off_schedule(terms: pl.DataFrame) -> pl.Series:
    frequency = pl.when(pl.col("frequency").is_in(FREQUENCIES)).then("frequency").otherwise(1)
    known = terms.with_columns(pl.col("maturity").fill_null(date(2000, 1, 1)), frequency=frequency)
    schedules = Schedules(known)
    first = known.select(pl.coalesce("first_coupon", "maturity").to_physical()).to_series().to_numpy().astype(np.int64)
    after = schedules.dates_after(first)
    return pl.Series(schedules.date(after) != first)


def with_bond_terms(rows: pl.DataFrame, day: str, terms: pl.DataFrame, *others: str) -> pl.DataFrame:
    """The rows, each with its instrument's terms and `fault` as they stood on the date in the column `day`."""
    columns = [*TERMS, *INDEXATION, "fault", *others]
    rows = with_versions(rows, day, terms, "instrument", columns)
    unlisted = pl.when(pl.col("face").is_null()).then(pl.lit("is not listed among the instruments"))
    return rows.with_columns(fault=pl.coalesce("fault", unlisted))
