"""The listed bonds, for any service that prices, pays or values one."""

from datetime import date
from fractions import Fraction

import polars as pl

from contracts.bonds.amortisation import share_left
from contracts.bonds.pricing import dirty_price_from_yield
from contracts.bonds.terms import bond_terms, with_bond_terms
from contracts.collateral import family
from contracts.kinds.bonds import AMORTISATIONS
from contracts.reference import versions_on
from contracts.reports.auctions import AUCTION_RESULTS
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


def denominations(books: Context) -> dict[str, int]:
    """Peru's sovereign bonds, each with the face value in whose multiples it moves (Reglamento, 1.10)."""
    bonds = books.instrument_versions.filter(pl.col("class") == "debt")
    if books.config.market != "PE" or bonds.is_empty():
        return {}
    sovereign = bonds.with_columns(pl.col("segment").fill_null("local")).filter(
        family() == "government", segment="local"
    )
    return dict.fromkeys(sovereign["instrument"], books.parameter("bonds.face"))


def at_corrected_terms(books: Context, awards: pl.DataFrame) -> pl.DataFrame:
    """Awards, each with the `price` that its yield gives on its bond's terms as they stand now, if they give one.

    The price is for the award's own `settlement_date`, which a holiday may have moved since the results.
    """
    auctions = books.stored(AUCTION_RESULTS).select("auction_id", "date", "instrument")
    key = ["auction_id", "yield", "settlement_date"]
    levels = awards.select(key).unique().join(auctions.drop_nulls(), on="auction_id")
    bonds = with_bond_terms(levels, "date", listed_bonds(books)).filter(pl.col("fault").is_null())
    prices = bonds.select(*key, price=dirty_price_from_yield(bonds).cast(awards["price"].dtype))
    return awards.update(prices, on=key)
