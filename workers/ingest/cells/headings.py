"""What a column's header says besides its name: `Monto (miles de US$)`, `Hora UTC`, `Date [mm/dd/yyyy]`."""

import re
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cache, lru_cache
from zoneinfo import available_timezones

from contracts.columns import fold
from workers.ingest.cells.currency_names import currency_named
from workers.ingest.formats.table import unmarked

_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_POWERS = {
    9: r"miles de millones|billions?|bn",
    6: r"millones|mill[oó]n|millions?|mill\.?|mm|mn|x ?1[,.' ]?000[,.' ]?000",
    3: r"miles|mil|thousands?|k|x ?1[,.' ]?000|['\u2019]?000(?:['\u2019]?s)?",
    -2: r"c[eé]ntimos|centavos|cents|bps?|pbs?|basis points|puntos b[aá]sicos",
}
_SCALES = {
    Decimal(1).scaleb(power): re.compile(rf"(?i)(?<![a-z0-9,.])(?:{words})(?![a-z0-9])")
    for power, words in _POWERS.items()
}
_OFFSET = re.compile(r"(?i)\b(?:utc|gmt|z|zulu)\b\s*(?:([-+\u2212])\s*([01]?[0-9])(?::?([0-5][0-9]))?)?(?![-+0-9])")
_ZONE_INITIALS = {"pet": "-05:00", "est": "-05:00", "edt": "-04:00", "et": "America/New_York", "cest": "+02:00"}
_ZONE_INITIALS |= {"cet": "Europe/Paris", "peru": "America/Lima", "cr": "America/Costa_Rica"}
_ZONE_INITIALS |= {"nuevayork": "America/New_York", "ny": "America/New_York", "londres": "Europe/London"}
_DATE_PATTERN = re.compile(r"(?i)\b(?:(mm?[-/.]dd?)|(dd?[-/.]mm?))[-/.][ay]{2,4}\b|\b[ay]{4}[-/.]?mm[-/.]?dd\b")
_TIME_PATTERN = re.compile(r"(?i)\bhh?:?mm(?::?ss)?\b|\b24 ?h\b")
_FILLERS = re.compile(r"(?i)\b(?:en|in|de|del|of|expresad[oa]s?|hora|time|local)\b")
_NEUTRAL = {"", "acciones", "shares", "unidades", "units", "porcentaje", "percent", "anual", "codigo", "code"}
_LOTS = {"lotes", "lots", "porlote", "perlot"}
_MOST_TRAILING_WORDS = 5


@dataclass(frozen=True)
class Heading:
    name: str  # folded, and without the rest
    currency: str | None = None
    scale: Decimal | None = None  # what a cell's 1 stands for
    zone: str | None = None  # an IANA name, or an offset such as -05:00
    month_first: bool | None = None
    in_lots: bool = False
    not_understood: str | None = None


@lru_cache(maxsize=4096)
def heading_of(cell: str) -> Heading:
    text = unmarked(cell)[:200]
    heading = _understood(Heading(""), " ".join(_BRACKETS.findall(text)))
    words = _BRACKETS.sub(" ", text).replace("_", " ").split()
    # Words at the end count too, if all of them are understood: `Monto en miles de soles`.
    for count in range(min(len(words), _MOST_TRAILING_WORDS), 0, -1):
        fuller = _understood(heading, " ".join(words[-count:]))
        states_more = (fuller.currency, fuller.scale, fuller.zone) != (heading.currency, heading.scale, heading.zone)
        is_the_name = fold(words[-count]) in ("hora", "time")
        if states_more and fuller.not_understood == heading.not_understood and not is_the_name:
            return replace(fuller, name=fold(" ".join(words[:-count])))
    return replace(heading, name=fold(" ".join(words)))


def _understood(heading: Heading, remark: str) -> Heading:
    """The heading with all that the remark adds to it."""
    if found := _DATE_PATTERN.search(remark):
        heading = replace(heading, month_first=bool(found[1]) if found[1] or found[2] else None)
    rest = _TIME_PATTERN.sub(" ", _DATE_PATTERN.sub(" ", remark))
    if found := _OFFSET.search(rest):
        sign = "+" if found[1] in (None, "+") else "-"
        heading = replace(heading, zone=f"{sign}{int(found[2] or 0):02}:{found[3] or '00'}")
        rest = _OFFSET.sub(" ", rest)
    for scale, words in _SCALES.items():
        if words.search(rest):
            heading, rest = replace(heading, scale=scale), words.sub(" ", rest)
            break
    rest = _FILLERS.sub(" ", rest).strip(" ,;-")
    if currency := currency_named(rest):
        return replace(heading, currency=currency)
    if fold(rest) in _LOTS:
        return replace(heading, in_lots=True)
    if fold(rest) in _NEUTRAL:
        return heading
    if zone := _zones().get(fold(rest)):
        return replace(heading, zone=zone)
    currencies = set(filter(None, map(currency_named, rest.replace(",", " ").split())))
    if len(currencies) == 1 and not heading.not_understood:  # `US$ por acción`
        heading = replace(heading, currency=currencies.pop())
    return replace(heading, not_understood=remark.strip())


@cache
def _zones() -> dict[str, str]:
    """By their folded names, with and without the continent."""
    named = sorted(zone for zone in available_timezones() if zone.startswith(("America/", "Europe/", "Asia/")))
    return {fold(each): zone for zone in named for each in (zone, zone.rpartition("/")[2])} | _ZONE_INITIALS


def title_states_units(title: str) -> bool:
    """Whether a line above the header speaks of a scale, a zone or a foreign currency: `Cifras en miles de US$`."""
    if re.search(r"(?i)\b(?:miles|millones|thousands|millions|utc|gmt)\b", title):
        return True
    words = (
        word for word in re.split(r"[\s:()\[\],]+", title[:200]) if len(word) != 3 or word in ("USD", "EUR", "US$")
    )
    return any(currency_named(word) not in (None, "PEN", "CRC") for word in words)
