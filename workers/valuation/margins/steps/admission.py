"""Whether a position takes an asset today, and at what value."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import polars as pl

from contracts.money import currencies
from workers.runtime.toolkit.context import Context
from workers.valuation.margins.eligibility import refusal_for_contract, refusal_for_rlt
from workers.valuation.margins.steps.marks import Mark, Marks
from workers.valuation.prices.steps.pricing import securities

# It has product, contract, participant and currency; a contract's also has its instrument and agreed levels.
Position = Mapping[str, Any]


class Admission:
    def __init__(self, books: Context, codes: pl.Series) -> None:
        """`codes` are all the assets and underlyings that will be asked about."""
        self.marks, self._classes = Marks(books), books.parameter("rlt.eligible_classes")
        listed = securities(books, codes.drop_nulls().unique(), self.marks.price_day)
        # The other facts are those of the price's day, but a bar counts from its own.
        excluded = dict(books.instruments().select("instrument", "rlt_excluded").rows())
        self.securities = {each.instrument: each._replace(excluded=excluded.get(each.instrument)) for each in listed}

    def _mark(self, position: Position, asset: str) -> Mark:
        return self.marks.mark(asset, position["currency"], False, position.get("compliance"), position.get("margin"))

    def lendable(self, position: Position, asset: str) -> Fraction:
        """Sección 9: the previous day's price, less the guarantee that applies to it."""
        return self._mark(position, asset).lendable

    def refusal(self, position: Position, asset: str) -> str | None:
        if asset in currencies():
            return None if asset == position["currency"] else f"cash must be in {position['currency']}"
        if position["product"] == "rlt":
            reason = refusal_for_rlt(self.securities[asset], self._classes)
        else:
            underlying = self.securities[position["instrument"]]
            reason = refusal_for_contract(position["product"], self.securities[asset], underlying)
        if reason:
            return f"{asset} is not eligible: {reason}"
        mark = self._mark(position, asset)
        return mark.problem or (None if mark.lendable else f"{asset} bears a guarantee of 100%, so it covers nothing")
