"""Which trades a short participant loses under CAVALI's procedure (Reglamento Interno, Cap. VII, art. 7, 3.1.1).

Its own choices go first. Then, for cash: (a) purchases whose withdrawal leaves the seller a net receiver, and among
those and among the rest (b) securities of the reference table, (c) those whose price has risen, and (d) the newest.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from contracts.factors import Integers

CRITERIA = ("newest", "price_rose", "reference_table", "chosen", "harmless", "optimiser")
HARMLESS = CRITERIA.index("harmless")
# A delivery's rank is a sum of these, or CHOSEN alone. Higher ranks go first, and the newest within a rank.
PRICE_ROSE, IN_TABLE, CHOSEN = 1, 2, 4
RANKS = ("cash_rank", "securities_rank")
_CRITERION_OF_RANK = np.array([0, 1, 2, 2, 3])
_WINDOW = 256


def ranks(buyer_chose: pl.Expr, seller_chose: pl.Expr, in_table: pl.Expr, last_close: pl.Expr) -> dict[str, pl.Expr]:
    """The columns RANKS of trades: how early the buyer loses each for cash, and the seller for securities."""
    has_risen = (last_close > pl.col("price")).fill_null(False)
    by_security = in_table.cast(pl.Int8) * IN_TABLE + has_risen.cast(pl.Int8) * PRICE_ROSE
    cash, securities = (
        pl.when(buyer_chose).then(CHOSEN).otherwise(by_security),
        pl.when(seller_chose).then(CHOSEN).otherwise(0),
    )
    return {name: rank.cast(pl.Int8) for name, rank in zip(RANKS, (cash, securities), strict=True)}


def criterion_of(rank: Integers) -> Integers:
    """Places in CRITERIA."""
    return _CRITERION_OF_RANK[rank]


class Purchases(NamedTuple):
    """One buyer's, from others and in one currency, by rank and then newest first. Amounts are in hundredths."""

    amount: Integers
    seller: Integers  # any number that tells sellers apart
    seller_net: Integers  # what that seller receives net in the currency, at the start of the round
    rank: Integers


def chosen_then_harmless(purchases: Purchases) -> Iterator[tuple[int, int]]:
    """The place and criterion of each purchase that the first two passes take, if there is no end to them."""
    lost: dict[int, int] = {}  # by each seller, to this buyer's marks
    chosen = int(np.count_nonzero(purchases.rank == CHOSEN))
    for place in range(chosen):
        seller = int(purchases.seller[place])
        lost[seller] = lost.get(seller, 0) + int(purchases.amount[place])
        yield place, CRITERIA.index("chosen")
    may_be_harmless = chosen + np.flatnonzero(purchases.amount[chosen:] <= purchases.seller_net[chosen:])
    for start in range(0, len(may_be_harmless), _WINDOW):
        places = may_be_harmless[start : start + _WINDOW]
        columns = (places, purchases.amount[places], purchases.seller[places], purchases.seller_net[places])
        for place, amount, seller, net in zip(*(column.tolist() for column in columns), strict=True):
            if net - lost.get(seller, 0) - amount >= 0:
                lost[seller] = lost.get(seller, 0) + amount
                yield place, HARMLESS


def marked_purchases(purchases: Purchases, shortfall: int) -> tuple[Integers, Integers, bool]:
    """The places of those that make up the shortfall, their criteria, and whether the first two passes were enough."""
    places, reasons = list[int](), list[int]()
    for place, reason in chosen_then_harmless(purchases):
        places.append(place)
        reasons.append(reason)
        shortfall -= int(purchases.amount[place])
        if shortfall <= 0:
            return np.array(places), np.array(reasons), True
    others = np.delete(np.arange(len(purchases.amount)), places)
    others = others[: np.searchsorted(np.cumsum(purchases.amount[others]), shortfall) + 1]
    why = np.concatenate([np.array(reasons, np.int64), criterion_of(purchases.rank[others])])
    return np.concatenate([np.array(places, np.int64), others]), why, False


def in_marking_order(purchases: Purchases) -> Integers:
    """The places of all of them, in the order of the three passes. The fund covers them so (art. 8, 4)."""
    first = np.array([place for place, _ in chosen_then_harmless(purchases)], np.int64)
    return np.concatenate([first, np.delete(np.arange(len(purchases.amount)), first)])
