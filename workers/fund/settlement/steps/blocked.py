"""Lets go of the securities that are blocked for a use of the fund (Cap. IX, DV 02 B.3)."""

from collections import Counter
from collections.abc import Mapping
from datetime import datetime
from decimal import Decimal

import polars as pl
from pydantic import BaseModel

from contracts.accounts import BLOCKED, CUSTODY, OUTSIDE, REGISTER, SECURITIES
from contracts.amending import Restatable
from contracts.causes import BLOCK_RELEASE
from contracts.dues import Due
from contracts.kinds.fund import FUND_EVENTS
from workers.fund.settlement.repayment import FundUse
from workers.fund.settlement.steps.treasury import EXCHANGE
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.intake_context import IntakeContext
from workers.runtime.toolkit.past import restate_from
from workers.runtime.toolkit.payments import pay
from workers.runtime.toolkit.register import own_holders
from workers.runtime.toolkit.registry import admit
from workers.store.ledger import Account


class BlockedSale(BaseModel):
    """Saved under a sale's event: the securities that went to the exchange. No repayment brings them back."""

    at: datetime  # of the sale, or of an earlier repayment that ended the use
    use_id: str
    sold: dict[str, int]


def sell(books: Context, use: FundUse, event_id: str, quantities: Mapping[str, int]) -> None:
    books.save(event_id, BlockedSale(at=books.now, use_id=use.use_id, sold=dict(quantities)))
    release(books, use, quantities, "blocked securities sold for the settlement fund", to=EXCHANGE)


@admit(FUND_EVENTS)
def restate_from_the_handover(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    """A corrected sale may have taken its securities at a repayment that is dated before it."""
    for event_id, at in books.earlier.filter(event="sale").select("event_id", "at").iter_rows():
        if (sale := books.recall(BlockedSale, event_id)) and sale.at < at:
            restate_from(books, Restatable.FUND, sale.at, FUND_EVENTS)
    return rows


def sales_ahead(books: Context, use: FundUse) -> dict[str, dict[str, int]]:
    """In a restatement: by event, what the exchange really went on to sell, as far as its rows still say so."""
    really = books.present.recall_all(BlockedSale) if books.present else {}
    ahead = {id: sale for id, sale in really.items() if sale.use_id == use.use_id and not books.recall(BlockedSale, id)}
    if not ahead:
        return {}
    rows = books.rows(FUND_EVENTS, future=True).filter(event="sale").sort("at", "event_id")
    return {
        id: {instrument: quantity} if quantity else ahead[id].sold
        for id, participant, instrument, quantity in rows["event_id", "participant", "instrument", "quantity"].rows()
        if id in ahead and participant in (use.participant, use.debtor)
    }


def unsold(books: Context, use: FundUse) -> Counter[str]:
    """What is blocked, less what a sale is still to take."""
    left = Counter(use.blocked)
    for sold in sales_ahead(books, use).values():
        left -= Counter(sold)
    return left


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
