"""How a net payer's cash is found, and which purchases stand behind what the fund lends."""

from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from math import ceil

import polars as pl

from contracts.money import MONEY_DTYPE, ZERO, round_half_up

SOURCES = ("cash", "credit_line", "deposit", "fund")


def draw_in_order(need: Decimal, offered: Mapping[str, Decimal]) -> dict[str, Decimal]:
    """Own cash, bank credit line, cash deposit, then the fund (Reglamento Interno de CAVALI, Cap. IX, art. 9)."""
    drawn = {}
    for source in SOURCES:
        drawn[source] = min(need, offered.get(source, ZERO))
        need -= drawn[source]
    assert need == 0, "a payer that was short should have had trades withdrawn"
    return drawn


def left_of(offered: Mapping[str, Decimal], unused: Decimal) -> dict[str, Decimal]:
    """Which sources the unused funding is from. Any more than was offered counts as own cash."""
    left = {}
    for source in ("deposit", "credit_line"):
        left[source] = min(unused, offered.get(source, ZERO))
        unused -= left[source]
    return left | {"cash": unused}


def covered_purchases(purchases: pl.DataFrame, drawn: Decimal, receivable: dict[str, int]) -> pl.DataFrame:
    """Of a participant's settled purchases, newest first, those that make up the amount drawn, with `blocked`
    and how much of that amount each has `covered`.

    Only what it receives net can be blocked, so a purchase that it sold on is passed over, in whole or in part.
    The last is blocked only as far as the amount, in whole units. `receivable` is reduced as it is used. Its keys are
    the values of the column `held_as` if there is one, else instruments.
    """
    held_as = "held_as" if "held_as" in purchases.columns else "instrument"
    left, places, blocked, covered = Fraction(drawn), [], [], []
    for place, (holding, quantity, amount) in enumerate(purchases.select(held_as, "quantity", "amount").iter_rows()):
        if left <= 0:
            break
        if not amount or receivable.get(holding, 0) <= 0:
            continue
        unit_price = Fraction(amount) / quantity
        units = min(quantity, receivable[holding], ceil(left / unit_price))
        receivable[holding] -= units
        covered.append(round_half_up(left) - round_half_up(max(left - units * unit_price, 0)))
        left -= units * unit_price
        places.append(place)
        blocked.append(units)
    return purchases[places].with_columns(
        blocked=pl.Series(blocked, dtype=pl.Int64), covered=pl.Series(covered, dtype=MONEY_DTYPE)
    )


def value_blocked(covered: pl.DataFrame) -> Fraction:
    """What the blocked securities cost."""
    rows = covered.select("blocked", "amount", "quantity").iter_rows()
    return sum((Fraction(amount) * blocked / quantity for blocked, amount, quantity in rows), Fraction())
