"""The demand curve: what the issuer would place, and at what cost, at each possible marginal yield (3.2.4 i)."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import polars as pl

from contracts.bonds.indexation import indexed_cents
from contracts.bonds.pricing import dirty_price_from_yield
from contracts.bonds.terms import TERMS
from contracts.money import NUMBER_DTYPE, money
from workers.auction.auctions.adjudication import BidBook

_PROBE = 1000  # a coupon so large that the rounding of its price is lost when it is scaled down


def prices_at(bond: Mapping[str, Any], yields: pl.Series, coupon: Decimal | int | pl.Series) -> pl.Series:
    """The bond's dirty prices on its `settlement_date`."""
    dates = {
        name: pl.lit(bond[name], pl.Date) for name in ("maturity", "issue_date", "first_coupon", "settlement_date")
    }
    others = {name: pl.lit(bond.get(name)) for name in TERMS if name not in (*dates, "coupon")}
    rows = yields.to_frame("yield").with_columns(**dates, **others, coupon=pl.lit(coupon).cast(NUMBER_DTYPE))
    return dirty_price_from_yield(rows)


def demand_curve(book: BidBook, bond: Mapping[str, Any]) -> pl.DataFrame:
    """Bids better than the average pay the average's price and the rest their own, so running sums give each total.

    A new bond's coupon is each row's own average. A price is linear in the coupon, which keeps that a running sum too.
    """
    levels, face, listed = book.levels, bond["face"], bond["coupon"]
    extra = int(book.noncompetitive["awarded"].sum())
    above = levels["tick"].search_sorted(levels["average_tick"], side="right").cast(pl.Int64)

    def worse_than_average(values: pl.Series) -> pl.Series:
        running = pl.concat([pl.Series([0], dtype=values.dtype), values.cum_sum()])
        return (running[1:] - running.gather(above)).clip(0)

    def cost(coupon: Decimal | int) -> pl.Series:
        own, shared = (
            prices_at(bond, levels[name], coupon).to_physical() for name in ("marginal_yield", "average_yield")
        )
        at_average = levels["filled"] - worse_than_average(levels["trimmed"]) + extra
        return worse_than_average(own * levels["trimmed"]) + shared * at_average

    ticks = cost(listed or 0)
    if listed is None:
        coupon = levels["average_yield"].to_physical().clip(0)
        ticks += (cost(_PROBE) - ticks) * coupon // (_PROBE * 10**4)
    return levels.with_columns(index_factor=pl.lit(bond["index_factor"])).select(
        "marginal_yield",
        "average_yield",
        demanded=pl.col("demanded") * face,
        amount=pl.col("filled") * face,
        noncompetitive=pl.lit(extra * face, pl.Int64),
        proceeds=money(indexed_cents(pl.lit(ticks), 100)),
    )
