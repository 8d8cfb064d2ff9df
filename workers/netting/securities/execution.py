"""Forced execution (ejecución forzosa; Reglamento de Operaciones en Rueda de Bolsa de la BVL, art. 49)."""

from collections import Counter
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from contracts.money import ZERO, from_cents, round_half_up, split_whole, to_cents


def shared_out(quantity: int, waiting: Sequence[tuple[str, int]]) -> list[int]:
    """Each trade's part of what was executed (Ejecución Forzosa, 4.7), from its affected party and what it has left.

    The parties share it in proportion, and each one's part goes to its trades in the order in which they are given.
    """
    claims = Counter[str]()
    for affected, left in waiting:
        claims[affected] += left
    due, parts = split_whole(quantity, dict(sorted(claims.items()))), []
    for affected, left in waiting:
        parts.append(min(left, due[affected]))
        due[affected] -= parts[-1]
    return parts


def in_proportion(amount: Decimal, quantities: Sequence[int]) -> list[Decimal]:
    return [from_cents(part) for part in split_whole(to_cents(amount), dict(enumerate(quantities))).values()]


def commission_on(amount: Decimal, percent: Decimal) -> Decimal:
    return round_half_up(Fraction(amount) * Fraction(percent) / 100)


class Account(NamedTuple):
    """What an execution leaves for the defaulter to pay, or to be given back. One of the two is zero."""

    owed: Decimal
    excess: Decimal


def account_of(agreed: Decimal, replacement: Decimal, costs: Decimal, buyer_failed: bool) -> Account:
    """The affected party ends as agreed, and the defaulter bears the rest and the costs (art. 49, 5)."""
    balance = (agreed - replacement if buyer_failed else replacement - agreed) + costs
    return Account(max(balance, ZERO), max(-balance, ZERO))
