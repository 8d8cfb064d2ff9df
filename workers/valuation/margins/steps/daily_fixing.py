"""After the day's valuation: the grades and RLT percentages that tomorrow's margins rest on."""

import polars as pl

from contracts.reports.collateral import RATING_GRADES
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.registry import step
from workers.valuation.margins.steps.rlt_fixing import publish_rlt
from workers.valuation.prices.steps.valuation import VALUATION, has_work
from workers.valuation.ratings.explain import explain_grade
from workers.valuation.ratings.steps.grading import Grading


@step(VALUATION, 20)
def publish_grades_and_rlt(books: Context) -> None:
    if not has_work(books):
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
