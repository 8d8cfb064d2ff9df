"""Meeting calls in cash or securities (Sección 9), and realising a pool (Sección 11). Amounts are in hundredths."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from math import ceil

import polars as pl

from contracts.money import currencies, round_half_up

_WHOLE_UNIT = 100


def worth(held: int, unit: Fraction) -> int:
    return int(round_half_up(held * unit, 0))


def smallest_part(asset: str, denomination: int = 1) -> int:
    """What it moves in multiples of: a cent of cash, or a whole unit or denomination of a security."""
    return 1 if asset in currencies() else _WHOLE_UNIT * denomination


def units_for(amount: int, unit: Fraction, asset: str, denomination: int = 1) -> int:
    """The least of an asset that is worth the amount."""
    step = smallest_part(asset, denomination)
    return ceil(amount / unit / step) * step


def in_turn(needs: pl.Expr, available: pl.Expr, by: Sequence[str]) -> pl.Expr:
    """What each row gets when a group's `available` fills its rows' needs in their order."""
    before = needs.cum_sum().over(by) - needs
    return pl.min_horizontal(needs, (available - before).clip(0))


def cash_payments(calls: pl.DataFrame, funds: pl.DataFrame, day_to_debit: pl.Expr) -> pl.DataFrame:
    """Add `paid` to open calls. A participant's cash goes to its oldest first; assumed cash only to those now due."""
    funded = calls.join(funds.rename({"asset": "currency"}), on=["participant", "currency"], maintain_order="left")
    paid = in_turn(pl.col("open"), pl.col("available"), ["participant", "currency"])
    assumed = pl.when(day_to_debit).then("open").otherwise(0)
    return funded.with_columns(paid=pl.when("assumed").then(assumed).otherwise(paid)).filter(pl.col("paid") > 0)


def spread(amount: int, needs: Sequence[int]) -> list[int]:
    """Fill each need in turn until the amount runs out."""
    parts = []
    for need in needs:
        part = min(need, amount)
        parts.append(part)
        amount -= part
    return parts


def realise(
    debt: int,
    currency: str,
    held: Mapping[str, int],
    units: Mapping[str, Fraction],
    denominations: Mapping[str, int] | None = None,
) -> list[tuple[str, int, int]]:
    """The asset, amount and value taken: cash in the debt's currency, other cash, then the largest holdings."""

    def turn(asset: str) -> tuple[bool, bool, Fraction, str]:
        return asset != currency, asset not in currencies(), -held[asset] * units[asset], asset

    taken = []
    for asset in sorted(held, key=turn):
        if debt > 0 and units[asset]:
            denomination = (denominations or {}).get(asset, 1)
            amount = min(held[asset], units_for(debt, units[asset], asset, denomination))
            value = worth(amount, units[asset])
            taken.append((asset, amount, value))
            debt -= value
    return taken
