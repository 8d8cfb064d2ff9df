"""What spares the house from paying out what it is merely owed: dues are passed on, and set off (compensación)."""

from collections import defaultdict
from collections.abc import Collection
from decimal import Decimal

from contracts.causes import PRICE_DIFFERENCE, Cause, Settled, own_adjustment_id
from contracts.dues import Change, Due, Movement
from contracts.money import ZERO
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.dues import Amounts, differences, paired, summed

Parties = tuple[str | None, str | None, str]  # debtor, creditor and asset, as it stands now


def parties_of(due: Due, open: Decimal) -> Parties:
    return (due.debtor, due.creditor, due.asset) if open > 0 else (due.creditor, due.debtor, due.asset)


def spread(amount: Decimal, over: Amounts) -> Amounts:
    """So much of those amounts, in their order. Each part has the sign of its amount."""
    parts = {}
    for due, most in over.items():
        if part := min(amount, abs(most)):
            parts[due] = part.copy_sign(most)
            amount -= part
    return parts


def pass_on(books: Context, book: str, causes: Collection[Cause], history: list[Movement]) -> None:
    """Where one participant was paid what the same cause owes to another, the first owes it to the second.

    It is worked out afresh each time, so a correction that is undone undoes it too.
    """
    passed = summed(history, Change.PASSED_ON)
    gaps: defaultdict[tuple[Cause, str], Amounts] = defaultdict(dict)
    standing = books.dues.standing(book)
    for due in sorted({*standing, *passed}, key=lambda due: due.order):
        if due.cause in causes and due.debtor is None and due.ground.settled is Settled.PAID_OUT:
            gaps[due.cause, due.asset][due] = books.dues.open_of(book, due) - passed.get(due, ZERO)
    wanted = {due: amount for each in gaps.values() for due, amount in _passed_on(each).items()}
    for due, amount in differences(wanted, passed).items():
        books.dues.record(book, due, Change.PASSED_ON, amount)


def _passed_on(gaps: Amounts) -> Amounts:
    """`gaps` are what the house owes for one cause in one asset, or if negative is owed back."""
    nets: defaultdict[str, Decimal] = defaultdict(lambda: ZERO)
    for due, gap in gaps.items():
        nets[str(due.creditor)] += gap
    (cause, _, _, asset, _), passed = next(iter(gaps)), {}
    taken_over: defaultdict[str, Decimal] = defaultdict(lambda: ZERO)
    for debtor, creditor, amount in paired(nets):
        if debtor and creditor:
            passed[Due(cause, debtor, creditor, asset)] = amount
            taken_over[debtor] += amount
            taken_over[creditor] += amount
    for party, amount in taken_over.items():
        own = {due: -gap for due, gap in gaps.items() if due.creditor == party and gap * nets[party] > 0}
        passed |= spread(amount, own)
    return passed


def _can_be_set_off(due: Due) -> bool:
    """A price difference keeps its own deadline, after which the settlement fund pays it."""
    return due.ground.settled is not Settled.BY_SERVICE and due.ground is not PRICE_DIFFERENCE


def set_off(books: Context, book: str, changed: Collection[Due]) -> None:
    """Set each changed due against the open ones that run the other way between the same two, its own cause's first.

    A bill with an id of its own is not set off as it is issued.
    """
    between: defaultdict[Parties, list[Due]] = defaultdict(list)
    for due, open in books.dues.open(book).items():
        if _can_be_set_off(due):
            between[parties_of(due, open)].append(due)
    for is_same_cause in (True, False):
        for due in changed:
            open = books.dues.open_of(book, due)
            if not open or not _can_be_set_off(due) or (open > 0 and own_adjustment_id(due.cause)):
                continue
            opposite = (
                other for other in between[parties_of(due, -open)] if (other.cause == due.cause) is is_same_cause
            )
            for other, part in spread(abs(open), {each: books.dues.open_of(book, each) for each in opposite}).items():
                books.dues.record(book, other, Change.SET_OFF, part, reference=due.cause)
                books.dues.record(book, due, Change.SET_OFF, abs(part).copy_sign(open), reference=other.cause)
