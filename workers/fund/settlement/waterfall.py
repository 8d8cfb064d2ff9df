"""Whose money pays a claim: the defaulter's own account, then all the others pro rata (Cap. IX, art. 10)."""

from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction

from pydantic import BaseModel

from contracts.money import ZERO, round_down, round_half_up, split_amount
from workers.fund.settlement.accounts import (
    Amounts,
    Exchange,
    NotDone,
    cost_shares,
    currencies_held,
    require_rates,
    summed,
)
from workers.fund.settlement.limits import Claim


class Loan(BaseModel):
    """What one account gave to one use. `value` and `repaid` are in the claim's currency, `drawn` in the account's."""

    lender: str
    currency: str
    drawn: Decimal
    value: Decimal
    repaid: Decimal = ZERO

    @property
    def outstanding(self) -> Decimal:
        """In the account's currency, at the rate of the day on which it was drawn."""
        return self.drawn - round_half_up(Fraction(self.drawn) * Fraction(self.repaid) / Fraction(self.value))


class _Purse:
    """The balances as they are drawn down."""

    def __init__(self, balances: Amounts, exchange: Exchange) -> None:
        self._exchange = exchange
        self._left: dict[str, dict[str, Decimal]] = {}
        for (participant, currency), balance in sorted(balances.items()):
            if currency in exchange:
                self._left.setdefault(participant, {})[currency] = balance

    def _values(self, participant: str, currency: str) -> dict[str, Decimal]:
        """What each of its balances is worth in that currency, which comes first."""
        held, rate = self._left.get(participant, {}), self._exchange[currency]
        in_turn = sorted(held, key=lambda code: code != currency)
        return {code: round_down(Fraction(held[code]) * self._exchange[code] / rate) for code in in_turn}

    def weights(self, currency: str) -> dict[str, Decimal]:
        return {participant: sum(self._values(participant, currency).values(), ZERO) for participant in self._left}

    def take(self, participant: str, currency: str, wanted: Decimal) -> list[Loan]:
        loans = []
        for code, most in self._values(participant, currency).items():
            if value := min(wanted, most):
                drawn = round_half_up(Fraction(value) * self._exchange[currency] / self._exchange[code])
                self._left[participant][code] -= drawn
                wanted -= value
                loans.append(Loan(lender=participant, currency=code, drawn=drawn, value=value))
        return loans


def total_value(loans: Sequence[Loan]) -> Decimal:
    return sum((loan.value for loan in loans), ZERO)


def draw(claims: Sequence[Claim], balances: Amounts, exchange: Exchange) -> list[list[Loan]]:
    """The loans behind each claim. Every defaulter's own balance goes first, and then the rest claim by claim."""
    purse = _Purse(balances, exchange)
    loans = [purse.take(*claim) if claim.amount else [] for claim in claims]
    for claim, taken in zip(claims, loans, strict=True):
        rest = claim.amount - total_value(taken)
        if rest:
            weights = purse.weights(claim.currency)
            for lender, part in split_amount(min(rest, sum(weights.values(), ZERO)), weights).items():
                taken += purse.take(lender, claim.currency, part)
    return loans


def cost_draws(amount: Decimal, currency: str, balances: Amounts, exchange: Exchange) -> Amounts:
    """A fee or an expense, pro rata to what all the accounts are worth (art. 7). The amounts are negative.

    An account pays from its balance in that currency first, and converts its others for the rest.
    """
    involved = currencies_held(balances) | {currency}
    if len(involved) == 1:
        return cost_shares(amount, currency, balances)
    require_rates(involved, exchange)
    purse = _Purse(balances, exchange)
    weights = purse.weights(currency)
    if amount > sum(weights.values()):
        raise NotDone(f"the accounts hold only {currency} {sum(weights.values(), ZERO):,.2f}")
    paid = (
        part for payer, share in split_amount(amount, weights).items() for part in purse.take(payer, currency, share)
    )
    return summed(((part.lender, part.currency), -part.drawn) for part in paid)
