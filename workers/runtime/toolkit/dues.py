"""How a rule says what is owed, and how money that comes in is booked.

The ledger's `adjustments` account holds what each participant is owed, or owes, for every due but those that a service
collects by itself and keeps in accounts of its own.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from decimal import Decimal

from contracts.accounts import ADJUSTMENTS, OUTSIDE, REVERSED
from contracts.causes import Cause, Settled, ground_of
from contracts.deadlines import Deadline
from contracts.dues import Change, Due, Movement
from contracts.money import ZERO
from workers.runtime.toolkit.context import Context
from workers.store.ledger import Account

Amounts = dict[Due, Decimal]
WORLD = Account(OUTSIDE)


def summed(movements: Iterable[Movement], *changes: Change) -> Amounts:
    totals: defaultdict[Due, Decimal] = defaultdict(lambda: ZERO)
    for movement in movements:
        if movement.change in changes:
            totals[movement.due] += movement.amount
    return {due: total for due, total in totals.items() if total}


def differences(wanted: Mapping[Due, Decimal], held: Mapping[Due, Decimal]) -> Amounts:
    both = sorted({*wanted, *held}, key=lambda due: due.order)
    return {due: change for due in both if (change := wanted.get(due, ZERO) - held.get(due, ZERO))}


def paired(nets: Mapping[str, Decimal]) -> Iterator[tuple[str | None, str | None, Decimal]]:
    """Debtor, creditor and amount. Those who owe pay those who are owed, in the order of their codes.

    The house is the other side of the rest.
    """
    owing = {party: -net for party, net in sorted(nets.items()) if net < 0}
    owed = {party: net for party, net in sorted(nets.items()) if net > 0}
    for debtor in owing:
        for creditor in owed:
            if amount := min(owing[debtor], owed[creditor]):
                owing[debtor] -= amount
                owed[creditor] -= amount
                yield debtor, creditor, amount
    yield from ((debtor, None, amount) for debtor, amount in owing.items() if amount)
    yield from ((None, creditor, amount) for creditor, amount in owed.items() if amount)


def post_due(
    books: Context, book: str, memo: str, due: Due, amount: Decimal, house: Account, reference: str | None = None
) -> None:
    """Charge the debtor and credit the creditor. `house` stands for a side that no participant has."""
    if due.ground.settled is not Settled.BY_SERVICE:
        debtor, creditor = (Account(ADJUSTMENTS, party) if party else house for party in (due.debtor, due.creditor))
        books.ledger.transfer(book, memo, debtor, creditor, due.asset, amount, reference)


def owe(
    books: Context,
    book: str,
    amounts: Mapping[Due, Decimal],
    memo: str,
    reason: str | None = None,
    house: Account = WORLD,
    deadline: Deadline | None = None,
    reference: str | None = None,
) -> None:
    """State that so much more is due. When the step ends, what is left open is listed as an adjustment."""
    for due, amount in amounts.items():
        books.dues.record(book, due, Change.STATED, amount, reason or memo, deadline=deadline)
        post_due(books, book, memo if amount > 0 else memo + REVERSED, due, amount, house, reference or due.cause)


def stated(books: Context, book: str, causes: Collection[Cause]) -> Amounts:
    """What is due for those causes."""
    return summed(books.dues.history(book, causes), Change.STATED)


def restate(
    books: Context,
    book: str,
    cause: Cause,
    wanted: Mapping[Due, Decimal],
    memo: str,
    reason: str | None = None,
    house: Account = WORLD,
    deadline: Deadline | None = None,
) -> Amounts:
    """State all that is due for a cause, whoever it was due from or to before. Returns what that changes."""
    changes = differences(wanted, stated(books, book, [cause]))
    owe(books, book, changes, memo, reason, house, deadline)
    return changes


def apply(books: Context, book: str, due: Due, amount: Decimal, memo: str, to: Account, reference: str | None) -> None:
    """Meet a due from what the house holds: a receipt goes `to` the account that a rule gives it to."""
    assert ZERO <= amount <= max(books.dues.open_of(book, due), ZERO), "no more is applied than is open"
    books.dues.record(book, due, Change.APPLIED, amount, reference=reference)
    post_due(books, book, memo, due, -amount, to, reference)


def receive(books: Context, book: str, cause: Cause, payer: str, asset: str, amount: Decimal, memo: str) -> Due:
    """Book money to its payer before any rule sees it. What no rule goes on to `apply` is held for the payer."""
    receipt, reference = Due(cause, None, payer, asset), ground_of(cause).key_of(cause)[-1]
    reason = "it was paid in and could not be applied"
    owe(books, book, {receipt: amount}, memo, reason, Account(OUTSIDE, payer), reference=reference)
    return receipt
