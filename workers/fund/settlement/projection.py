"""The contribution rate that builds the minimum size in a given number of years (Cap. IX, art. 4)."""

from decimal import Decimal
from fractions import Fraction
from math import ceil
from typing import NamedTuple

_PLACES = 6


class Outlook(NamedTuple):
    turnover: Decimal  # equity purchases plus sales in the year just ended
    growth: Decimal  # of that turnover, in percent a year
    fund_yield: Decimal  # percent a year
    other_income: Decimal  # a year's direct and debt contributions, penalties and fines


def fund_after(years: int, fund: Decimal, rate: Decimal | Fraction, outlook: Outlook) -> Fraction:
    """A year's contributions come in at its end, and earn from then on. The rate is in percent."""
    held, turnover = Fraction(fund), Fraction(outlook.turnover)
    for _ in range(years):
        turnover *= 1 + Fraction(outlook.growth) / 100
        held *= 1 + Fraction(outlook.fund_yield) / 100
        held += turnover * Fraction(rate) / 100 + Fraction(outlook.other_income)
    return held


def rate_needed(years: int, fund: Decimal, minimum: Decimal, outlook: Outlook) -> Decimal:
    """In percent, rounded up; zero if the fund gets there without contributions."""
    without = fund_after(years, fund, Fraction(0), outlook)
    per_percent = fund_after(years, fund, Fraction(1), outlook) - without
    return Decimal(max(ceil((Fraction(minimum) - without) / per_percent * 10**_PLACES), 0)).scaleb(-_PLACES)
