"""CAVALI's own contributions and their return, which go back to it if it is dissolved (Cap. IX, art. 16)."""

from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction
from typing import Literal

from contracts.money import ZERO, round_half_up

Sort = Literal["own", "return", "other"]


def own_part(history: Iterable[tuple[Sort, Decimal]]) -> tuple[Decimal, Decimal]:
    """From one currency's movements in order: CAVALI's contributions, and what they earned at the fund's own rate.

    Together they never exceed what the fund holds.
    """
    fund = contributed = earned = ZERO
    for sort, amount in history:
        if sort == "own":
            contributed += amount
        elif sort == "return" and fund > 0:
            earned += round_half_up(Fraction(amount) * Fraction(min(contributed + earned, fund)) / Fraction(fund))
        fund += amount
    contributed = min(contributed, fund)
    return contributed, max(min(earned, fund - contributed), -contributed)
