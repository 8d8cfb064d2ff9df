"""Checks at intake on a bond's terms and on its amortisation schedule (1.7 to 1.11)."""

from collections import defaultdict
from decimal import Decimal

import polars as pl

from contracts.bonds.schedule import Schedules
from contracts.bonds.terms import bond_terms, has_schedule, is_coupon_date, is_mislisted, with_bond_terms
from contracts.kinds.bonds import AMORTISATIONS
from contracts.kinds.reference import INSTRUMENTS
from contracts.money import plain
from contracts.reports.bonds import NEW_COUPONS
from workers.runtime.toolkit.bonds import listed_bonds as listed_bonds
from workers.runtime.toolkit.intake_context import IntakeContext, refuse
from workers.runtime.toolkit.registry import admit, prepare

_SERVICE = "bonds"
_CLASS_OF_FAMILY = {
    "shares": "equity",
    "funds": "fund",
    "government": "debt",
    "corporate": "debt",
    "certificates": "debt",
}
_ONLY_OF_BONDS = ("maturity", "coupon", "frequency", "first_coupon", "index_series", "callable_from")


@prepare(INSTRUMENTS, 5)
def infer_class(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    """A row without a class takes its family's, or is debt if it has a bond's terms: no bond is valued per share."""
    of_family = pl.col("family").replace_strict(_CLASS_OF_FAMILY, default=None, return_dtype=pl.String)
    has_bond_terms = pl.any_horizontal(pl.col(_ONLY_OF_BONDS).is_not_null())
    implied = pl.coalesce(of_family, pl.when(has_bond_terms).then(pl.lit("debt")))
    return rows.with_columns(pl.col("class").fill_null(pl.when(implied != "equity").then(implied)))


@admit(INSTRUMENTS)
def note_odd_terms(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    bonds = rows.filter(pl.col("error").is_null(), pl.col("maturity").is_not_null(), pl.col("class") == "debt")
    if bonds.is_empty():
        return rows
    terms = bond_terms(bonds, NEW_COUPONS.conform([]), books.parameter, books.rows(AMORTISATIONS))
    for code, fault in terms.filter(is_mislisted()).select("instrument", "fault").iter_rows():
        text = f"{code} {fault}. Until that is corrected, new trades in it are refused and pending ones accrue nothing."
        books.attention("terms_missing", text, _SERVICE)
    scheduled = terms.filter(has_schedule())
    days, period = Schedules(scheduled).last_coupon_days()
    for code in scheduled.filter(days < period)["instrument"]:
        text = (
            f"The coupon dates of {code} run from its first_coupon and miss its maturity, so its last coupon is short."
        )
        books.attention("odd_schedule", text, _SERVICE)
    return rows


@prepare(AMORTISATIONS)
def check_instalment(books: IntakeContext, given: pl.DataFrame) -> pl.DataFrame:
    terms = bond_terms(books.instrument_versions, books.stored(NEW_COUPONS), books.parameter)
    rows = with_bond_terms(given, "date", terms, "strippable")
    stands = ~AMORTISATIONS.is_cancelled()
    rows = refuse(rows, stands & ~has_schedule(), "instrument", pl.format("{} {}", "instrument", "fault"))
    rows = refuse(rows, stands & pl.col("strippable"), "instrument", "a strippable bond cannot amortise")
    usable = rows.filter(stands, pl.col("error").is_null()).iter_rows(named=True)
    off_schedule = [row["line"] for row in usable if not is_coupon_date(row, row["date"])]
    rows = refuse(rows, pl.col("line").is_in(off_schedule), "date", "it is not one of the bond's coupon dates")
    return rows.select(given.columns)


@admit(AMORTISATIONS)
def check_total(books: IntakeContext, given: pl.DataFrame) -> pl.DataFrame:
    """Instalments add up to at most 100%, and those before maturity to less."""
    standing = books.rows(AMORTISATIONS).join(books.earlier, on=["file", "line"], how="anti")
    new = given.filter(pl.col("error").is_null(), ~AMORTISATIONS.is_cancelled())
    both = pl.concat([standing.with_columns(line=None), new], how="diagonal_relaxed")
    repaid: defaultdict[str, Decimal] = defaultdict(Decimal)
    reaches_maturity, reasons = set(), {}
    for row in with_bond_terms(both, "date", listed_bonds(books)).iter_rows(named=True):
        code, left = row["instrument"], 100 - repaid[row["instrument"]]
        may_take_all = row["date"] == row["maturity"] or code in reaches_maturity
        fits = row["percent"] <= left if may_take_all else row["percent"] < left
        if row["line"] is not None and not fits:
            reasons[row["line"]] = f"only {plain(left)}% is left to repay, and the last of it falls due at maturity"
            continue
        repaid[code] += row["percent"]
        if row["date"] == row["maturity"]:
            reaches_maturity.add(code)
    reason = pl.col("line").replace_strict(reasons, default=None, return_dtype=pl.String)
    return refuse(given, reason.is_not_null(), "percent", reason)
