"""The individual accounts (cuentas individuales) and the ways of sharing a sum among them (Cap. IX, arts. 5, 7, 15)."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from decimal import Decimal
from fractions import Fraction

from contracts.lifecycles import NotAllowed
from contracts.money import ZERO, Exact, split_amount

Holding = tuple[str, str]  # a participant and a currency
Amounts = dict[Holding, Decimal]
Exchange = Mapping[str, Fraction]  # units of the home currency for one of each currency that has a rate
Heirs = Mapping[str, Mapping[str, Exact]]  # for each participant that has left, the weights of those who take its place


NotDone = NotAllowed  # why an event or a decision cannot take effect


def percent_of(amount: Exact, percent: Exact) -> Fraction:
    return Fraction(amount) * Fraction(percent) / 100


def summed(amounts: Iterable[tuple[Holding, Decimal]]) -> Amounts:
    totals: Amounts = defaultdict(lambda: ZERO)
    for holding, amount in amounts:
        totals[holding] += amount
    return dict(sorted(totals.items()))


def negated(amounts: Amounts) -> Amounts:
    return {holding: -amount for holding, amount in amounts.items()}


def worth(amounts: Amounts, exchange: Exchange) -> dict[str, Fraction]:
    """Each participant's amounts in the home currency. A currency without a rate is left out."""
    totals: defaultdict[str, Fraction] = defaultdict(Fraction)
    for (participant, currency), amount in amounts.items():
        totals[participant] += Fraction(amount) * exchange.get(currency, 0)
    return dict(totals)


def in_currency(amounts: Amounts, currency: str) -> dict[str, Decimal]:
    return {participant: amount for (participant, held), amount in amounts.items() if held == currency and amount}


def shared(amount: Decimal, currency: str, weights: Mapping[str, Exact]) -> Amounts:
    if not any(weights.values()):
        raise NotDone("there is no account to share it among")
    return {(participant, currency): part for participant, part in split_amount(amount, weights).items() if part}


def currencies_held(balances: Amounts) -> set[str]:
    return {currency for (_, currency), amount in balances.items() if amount}


def require_rates(currencies: set[str], exchange: Exchange) -> None:
    if lacking := sorted(currencies - exchange.keys()):
        raise NotDone(f"there is no exchange rate for {lacking[0]} to value the accounts with")


def income_shares(amount: Decimal, currency: str, balances: Amounts, exchange: Exchange) -> Amounts:
    """Pro rata to what all the accounts are worth, whatever currency earned it (art. 5 a)."""
    held = currencies_held(balances)
    if len(held) == 1:
        return shared(amount, currency, in_currency(balances, held.pop()))
    require_rates(held, exchange)
    return shared(amount, currency, worth(balances, exchange))


def cost_shares(amount: Decimal, currency: str, balances: Amounts) -> Amounts:
    """A cost that the balances in one currency bear alone, as they do the monthly fee on them (art. 7)."""
    held = in_currency(balances, currency)
    if amount > sum(held.values()):
        raise NotDone(f"the accounts hold only {currency} {sum(held.values(), ZERO):,.2f}")
    return negated(shared(amount, currency, held))


def passed_on(amounts: Amounts, heirs: Heirs) -> Amounts:
    """What would go to a participant that has left goes to those who took its place (art. 15)."""
    while any(participant in heirs for participant, _ in amounts):
        amounts = summed(
            part
            for (participant, currency), amount in amounts.items()
            for part in shared(amount, currency, heirs.get(participant, {participant: 1})).items()
        )
    return amounts
