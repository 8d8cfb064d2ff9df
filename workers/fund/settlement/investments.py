"""Where the fund's money may be placed (inversión de los recursos; Cap. IX, art. 8 and DV 05)."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from contracts.money import plain

WHOLE_FUND = "fund"


class Position(NamedTuple):
    name: str
    asset_class: str
    issuer: str
    group: str | None
    rating: str | None
    state: bool
    value: Fraction  # in the home currency
    guaranteed: bool = False  # a security that the State issues or guarantees, which needs no rating (art. 8 c)


class Policy(NamedTuple):
    least_deposits: Decimal
    most_securities: Decimal
    most_with_one: Decimal
    institution_ratings: list[str]
    debt_ratings: list[str]


class Check(NamedTuple):
    limit: str
    subject: str
    value: Fraction
    percent: Fraction
    bound: str
    breached: bool
    placement: str | None = None  # for a rating: the issuer and class of the position

    @property
    def about(self) -> tuple[str, str]:
        return self.limit, self.subject


def _grouped(portfolio: Sequence[Position]) -> list[Position]:
    """An issuer's group, named on any of its rows, holds for all of them; without one it stands alone.

    Only the State's own securities keep `state`, which frees them from the limit on concentration. A bank that holds a
    deposit, or a company in a group with private ones, is an institution whoever owns or guarantees it (DV 05 3).
    """
    groups = {position.issuer: position.group for position in portfolio if position.group}
    grouped = [position._replace(group=groups.get(position.issuer, position.issuer)) for position in portfolio]
    institutions = {each.group for each in grouped if each.asset_class == "deposit" or not each.state}
    return [each._replace(state=each.group not in institutions, guaranteed=_is_guaranteed(each)) for each in grouped]


def _is_guaranteed(position: Position) -> bool:
    return (position.state or position.guaranteed) and position.asset_class != "deposit"


def bare_rating(symbol: str | None) -> str:
    """Without its national mark and its + or -, and with Moody's numerals as the letters that they equal (art. 8 b)."""
    bare = re.sub(r"\(PE\)|\.PE$|[\s+-]", "", (symbol or "").upper())
    return re.sub(r"^(A+|BAA|BA)[123]$", r"\1", bare).replace("BAA", "BBB").replace("BA", "BB")


def _limits_on(position: Position) -> list[tuple[str, str]]:
    """The limits that a larger position would strain. The State is no institution and no economic group."""
    limits = []
    if position.asset_class != "deposit":
        limits += [("deposits", WHOLE_FUND), ("securities", WHOLE_FUND)]
    if not position.state:
        limits.append(("concentration", str(position.group)))
    if not position.guaranteed:
        limits.append(("rating", position.name))
    return limits


def checks(portfolio: Sequence[Position], policy: Policy) -> Iterator[Check]:
    total = sum(position.value for position in portfolio)

    def check(limit: str, subject: str, value: Fraction, bound: Decimal, least: bool = False) -> Check:
        percent = value * 100 / total
        breached = percent < bound if least else percent > bound
        return Check(limit, subject, value, percent, f"at {'least' if least else 'most'} {plain(bound)}%", breached)

    deposits = sum((each.value for each in portfolio if each.asset_class == "deposit"), Fraction())
    yield check("deposits", WHOLE_FUND, deposits, policy.least_deposits, least=True)
    yield check("securities", WHOLE_FUND, total - deposits, policy.most_securities)
    by_group: defaultdict[str, Fraction] = defaultdict(Fraction)
    for position in _grouped(portfolio):
        if not position.state:
            by_group[str(position.group)] += position.value
        if not position.guaranteed:
            allowed = policy.debt_ratings if position.asset_class == "debt" else policy.institution_ratings
            rated = bare_rating(position.rating) in map(bare_rating, allowed)
            bound = f"one of {', '.join(allowed)}; it has {position.rating or 'none'}"
            percent, placement = position.value * 100 / total, f"{position.issuer} {position.asset_class}"
            yield Check("rating", position.name, position.value, percent, bound, not rated, placement)
    yield from (check("concentration", group, value, policy.most_with_one) for group, value in sorted(by_group.items()))


def objection(order: Position, paid_from: str | None, portfolio: Sequence[Position], policy: Policy) -> str | None:
    """Why the order may not be placed: its assets are involved in a breach, or it would cause one."""
    *portfolio, order = _grouped([*portfolio, order])
    involved = {*_limits_on(order), *(("rating", each.name) for each in portfolio if each.issuer == order.issuer)}
    before = {check.about: check for check in checks(portfolio, policy)} if portfolio else {}
    for check in before.values():
        if check.breached and check.about in involved:
            return f"the {check.limit} limit on {check.subject} is breached, which bars new placements there"
    if paid_from and not any(each.name == paid_from and each.value >= order.value for each in portfolio):
        return f"there is no position {paid_from} that large"
    for check in checks(after(order, paid_from, portfolio), policy):
        if check.breached and check.about in involved:
            return f"it would breach the {check.limit} limit on {check.subject}: {check.bound}"
    return None


def after(order: Position, paid_from: str | None, portfolio: Sequence[Position]) -> list[Position]:
    """The portfolio once the order is placed."""
    paid = (each._replace(value=each.value - order.value) if each.name == paid_from else each for each in portfolio)
    return [*paid, order]
