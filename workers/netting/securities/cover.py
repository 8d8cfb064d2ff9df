"""How a net payer's cash is found, and which purchases stand behind what the fund lends."""

from collections.abc import Mapping
from decimal import Decimal

import polars as pl

from contracts.money import ZERO

SOURCES = ("cash", "credit_line", "deposit", "fund")


def draw_in_order(need: Decimal, offered: Mapping[str, Decimal]) -> dict[str, Decimal]:
    """Own cash, bank credit line, cash deposit, then the fund (Reglamento Interno de CAVALI, Cap. IX, art. 9)."""
    drawn = {}
    for source in SOURCES:
        drawn[source] = min(need, offered.get(source, ZERO))
        need -= drawn[source]
    assert need == 0, "a payer that was short should have had trades withdrawn"
    return drawn


def covered_purchases(purchases: pl.DataFrame, drawn: Decimal, receivable: dict[str, int]) -> pl.DataFrame:
    """Of a participant's settled purchases, newest first, those that make up the amount drawn, with `blocked`.

    The last is blocked only as far as that amount, in whole units. No more of a security is blocked than the
    participant receives net, since the rest has gone on to its own buyers; `receivable` is reduced as it is used.
    """
    taken = purchases.filter(pl.col("amount").cum_sum() - pl.col("amount") < drawn)
    blocked = []
    for instrument, quantity, amount in taken.select("instrument", "quantity", "amount").iter_rows():
        wanted = quantity if amount <= drawn else -(-quantity * int(drawn * 100) // int(amount * 100))
        blocked.append(min(wanted, receivable.get(instrument, 0)))
        receivable[instrument] = receivable.get(instrument, 0) - blocked[-1]
        drawn -= amount
    return taken.with_columns(blocked=pl.Series(blocked, dtype=pl.Int64))
