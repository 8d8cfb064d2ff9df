"""Dues that are about one trade each, and run between its parties."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import datetime, time
from decimal import Decimal

import polars as pl

from contracts.accounts import ADJUSTMENTS
from contracts.causes import Cause, Ground
from contracts.dues import Change, Due, Movement
from contracts.kinds.trading import TRADE_KEY
from contracts.money import ZERO
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.dues import differences, paired, stated


def owe_for_corrected(
    books: Context, book: str, ground: Ground, old: pl.DataFrame, new: pl.DataFrame, reason: str
) -> None:
    """From the legs of settled trades as they stood, and as they stand now. A cancelled one has none."""
    entries = {"reversal of a settled trade": old.with_columns(-pl.col("amount")), "settled trade as corrected": new}
    owe_for_trades(books, book, ground, entries, reason)


def owe_for_trades(books: Context, book: str, ground: Ground, entries: Mapping[str, pl.DataFrame], reason: str) -> None:
    """Under each memo, legs with trade_date, trade_id, participant, asset and the `amount` that it is owed more.

    A trade's parties are paired afresh each time, so that a wrong party drops out once it is corrected. With a
    `settlement_date` it is owed from that day, so that bonds bear the income that they have paid since.
    """
    for memo, each in entries.items():
        books.ledger.post(
            book, memo, each.with_columns(account=pl.lit(ADJUSTMENTS), reference=pl.format("{} {}", *TRADE_KEY))
        )
    legs = pl.concat(entries.values())
    nets: defaultdict[tuple[Cause, str], defaultdict[str, Decimal]] = defaultdict(lambda: defaultdict(lambda: ZERO))
    for day, trade_id, party, asset, amount in legs["trade_date", "trade_id", "participant", "asset", "amount"].rows():
        nets[ground.of(day, trade_id), asset][party] += amount
    before = stated(books, book, {cause for cause, _ in nets})
    for due, amount in before.items():
        for party, sign in due.sides:
            nets[due.cause, due.asset][party] += sign * amount
    wanted = {
        Due(cause, debtor, creditor, asset): amount
        for (cause, asset), each in nets.items()
        for debtor, creditor, amount in paired(each)
    }
    changes = differences(wanted, before)
    settled_on = {}
    if "settlement_date" in legs.columns:
        settled_on = {
            ground.of(*trade): day for *trade, day in legs["trade_date", "trade_id", "settlement_date"].rows()
        }
    since = {cause: min(datetime.combine(day, time.max), books.now) for cause, day in settled_on.items()}
    more = (
        Movement(since.get(due.cause, books.now), due, Change.STATED, amount, reason) for due, amount in changes.items()
    )
    books.dues.add(book, list(more))
