"""Prices in the trading table: after a change of lot size (7, 10), and without a right (8)."""

from decimal import Decimal
from fractions import Fraction

from contracts.money import NUMBER_PLACES, round_half_up


def in_new_unit(price: Decimal, old_size: int, new_size: int, decimals: int) -> Decimal:
    return round_half_up(Fraction(price) * new_size / old_size, decimals)


def index_corrector(last_close: Decimal, previous_close: Decimal) -> Decimal | None:
    """What an index multiplies the adjusted quote by so that its level does not move, not even by the rounding."""
    return round_half_up(Fraction(last_close) / Fraction(previous_close), NUMBER_PLACES) if previous_close else None


def ex_rights_price(close: Decimal, dividend: Decimal, bonus_percent: Decimal, nominal_ratio: Fraction) -> Fraction:
    """Per share, unrounded: a holder is worth the same before and after. The dividend is paid on the old shares."""
    return Fraction(close - dividend) / (1 + Fraction(bonus_percent) / 100) * nominal_ratio
