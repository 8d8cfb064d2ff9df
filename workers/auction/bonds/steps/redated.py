"""A payment whose date was corrected after it had been made is not made a second time (1.16)."""

from collections import defaultdict
from decimal import Decimal

from contracts.causes import BOND_EVENT, Cause
from contracts.custody import BOOK
from contracts.dues import MAKE_DUE, Due
from contracts.money import ZERO
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.dues import Amounts, summed

_INTEREST = ("coupon", "accrued")


def _what_it_pays(cause: Cause) -> tuple[str, bool]:
    """The bond, and whether that is its interest or its principal."""
    event, _, instrument = BOND_EVENT.key_of(cause)
    return instrument, event in _INTEREST


def paid_ahead(books: Context, cause: Cause) -> Amounts:
    """For each due of this payment, what its holder still owes back of a like one that has left the bond's schedule."""
    owed_back = {
        due: -open
        for due, open in books.dues.open(BOOK).items()
        if open < 0 and due.debtor is None and due.ground is BOND_EVENT
        if _what_it_pays(due.cause) == _what_it_pays(cause)
    }
    if not owed_back:
        return {}
    stated = summed(books.dues.history(BOOK, {due.cause for due in owed_back}), *MAKE_DUE)
    still_scheduled = {due.cause for due, amount in stated.items() if amount}
    ahead: defaultdict[Due, Decimal] = defaultdict(lambda: ZERO)
    for due, amount in owed_back.items():
        if due.cause not in still_scheduled:
            ahead[due._replace(cause=cause)] += amount
    return dict(ahead)
