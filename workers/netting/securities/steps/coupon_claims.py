"""A buyer that paid accrued interest, and missed the coupon because its trade settled late, claims it of the seller."""

from fractions import Fraction

import polars as pl

from contracts.accounts import SECURITIES
from contracts.bonds.amortisation import instalments
from contracts.bonds.indexation import index_factor
from contracts.bonds.schedule import coupons
from contracts.bonds.terms import with_bond_terms
from contracts.causes import COUPON_CLAIM
from contracts.kinds.trading import TRADE_KEY
from contracts.money import round_half_up
from contracts.reports.securities import LATE_TRADES
from workers.runtime.toolkit.bonds import listed_bonds
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.settlement_day import pieces_due
from workers.runtime.toolkit.trade_dues import owe_for_trades


def claim_for_late_trades(books: Context, withdrawn: pl.DataFrame) -> None:
    """For the trades that missed their own cycle and have settled in today's."""
    if books.instrument_versions["maturity"].is_null().all():
        return
    late = books.stored(LATE_TRADES).filter(settlement_date=books.today).join(withdrawn, on=TRADE_KEY, how="anti")
    if late.height:
        pieces = pieces_due(books, books.today)
        claim_missed_coupons(books, pl.concat(piece.join(late, on=TRADE_KEY, how="semi") for piece in pieces))


def claim_missed_coupons(books: Context, trades: pl.DataFrame) -> None:
    """`trades` have settled today. Each should have made its buyer a holder of record on its `due_date`."""
    terms = listed_bonds(books)
    legs = []
    for trade in (
        with_bond_terms(trades.filter("debt"), "trade_date", terms).filter(pl.col("fault").is_null()).to_dicts()
    ):
        amortised = {each.day: each.share for each in instalments(trade["amortisation"])}
        for day, share in coupons(trade, trade["due_date"]):
            record_date = books.calendar.add(day, -books.parameter("bonds.record_days", day))
            if trade["due_date"] <= record_date < books.today:
                factor = index_factor(trade, books.calendar.following(day), books.rates) or 1
                coupon = round_half_up((share + amortised.get(day, 0)) * trade["quantity"] * Fraction(factor))
                leg = {name: trade[name] for name in TRADE_KEY} | {"asset": trade["currency"]}
                legs.append(leg | {"participant": trade["buyer"], "amount": coupon})
                legs.append(leg | {"participant": trade["seller"], "amount": -coupon})
    if legs:
        memo, reason = "coupon missed by a late settlement", "the buyer missed a coupon by settling late"
        owe_for_trades(books, SECURITIES, COUPON_CLAIM, pl.DataFrame(legs), memo, reason)
