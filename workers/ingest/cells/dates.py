"""Dates and times as people write them, and the evidence that says whether a file puts the day or the month first."""

import re
import unicodedata
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import polars as pl

from contracts import limits
from workers.ingest.formats.table import NATIVE_POINT, shown

_MONTH_NAMES = (
    "january enero",
    "february febrero",
    "march marzo",
    "april abril",
    "may mayo",
    "june junio",
    "july julio",
    "august agosto",
    "september septiembre setiembre",
    "october octubre",
    "november noviembre",
    "december diciembre",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, len(name))
}
_NUMERIC = r"^(\d{1,2})[-/. ](\d{1,2})[-/. ](\d{4}|\d{2})\b"
_TIME = re.compile(
    r"(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)?\s*(?:([ap])\.? ?m\.?)?\s*(z|utc|[-+]\d\d(?::?\d\d)?)?", re.ASCII
)
_SERIAL = re.compile(rf"([2-7]\d{{4}})(?:[.,{NATIVE_POINT}](\d+))?", re.ASCII)
_SERIAL_EPOCH = datetime(1899, 12, 30)


def _tidy(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).strip().lower()


def _day(text: str, month_first: bool) -> date:
    if found := re.fullmatch(r"(\d{4})([-/.]?)(\d\d)\2(\d\d)|(\d{4})[-/.](\d\d?)[-/.](\d\d?)", text):
        year, month, day = map(int, found.group(1, 3, 4) if found[1] else found.group(5, 6, 7))
    elif found := re.fullmatch(_NUMERIC, text):
        day, month, year = int(found[1]), int(found[2]), _year(found[3])
        day, month = (month, day) if month_first else (day, month)
    else:
        words = [
            word for word in re.findall(r"[^\W\d]+|\d+", text) if word not in ("de", "del", "st", "nd", "rd", "th")
        ]
        months, numbers = [word for word in words if word in _MONTHS], [word for word in words if word.isdecimal()]
        if len(months) != 1 or len(numbers) != 2 or len(words) > 4:
            raise ValueError
        first, second = numbers[::-1] if len(numbers[0]) == 4 else numbers
        day, month, year = int(first), _MONTHS[months[0]], _year(second)
    return date(year, month, day)


def _year(digits: str) -> int:
    return int(digits) + ((2000 if int(digits) < 80 else 1900) if len(digits) == 2 else 0)


def _clock(found: re.Match[str]) -> time:
    hour, minute, second, fraction, half, offset = found.groups()
    if half and not 1 <= int(hour) <= 12:
        raise ValueError
    hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    zone = "+00:00" if offset in ("z", "utc") else offset or ""
    return time.fromisoformat(f"{hours:02}:{minute}:{second or '00'}.{(fraction or '0')[:6]}{zone}")


def read_moment(cell: str, month_first: bool, zone: str) -> datetime:
    """Market time. A date alone is its midnight, and a spreadsheet's serial number is understood."""
    text = _tidy(cell)
    try:
        if serial := _SERIAL.fullmatch(text):
            seconds = round(Decimal(f"0.{serial[2] or 0}") * 86400)
            moment = _SERIAL_EPOCH + timedelta(days=int(serial[1]), seconds=seconds)
        elif (found := _TIME.search(text)) and found.end() == len(text):
            moment = datetime.combine(
                _day(re.sub(r"(?<=\d)t$", "", text[: found.start()]).strip(" ,-"), month_first), _clock(found)
            )
        else:
            moment = datetime.combine(_day(text, month_first), time.min)
        if moment.tzinfo:
            moment = moment.astimezone(ZoneInfo(zone)).replace(tzinfo=None)
    except (ValueError, OverflowError):
        raise ValueError(f"{shown(cell)} is not a date") from None
    if not limits.FIRST_DATE <= moment.date() <= limits.LAST_DATE:
        raise ValueError(f"{shown(cell)} is outside the years {limits.FIRST_DATE.year} to {limits.LAST_DATE.year}")
    return moment


def read_time(cell: str, month_first: bool, zone: str) -> time:
    """A time of day, perhaps with its date. One with an offset needs its date, since the market's may differ."""
    text = _tidy(cell)
    try:
        if fraction := re.fullmatch(rf"0[.,{NATIVE_POINT}](\d+)", text, re.ASCII):
            return (datetime.min + timedelta(seconds=min(round(Decimal(f"0.{fraction[1]}") * 86400), 86399))).time()
        if re.fullmatch(r"\d{5,6}", text, re.ASCII):
            return time.fromisoformat(text.zfill(6))
        if (found := _TIME.fullmatch(text)) and not found[6]:
            return _clock(found)
        if ":" in text or _SERIAL.fullmatch(text):
            return read_moment(cell, month_first, zone).time()
    except ValueError:
        pass
    raise ValueError(f"{shown(cell)} is not a time of day")


def has_offset(cells: pl.Series) -> pl.Series:
    return cells.str.contains(r"(?i):[0-9]{2}(?:[.,][0-9]+)?\s*(?:z|utc|[-+][0-9]{2}(?::?[0-9]{2})?)\s*$")


@dataclass
class OrderEvidence:
    day_first: int = 0
    month_first: int = 0
    either: int = 0

    def add(self, cells: pl.Series) -> None:
        for text, count in cells.filter(cells.str.contains(r"^\s*[0-9]{1,2}[-/. ]")).value_counts().iter_rows():
            if found := re.match(_NUMERIC, text.strip()):
                readings = []
                for month_first in (False, True):
                    try:
                        readings.append(_day(found[0], month_first))
                    except ValueError:
                        readings.append(date.min)
                day_first, month_first = (reading != date.min for reading in readings)
                self.day_first += count * (day_first and not month_first)
                self.month_first += count * (month_first and not day_first)
                self.either += count * (day_first and month_first and readings[0] != readings[1])

    @property
    def decided(self) -> bool:
        return self.day_first != self.month_first
