"""Hybrid adjudication (sistema híbrido, 3.2.4) of an issue, a resale or a buyback. Quantities are whole bonds.

A yield is held as a `tick`: ten-thousandths of a percent, with the sign turned in a buyback, so that lower is always
better for the issuer and one procedure serves all three.
"""

from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import cached_property

import polars as pl

from contracts.kinds.auctions import YIELD_PLACES
from contracts.money import divide_half_up, round_half_up, unscaled
from workers.auction.auctions.proration import equal_parts, first_come, pro_rata


@dataclass(frozen=True)
class Adjudication:
    bids: pl.DataFrame  # every bid, earliest first, with `trimmed`, `awarded` and `awarded_yield`
    marginal_yield: Decimal
    average_yield: Decimal
    average_of_bids: Decimal
    average_of_awards: Decimal
    prorated: bool


class BidBook:
    def __init__(self, bids: pl.DataFrame, buyback: bool, tranche: int, average: str = "bids") -> None:
        """`bids` are earliest first, with bidder, bonds, yield, the bidder's competitive `limit`, and `most`: its
        limit in the non-competitive tranche, if it has one.
        """
        self._sign, self._tranche, self._average = -1 if buyback else 1, tranche, average
        ticks = pl.col("yield").cast(pl.Decimal(38, YIELD_PLACES)).to_physical().cast(pl.Int64) * self._sign
        self.bids = bids.with_columns(order=pl.int_range(pl.len()), tick=ticks)

    def _yield(self, ticks: pl.Expr) -> pl.Expr:
        return unscaled(ticks * self._sign, YIELD_PLACES)

    @cached_property
    def competitive(self) -> pl.DataFrame:
        """Best first, each bidder's bids `trimmed` to its limit (iv, v, vi)."""
        ranked = self.bids.drop_nulls("tick").sort("tick", "order")
        return ranked.with_columns(trimmed=first_come(pl.col("limit"), "bonds", "bidder"))

    @cached_property
    def noncompetitive(self) -> pl.DataFrame:
        """Earliest first, with what each is `awarded`. A bidder's part fills its own bids in order."""
        bids = self.bids.filter(pl.col("tick").is_null())
        bids = bids.with_columns(trimmed=first_come(pl.col("most"), "bonds", "bidder"))
        bidders = bids.group_by("bidder", maintain_order=True).agg(pl.col("trimmed").sum())
        parts = pl.Series(equal_parts(self._tranche, bidders["trimmed"].to_list()), dtype=pl.Int64)
        part = pl.col("bidder").replace_strict(bidders["bidder"], parts, default=0, return_dtype=pl.Int64)
        return bids.with_columns(awarded=first_come(part, "trimmed", "bidder"))

    @cached_property
    def levels(self) -> pl.DataFrame:
        """Each yield that could be the marginal one, best first: the bonds `trimmed` at it, and the totals up to it."""
        levels = self.competitive.group_by("tick", maintain_order=True).agg(pl.col("bonds", "trimmed").sum())
        weight = pl.col("bonds" if self._average == "bids" else "trimmed")
        average = divide_half_up((weight.cast(pl.Int128) * pl.col("tick")).cum_sum(), weight.cum_sum().clip(1))
        levels = levels.with_columns(
            demanded=pl.col("bonds").cum_sum(), filled=pl.col("trimmed").cum_sum(), average_tick=average.cast(pl.Int64)
        )
        return levels.filter(pl.col("trimmed") > 0).with_columns(
            marginal_yield=self._yield(pl.col("tick")), average_yield=self._yield(pl.col("average_tick"))
        )

    def adjudicate(self, amount: int | None, marginal_yield: Decimal | None) -> Adjudication | None:
        """Fill the best bids up to the amount, or the yield, or whichever comes first. Nothing if none is accepted."""
        levels = self.levels
        if marginal_yield is not None:
            levels = levels.filter(pl.col("tick") <= int(marginal_yield.scaleb(YIELD_PLACES)) * self._sign)
        if amount is not None:
            levels = levels.filter(pl.col("filled") - pl.col("trimmed") < amount)
        if levels.is_empty():
            return None
        margin, offered, filled = levels.select("tick", "trimmed", "filled").row(-1)
        excess = max(filled - amount, 0) if amount is not None else 0
        bids, tick = self.competitive, pl.col("tick")
        at_margin = pro_rata(offered - excess, "trimmed") if excess else pl.col("trimmed")
        accepted = pl.concat(
            [
                bids.filter(tick < margin).with_columns(awarded="trimmed", weight="bonds"),
                bids.filter(tick == margin).with_columns(awarded=at_margin, weight=at_margin if excess else "bonds"),
            ]
        )
        of_bids, of_awards = (_mean_tick(accepted, weight) for weight in ("weight", "awarded"))
        average = of_bids if self._average == "bids" else of_awards
        beyond = bids.filter(tick > margin).with_columns(awarded=pl.lit(0, pl.Int64))
        everyone = pl.concat([accepted.drop("weight"), beyond, self.noncompetitive]).sort("order")
        everyone = everyone.with_columns(awarded_yield=self._yield(pl.max_horizontal(tick, average)))
        yields = (Decimal(each * self._sign).scaleb(-YIELD_PLACES) for each in (margin, average, of_bids, of_awards))
        marginal, published, by_bids, by_awards = yields
        return Adjudication(everyone, marginal, published, by_bids, by_awards, bool(excess))


def _mean_tick(bids: pl.DataFrame, weight: str) -> int:
    total, whole = bids.select((pl.col("tick").cast(pl.Int128) * pl.col(weight)).sum(), pl.col(weight).sum()).row(0)
    return int(round_half_up(Fraction(total, whole), 0))
