"""Dues that are about one trade each, and run between its parties."""

from collections import defaultdict
from datetime import datetime, time
from decimal import Decimal

import polars as pl

from contracts.causes import Cause, Ground
from contracts.dues import Change, Due, Movement
from contracts.money import ZERO
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.dues import WORLD, differences, paired, post_due, stated


def owe_for_trades(books: Context, book: str, ground: Ground, legs: pl.DataFrame, memo: str, reason: str) -> None:
    """`legs` have trade_date, trade_id, participant, asset and the `amount` that it is owed more than before.

    A trade's parties are paired afresh each time, so that a wrong party drops out once it is corrected.
    """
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
    for due, amount in changes.items():  # so that bonds which are owed bear their income from that day
        since = min(datetime.combine(settled_on[due.cause], time.max), books.now) if settled_on else books.now
        books.dues.add(book, [Movement(since, due, Change.STATED, amount, reason)])
        post_due(books, book, memo, due, amount, WORLD, due.cause)
