"""A bond exchange (intercambio; 1.14): old bonds for new ones of the same value. Quantities are whole bonds."""

from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from contracts.money import round_half_up, split_whole


class Consideration(NamedTuple):
    new_bonds: int
    cash: Decimal


def accepted(tendered: Sequence[int], maximum: int | None) -> list[int]:
    """Tenders past the maximum are prorated by largest remainder; equal remainders go to the earlier one."""
    if maximum is None or sum(tendered) <= maximum:
        return list(tendered)
    return list(split_whole(maximum, dict(enumerate(tendered))).values())


def consideration(old_bonds: int, old_value: Fraction, new_value: Fraction) -> Consideration:
    """As many whole new bonds as the old ones are worth, and the rest in cash. A value is one bond's, with interest."""
    new_bonds, rest = divmod(old_bonds * old_value, new_value)
    return Consideration(new_bonds, round_half_up(rest))
