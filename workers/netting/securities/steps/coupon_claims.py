"""A buyer that paid accrued interest, and was no holder of record for that coupon, claims it of the seller."""

from collections.abc import Iterator, Mapping
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import Any

import polars as pl

from contracts.accounts import SECURITIES
from contracts.bonds.amortisation import instalments
from contracts.bonds.indexation import index_factor
from contracts.bonds.schedule import coupons
from contracts.bonds.terms import with_bond_terms
from contracts.causes import COUPON_CLAIM
from contracts.dues import Due
from contracts.kinds.trading import TRADES
from contracts.money import ZERO, round_half_up
from contracts.reports.securities import LATE_TRADES
from workers.runtime.toolkit.bonds import listed_bonds
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.dues import differences, owe, stated
from workers.runtime.toolkit.register import settled_today


def claim_after_cycle(books: Context) -> None:
    """With a record date on the eve of the coupon, only a trade that missed its own day can have missed that."""
    if books.instrument_versions["maturity"].is_null().all():
        return
    if books.parameter("bonds.record_days") > 1 or books.stored(LATE_TRADES).filter(settlement_date=books.today).height:
        claim_missed_coupons(books)


def claim_missed_coupons(books: Context) -> None:
    """State the claims of all the trades that have settled today, as they stand now."""
    if books.instrument_versions["maturity"].is_null().all():
        return
    trades = settled_today(books, pl.col("debt"), list(TRADES.schema))
    if books.parameter("bonds.record_days") <= 1:
        trades = trades.filter(pl.col("due_date") < books.today)
    bonds = with_bond_terms(trades, "trade_date", listed_bonds(books)).filter(pl.col("fault").is_null())
    claims = {
        Due(
            COUPON_CLAIM.of(each["trade_date"], each["trade_id"]), each["seller"], each["buyer"], each["currency"]
        ): sum(_missed(books, each, books.today), ZERO)
        for each in bonds.filter(pl.col("buyer") != pl.col("seller")).to_dicts()
    }
    of_today = books.dues.movements(SECURITIES, books.today).filter(COUPON_CLAIM.is_of(), change="stated")["cause"]
    changes = differences(claims, stated(books, SECURITIES, {*of_today, *(due.cause for due in claims)}))
    owe(books, SECURITIES, changes, "coupon missed by a late settlement", "the buyer missed a coupon by settling late")


def _missed(books: Context, trade: Mapping[str, Any], settled_on: date) -> Iterator[Decimal]:
    """Its amount includes what is paid after its agreed day (Reglamento de Bonos Soberanos, 1.11 and 1.16)."""
    amortised = {each.day: each.share for each in instalments(trade["amortisation"])}
    for day, share in coupons(trade, trade["due_date"]):
        if books.calendar.add(day, -books.parameter("bonds.record_days", day)) >= settled_on:
            return
        factor = index_factor(trade, books.calendar.following(day), books.rates) or 1
        yield round_half_up((share + amortised.get(day, 0)) * trade["quantity"] * Fraction(factor))
