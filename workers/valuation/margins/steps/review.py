"""After a restatement of the figures: what is demanded follows from the present requirement less the present holding.

It withdraws calls and makes new ones. It pays nothing, and releases nothing.
"""

from datetime import datetime

import polars as pl

from contracts.amending import Restatable
from contracts.kinds.collateral import PLACEMENTS, RATINGS, YIELD_CURVES
from contracts.kinds.reference import PRICES
from contracts.money import from_cents, show_amount
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import Flow
from workers.runtime.toolkit.past import RestatementDue, restatement_flow
from workers.runtime.toolkit.registry import step
from workers.store.draft import Booking
from workers.valuation.margins.positions import held_in_trust
from workers.valuation.margins.steps.calls import NOTICES, has_positions, tell_of_calls
from workers.valuation.margins.steps.corporate_actions import review_proceeds
from workers.valuation.margins.steps.demands import (
    CALL_KEY,
    CUT_OFF,
    CallEvent,
    all_calls,
    drop_calls,
    has_open_calls,
    make_calls,
    met,
    open_calls,
)
from workers.valuation.margins.steps.realising import CollateralDefault, state_claims
from workers.valuation.margins.steps.testing import (
    ANSWERED,
    Tested,
    against_their_tests,
    beyond_the_deficit,
    contracts_to_test,
    forget_wrong_first_tests,
    morning_calls,
    note_first_tests,
    put_to_the_test,
    with_calls,
)
from workers.valuation.margins.steps.trust import BOOK, Trust, trust_state

# Its subject is the moment from which issuers' payments are to be looked at again, if any are.
REVIEW = Flow("margin_review", "margins", "Review of margin calls after a correction", rank=75, bookkeeping=True)
_ONLY_VALUE = {kind.name for kind in (PRICES, RATINGS, PLACEMENTS, YIELD_CURVES)}


def _is_being_restated(books: Context) -> bool:
    return books.recall(RestatementDue, Restatable.COLLATERAL) is not None


@step(restatement_flow(Restatable.COLLATERAL), 10, wanted=_is_being_restated)
def book_review(books: Context) -> None:
    due = books.recall(RestatementDue, Restatable.COLLATERAL)
    if due:
        subject = "" if _ONLY_VALUE.issuperset(due.kinds) else due.since.isoformat()
        books.snapshot.draft.bookings.append(Booking(REVIEW.name, "arrival", None, subject))


def _has_work(books: Context) -> bool:
    has_a_past = bool(books.run.subject and books.snapshot.parts("ledger", BOOK))
    return has_a_past or has_positions(books) or trust_state(books).holds_contracts or has_open_calls(books)


@step(REVIEW, revision=2, wanted=_has_work)
def review_calls(books: Context) -> None:
    trust = Trust(books)
    if books.run.subject:
        trust.hold_opening(held_in_trust(books))
        since = datetime.fromisoformat(books.run.subject)
        review_proceeds(books, trust, since)
        _review_late_defaults(books, trust, since)
    trust.save()

    forget_wrong_first_tests(books)
    contracts = _still_running(books, contracts_to_test(books))
    tested = put_to_the_test(books, trust, contracts)
    _withdraw_unfounded(books, tested)
    if _has_been_tested_today(books):
        _demand_the_rest(books, with_calls(books, trust, _without_spent_tolerance(books, tested), open_calls(books)))
        note_first_tests(books, contracts)


def _review_late_defaults(books: Context, trust: Trust, since: datetime) -> None:
    """The income that one of them claims may have changed."""
    for _, default in sorted(books.recall_all(CollateralDefault).items()):
        arrived = default.carried_out_at
        if arrived and since <= arrived and default.at.date() < arrived.date():
            state_claims(books, trust, default)


def _has_been_tested_today(books: Context) -> bool:
    """If not, the next morning's test makes the demand."""
    return books.calendar.is_business_day(books.today) and books.now > books.moment("margins.call_time")


def _still_running(books: Context, contracts: pl.DataFrame) -> pl.DataFrame:
    return contracts.filter(pl.col("end_date") > books.today) if books.now > books.moment(CUT_OFF) else contracts


def _withdraw_unfounded(books: Context, tested: Tested) -> None:
    """A call stands as far as the test of its own day still asks for it, even if the price has since recovered.

    One that an earlier review made rests on no morning's test, so it also stands as far as it is needed now.
    """
    calls = beyond_the_deficit(against_their_tests(books, open_calls(books)), tested.positions)
    is_needed_now = pl.col("is_reviewed") & pl.col("deficit").is_not_null()
    dropped = pl.when(is_needed_now).then(pl.min_horizontal("unfounded", "spare")).otherwise("unfounded")
    calls = calls.with_columns(dropped=dropped).filter(pl.col("dropped") > 0)
    drop_calls(books, calls, CallEvent.WITHDRAWN, "dropped")
    totals = calls.group_by("participant", "date", "currency").agg(pl.sum("dropped"))
    for participant, day, currency, amount in sorted(totals.rows()):
        text = f"A correction withdraws {show_amount(from_cents(amount), currency)} of your margin calls of {day}."
        books.notify(participant, "withdrawn_notice", text)


def _without_spent_tolerance(books: Context, tested: Tested) -> Tested:
    """Where today's test, as corrected, asks for more than was called, the whole deficit is still to be made good."""
    called = all_calls(books, books.today).select(*CALL_KEY, called=pl.col("open") + met())
    asked = morning_calls(books, books.today).join(called, on=CALL_KEY, how="left")
    short = asked.filter(pl.col("asked") > pl.col("called").fill_null(0)).select(*ANSWERED, is_short=True)
    positions = tested.positions.join(short, on=ANSWERED, how="left", maintain_order="left")
    tolerance = pl.when("is_short").then(0).otherwise("tolerance")
    return tested._replace(positions=positions.with_columns(tolerance=tolerance).drop("is_short"))


def _demand_the_rest(books: Context, tests: pl.DataFrame) -> None:
    made = tests.filter(pl.col("call") > 0)
    make_calls(books, made, CallEvent.REVIEWED)
    if books.now > books.moment("margins.opens"):
        tell_of_calls(books, made)
    elif made.height:
        books.schedule(NOTICES, books.moment("margins.opens"))
