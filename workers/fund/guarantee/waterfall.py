"""Whose money pays a draw on FOGABONA. Cap. 2 only sizes the fund, so this order is our reading."""

from collections.abc import Mapping
from decimal import Decimal

from contracts.money import ZERO, split_amount


def draw_shares(amount: Decimal, defaulter: str, contributions: Mapping[str, Decimal]) -> dict[str, Decimal]:
    """The defaulter's own contribution first, then the others' pro rata, as far as they reach."""
    own = min(amount, contributions.get(defaulter, ZERO))
    others = {member: held for member, held in contributions.items() if member != defaulter}
    shares = split_amount(min(amount - own, sum(others.values(), ZERO)), others) | {defaulter: own}
    return {member: share for member, share in sorted(shares.items()) if share}


def repayment_shares(amount: Decimal, defaulter: str, outstanding: Mapping[str, Decimal]) -> dict[str, Decimal]:
    """The others get theirs back first, pro rata, and then the defaulter's own contribution is made whole."""
    others = {member: owed for member, owed in outstanding.items() if member != defaulter}
    to_others = min(amount, sum(others.values(), ZERO))
    return split_amount(to_others, others) | {defaulter: min(amount - to_others, outstanding.get(defaulter, ZERO))}
