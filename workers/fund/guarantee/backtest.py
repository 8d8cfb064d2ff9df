"""FOGABONA's backtest (pruebas retrospectivas; BNV, Cap. 2, sec. 5)."""

from math import erfc, log, sqrt
from typing import NamedTuple


class Kupiec(NamedTuple):
    kupiec: float
    p_value: float
    verdict: str


def kupiec(observations: int, exceptions: int, expected_share: float, level: float) -> Kupiec:
    """The proportion-of-failures test: a likelihood ratio that is chi-squared with one degree of freedom."""

    def likelihood(share: float) -> float:
        cases = ((exceptions, share), (observations - exceptions, 1 - share))
        return sum(count * log(chance) for count, chance in cases if count)

    seen = exceptions / observations
    ratio = max(2 * (likelihood(seen) - likelihood(expected_share)), 0)
    p_value = erfc(sqrt(ratio / 2))
    if p_value >= level:
        return Kupiec(ratio, p_value, "consistent")
    return Kupiec(ratio, p_value, "understates" if seen > expected_share else "overstates")
