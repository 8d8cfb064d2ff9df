"""How much the fund may lend to those who ask at one instant (Cap. IX, art. 10)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from math import ceil
from typing import NamedTuple

from contracts.money import ZERO, from_cents, round_down, split_amount
from workers.fund.settlement.accounts import Exchange, percent_of


class Claim(NamedTuple):
    participant: str
    currency: str
    amount: Decimal


class Limits(NamedTuple):
    account_multiple: Decimal
    individual_limit: Decimal
    global_limit: Decimal
    extension_limit: Decimal


class Extension(NamedTuple):
    """The board's one-off decision for one participant."""

    multiple: Decimal | None = None
    global_limit: Decimal | None = None


@dataclass(frozen=True)
class Standing:
    """The fund just before the claims, per participant and in the home currency."""

    balances: Mapping[str, Fraction]
    lent: Mapping[str, Fraction]
    owed: Mapping[str, Fraction]

    def account(self, participant: str) -> Fraction:
        return self.balances.get(participant, Fraction()) + self.lent.get(participant, 0)

    @property
    def available(self) -> Fraction:
        return sum(self.balances.values(), Fraction())

    @property
    def accounts(self) -> Fraction:
        return sum(self.lent.values(), self.available)


class Ceilings(NamedTuple):
    by_account: Fraction
    by_fund: Fraction
    room: Decimal  # the lower of the two, less what the participant already owes


class Allowance(NamedTuple):
    grants: list[Decimal]  # one for each claim, in its currency
    ceilings: dict[str, Ceilings]
    wanted: dict[str, Decimal]  # per participant, in the home currency: its claims, up to its room
    allowed: dict[str, Decimal]


def ceilings(participant: str, standing: Standing, limits: Limits, extension: Extension) -> Ceilings:
    account = standing.account(participant)
    by_account = account * Fraction(limits.account_multiple)
    if extension.multiple:
        most = by_account + percent_of(standing.available, limits.extension_limit)
        by_account = max(by_account, min(account * Fraction(extension.multiple), most))
    by_fund = percent_of(standing.available, limits.individual_limit)
    room = round_down(min(by_account, by_fund) - standing.owed.get(participant, 0))
    return Ceilings(by_account, by_fund, max(room, ZERO))


def global_room(standing: Standing, percent: Decimal) -> Decimal:
    return max(round_down(percent_of(standing.accounts, percent) - sum(standing.owed.values())), ZERO)


def repeated_pro_rata(room: Decimal, wanted: Mapping[str, Decimal], standing: Standing) -> dict[str, Decimal]:
    """Share the room by the claimants' accounts; what a satisfied one leaves is shared again among the others."""
    given = dict.fromkeys(wanted, ZERO)
    waiting = {participant: standing.account(participant) for participant, amount in wanted.items() if amount}
    while waiting:
        level = Fraction(room) / sum(waiting.values())
        satisfied = [participant for participant, account in waiting.items() if wanted[participant] <= level * account]
        if not satisfied:
            return given | split_amount(room, waiting)
        for participant in satisfied:
            given[participant] = wanted[participant]
            room -= wanted[participant]
            del waiting[participant]
    return given


def allow(
    claims: Sequence[Claim], standing: Standing, limits: Limits, extensions: Mapping[str, Extension], exchange: Exchange
) -> Allowance:
    """A participant's own claims are served in their order. One in a currency without a rate gets nothing."""
    values = [from_cents(ceil(Fraction(claim.amount) * exchange.get(claim.currency, 0) * 100)) for claim in claims]
    bounds = {
        participant: ceilings(participant, standing, limits, extensions.get(participant, Extension()))
        for participant in sorted({claim.participant for claim in claims})
    }
    wanted = dict.fromkeys(bounds, ZERO)
    for claim, value in zip(claims, values, strict=True):
        wanted[claim.participant] = min(wanted[claim.participant] + value, bounds[claim.participant].room)
    allowed = repeated_pro_rata(global_room(standing, limits.global_limit), wanted, standing)

    # The room that the board adds serves only the cases for which it was decided.
    raised = {name: each.global_limit for name, each in extensions.items() if each.global_limit and name in wanted}
    for percent in sorted(set(raised.values())):
        room = max(global_room(standing, percent) - sum(allowed.values()), ZERO)
        unmet = {name: wanted[name] - allowed[name] for name in raised if raised[name] >= percent}
        for name, more in repeated_pro_rata(room, unmet, standing).items():
            allowed[name] += more

    left, grants = dict(allowed), []
    for claim, value in zip(claims, values, strict=True):
        part = min(value, left[claim.participant])
        left[claim.participant] -= part
        grants.append(min(claim.amount, round_down(Fraction(part) / exchange[claim.currency])) if part else ZERO)
    return Allowance(grants, bounds, wanted, allowed)
