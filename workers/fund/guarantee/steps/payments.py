"""FOGABONA's monthly calendar: the review, members' payments, and then refunds (BNV, Cap. 2, sec. 6)."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import date
from decimal import Decimal
from typing import Any

import polars as pl
from pydantic import BaseModel

from contracts.accounts import CONTRIBUTION, GUARANTEE
from contracts.amending import Restatable
from contracts.causes import GUARANTEE_CALL, GUARANTEE_REFUND
from contracts.deadlines import Deadline
from contracts.dues import Change, Due
from contracts.kinds.guarantee import GUARANTEE_PAYMENTS
from contracts.money import MONEY_DTYPE, ZERO, show_amount
from contracts.reports.guarantee import GUARANTEE_ADJUSTMENTS
from workers.fund.guarantee.steps.draws import contributions, receipt_of, repay_draws
from workers.fund.periods import some_of
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.dues import apply, owe, receive
from workers.runtime.toolkit.flows import Flow
from workers.runtime.toolkit.funding import OUTSIDE
from workers.runtime.toolkit.payments import pay
from workers.runtime.toolkit.registry import coming_dues, step, view
from workers.runtime.upgrading.records import Totals, inherited_dues
from workers.store.ledger import Account

SERVICE = BOOK = GUARANTEE
_RECEIVED = "payment received"
_PERIODS = ("guarantee.review_days", "guarantee.payment_days")

PAYMENTS = Flow(
    "guarantee_payments",
    SERVICE,
    "Payments into FOGABONA",
    on_rows=(GUARANTEE_PAYMENTS,),
    restated=Restatable.GUARANTEE,
)
PAYMENTS_DUE = Flow(
    "guarantee_payments_due", SERVICE, "Deadline for FOGABONA's adjustments", restated=Restatable.GUARANTEE
)
REFUNDS = Flow("guarantee_refunds", SERVICE, "Refunds from FOGABONA", restated=Restatable.GUARANTEE)


class GuaranteeReview(BaseModel):
    day: date
    review_ends: date
    pay_by: date
    refund_by: date
    adjustments: dict[str, Decimal]  # positive for what a member must pay
    unsettled: dict[str, Decimal]  # the refunds still to make; what a member has yet to pay is its due
    shares: dict[str, Decimal] = {}
    raised_on: dict[str, date] = {}  # for a member of which a correction asks more: the day that its time runs from


def _call(books: Context, review: GuaranteeReview, member: str) -> Due:
    return Due(GUARANTEE_CALL.of(review.day), member, None, books.config.currency)


@inherited_dues(BOOK, GuaranteeReview)
def _inherited_calls(books: Context, key: str, review: GuaranteeReview) -> Totals:
    totals = {}
    for member, amount in review.adjustments.items():
        if amount > 0:
            totals[_call(books, review, member), Change.STATED] = amount
            totals[_call(books, review, member), Change.APPLIED] = amount - review.unsettled.get(member, ZERO)
    return totals


def _debtors(books: Context, review: GuaranteeReview) -> dict[str, Decimal]:
    return {
        member: open
        for member in review.adjustments
        if (open := books.dues.open_of(BOOK, _call(books, review, member))) > 0
    }


def _refunds(review: GuaranteeReview) -> dict[str, Decimal]:
    return {member: -amount for member, amount in review.unsettled.items() if amount < 0}


def _time_to_pay(books: Context, review: GuaranteeReview, member: str | None = None) -> Deadline:
    review_days, payment_days = (books.parameter(name, review.day) for name in _PERIODS)
    if member in review.raised_on:
        return Deadline(review.raised_on[member], payment_days, "guarantee.review_time")
    return Deadline(review.day, review_days - 1 + payment_days, "guarantee.review_time")


def _dates(books: Context, day: date) -> dict[str, date]:
    """By the calendar as it is now."""
    review_ends = books.calendar.add(day, books.parameter("guarantee.review_days", day) - 1)
    pay_by = books.calendar.add(review_ends, books.parameter("guarantee.payment_days", day))
    refund_by = books.calendar.add(pay_by, books.parameter("guarantee.refund_days", day))
    return {"day": day, "review_ends": review_ends, "pay_by": pay_by, "refund_by": refund_by}


def _reviews(books: Context) -> list[GuaranteeReview]:
    return [each.model_copy(update=_dates(books, each.day)) for each in books.recall_all(GuaranteeReview).values()]


def call_adjustments(books: Context, shares: Mapping[str, Decimal]) -> None:
    """Each member's new share, less what it will hold once the earlier reviews are settled."""
    differences = defaultdict(lambda: ZERO, shares)
    for member, held in contributions(books).items():
        differences[member] -= held
    for review in _reviews(books):
        for member, unpaid in _debtors(books, review).items():
            differences[member] -= unpaid
        for member, refund in _refunds(review).items():
            differences[member] += refund
    adjustments = {member: amount for member, amount in sorted(differences.items()) if amount}
    refunds = {member: amount for member, amount in adjustments.items() if amount < 0}
    review = GuaranteeReview.model_validate(
        _dates(books, books.today) | {"adjustments": adjustments, "unsettled": refunds, "shares": shares}
    )
    review.raised_on = _raised_by_correction(books, review)
    books.save(str(books.today), review)
    books.schedule(PAYMENTS_DUE, books.due_at(_time_to_pay(books, review)), str(books.today))
    for member, amount in adjustments.items():
        deadline = _time_to_pay(books, review, member)
        if amount > 0:
            owe(books, BOOK, {_call(books, review, member): amount}, "adjustment to FOGABONA", deadline=deadline)
            books.schedule(PAYMENTS_DUE, books.due_at(deadline), str(books.today))
        share = show_amount(shares.get(member, ZERO), books.config.currency)
        difference, pay_by = show_amount(abs(amount), books.config.currency), deadline.day(books.calendar)
        then = f"Pay {difference} by {pay_by}" if amount > 0 else f"{difference} comes back once all debtors have paid"
        books.notify(member, "guarantee_adjustment", f"Your share of FOGABONA is now {share}. {then}.")


def _raised_by_correction(books: Context, review: GuaranteeReview) -> dict[str, date]:
    """A member that is asked for more than it was told, once the review has ended, gets a whole period for it."""
    present = books.present
    told = present.recall(GuaranteeReview, str(review.day)) if present else None
    if present is None or told is None or present.today <= review.review_ends:
        return {}
    more = (
        member
        for member, amount in review.adjustments.items()
        if amount > max(told.adjustments.get(member, ZERO), ZERO)
    )
    return told.raised_on | dict.fromkeys(more, present.today)


def _meet_calls(books: Context, member: str, amount: Decimal, reference: str) -> None:
    """The oldest first."""
    for review in _reviews(books):
        call = _call(books, review, member)
        if (part := min(amount, books.dues.open_of(BOOK, call))) > 0:
            books.dues.record(BOOK, call, Change.APPLIED, part, reference=reference)
            amount -= part


def _assume_paid(books: Context, member: str, amount: Decimal, reference: str) -> None:
    accounts = Account(OUTSIDE, member), Account(CONTRIBUTION, member)
    books.ledger.transfer(BOOK, _RECEIVED, *accounts, books.config.currency, amount, reference)
    _meet_calls(books, member, amount, reference)


def _count_what_is_held(books: Context, reference: str) -> None:
    """Nobody owes more than its share less what it holds (sec. 6), and a repaid draw adds to what it holds."""
    reviews = _reviews(books)
    if not reviews or not reviews[-1].shares:
        return
    held, unpaid = contributions(books), defaultdict[str, Decimal](lambda: ZERO)
    for review in reviews:
        for member, amount in _debtors(books, review).items():
            unpaid[member] += amount
    for member, amount in unpaid.items():
        lacking = max(reviews[-1].shares.get(member, ZERO) - held.get(member, ZERO), ZERO)
        _meet_calls(books, member, amount - lacking, reference)


@step(PAYMENTS)
def take_payments(books: Context) -> None:
    """Any more than a member was asked for stays in its account, and the next review counts it."""
    rows = books.new_rows(GUARANTEE_PAYMENTS).sort("at", "payment_id")
    for member, amount, payment_id in rows.select("participant", "amount", "payment_id").iter_rows():
        receipt = receipt_of(books, member, payment_id)
        receive(books, BOOK, receipt.cause, member, receipt.asset, amount, _RECEIVED)
        left = repay_draws(books, member, amount, payment_id)
        apply(books, BOOK, receipt, left, _RECEIVED, Account(CONTRIBUTION, member), payment_id)
        _meet_calls(books, member, left, payment_id)
        if left < amount:
            _count_what_is_held(books, payment_id)
    make_refunds(books)


@step(PAYMENTS_DUE)
def chase_debtors(books: Context) -> None:
    review = books.recall(GuaranteeReview, books.run.subject)
    if review is None or books.is_early_for(_time_to_pay(books, review)):
        return
    debtors = _debtors(books, review)
    late = {
        member: owed for member, owed in debtors.items() if not books.is_early_for(_time_to_pay(books, review, member))
    }
    for member, amount in late.items():
        if books.run.assume_funded:
            _assume_paid(books, member, amount, f"assumed {review.day}")
        else:
            owed = show_amount(amount, books.config.currency)
            books.notify(member, "guarantee_overdue", f"Your adjustment of {owed} to FOGABONA is overdue.")
    if late and not books.run.assume_funded:
        books.attention("guarantee_overdue", f"FOGABONA is still owed by {some_of(late)}; refunds wait.")
    books.schedule(REFUNDS, books.due_at(Deadline(books.today, 1, "guarantee.review_time")))


def _was_refunded(books: Context, review: GuaranteeReview) -> bool:
    """In a restatement: whether its refunds had really been paid by now. They stand, whoever owes more since."""
    if books.present is None:
        return False
    history = books.present.dues.history(
        BOOK, [GUARANTEE_REFUND.of(review.day, member) for member in review.adjustments]
    )
    return any(movement.change is Change.PAID and movement.at <= books.now for movement in history)


@step(REFUNDS)
def make_refunds(books: Context) -> None:
    """Only after the period for payments, and only when every debtor of that review and earlier ones has paid."""
    if books.run.flow == REFUNDS.name and books.postponed():
        return
    reviews = _reviews(books)
    made = max((place for place, review in enumerate(reviews) if _was_refunded(books, review)), default=-1)
    for place, review in enumerate(reviews):
        if place > made and (_debtors(books, review) or books.today <= review.pay_by):
            return
        if _refunds(review):
            books.save(str(review.day), review.model_copy(update={"unsettled": {}}))
        for member, due in _refunds(review).items():
            amount = min(due, contributions(books).get(member, ZERO))  # a draw since the review may have left less
            refund = Due(GUARANTEE_REFUND.of(review.day, member), None, member, books.config.currency)
            pay(books, BOOK, refund, amount, Account(CONTRIBUTION, member), "refund", str(review.day))
            text = f"FOGABONA refunds you {show_amount(amount, books.config.currency)} for the review of {review.day}."
            books.notify(member, "guarantee_refund", text)


@view(GUARANTEE_ADJUSTMENTS)
def adjustments(books: Context) -> Iterator[dict[str, Any]]:
    for review in _reviews(books):
        dates = _dates(books, review.day) | {"date": review.day}
        unsettled = _debtors(books, review) | {member: -amount for member, amount in _refunds(review).items()}
        for member, amount in review.adjustments.items():
            left, deadline = unsettled.get(member, ZERO), books.due_at(_time_to_pay(books, review, member))
            unpaid = "overdue" if books.now >= deadline else "due"
            waiting, done = (unpaid, "paid") if amount > 0 else ("refund_waiting", "refunded")
            figures = {"adjustment": amount, "settled": amount - left, "status": waiting if left else done}
            yield dates | figures | {"participant": member, "pay_by": deadline.date()}


@coming_dues
def refunds_that_wait(books: Context) -> pl.DataFrame:
    rows = [
        (GUARANTEE_REFUND.of(review.day, member), member, amount, str(Deadline(review.refund_by)))
        for review in books.recall_all(GuaranteeReview).values()
        for member, amount in _refunds(review).items()
    ]
    columns = {"cause": pl.String(), "creditor": pl.String(), "due": MONEY_DTYPE, "deadline": pl.String()}
    return pl.DataFrame(rows, columns, orient="row").with_columns(
        asset=pl.lit(books.config.currency), book=pl.lit(BOOK)
    )
