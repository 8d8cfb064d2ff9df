"""A bond's terms, from the instruments, and why they may not be enough to price it."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from datetime import date
from typing import Any

import polars as pl

from contracts.bonds.amortisation import Instalment, as_text, instalments, share_left
from contracts.bonds.schedule import coupons
from contracts.calendar import DAY
from contracts.reference import with_versions

TERMS = ["coupon", "frequency", "maturity", "issue_date", "first_coupon", "accrual", "face", "amortisation"]
INDEXATION = ["index_series", "base_index"]
FREQUENCIES = (1, 2, 3, 4, 6, 12)
NO_COUPON = "has no coupon"
_HIGHEST_COUPON = 1000


def bond_terms(
    versions: pl.DataFrame,
    fixed_coupons: pl.DataFrame,
    parameter: Callable[[str], int],
    amortisations: pl.DataFrame | None = None,
) -> pl.DataFrame:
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
        "has a first_coupon after its maturity": first > pl.col("maturity"),
        "is indexed, but has neither base_index nor issue_date": pl.col("index_series").is_not_null()
        & pl.all_horizontal(issued.is_null(), pl.col("base_index").is_null()),
        f"has a coupon above {_HIGHEST_COUPON}%": pl.col("coupon") > _HIGHEST_COUPON,
        NO_COUPON: pl.col("coupon").is_null(),
    }
    fault = pl.coalesce(pl.when(test).then(pl.lit(text)) for text, test in faults.items())
    terms = terms.drop("fixed").with_columns(fault=fault, amortisation=pl.lit(None, pl.String))
    return terms if amortisations is None or amortisations.is_empty() else _with_amortisation(terms, amortisations)


def has_schedule() -> pl.Expr:
    """Whether a bond's coupon dates are known, as they are for one that only waits for its coupon."""
    return pl.col("fault").is_null() | (pl.col("fault") == NO_COUPON)


def is_mislisted() -> pl.Expr:
    """Whether a bond is listed as bearing interest, on terms from which none can be worked out."""
    return (pl.col("coupon") > 0) & pl.col("maturity").is_not_null() & pl.col("fault").is_not_null()


def is_coupon_date(bond: Mapping[str, Any], day: date) -> bool:
    following = coupons({**bond, "coupon": 0}, day - DAY)
    is_issued = bond["issue_date"] is None or day > bond["issue_date"]
    return is_issued and any(due == day for due, _ in following)


def _with_amortisation(terms: pl.DataFrame, amortisations: pl.DataFrame) -> pl.DataFrame:
    schedules: defaultdict[str, list[Instalment]] = defaultdict(list)
    for code, day, percent in amortisations.select("instrument", "date", "percent").iter_rows():
        schedules[code].append(Instalment(day, percent))
    texts, faults = terms["amortisation"].to_list(), terms["fault"].to_list()
    amortising = terms.with_row_index("row").filter(pl.col("instrument").is_in(list(schedules)), has_schedule())
    for bond in amortising.iter_rows(named=True):
        schedule = schedules[bond["instrument"]]
        if fault := _fault_of_schedule(bond, as_text(schedule)):
            faults[bond["row"]] = fault
        else:
            texts[bond["row"]] = as_text(each for each in schedule if each.day < bond["maturity"])
    return terms.with_columns(amortisation=pl.Series(texts, dtype=pl.String), fault=pl.Series(faults, dtype=pl.String))


def _fault_of_schedule(bond: Mapping[str, Any], text: str | None) -> str | None:
    schedule = instalments(text)
    dates = {day for day, _ in coupons({**bond, "coupon": 0}, schedule[0].day - DAY)}
    if any(each.day not in dates for each in schedule):
        return "has an amortisation that is not on a coupon date"
    if share_left(text, bond["maturity"] - DAY) <= 0 or share_left(text, bond["maturity"]) < 0:
        return "has amortisations that leave nothing to redeem at maturity"
    return None


def with_bond_terms(rows: pl.DataFrame, day: str, terms: pl.DataFrame, *others: str) -> pl.DataFrame:
    """The rows, each with its instrument's terms and `fault` as they stood on the date in the column `day`."""
    columns = [*TERMS, *INDEXATION, "fault", *others]
    rows = with_versions(rows, day, terms, "instrument", columns)
    unlisted = pl.when(pl.col("face").is_null()).then(pl.lit("is not listed among the instruments"))
    return rows.with_columns(fault=pl.coalesce("fault", unlisted))
