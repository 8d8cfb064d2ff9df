"""The minimum coverage (Importe Mínimo de Cobertura, IMC; Reglamento Interno de CAVALI, Cap. VII, art. 8, 3)."""

from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

import polars as pl

from contracts.money import ZERO, round_half_up


def requirements_in_force(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.sort("date").unique("participant", keep="last").sort("participant")


def least_own_cover(imc: Decimal, percent: Decimal, trades_on_exchange: bool) -> Decimal:
    """What has to be a credit line or cash, whatever the fund could lend (3 a)."""
    return round_half_up(Fraction(imc) * Fraction(percent) / 100) if trades_on_exchange else imc


class Constitution(NamedTuple):
    individual: Decimal  # what counts of its own account in the fund (3 b)
    mutual: Decimal  # and of the fund's global account (3 c)
    required: Decimal  # in credit line and cash (3 a and d)
    shortfall: Decimal


def constitution(imc: Decimal, least_own: Decimal, own: Decimal, balance: Decimal, may_borrow: Decimal) -> Constitution:
    """`balance` is its account's in the fund, and `may_borrow` all that the limits of Cap. IX, art. 10 leave it."""
    from_fund = min(imc - least_own, may_borrow)
    individual, required = min(from_fund, balance), imc - from_fund
    return Constitution(individual, from_fund - individual, required, max(required - own, ZERO))
