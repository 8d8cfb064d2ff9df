"""At the vendors' cut-off: the day's valuations, grades and RLT percentages."""

from datetime import date

import polars as pl

from contracts.collateral import CollateralInUse
from contracts.kinds.collateral import PLACEMENTS, RATINGS
from contracts.kinds.reference import PRICES
from contracts.kinds.trading import TRADES
from contracts.reports.collateral import RATING_GRADES, VALUATIONS
from workers.runtime.context import Context
from workers.runtime.intake_context import IntakeContext
from workers.runtime.registry import Flow, admit, step
from workers.valuation.base_price import SESSION
from workers.valuation.explaining import explain_grade, explain_price
from workers.valuation.grading import Grading
from workers.valuation.positions import any_live
from workers.valuation.pricing import value, variation_opens
from workers.valuation.rlt_fixing import publish_rlt


def _wanted(books: Context) -> bool:
    if not books.parameter("valuation.always") and books.recall(CollateralInUse, "") is None:
        return False
    day, recently = books.today, variation_opens(books, books.today)
    priced = any(books.has_rows(kind, recently, day) for kind in (PRICES, PLACEMENTS, RATINGS, TRADES))
    return priced or any_live(books, day, day)


VALUATION = Flow(
    "valuation", "valuation", "Valuation", at="valuation.cut_off", wanted=_wanted, after=("bursatility",), rank=45
)
REVALUATION = Flow("revaluation", "valuation", "Valuation after corrected prices", rank=45)


@step(VALUATION, 10)
def value_instruments(books: Context) -> None:
    if _wanted(books):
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


@step(VALUATION, 20)
def publish_grades_and_rlt(books: Context) -> None:
    if not _wanted(books):
        return
    grading = Grading(books, books.today)
    if grading.rows.height:
        latest, names = grading.latest(), ["instrument", "grade", "basis", "ratings_until", "latest_grade"]
        rows = [(code, *grade, grading.until[code], latest[code].grade) for code, grade in grading.in_force.items()]
        graded = pl.DataFrame(rows, names, orient="row").with_columns(date=books.today)
        books.publish(RATING_GRADES, graded, key=books.today)
        if row := books.trace.focus(RATING_GRADES):
            explain_grade(books, row["instrument"], grading)
    publish_rlt(books, grading)


@admit(PRICES, 60)
def revalue_if_corrected(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    """A late price waits, but a wrong one must not reach the morning's calls."""
    valued = list(books.snapshot.parts("report", VALUATIONS.name))
    if valued and (books.earlier["date"] == date.fromisoformat(valued[-1])).any():
        books.schedule(REVALUATION, books.now, valued[-1])
    return rows


@step(REVALUATION)
def value_again(books: Context) -> None:
    day = date.fromisoformat(books.run.subject)
    _publish(books, day)
    books.attention("revalued", f"Prices of {day} were corrected and the day valued again. Calls already made stand.")
