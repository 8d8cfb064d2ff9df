"""Securities that a default takes are the beneficiary's from the default's own time, and so is their income."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from decimal import Decimal
from fractions import Fraction

import polars as pl

from contracts.kinds.collateral import CORPORATE_ACTIONS
from contracts.money import round_half_up
from contracts.reports.bonds import BOND_PAYMENTS
from workers.runtime.toolkit.context import Context
from workers.valuation.margins.proceeds import INCOME
from workers.valuation.margins.steps.corporate_actions import events_of_rows
from workers.valuation.margins.steps.trust import Trust

Held = Mapping[tuple[str, str], Decimal]  # by owner and asset
Income = Iterator[tuple[str, str, Decimal]]  # owner, currency and amount


def income_between(books: Context, trust: Trust, held: Held, first: datetime, last: datetime) -> Income:
    """What the owners were paid on those securities between the two moments."""
    if first.date() < last.date():
        yield from _passed_on(books, trust, held, first, last)
        yield from _paid_by_the_register(books, held, first, last)


def _passed_on(books: Context, trust: Trust, held: Held, first: datetime, last: datetime) -> Income:
    rows = books.rows(CORPORATE_ACTIONS, first=first.date(), last=last.date()).filter(pl.col("event").is_in(INCOME))
    for event in events_of_rows(books, trust, rows):
        if first < event.at <= last and not books.parameter("margins.income_stays", event.at.date()):
            rate = Fraction(event.cash or 0) / (100 if event.is_debt else 1)
            for (owner, asset), quantity in held.items():
                if asset == event.instrument:
                    yield owner, event.currency, round_half_up(Fraction(quantity) * rate)


def _paid_by_the_register(books: Context, held: Held, first: datetime, last: datetime) -> Income:
    in_between = pl.col("record_date").is_between(first.date(), last.date(), closed="left")
    coupons = books.stored(BOND_PAYMENTS).filter(in_between, pl.col("quantity") > 0, event="coupon")
    coupons = coupons.unique(["participant", "instrument", "due_date"], keep="first", maintain_order=True)
    for paid in coupons.iter_rows(named=True):
        if quantity := held.get((paid["participant"], paid["instrument"])):
            rate = Fraction(paid["amount"]) / Fraction(paid["quantity"])
            yield paid["participant"], paid["currency"], round_half_up(Fraction(quantity) * rate)
