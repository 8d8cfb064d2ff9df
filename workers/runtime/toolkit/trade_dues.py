"""Dues that are about one trade each, and run between its parties."""

from collections import defaultdict
from decimal import Decimal

import polars as pl

from contracts.causes import Cause, Ground
from contracts.dues import Due
from contracts.money import ZERO
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.dues import differences, owe, paired, stated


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
    owe(books, book, differences(wanted, before), memo, reason)
