"""What the bank's entries say of our payments. One that it sends back is owed again, and is paid under a new id."""

from datetime import datetime
from decimal import Decimal

import polars as pl

from contracts.accounts import OUTSIDE
from contracts.causes import RETURNED_PAYMENT
from contracts.dues import Due, PaymentStatus
from contracts.kinds.banking import BANK_ENTRIES
from contracts.money import ZERO, show_amount
from workers.ingest.banking.steps.owners import Owners
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.dues import restate
from workers.runtime.toolkit.flows import DAY_END, Flow
from workers.runtime.toolkit.registry import step
from workers.store.ledger import Account

_NAMES_A_PAYMENT = pl.col("end_to_end_id").str.starts_with("PAY-")
ENTRIES = Flow(
    "bank_entries", "general", "Entries of the bank", on_rows=(BANK_ENTRIES,), only=_NAMES_A_PAYMENT, bookkeeping=True
)
ANSWERS = Flow("bank_answers", "general", "The bank's answers to payments", rank=85, bookkeeping=True)


def _booked_at() -> pl.Expr:
    """An entry with no time of day counts at the end of its day, after every payment of that day."""
    at_midnight = pl.col("at").is_null() | (pl.col("at").dt.time() == datetime.min.time())
    return pl.when(at_midnight).then(pl.col("date").dt.combine(DAY_END)).otherwise("at")


@step(ENTRIES)
def await_entries(books: Context) -> None:
    entries = books.new_rows(BANK_ENTRIES).filter(_NAMES_A_PAYMENT).with_columns(booked=_booked_at())
    for day, moment, is_late in (
        entries.select("date", "booked", pl.col("effective") > pl.col("date")).unique().sort(pl.all()).rows()
    ):
        for each in {moment, books.now} if is_late else {moment}:
            books.schedule(ANSWERS, each, str(day))


@step(ANSWERS)
def take_answers(books: Context) -> None:
    entries = books.rows(BANK_ENTRIES, last=books.today).filter(_NAMES_A_PAYMENT)
    known, owners = books.payments.statuses(), Owners(books)
    came_back = (pl.col("direction") == "credit") & ~pl.col("to_member")
    to_member = pl.Series([owners.is_members_account(account) for account in entries["account"]], dtype=pl.Boolean)
    said = (
        entries.with_columns(to_member=to_member)
        .group_by("end_to_end_id", "currency")
        .agg(
            returned=pl.col("amount").filter(came_back).max(),
            booked=pl.col("amount").filter(~came_back, ~pl.col("reversal")).max(),
        )
    )
    payments = books.payments.ordered().join(
        said,
        left_on=["payment_id", "currency"],
        right_on=["end_to_end_id", "currency"],
        how="left",
        maintain_order="left",
    )
    was_returned = pl.col("payment_id").is_in([id for id, status in known.items() if status is PaymentStatus.RETURNED])
    answers = {}
    for payment in payments.filter(
        pl.col("returned").is_not_null() | pl.col("booked").is_not_null() | was_returned
    ).to_dicts():
        id, returned = payment["payment_id"], min(payment["returned"] or ZERO, payment["amount"])
        confirmed = PaymentStatus.CONFIRMED if payment["booked"] == payment["amount"] else PaymentStatus.ORDERED
        status = PaymentStatus.RETURNED if returned else confirmed
        if status != known.get(id, PaymentStatus.ORDERED):
            answers[id] = status
        if returned or known.get(id) is PaymentStatus.RETURNED:
            due = Due(RETURNED_PAYMENT.of(id), None, payment["participant"], payment["currency"], payment["holder"])
            _owe_again(books, payment["book"], due, returned, id)
    books.payments.answer(answers)


def _owe_again(books: Context, book: str, due: Due, amount: Decimal, payment_id: str) -> None:
    payee, memo = str(due.creditor), f"payment {payment_id} that the bank returned"
    if restate(books, book, due.cause, {due: amount}, memo, house=Account(OUTSIDE, payee)) and amount:
        shown = show_amount(amount, due.asset)
        books.notify(
            payee, "payment_returned", f"The bank has returned payment {payment_id}, so {shown} is paid again."
        )
        text = f"The bank has returned {shown} of {payment_id}. Check the account of {payee}, which is paid again."
        books.attention("payment_returned", text)
