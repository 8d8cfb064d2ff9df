"""Currencies as people write them: a code, a sign or a name."""

import re
import unicodedata
from functools import lru_cache

from contracts.columns import fold
from contracts.money import currencies

# In both markets a bare `$` is the US dollar.
_SIGNS = {"s/": "PEN", "s/.": "PEN", "$": "USD", "us$": "USD", "u$s": "USD", "u$": "USD", "$us": "USD"}
_SIGNS |= {"usd$": "USD", "us$.": "USD", "₡": "CRC", "¢": "CRC", "€": "EUR", "£": "GBP", "r$": "BRL"}
_NAMES = {
    "PEN": "soles, nuevos soles, nuevo sol, sol peruano, soles peruanos, peruvian sol, peruvian soles",
    "USD": "dólar, dólares, dollar, dollars, us dollar, us dollars, dólar americano, dólares americanos, "
    "dólar estadounidense, dólares estadounidenses, dólares usa, dólares us",
    "CRC": "colón, colones, colón costarricense, colones costarricenses",
    "EUR": "euro, euros",
}
_BY_NAME = {fold(name): code for code, names in _NAMES.items() for name in names.split(",")}
OTHER_DOLLARS = frozenset({"ARS", "AUD", "CAD", "CLP", "COP", "HKD", "MXN", "NZD", "SGD", "UYU"})  # also written `$`

# What may stand before or after a number's digits, in the syntax that Python and polars share.
WORDS = r"(?:[^0-9.,()+\-\s%\ue000-\ue004][^0-9,()+\-%\ue000-\ue004]*)"
_BEFORE = re.compile(rf"(?P<sign>[-+(]?)\s*(?P<words>{WORDS})(?P<number>[-+(]?\s*[0-9].*)")
_AFTER = re.compile(rf"(?P<number>.*[0-9])\s*(?P<words>{WORDS})(?P<bracket>\)?)")


@lru_cache(maxsize=4096)
def currency_named(text: str) -> str | None:
    """Its ISO 4217 code."""
    plain = unicodedata.normalize("NFKC", text).strip()
    if plain.upper() in currencies():
        return plain.upper()
    return _SIGNS.get(plain.lower().replace(" ", "")) or _BY_NAME.get(fold(plain))


def split_currency(amount: str) -> tuple[str, str | None]:
    """`S/ 1,500.00` as `1,500.00` and `S/`. Text that names no currency stays where it is."""
    if (found := _BEFORE.fullmatch(amount)) and currency_named(found["words"]):
        return found["sign"] + found["number"].replace("- ", "-").replace("( ", "("), found["words"].strip()
    if (found := _AFTER.fullmatch(amount)) and currency_named(found["words"]):
        return found["number"] + found["bracket"], found["words"].strip()
    return amount, None
