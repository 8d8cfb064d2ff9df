"""A debt in bonds creates none. Its debtor owes what they pay, and at redemption it turns into cash (1.10 and 1.16)."""

from collections import defaultdict
from datetime import date
from decimal import Decimal
from fractions import Fraction

import polars as pl

from contracts.accounts import ISSUER, MARGIN, REGISTER, Memo, Nature
from contracts.amending import Restatable
from contracts.bonds.indexation import payment_factor
from contracts.causes import BONDS_OWED, Settled
from contracts.dues import DUE, Change, Due, totals
from contracts.money import ZERO, currencies, round_half_up
from workers.auction.bonds.steps.accounts import record_date
from workers.auction.bonds.steps.payments import BondPaid, Event, Row, bonds_due, events_of
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.dues import WORLD, Amounts, owe, post_due
from workers.runtime.toolkit.flows import Flow
from workers.runtime.toolkit.offsetting import parties_of
from workers.runtime.toolkit.registry import step
from workers.store.ledger import Account

_BOOKS = ("securities", REGISTER, MARGIN)


class OwedBondPaid(BondPaid):
    """The same for the debts in a bond, which may be held outside the register."""


def _may_be_owed(books: Context) -> bool:
    """A debt that was settled since a record date may still owe that payment."""
    if books.instrument_versions["maturity"].is_null().all():
        return False
    recently = books.calendar.add(books.today, -books.parameter("bonds.record_days") - 1)
    bonds = set(books.instrument_versions.drop_nulls("maturity")["instrument"])
    assets = {due.asset for book in _BOOKS for due in books.dues.open(book)}
    assets |= {asset for book in _BOOKS for asset in books.dues.movements(book, recently)["asset"].unique()}
    return any(asset.partition("-")[0] in bonds or asset in bonds for asset in assets - currencies())


INCOME = Flow(
    "owed_bonds",
    REGISTER,
    "Payments on bonds that are owed",
    at="bonds.payment_time",
    wanted=lambda books: _may_be_owed(books) and bonds_due(books, OwedBondPaid).height > 0,
    rank=55,
    restated=Restatable.REGISTER,
)


@step(INCOME)
def charge_debtors(books: Context) -> None:
    for row in bonds_due(books, OwedBondPaid).iter_slices(1):
        bond = row.row(0, named=True)
        events = [event for event in events_of(bond, row, books.today) if event.share]
        factors = [payment_factor(bond, books.calendar.following(event.day), books.rates) for event in events]
        if None in factors:
            books.save(bond["instrument"], OwedBondPaid(through=bond["since"], waiting=True))
            continue
        for book in _BOOKS:
            for event, factor in zip(events, filter(None, factors), strict=True):
                _charge(books, book, bond, event, event.share * Fraction(factor))
        books.save(bond["instrument"], OwedBondPaid(through=books.today))


def _owed(books: Context, book: str, instrument: str, last: date) -> Amounts:
    """What was open at the end of that day."""
    movements = books.dues.movements(book).filter(pl.col("at").dt.date() <= last, asset=instrument)
    owed = {Due(*due): open for *due, open in totals(movements).select(*DUE, "open").iter_rows() if open}
    return {due: open for due, open in owed.items() if due.ground.settled is not Settled.BY_SERVICE}


def _charge(books: Context, book: str, bond: Row, event: Event, rate: Fraction) -> None:
    """In the register the house's side is the issuer's, which therefore pays once, on what is outstanding."""
    house = Account(ISSUER) if book in (REGISTER, MARGIN) else WORLD
    is_redeemed = event.event in ("redemption", "call")
    owed = _owed(books, book, event.instrument, books.today if is_redeemed else record_date(books, event.day))
    cause, currency = BONDS_OWED.of(event.event, event.day, event.instrument), bond["currency"] or books.config.currency
    face: defaultdict[Due, Decimal] = defaultdict(lambda: ZERO)
    for due, open in owed.items():
        debtor, creditor, _ = parties_of(due, open)
        face[Due(cause, debtor, creditor, currency)] += abs(open)
    what = Memo.of(Nature.BOND_EVENT, f"{event.event} of {event.instrument} due on {event.day}")
    amounts = {due: round_half_up(Fraction(quantity) * rate) for due, quantity in face.items()}
    owe(books, book, amounts, what, "bonds that are owed have made a payment", house)
    for due, open in owed.items() if is_redeemed else ():
        books.dues.record(book, due, Change.APPLIED, open, reference=cause)
        post_due(books, book, "bonds that were owed are redeemed", due, -open, house, cause)
