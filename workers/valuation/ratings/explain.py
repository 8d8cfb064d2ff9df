"""The account of a grade."""

from workers.runtime.toolkit.context import Context
from workers.valuation.ratings.grades import UNRATED
from workers.valuation.ratings.steps.grading import Grading

_BASES = {
    "rated": "its one rating",
    "second_best": "the second best of its ratings",
    "treasury": "the grade of its country's treasury, as a central bank's issue in a foreign currency",
    "above_treasury": "above its country's treasury, as a central bank's issue in its own currency",
    "issuer": "the worst among the other issues of its issuer and group",
    "unrated": "it has no rating, nor any to borrow",
    "not_registered": "no rating is kept for an issue outside the national register",
}


def explain_grade(books: Context, instrument: str, grading: Grading) -> None:
    grade, until = grading.in_force.get(instrument, UNRATED), grading.until.get(instrument)
    counted = f" Ratings published up to {until} count." if until else ""
    books.trace.say(f"{instrument} has grade {grade.grade}: {_BASES[grade.basis]}.{counted}")
    books.trace.inputs(f"Ratings of {instrument}", grading.rows.filter(instrument=instrument))
