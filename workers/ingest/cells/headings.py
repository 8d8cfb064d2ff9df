"""What a column's header says besides its name: `Monto (miles de US$)`, `Hora UTC`, `Date [mm/dd/yyyy]`."""

import re
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import lru_cache
from zoneinfo import available_timezones

from contracts.columns import fold
from workers.ingest.cells.currency_names import currency_named
from workers.ingest.formats.table import unmarked

_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_POWERS = {
    9: r"miles de millones|billions?|bn",
    6: r"millones|mill[oó]n|millions?|mill\.?|mm|x ?1[,.' ]?000[,.' ]?000",
    3: r"miles|mil|thousands?|k|x ?1[,.' ]?000|['\u2019]?000(?:['\u2019]?s)?",
    -2: r"c[eé]ntimos|centavos|cents|bps?|pbs?|basis points|puntos b[aá]sicos",
}
_SCALES = {
    Decimal(1).scaleb(power): re.compile(rf"(?i)(?<![a-z0-9,.])(?:{words})(?![a-z0-9])")
    for power, words in _POWERS.items()
}
_OFFSET = re.compile(r"(?i)\b(?:utc|gmt|z|zulu)\b\s*(?:([-+\u2212])\s*([01]?[0-9])(?::?([0-5][0-9]))?)?(?![-+0-9])")
_ZONE_NAMES = {
    "America/Lima": "lima peru pet",
    "America/Costa_Rica": "costarica sanjose",
    "America/Bogota": "bogota colombia",
    "America/Santiago": "santiago chile",
    "America/Mexico_City": "mexico cdmx",
    "America/New_York": "newyork nuevayork ny et eastern",
    "America/Chicago": "chicago",
    "Europe/London": "london londres",
    "Europe/Madrid": "madrid cet",
    "-05:00": "est",
    "-04:00": "edt",
    "+02:00": "cest",
}
_ZONES = {name: zone for zone, names in _ZONE_NAMES.items() for name in names.split()}
_NAME_OF_A_TIME = re.compile("fecha|hora|date|time|momento|^at$")
_DATE_PATTERN = re.compile(r"(?i)\b(?:(mm?[-/.]dd?)|(dd?[-/.]mm?))[-/.][ay]{2,4}\b|\b[ay]{4}[-/.]?mm[-/.]?dd\b")
_TIME_PATTERN = re.compile(r"(?i)\bhh?:?mm(?::?ss)?\b|\b24 ?h\b")
_FILLERS = re.compile(r"(?i)\b(?:en|in|de|del|of|expresad[oa]s?|cifras|hora|time|local)\b")
_NEUTRAL = {
    "",
    "acciones",
    "shares",
    "poraccion",
    "pershare",
    "unidades",
    "units",
    "porcentaje",
    "percent",
    "anual",
    "codigo",
    "code",
}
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
        name = fold(" ".join(words[:-count]))
        starts_with_the_name = fold(words[-count]) in ("hora", "time")
        suits_the_name = fuller.zone == heading.zone or _NAME_OF_A_TIME.search(name)
        is_understood = fuller.not_understood == heading.not_understood
        if states_more and is_understood and suits_the_name and not starts_with_the_name:
            return replace(fuller, name=name)
    return replace(heading, name=fold(" ".join(words)))


def _understood(heading: Heading, remark: str) -> Heading:
    """The heading with all that the remark adds to it."""
    if not remark:
        return heading
    if found := _DATE_PATTERN.search(remark):
        month_first, day_first = found.groups()
        heading = replace(heading, month_first=bool(month_first) if month_first or day_first else None)
    rest = _TIME_PATTERN.sub(" ", _DATE_PATTERN.sub(" ", remark))
    if found := _OFFSET.search(rest):
        written_sign, hours, minutes = found.groups()
        sign = "+" if written_sign in (None, "+") else "-"
        heading = replace(heading, zone=f"{sign}{int(hours or 0):02}:{minutes or '00'}")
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
    if zone := _zone_named(rest):
        return replace(heading, zone=zone)
    currencies = set(filter(None, map(currency_named, rest.replace(",", " ").split())))
    if len(currencies) == 1 and not heading.not_understood:  # `US$ por acción`
        heading = replace(heading, currency=currencies.pop())
    return replace(heading, not_understood=remark.strip())


def _zone_named(text: str) -> str | None:
    if re.fullmatch(r"[A-Z][a-z]+/[A-Za-z_ ]+", text) and text.replace(" ", "_") in available_timezones():
        return text.replace(" ", "_")
    return _ZONES.get(fold(text))


def title_states_units(title: str) -> bool:
    """Whether a line above the header speaks of a scale, a zone or a foreign currency: `Cifras en miles de US$`."""
    if re.search(r"(?i)\b(?:miles|millones|thousands|millions|utc|gmt)\b", title):
        return True
    words = (
        word for word in re.split(r"[\s:()\[\],]+", title[:200]) if len(word) != 3 or word in ("USD", "EUR", "US$")
    )
    return any(currency_named(word) not in (None, "PEN", "CRC") for word in words)
