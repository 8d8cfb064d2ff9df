"""At the vendors' cut-off: the day's valuations."""

from datetime import date

import polars as pl

from contracts.amending import Restatable
from contracts.collateral import CollateralInUse
from contracts.kinds.collateral import PLACEMENTS, RATINGS
from contracts.kinds.reference import PRICES
from contracts.kinds.trading import TRADES
from contracts.reports.collateral import VALUATIONS
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import Flow
from workers.runtime.toolkit.registry import step
from workers.valuation.contract_spans import any_live
from workers.valuation.prices.base_price import SESSION
from workers.valuation.prices.explain import explain_price
from workers.valuation.prices.steps.pricing import value, variation_opens


def has_work(books: Context) -> bool:
    if not books.parameter("valuation.always") and books.recall(CollateralInUse, "") is None:
        return False
    day, recently = books.today, variation_opens(books, books.today)
    priced = any(books.has_rows(kind, recently, day) for kind in (PRICES, PLACEMENTS, RATINGS, TRADES))
    return priced or any_live(books, day, day)


VALUATION = Flow(
    "valuation",
    "valuation",
    "Valuation",
    at="valuation.cut_off",
    wanted=has_work,
    after=("bursatility",),
    rank=45,
    restated=Restatable.COLLATERAL,
)
REVALUATION = Flow(
    "revaluation", "valuation", "Valuation after corrected prices", rank=45, restated=Restatable.COLLATERAL
)


@step(VALUATION, 10)
def value_instruments(books: Context) -> None:
    if has_work(books):
        _publish(books, books.today)
        _note_late_vendors(books)


def _publish(books: Context, day: date) -> None:
    rows = value(books, day)
    books.publish(VALUATIONS, rows, key=day)
    if row := books.trace.focus(VALUATIONS):
        explain_price(books, row)


def _note_late_vendors(books: Context) -> None:
    """Sección 2 b: the day goes on with those that have published."""
    previous = books.calendar.add(books.today, -1)
    seen = books.rows(PRICES, ["date", "source"], first=previous, last=books.today).group_by("source").max()
    for vendor in sorted(seen.filter(pl.col("date") < books.today, pl.col("source") != SESSION)["source"]):
        books.attention(
            "late_vendor", f"{vendor} had published no prices by {books.now:%H:%M}; the day goes on without."
        )


@step(REVALUATION)
def value_again(books: Context) -> None:
    """Only books of format version 1 book this run; a correction now restates the day."""
    _publish(books, date.fromisoformat(books.run.subject))
