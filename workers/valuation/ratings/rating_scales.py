"""From an agency's symbol to the generic scale (escala genérica): the four tables of Sección 6 a."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache

RANKED = "ABCDF"  # best first
NO_INFORMATION = "E"
SCALES = ("short", "long", "shares", "funds")
Table = Mapping[str, Mapping[str, Sequence[str]]]  # agency, grade, symbols


@lru_cache(maxsize=4096)
def bare(symbol: str) -> str:
    """Without the agency's prefix, the national suffix, + and -, case and spacing."""
    return re.sub(r"^SCR|\((CRI?|CRC)\)|\.CR$|[\W_]", "", symbol.upper().strip())


def scales_to_try(term: str | None, asset_class: str | None, is_short: bool) -> tuple[str, ...]:
    """A stated term rules the other term out. Otherwise the instrument's own scale goes first."""
    if term:
        return (term, "shares", "funds")
    own = {"equity": "shares", "fund": "funds"}.get(asset_class or "") or ("short" if is_short else "long")
    return tuple(dict.fromkeys((own, "long", *SCALES)))


class Scales:
    def __init__(self, tables: Mapping[str, Table], no_information: Iterable[str]) -> None:
        self._withdrawn = {bare(symbol) for symbol in no_information}
        self._grades = {
            (scale, agency, bare(symbol)): grade
            for scale, table in tables.items()
            for agency, grades in table.items()
            for grade in RANKED  # a symbol listed twice takes the worse grade
            for symbol in grades.get(grade, ())
        }

    def grade(self, agency: str, symbol: str, scales: Sequence[str]) -> str | None:
        """Nothing if the agency has no such symbol on any of these scales."""
        key = bare(symbol)
        if key in self._withdrawn:
            return NO_INFORMATION
        return next(filter(None, (self._grades.get((scale, agency, key)) for scale in scales)), None)
