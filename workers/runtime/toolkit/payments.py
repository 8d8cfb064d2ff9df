"""The one way by which cash or securities leave the books for a participant: against a due, and never beyond it.

In a restatement a rule's call states the due and pays nothing.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping
from datetime import date
from decimal import Decimal

import polars as pl

from contracts.accounts import ADJUSTMENTS, OUTSIDE, Memo, Nature
from contracts.causes import BOND_EVENT, Cause, Ground
from contracts.deadlines import Deadline
from contracts.dues import Change, Due, Movement
from contracts.money import ZERO, currencies
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.dues import Amounts
from workers.store.ledger import Account

Listener = Callable[[Context, list[Movement]], None]
LISTENERS: dict[Ground, Listener] = {}
_IS_FOR_PAYEE = (pl.col("account") == OUTSIDE) & pl.col("participant").is_not_null()


def when_paid(ground: Ground) -> Callable[[Listener], Listener]:
    """Declare what lists the payments of that ground in a service's own report, whichever step makes them."""

    def register(listener: Listener) -> Listener:
        LISTENERS[ground] = listener
        return listener

    return register


def value_date(books: Context) -> date:
    return books.calendar.following(books.today)


def pay(
    books: Context, book: str, due: Due, amount: Decimal, source: Account, memo: str, reference: str | None = None
) -> Decimal:
    """State that the house owes this, out of `source`, and pay it. Returns what has left."""
    paid = _state_and_pay(books, book, {due: amount}, memo, reference).get(due, ZERO)
    for account, part in ((OUTSIDE, paid), (ADJUSTMENTS, amount - paid)):
        if source != (target := Account(account, due.creditor)):
            books.ledger.transfer(book, memo, source, target, due.asset, part, reference)
    return paid


def pay_out(
    books: Context, book: str, cause: Cause | pl.Expr, memo: str, legs: pl.DataFrame, withheld: Amounts | None = None
) -> None:
    """The same for many. `legs` are as `Ledger.post` takes them; those on a participant's `outside` are its dues.

    Up to `withheld` of a due stays unpaid, to be set off as the step ends.
    """
    if legs.is_empty():
        return
    named = (pl.lit(None, pl.String).alias(name) for name in ("holder", "reference") if name not in legs.columns)
    legs = legs.with_columns(*named)
    payees = legs.filter(_IS_FOR_PAYEE).with_columns(cause=pl.lit(cause) if isinstance(cause, str) else cause)
    owed: defaultdict[Due, Decimal] = defaultdict(lambda: ZERO)
    for each, payee, asset, holder, amount in payees["cause", "participant", "asset", "holder", "amount"].rows():
        owed[Due(each, None, payee, asset, holder)] += amount
    owed_in_order = {due: owed[due] for due in sorted(owed, key=lambda due: due.order) if owed[due]}
    about = min(payees["reference"].drop_nulls(), default=None)
    paid = _state_and_pay(books, book, owed_in_order, memo, about, withheld)
    if paid == owed_in_order:
        books.ledger.post(book, memo, legs)
        return
    held = legs.filter(_IS_FOR_PAYEE).with_columns(account=pl.lit(ADJUSTMENTS), holder=pl.lit(None, pl.String))
    books.ledger.post(book, memo, pl.concat([legs.filter(~_IS_FOR_PAYEE), held]))
    _post_from_adjustments(books, book, paid, memo, about)


def pay_balances(books: Context, book: str, cause: Cause | pl.Expr, memo: str, source: str, held: pl.DataFrame) -> None:
    """Pay each participant its `amount` of an asset, out of its own account `source`."""
    if held.height:
        taken = held.with_columns(-pl.col("amount"), account=pl.lit(source))
        pay_out(books, book, cause, memo, pl.concat([taken, held.with_columns(account=pl.lit(OUTSIDE))]))


def pay_open(books: Context, book: str, due: Due, memo: str) -> Decimal:
    """Pay all that is open of a due that has already been stated, such as what is left of a receipt."""
    return _pay_open(books, book, [due], memo).get(due, ZERO)


def pay_queued(books: Context, book: str) -> None:
    """Pay the dues that corrections have left for the service's next payments."""
    queued: defaultdict[str, list[Due]] = defaultdict(list)
    for due, standing in books.dues.standing(book).items():
        if standing.is_queued:
            queued[standing.reason or ""].append(due)
    with books.ledger.final():
        for purpose, dues in sorted(queued.items()):
            _pay_open(books, book, sorted(dues, key=lambda due: due.order), purpose)


def _pay_open(books: Context, book: str, dues: list[Due], memo: str) -> Amounts:
    paid = _record(books, book, {due: books.dues.open_of(book, due) for due in dues}, memo, None)
    _post_from_adjustments(books, book, paid, memo, None)
    return paid


def _post_from_adjustments(books: Context, book: str, paid: Amounts, memo: str, reference: str | None) -> None:
    for due, amount in paid.items():
        accounts = Account(ADJUSTMENTS, due.creditor), Account(OUTSIDE, due.creditor, due.holder)
        described = Memo.of(Nature.BOND_EVENT, memo) if due.ground is BOND_EVENT else memo  # a queue keeps only words
        books.ledger.transfer(book, described, *accounts, due.asset, amount, reference)


def _state_and_pay(
    books: Context, book: str, amounts: Amounts, memo: str, about: str | None, withheld: Amounts | None = None
) -> Amounts:
    deadline = str(Deadline(books.today))
    new = (Movement(books.now, due, Change.STATED, amount, memo, None, deadline) for due, amount in amounts.items())
    books.dues.add(book, [movement for movement in new if movement.amount])
    if withheld:
        amounts = {due: amount - withheld.get(due, ZERO) for due, amount in amounts.items()}
    return _record(books, book, amounts, memo, about)


def _record(books: Context, book: str, amounts: Mapping[Due, Decimal], purpose: str, about: str | None) -> Amounts:
    """One payment for each cause, payee and currency, of as much as is open. Securities are delivered, with no id."""
    if books.restating:
        return {}
    payable = {due: min(amount, books.dues.open_of(book, due)) for due, amount in amounts.items()}
    payable = {due: amount for due, amount in payable.items() if amount > 0}
    of_payee: defaultdict[Due, list[Due]] = defaultdict(list)
    for due in payable:
        assert due.debtor is None, "the house pays only its own debts"
        of_payee[due._replace(holder=None)].append(due)
    paid = []
    for (cause, _, payee, asset, _), dues in of_payee.items():
        assert payee is not None, "a payment has a payee"
        payment_id, holder = None, dues[0].holder if len(dues) == 1 else None
        if asset in currencies():
            total = sum((payable[due] for due in dues), ZERO)
            payment_id = books.payments.order(
                book, value_date(books), (payee, holder), asset, total, purpose, cause, about
            )
        paid += [Movement(books.now, due, Change.PAID, payable[due], reference=payment_id) for due in dues]
    books.dues.add(book, paid)
    return payable
