"""The lot list as it will stand, for rows that are taken in before the clock reaches a decision or a review.

Without this, what a row means would depend on whether it came in the same run as the decision or in a later one.
"""

from datetime import date, datetime

import polars as pl

from contracts.calendar import DAY
from contracts.kinds import all_kinds
from contracts.kinds.lots import LOT_DECISIONS
from contracts.messages import RunFacts
from workers.netting.lots.review import is_review_day
from workers.netting.lots.sizes import lot_sizes
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import DAY_END, FLOWS
from workers.runtime.toolkit.intake_context import IntakeContext
from workers.runtime.toolkit.registry import steps_of
from workers.store.overlay import Overlay

DECISION_FLOW, REVIEW_FLOW = "lot_decision", "lot_review"


def foreseen_sizes(books: IntakeContext, days: pl.Series, reviews: bool = True) -> pl.DataFrame:
    """What `lot_sizes` will give once the clock has reached the last of those days, on the rows now in the books."""
    first, last = days.min(), days.max()
    if not isinstance(first, date) or not isinstance(last, date):
        return lot_sizes(books)
    moments = books.rows(LOT_DECISIONS, ["effective"], last=last)["effective"].unique()
    runs = [(moment, DECISION_FLOW) for moment in moments if not books.has_passed(moment)]
    if reviews:
        runs += [(moment, REVIEW_FLOW) for moment in _review_times(books, first, last)]
    if not runs:
        return lot_sizes(books)
    ahead = Overlay(books.snapshot.database, books.snapshot.seq, books.snapshot.seq + 1)
    for moment, flow in sorted(runs):
        then = Context(ahead, moment, RunFacts(run_id=0, flow=flow, due=moment, through=ahead.seq))
        if FLOWS[flow].wanted(then):
            for step in steps_of(flow):
                step.work(then)
            then.flush()
            ahead.absorb()
    return lot_sizes(Context(ahead, books.now))


def _review_times(books: IntakeContext, first: date, last: date) -> list[datetime]:
    """Those from the clock on. In new books the clock will start on the first day of activity."""
    if books.facts.opens:
        first = books.facts.opens.date()
    else:
        parts = (part for kind in all_kinds().values() if kind.activity for part in books.input_parts(kind))
        first = min([first, *(part.first_at.date() for part in parts if part.first_at)])
    months, day_of_month = books.parameter("lots.review_months"), books.parameter("lots.review_day")
    days = (first + DAY * count for count in range((last - first).days))
    return [datetime.combine(day, DAY_END) for day in days if is_review_day(day, books.calendar, months, day_of_month)]
