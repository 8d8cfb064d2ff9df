"""What a cell's number format adds to its value: a percent sign, leading zeros or a currency."""

import re
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from workers.ingest.formats.table import IN_FULL, native

_LITERAL = re.compile(r'"([^"]*)"|\\(.)|\[\$([^\]-]*)[^\]]*\]|\[[^\]]*\]|[_*].')
_CURRENCY = re.compile(r"S/\.?|(?:US|R)?\$|[€£₡¢]|\b(?:PEN|USD|CRC|EUR|GBP|CHF|JPY|CAD|MXN|COP|CLP|BRL)\b")
_DATE_CODES = re.compile(r"[dmyhs]", re.IGNORECASE)
_SIGNIFICANT = 15  # digits that a spreadsheet keeps


class NumberFormat(NamedTuple):
    percent: bool = False  # 0.065 shows as 6.5%
    padding: str = ""  # the code's pattern, with a NUL for each digit: 7 shows as 007 or as T-007
    currency: str = ""
    abridged: bool = False  # 1,500,000 shows as 1,500


PLAIN = NumberFormat()
BUILT_IN = {"9": "0%", "10": "0.00%"}  # by their id, those of Excel's own that are not plain in any locale


@lru_cache(maxsize=1024)
def number_format(code: str) -> NumberFormat:
    """Of an Excel format code, such as `0.00%` or `"S/" #,##0.00`."""
    positive = re.split(r';(?=(?:[^"]*"[^"]*")*[^"]*$)', code[:255])[0]
    bare = _LITERAL.sub("", positive)
    if "%" in bare:
        return NumberFormat(percent=True)
    pieces = _LITERAL.split(positive)  # outside, then the three sorts of literal, and so on
    pattern = "".join(
        (piece or "").replace("0", "\0") if place % 4 == 0 else piece or "" for place, piece in enumerate(pieces)
    )
    currency = _CURRENCY.search(pattern)
    if not currency and _DATE_CODES.search(bare):
        return PLAIN
    is_padded = not currency and bare.count("0") > 1 and not re.search(r"[#?.,E]", bare)
    return NumberFormat(
        padding=pattern.strip() if is_padded else "",
        currency=currency[0] if currency else "",
        abridged=bool(re.search(r"[0#],+(?![0#,])", bare)),
    )


def cell_text(value: object, format: NumberFormat = PLAIN) -> str | None:
    """A number keeps all its stored decimals, whatever its format hides."""
    if isinstance(value, str):
        return value.strip() or None
    if isinstance(value, float | int) and not isinstance(value, bool):
        # A longer id has lost its last digits, and in this form no id accepts it.
        digits = f"{value:.{_SIGNIFICANT}g}"
        return native(digits) if format == PLAIN else _formatted(digits, format)
    if isinstance(value, datetime | date | time):
        return value.isoformat()
    if isinstance(value, timedelta) and timedelta(0) <= value < timedelta(days=1):
        return (datetime.min + value).time().isoformat()
    return None if value is None else str(value)


def _formatted(digits: str, format: NumberFormat) -> str:
    if format.percent:
        return native(f"{Decimal(digits).scaleb(2):f}") + "%"
    if format.padding and digits.isdecimal():
        slots = format.padding.count("\0")
        padded = digits.zfill(slots)
        spare = len(padded) - slots
        fillings = iter([padded[: spare + 1], *padded[spare + 1 :]])
        return re.sub("\0", lambda _: next(fillings), format.padding)
    number = native(digits) + (IN_FULL if format.abridged else "")
    return f"{format.currency} {number}".strip()
