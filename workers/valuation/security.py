"""What prices tell margins about a security."""

from typing import NamedTuple

EXCEPTION = "exception"
NOT_TRADABLE = ("deregistered", "suspended")  # the exclusions that bar a security from every product


class Security(NamedTuple):
    instrument: str
    currency: str
    public_debt: bool = False
    liquidity: str = "minima"  # its class, or `exception` in its grace period
    excluded: str | None = None
    matured: bool = False
