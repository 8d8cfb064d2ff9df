"""Lets go of the securities that are blocked for a use of the fund (Cap. IX, DV 02 B.3)."""

from collections.abc import Mapping
from decimal import Decimal

from contracts.accounts import BLOCKED, CUSTODY, OUTSIDE, REGISTER, SECURITIES
from contracts.causes import BLOCK_RELEASE
from contracts.dues import Due
from workers.fund.settlement.repayment import FundUse
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.payments import pay
from workers.runtime.toolkit.register import own_holders
from workers.store.ledger import Account


def release(
    books: Context, use: FundUse, quantities: Mapping[str, int], memo: str, to: str | None = None, of: str | None = None
) -> None:
    """Registered securities become free: their holder's, or those of the participant `to`. Others leave the books.

    With `of`, only that holder's. Bonds that have been redeemed meanwhile are no longer there to release.
    """
    for instrument, quantity in dict(quantities).items():
        left = Decimal(quantity)
        for book in (REGISTER, SECURITIES):
            held = books.ledger.balances(book).filter(account=BLOCKED, participant=use.participant, asset=instrument)
            held = held.filter(holder=of) if of else held
            for holder, balance in held.select("holder", "balance").iter_rows():
                part, source = min(left, balance), Account(BLOCKED, use.participant, holder)
                if book == SECURITIES:
                    due = Due(BLOCK_RELEASE.of(use.use_id), None, use.participant, instrument)
                    if to:  # the exchange has sold them, so they go to no participant
                        books.ledger.transfer(book, memo, source, Account(OUTSIDE), instrument, part, use.use_id)
                    else:
                        pay(books, book, due, part, source, memo, use.use_id)
                else:
                    owner = (to, own_holders(books, [to])[to]) if to else (use.participant, holder)
                    books.ledger.transfer(book, memo, source, Account(CUSTODY, *owner), instrument, part, use.use_id)
                left -= part
        use.blocked[instrument] -= quantity
    use.blocked = {instrument: quantity for instrument, quantity in use.blocked.items() if quantity}
