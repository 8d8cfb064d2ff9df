"""Which awards can settle gross, each whole or not at all (Reglamento de Bonos Soberanos, 3.3). All in hundredths."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

Needs = Sequence[tuple[str | None, int]]  # what each of an award's holders delivers; cash has no holder


def settle_in_turn(
    awards: Iterable[tuple[str, Needs]], funds: Mapping[str, int], custody: Mapping[tuple[str, str | None], int]
) -> tuple[list[int], list[int]]:
    """Each award draws on its holders' free custody, then on what its participant has put up.

    Returns each award's shortfall, and what each need takes from custody. An award that falls short takes nothing,
    so a later and smaller one may still settle.
    """
    left, held = Counter(funds), Counter(custody)
    shortfalls: list[int] = []
    drawn: list[int] = []
    for participant, needs in awards:
        own = [min(max(held[participant, holder], 0), need) for holder, need in needs]
        rest = sum(need for _, need in needs) - sum(own)
        shortfalls.append(max(rest - max(left[participant], 0), 0))
        if shortfalls[-1]:
            own = [0] * len(needs)
        else:
            left[participant] -= rest
            for (holder, _), taken in zip(needs, own, strict=True):
                held[participant, holder] -= taken
        drawn += own
    return shortfalls, drawn


def within_stock(awards: Iterable[int], stock: int) -> list[bool]:
    """For each award of a resale, in whole bonds and best first: whether the issuer still has that many (1.17)."""
    fits = []
    for bonds in awards:
        fits.append(bonds <= stock)
        if fits[-1]:
            stock -= bonds
    return fits
