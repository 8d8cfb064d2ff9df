"""The listed bonds, with the coupons that auctions have set."""

import polars as pl

from contracts.bonds.terms import bond_terms
from contracts.reports.bonds import NEW_COUPONS
from workers.runtime.toolkit.context import Context


def listed_bonds(books: Context) -> pl.DataFrame:
    return bond_terms(books.instrument_versions, books.stored(NEW_COUPONS), books.parameter)
