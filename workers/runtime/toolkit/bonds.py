"""The listed bonds, for any service that prices, pays or values one."""

from datetime import date
from fractions import Fraction

import polars as pl

from contracts.bonds.amortisation import share_left
from contracts.bonds.terms import bond_terms
from contracts.kinds.bonds import AMORTISATIONS
from contracts.reference import versions_on
from contracts.reports.bonds import NEW_COUPONS
from workers.runtime.toolkit.context import Context


def listed_bonds(books: Context) -> pl.DataFrame:
    """Every version of every instrument as a bond's terms, with its amortisation and any coupon that an auction set."""
    amortisations = books.rows(AMORTISATIONS) if books.has_rows(AMORTISATIONS) else None
    return bond_terms(books.instrument_versions, books.stored(NEW_COUPONS), books.parameter, amortisations)


def amortising_bonds(books: Context, day: date) -> dict[str, str]:
    """Each bond that repays its principal in instalments, with its schedule."""
    if not books.has_rows(AMORTISATIONS):
        return {}
    terms = versions_on(listed_bonds(books), "instrument", day).drop_nulls("amortisation")
    return dict(terms.select("instrument", "amortisation").rows())


def shares_left(books: Context, day: date) -> dict[str, Fraction]:
    """For each amortising bond, the share of its face value that is still owed after that day."""
    return {code: share_left(schedule, day) for code, schedule in amortising_bonds(books, day).items()}
