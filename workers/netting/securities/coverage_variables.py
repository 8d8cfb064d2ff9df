"""The variables behind the minimum coverage (IMC; Reglamento Interno de CAVALI, Cap. VII, art. 8, 1 and 2)."""

from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction

from contracts.money import round_half_up

MEASURES = ("settled", "net_debits", "withdrawn")
Totals = Mapping[str, Mapping[str, Fraction]]  # by measure and participant, in the home currency


def percent(part: Fraction, whole: Fraction) -> Decimal | None:
    return round_half_up(100 * part / whole, 4) if whole else None


def market_variables(totals: Totals, days: int) -> dict[str, Decimal | None]:
    """The daily mean of what settled (1 a), and the mean net debits (1 b) and withdrawals (1 c) in percent of that."""
    settled, debits, withdrawn = (sum(totals[measure].values(), Fraction()) for measure in MEASURES)
    return {
        "mean_settled": round_half_up(settled / days),
        "net_debit_percent": percent(debits, settled),
        "withdrawn_percent": percent(withdrawn, settled),
    }


def shares_of(participant: str, totals: Totals) -> dict[str, Decimal | None]:
    """Its part of each measure (2 a to c), as an amount and in percent of the market's."""
    shares: dict[str, Decimal | None] = {}
    for measure in MEASURES:
        own = totals[measure].get(participant, Fraction())
        shares[measure] = round_half_up(own)
        shares[f"{measure}_share"] = percent(own, sum(totals[measure].values(), Fraction()))
    return shares
