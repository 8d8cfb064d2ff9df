"""The total guarantee (garantía total) on a security: Sección 4 and the tables of Sección 7."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

from workers.valuation.groups import EVERYTHING, NOTHING
from workers.valuation.prices.variation import band

_DEFAULTED = "F"


class Level(NamedTuple):
    """In percent of the security's value."""

    compliance: Decimal = NOTHING
    table_margin: Decimal = NOTHING
    price_step: Decimal = NOTHING
    currency_risk: Decimal = NOTHING

    @property
    def margin(self) -> Decimal:
        return max(self.table_margin + self.price_step, NOTHING)

    @property
    def total(self) -> Decimal:
        return min(self.compliance + self.margin + self.currency_risk, EVERYTHING)


@dataclass(frozen=True)
class MarginTable:
    table: Mapping[str, Mapping[str, Sequence[Sequence[Decimal]]]]  # group, grades, term: compliance and margin
    term_days: Sequence[int]
    price_bands: Mapping[str, Decimal]
    price_steps: Mapping[str, Decimal]

    def level(
        self, group: str, grade: str, days_left: int | None, variation: float | None, currency_risk: Decimal
    ) -> Level:
        """With no maturity the longest term applies, and with no coefficient of variation no step does."""
        terms = next(terms for grades, terms in self.table[group].items() if grade in grades)
        term = len(self.term_days) if days_left is None else bisect_left(self.term_days, days_left)
        compliance, margin = terms[min(term, len(terms) - 1)]
        if variation is None or grade == _DEFAULTED:
            return Level(compliance, margin, NOTHING, currency_risk)
        return Level(compliance, margin, self.price_steps[band(variation, self.price_bands)], currency_risk)


def currency_risk(variation: float | None, bands: Mapping[str, Decimal], add_ons: Mapping[str, Decimal]) -> Decimal:
    """For a security in another currency than its contract's, from the variation of their exchange rate."""
    return add_ons["unknown" if variation is None else band(variation, bands)]
