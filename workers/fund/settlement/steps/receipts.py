"""Money that a participant pays the fund. It is booked to its payer first, and what no rule applies is held for it."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import polars as pl

from contracts.causes import RECEIPT
from contracts.dues import Due
from contracts.kinds.fund import FUND_EVENTS
from workers.fund.settlement.steps.treasury import BOOK, WORLD
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.dues import apply, receive
from workers.store.ledger import Account

Row = Mapping[str, Any]
PAID_IN = ("opening", "direct_contribution", "fine", "penalty", "payment", "repayment", "sale", "recovery")


def receipt_of(books: Context, event: Row) -> Due:
    cause = RECEIPT.of(FUND_EVENTS.name, event["event_id"])
    return Due(cause, None, event["participant"], event["currency"] or books.config.currency)


def book_receipt(books: Context, event: Row) -> Due:
    cause, _, _, currency, _ = receipt_of(books, event)
    return receive(books, BOOK, cause, event["participant"], currency, event["amount"], "payment received")


def apply_receipt(books: Context, receipt: Due, amount: Decimal, to: Account = WORLD) -> None:
    """The fund's cash is outside its book, which counts only who has a share in it."""
    apply(books, BOOK, receipt, amount, "payment applied", to, RECEIPT.key_of(receipt.cause)[1])


def held_repayments(books: Context, claim: Row) -> list[tuple[Row, Decimal]]:
    """For a late claim: the repayments since its own time that found no debt, with what is held of each."""
    since = books.rows(FUND_EVENTS, first=claim["at"].date()).filter(pl.col("at") >= claim["at"])
    events = since.filter(event="repayment", participant=claim["participant"]).sort("at", "event_id").to_dicts()
    return [(event, held) for event in events if (held := books.dues.open_of(BOOK, receipt_of(books, event))) > 0]
