"""Contributions: accrued as trades settle, billed the next month, and credited when paid (Cap. IX, arts. 3, 4, 7)."""

from collections.abc import Iterator
from datetime import date, datetime
from decimal import Decimal
from typing import Any

import polars as pl
from pydantic import BaseModel

from contracts.accounts import PAYABLE, RECEIVABLE, Memo, Nature
from contracts.amending import Restatable
from contracts.calendar import add_months
from contracts.causes import FUND_BILL
from contracts.deadlines import Deadline
from contracts.dues import Change, Due
from contracts.kinds.fund import FUND_EVENTS
from contracts.money import ZERO, plain, round_half_up, show_amount
from contracts.reports.fund import FUND_BILLS, FUND_CONTRIBUTIONS, FUND_SIZE
from contracts.reports.securities import SETTLED_TURNOVER
from workers.fund.periods import has_published, is_first_of_month, whole_months_before
from workers.fund.settlement.accounts import NotDone, cost_shares, in_currency, percent_of
from workers.fund.settlement.contributions import daily_contributions, entrant_contribution
from workers.fund.settlement.steps.receipts import apply_receipt, receipt_of
from workers.fund.settlement.steps.treasury import BILLING_BOOK, BOOK, SERVICE, WORLD, Movement, Treasury, has_accounts
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.dues import apply, owe, summed
from workers.runtime.toolkit.flows import Flow
from workers.runtime.toolkit.registry import step, view
from workers.runtime.upgrading.records import Totals, inherited_dues
from workers.store.ledger import Account


class FundBill(BaseModel):
    day: date
    participant: str
    currency: str
    concept: str
    amount: Decimal
    due: date
    direct: bool = False
    paid: Decimal = ZERO  # only in books of format versions 1 and 2; its due says what is paid
    dropped: bool = False  # when the fund was dissolved

    @property
    def key(self) -> str:
        return f"{self.day} {self.participant} {self.currency} {self.concept}"

    @property
    def as_due(self) -> Due:
        return Due(
            FUND_BILL.of(self.day, self.currency, self.concept, self.participant), self.participant, None, self.currency
        )


@inherited_dues(BOOK, FundBill)
def _inherited_bill(books: Context, key: str, bill: FundBill) -> Totals:
    return {
        (bill.as_due, Change.STATED): bill.paid if bill.dropped else bill.amount,
        (bill.as_due, Change.APPLIED): bill.paid,
    }


def _deadline(books: Context, day: date) -> Deadline:
    """Of a bill of that day."""
    return Deadline(day, books.parameter("fund.billing_days", day), "fund.notice_time")


def _has_month_to_bill(books: Context) -> bool:
    return is_first_of_month(books) and (
        has_published(books, FUND_CONTRIBUTIONS, *whole_months_before(books.today, 1))
        or (books.parameter("fund.administration_fee") > 0 and has_accounts(books))
    )


BILLING = Flow(
    "fund_billing",
    SERVICE,
    "Billing of fund contributions",
    at="fund.billing_time",
    wanted=_has_month_to_bill,
    after=("securities",),
    restated=Restatable.FUND,
)
COLLECTION = Flow(
    "fund_collection", SERVICE, "Fund contributions fall due", after=("securities",), restated=Restatable.FUND
)


def _latest_size(books: Context) -> pl.DataFrame:
    return books.published(FUND_SIZE).sort("date").tail(1)


def is_below_minimum(fund: Treasury) -> bool:
    return any(fund.size() < minimum for minimum in _latest_size(fund.books)["minimum"])


def _is_suspended(fund: Treasury) -> bool:
    """By the board, or at a target that was measured in full, but never while below the minimum (art. 4)."""
    status, has_minimum = fund.status, not is_below_minimum(fund)
    targets = _latest_size(fund.books).filter(pl.col("unmeasured") == 0, pl.col("target") > 0)["target"]
    at_target = has_minimum and any(fund.size() >= target for target in targets)
    if at_target != status.at_target:
        status.at_target = at_target
        fund.save_status()
        news = "has reached its target size, so contributions stop" if at_target else "is below its target size again"
        fund.attention("fund_target", f"The settlement fund {news}.")
    return at_target or (has_minimum and status.suspended_by_board) or status.dissolved


def accrue_contributions(fund: Treasury) -> None:
    """Bring today's contributions up to what has settled so far, so that each is rounded once."""
    books = fund.books
    rate, fee = books.parameter("fund.equity_rate"), books.parameter("fund.debt_fee")
    if not (rate or fee) or _is_suspended(fund):
        return
    turnover = books.published(SETTLED_TURNOVER, books.today)
    owed = daily_contributions(turnover, rate, fee, books.parameter("fund.debt_fee_currency"))
    owed = FUND_CONTRIBUTIONS.conform(owed.with_columns(date=books.today))
    earlier = books.published(FUND_CONTRIBUTIONS, books.today).with_columns(-pl.col("amount"))
    more = pl.concat([owed, earlier]).group_by("participant", asset="currency", reference="basis")
    accrued = Memo.of(Nature.ACCRUED, "contribution accrued")
    books.ledger.move(BILLING_BOOK, accrued, PAYABLE, RECEIVABLE, more.agg(pl.col("amount").sum()))
    books.publish(FUND_CONTRIBUTIONS, owed, key=books.today)
    if row := books.trace.focus(FUND_CONTRIBUTIONS):
        books.trace.inputs("What it settled that day", turnover.filter(participant=row["participant"]))
        books.trace.say(
            f"{plain(rate)}% of {show_amount(row['settled'], row['currency'])} bought and sold, rounded once."
            if row["basis"] == "equity"
            else f"CAVALI pays {show_amount(fee, row['currency'])} for each of its {row['trades']:,} debt trades."
        )


@step("securities_resolution", 20, restated=Restatable.FUND)
def contribute_on_gross_settlements(books: Context) -> None:
    accrue_contributions(Treasury(books))


def _credit(fund: Treasury, movement: Movement, participant: str, currency: str, amount: Decimal, why: str) -> None:
    accounts = Account(RECEIVABLE, participant), Account(PAYABLE, participant)
    fund.books.ledger.transfer(BILLING_BOOK, "contribution paid", *accounts, currency, amount, why)
    fund.post(movement, {(participant, currency): amount}, why)


def _issue(fund: Treasury, participant: str, currency: str, amount: Decimal, concept: str, direct: bool) -> None:
    books = fund.books
    deadline = _deadline(books, books.today)
    due = deadline.day(books.calendar)
    terms = {"participant": participant, "currency": currency, "amount": amount, "concept": concept, "direct": direct}
    bill = FundBill.model_validate(terms | {"day": books.today, "due": due})
    books.save(bill.key, bill)
    owe(books, BOOK, {bill.as_due: amount}, concept, deadline=deadline)
    books.schedule(COLLECTION, books.due_at(deadline))
    text = f"Pay the settlement fund {show_amount(amount, currency)} for {concept} by {due}."
    fund.notify(fund.answering_for(participant), "fund_bill", text)


@step(BILLING)
def bill_past_month(books: Context) -> None:
    fund, (first, last) = Treasury(books), whole_months_before(books.today, 1)
    if fund.status.dissolved:
        return
    month = f"{first:%Y-%m}"
    if books.parameter("fund.administration_fee") > 0:
        _charge_monthly_fee(fund, month, last)
    owed = books.published(FUND_CONTRIBUTIONS, first=first, last=last).group_by("participant", "currency", "basis")
    for participant, currency, basis, amount in sorted(owed.agg(pl.col("amount").sum()).iter_rows()):
        if basis == "debt":
            _credit(fund, Movement.DEBT, participant, currency, amount, month)
        else:
            _issue(fund, participant, currency, amount, month, direct=False)


def _charge_monthly_fee(fund: Treasury, month: str, last: date) -> None:
    books = fund.books
    for currency in books.ledger.postings(BOOK, last=last)["asset"].unique().sort():
        held = sum(in_currency(fund.balances, currency).values(), ZERO)
        fee = round_half_up(percent_of(held, books.parameter("fund.administration_fee")) / 12)
        if fee:
            fund.post(Movement.FEE, cost_shares(fee, currency, fund.balances), month)


def bill_entrant(fund: Treasury, event_id: str, participant: str) -> None:
    books = fund.books
    since = add_months(books.today, -books.parameter("fund.entrant_months"))
    rows = books.rows(FUND_EVENTS, first=since, last=books.today).filter(event="direct_contribution")
    direct = [
        (at.date(), (payer, currency or books.config.currency), amount)
        for at, payer, currency, amount in rows.select("at", "participant", "currency", "amount").iter_rows()
    ]
    owed = entrant_contribution(direct, books.today, lambda day: books.rates.on("IPM", day))
    if fund.status.heirs.pop(participant, None):
        fund.save_status()
    for currency, amount in sorted(owed.items()):
        accounts = Account(PAYABLE, participant), Account(RECEIVABLE, participant)
        books.ledger.transfer(BILLING_BOOK, "entrant's contribution", *accounts, currency, amount, event_id)
        _issue(fund, participant, currency, amount, f"application {event_id}", direct=True)
    if not owed:
        fund.notify(participant, "fund_bill", f"No direct contribution has been made since {since}, so you owe none.")


def _unpaid(books: Context) -> list[FundBill]:
    return [bill for bill in books.recall_all(FundBill).values() if _open(books, bill) > 0]


def _open(books: Context, bill: FundBill) -> Decimal:
    return books.dues.open_of(BOOK, bill.as_due)


def drop_unpaid_contributions(fund: Treasury, reference: str) -> None:
    """A fund that is being dissolved will take nothing more (art. 16)."""
    books = fund.books
    unpaid = books.ledger.balances(BILLING_BOOK).filter(pl.col("balance") > 0, account=RECEIVABLE)
    for participant, currency, amount in unpaid.select("participant", "asset", "balance").iter_rows():
        accounts = Account(RECEIVABLE, participant), Account(PAYABLE, participant)
        books.ledger.transfer(BILLING_BOOK, "contribution dropped", *accounts, currency, amount, reference)
        text = (
            f"The settlement fund is dissolved, so {show_amount(amount, currency)} of contributions is not collected."
        )
        fund.notify(participant, "fund_bill_dropped", text)
    for bill in _unpaid(books):
        books.save(bill.key, bill.model_copy(update={"dropped": True}))
        owe(books, BOOK, {bill.as_due: -_open(books, bill)}, "contribution dropped")


def _pay(fund: Treasury, bill: FundBill, amount: Decimal, reference: str) -> None:
    movement = Movement.DIRECT if bill.direct else Movement.EQUITY
    _credit(fund, movement, bill.participant, bill.currency, amount, reference)
    apply(fund.books, BOOK, bill.as_due, amount, movement.value, WORLD, reference)


def _was_credited(books: Context, event_id: str) -> bool:
    """In a restatement: whether the payment had really been taken. Then what its bills no longer need is held."""
    if books.present is None:
        return False
    return event_id in books.present.ledger.postings(BILLING_BOOK, first=books.today)["reference"]


def take_payment(fund: Treasury, event_id: str, participant: str, currency: str, amount: Decimal) -> None:
    """Oldest bill first. A successor pays the bills of those that merged into it (art. 15)."""
    books = fund.books
    payer, unpaid = fund.answering_for(participant), _unpaid(books)
    bills = [bill for bill in unpaid if bill.currency == currency and fund.answering_for(bill.participant) == payer]
    owed = sum((_open(books, bill) for bill in bills), ZERO)
    if amount > owed and not _was_credited(books, event_id):
        raise NotDone(f"the unpaid bills of {participant} come to only {show_amount(owed, currency)}")
    for bill, part in zip(bills, _in_turn(amount, [_open(books, bill) for bill in bills]), strict=True):
        if part:
            _pay(fund, bill, part, event_id)
    event = {"event_id": event_id, "participant": participant, "currency": currency}
    apply_receipt(books, receipt_of(books, event), min(amount, owed))


def _in_turn(amount: Decimal, needs: list[Decimal]) -> Iterator[Decimal]:
    for need in needs:
        yield min(amount, need)
        amount -= min(amount, need)


@step(COLLECTION)
def collect_bills(books: Context) -> None:
    fund, due = Treasury(books), []
    for bill in (bill for bill in _unpaid(books) if bill.due == books.today):
        if books.is_early_for(deadline := _deadline(books, bill.day)):
            books.save(bill.key, bill.model_copy(update={"due": deadline.day(books.calendar)}))
        else:
            due.append(bill)
    for bill in due:
        if books.run.assume_funded:
            _pay(fund, bill, _open(books, bill), bill.concept)
        else:
            rest = _open(books, bill)
            text = f"{show_amount(rest, bill.currency)} for {bill.concept} is overdue to the settlement fund."
            fund.notify(fund.answering_for(bill.participant), "fund_bill_overdue", text)
    if due and not books.run.assume_funded:
        fund.attention("fund_bill_overdue", f"Bills of fund contributions unpaid today: {len(due):,}; see fund_bills.")


@view(FUND_BILLS)
def bills(books: Context) -> Iterator[dict[str, Any]]:
    issued = books.recall_all(FundBill).values()
    paid = summed(books.dues.history(BOOK, [bill.as_due.cause for bill in issued]), Change.APPLIED)
    for bill in issued:
        deadline = books.due_at(_deadline(books, bill.day))
        figures = {"date": bill.day, "paid": paid.get(bill.as_due, ZERO), "status": _status_of(books, bill, deadline)}
        yield bill.model_dump() | figures | {"due": deadline.date() if _open(books, bill) else bill.due}


def _status_of(books: Context, bill: FundBill, deadline: datetime) -> str:
    if bill.dropped:
        return "dropped"
    if not _open(books, bill):
        return "paid"
    return "overdue" if books.now > deadline else "open"
