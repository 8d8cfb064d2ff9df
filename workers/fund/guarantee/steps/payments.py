"""FOGABONA's monthly calendar: the review, members' payments, and then refunds (BNV, Cap. 2, sec. 6)."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import date, datetime
from decimal import Decimal
from typing import Any

from pydantic import BaseModel

from contracts.accounts import CONTRIBUTION, GUARANTEE
from contracts.amending import Restatable
from contracts.causes import GUARANTEE_REFUND
from contracts.dues import Due
from contracts.kinds.guarantee import GUARANTEE_PAYMENTS
from contracts.money import ZERO, show_amount
from contracts.reports.guarantee import GUARANTEE_ADJUSTMENTS
from workers.fund.guarantee.steps.draws import contributions, repay_draws
from workers.fund.periods import some_of
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import Flow
from workers.runtime.toolkit.funding import OUTSIDE
from workers.runtime.toolkit.payments import pay
from workers.runtime.toolkit.registry import step, view
from workers.store.ledger import Account

SERVICE = BOOK = GUARANTEE
_RECEIVED = "payment received"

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
    unsettled: dict[str, Decimal]

    @property
    def debtors(self) -> dict[str, Decimal]:
        return {member: amount for member, amount in self.unsettled.items() if amount > 0}


def _reviews(books: Context) -> list[GuaranteeReview]:
    return list(books.recall_all(GuaranteeReview).values())


def _at_deadline(books: Context, day: date) -> datetime:
    return books.moment("guarantee.review_time", day)


def _move(books: Context, memo: str, member: str, amount: Decimal, reference: str) -> None:
    accounts = Account(OUTSIDE, member), Account(CONTRIBUTION, member)
    books.ledger.transfer(BOOK, memo, *accounts, books.config.currency, amount, reference)


def call_adjustments(books: Context, shares: Mapping[str, Decimal]) -> None:
    """Each member's new share, less what it will hold once the earlier reviews are settled."""
    differences = defaultdict(lambda: ZERO, shares)
    for member, held in contributions(books).items():
        differences[member] -= held
    for review in _reviews(books):
        for member, unsettled in review.unsettled.items():
            differences[member] -= unsettled
    adjustments = {member: amount for member, amount in sorted(differences.items()) if amount}
    review_ends = books.calendar.add(books.today, books.parameter("guarantee.review_days") - 1)
    pay_by = books.calendar.add(review_ends, books.parameter("guarantee.payment_days"))
    refund_by = books.calendar.add(pay_by, books.parameter("guarantee.refund_days"))
    dates = {"day": books.today, "review_ends": review_ends, "pay_by": pay_by, "refund_by": refund_by}
    books.save(str(books.today), GuaranteeReview(**dates, adjustments=adjustments, unsettled=adjustments))
    books.schedule(PAYMENTS_DUE, _at_deadline(books, pay_by), str(books.today))
    books.schedule(REFUNDS, _at_deadline(books, books.calendar.add(pay_by, 1)))
    for member, amount in adjustments.items():
        share = show_amount(shares.get(member, ZERO), books.config.currency)
        difference = show_amount(abs(amount), books.config.currency)
        then = f"Pay {difference} by {pay_by}" if amount > 0 else f"{difference} comes back once all debtors have paid"
        books.notify(member, "guarantee_adjustment", f"Your share of FOGABONA is now {share}. {then}.")


def _receive(books: Context, member: str, amount: Decimal, reference: str) -> None:
    """It settles the oldest calls first. Any more stays in the member's account, and the next review counts it."""
    _move(books, _RECEIVED, member, amount, reference)
    for review in _reviews(books):
        if part := min(amount, review.debtors.get(member, ZERO)):
            review.unsettled[member] -= part
            amount -= part
            books.save(str(review.day), review)


@step(PAYMENTS)
def take_payments(books: Context) -> None:
    rows = books.new_rows(GUARANTEE_PAYMENTS).sort("at", "payment_id")
    for member, amount, payment_id in rows.select("participant", "amount", "payment_id").iter_rows():
        _receive(books, member, repay_draws(books, member, amount, payment_id), payment_id)
    make_refunds(books)


@step(PAYMENTS_DUE)
def chase_debtors(books: Context) -> None:
    review = books.recall(GuaranteeReview, books.run.subject)
    if review is None or books.postponed():
        return
    for member, amount in review.debtors.items():
        if books.run.assume_funded:
            _receive(books, member, amount, f"assumed {review.day}")
        else:
            owed = show_amount(amount, books.config.currency)
            books.notify(member, "guarantee_overdue", f"Your adjustment of {owed} to FOGABONA is overdue.")
    if review.debtors and not books.run.assume_funded:
        books.attention("guarantee_overdue", f"FOGABONA is still owed by {some_of(review.debtors)}; refunds wait.")


@step(REFUNDS)
def make_refunds(books: Context) -> None:
    """Only after the period for payments, and only when every debtor of that review and earlier ones has paid."""
    if books.run.flow == REFUNDS.name and books.postponed():
        return
    for review in _reviews(books):
        if review.debtors or books.today <= review.pay_by:
            return
        refunds = {member: -amount for member, amount in review.unsettled.items() if amount}
        if refunds:
            books.save(str(review.day), review.model_copy(update={"unsettled": {}}))
        for member, due in refunds.items():
            amount = min(due, contributions(books).get(member, ZERO))  # a draw since the review may have left less
            refund = Due(GUARANTEE_REFUND.of(review.day, member), None, member, books.config.currency)
            pay(books, BOOK, refund, amount, Account(CONTRIBUTION, member), "refund", str(review.day))
            text = f"FOGABONA refunds you {show_amount(amount, books.config.currency)} for the review of {review.day}."
            books.notify(member, "guarantee_refund", text)


@view(GUARANTEE_ADJUSTMENTS)
def adjustments(books: Context) -> Iterator[dict[str, Any]]:
    for review in _reviews(books):
        dates = review.model_dump(exclude={"adjustments", "unsettled"}) | {"date": review.day}
        unpaid = "overdue" if books.now >= _at_deadline(books, review.pay_by) else "due"
        for member, amount in review.adjustments.items():
            left = review.unsettled.get(member, ZERO)
            waiting, done = (unpaid, "paid") if amount > 0 else ("refund_waiting", "refunded")
            status = waiting if left else done
            yield dates | {"participant": member, "adjustment": amount, "settled": amount - left, "status": status}
