"""Dates and times as people write them, and the evidence that says whether a file puts the day or the month first."""

import re
import unicodedata
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, tzinfo
from decimal import Decimal
from zoneinfo import ZoneInfo

import polars as pl

from contracts import limits
from contracts.factors import is_constant
from workers.ingest.formats.table import NATIVE_POINT, THEN_TIME, shown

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
    r"(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)?\s*(?:([ap])\.? ?m\.?)?\s*"
    r"(z|utc|gmt|(?:utc|gmt)?[-+]\d\d(?::?\d\d)?)?",
    re.ASCII,
)
_SERIAL = re.compile(rf"([2-7]\d{{4}})(?:[.,{NATIVE_POINT}](\d+))?", re.ASCII)
_DATE_WITH_ZONE = re.compile(r"(\d{4}-\d\d-\d\d)(?:z|[-+]\d\d:\d\d)", re.ASCII)  # as XML Schema allows
UTC_MIDNIGHT = r"(?i)[t\s]00:00(?::00(?:[.,]0+)?)?\s*(?:z|utc|gmt|\+00(?::?00)?)\s*$"
_DAY_SECONDS = 86400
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
    if len(digits) != 2:
        return int(digits)
    return int(digits) + (2000 if int(digits) < 80 else 1900)


def _clock(found: re.Match[str]) -> time:
    hour, minute, second, fraction, half, offset = found.groups()
    if half and not 1 <= int(hour) <= 12:
        raise ValueError
    hours = int(hour) % 12 + (12 if half == "p" else 0) if half else int(hour)
    zone = "+00:00" if offset in ("z", "utc", "gmt") else re.sub("utc|gmt", "", offset or "")
    return time.fromisoformat(f"{hours:02}:{minute}:{second or '00'}.{(fraction or '0')[:6]}{zone}")


def _written(text: str, month_first: bool) -> tuple[date, time | None]:
    """The date and, if it has one, the time of day with any offset. A spreadsheet's serial number is understood."""
    if THEN_TIME in text:
        date_text, _, time_text = (part.strip() for part in text.partition(THEN_TIME))
        day, own_time = _written(date_text, month_first)
        if not time_text:
            return day, own_time
        return day, _written_time(time_text, month_first)
    if serial := _SERIAL.fullmatch(text):
        days, fraction = serial.groups()
        seconds = round(Decimal(f"0.{fraction or 0}") * _DAY_SECONDS)
        moment = _SERIAL_EPOCH + timedelta(days=int(days), seconds=seconds)
        return moment.date(), moment.time() if seconds else None
    if zoned := _DATE_WITH_ZONE.fullmatch(text):
        return _day(zoned[1], month_first), None
    if (found := _TIME.search(text)) and found.end() == len(text):
        return _day(re.sub(r"(?<=\d)t$", "", text[: found.start()]).strip(" ,-"), month_first), _clock(found)
    return _day(text, month_first), None


def _written_time(text: str, month_first: bool) -> time:
    if fraction := re.fullmatch(rf"0[.,{NATIVE_POINT}](\d+)", text, re.ASCII):
        seconds = min(round(Decimal(f"0.{fraction[1]}") * _DAY_SECONDS), _DAY_SECONDS - 1)
        return (datetime.min + timedelta(seconds=seconds)).time()
    if re.fullmatch(r"\d{5,6}", text, re.ASCII):
        return time.fromisoformat(text.zfill(6))
    if found := _TIME.fullmatch(text):
        return _clock(found)
    if THEN_TIME in text or (clock := _written(text, month_first)[1]) is None:
        raise ValueError
    return clock


def _zone(name: str) -> tzinfo | None:
    return time.fromisoformat(f"00:00{name}").tzinfo if name[0] in "+-" else ZoneInfo(name)


def _in_market_time(day: date, clock: time | None, zone: str, written_in: str | None) -> datetime:
    if clock is None:
        return datetime.combine(day, time.min)
    moment = datetime.combine(day, clock, clock.tzinfo or (_zone(written_in) if written_in else None))
    return moment.astimezone(ZoneInfo(zone)).replace(tzinfo=None) if moment.tzinfo else moment


def read_moment(
    cell: str, month_first: bool, zone: str, written_in: str | None = None, midnight_is_date: bool = False
) -> datetime:
    """Market time; a date alone is its midnight. `written_in` is the zone of a time that has no offset.

    With `midnight_is_date`, midnight in any zone is a plain date that some program gave a time.
    """
    text = _tidy(cell)
    try:
        day, clock = _written(text, month_first)
        if midnight_is_date and clock is not None and clock.replace(tzinfo=None) == time.min:
            clock = None
        moment = _in_market_time(day, clock, zone, written_in)
    except (ValueError, OverflowError):
        expected = "a date and a time of day" if THEN_TIME in cell else "a date"
        raise ValueError(f"{shown(cell)} is not {expected}") from None
    if not limits.FIRST_DATE <= moment.date() <= limits.LAST_DATE:
        raise ValueError(f"{shown(cell)} is outside the years {limits.FIRST_DATE.year} to {limits.LAST_DATE.year}")
    return moment


def read_time(cell: str, month_first: bool, zone: str, written_in: str | None = None) -> time:
    """A time of day, perhaps with its date. One in another zone needs its date, since the offset depends on that."""
    text = _tidy(cell)
    try:
        clock = _written_time(text.rpartition(THEN_TIME)[2].strip(), month_first)
        if clock.tzinfo is None and written_in is None:
            return clock
        return read_moment(cell, month_first, zone, written_in).time()
    except (ValueError, OverflowError):
        raise ValueError(f"{shown(cell.rpartition(THEN_TIME)[2])} is not a time of day in the market") from None


def has_offset(cells: pl.Series) -> pl.Series:
    return cells.str.contains(r"(?i):[0-9]{2}(?:[.,][0-9]+)?\s*(?:z|utc|gmt|[-+][0-9]{2}(?::?[0-9]{2})?)\s*$")


def has_time(dates: pl.Series) -> pl.Series:
    """Whether each date, written out or as a serial number, has a time of day other than midnight."""
    if len(dates) > 1 and is_constant(dates):
        return has_time(dates.head(1)).new_from_index(0, len(dates))
    marked = dates.str.contains_any([":", ".", ",", NATIVE_POINT])
    if not marked.any():
        return marked.fill_null(False)
    timed = dates.str.contains(rf":|^\s*[0-9]{{5}}[.,{NATIVE_POINT}]0*[1-9]").fill_null(False)
    if not timed.any():
        return timed
    only_a_date = r"(?i)[t\s]0?0:00(?::00(?:[.,]0+)?)?\s*(?:$|[-+zug])|^[0-9-]{10}[-+][0-9:]{5}$"
    return timed & ~dates.str.contains(only_a_date).fill_null(False)


def _day_if_any(text: str, month_first: bool) -> date | None:
    try:
        return _day(text, month_first)
    except ValueError:
        return None


@dataclass
class OrderEvidence:
    day_first: int = 0
    month_first: int = 0
    either: int = 0

    def add(self, cells: pl.Series) -> None:
        for text, count in cells.filter(cells.str.contains(r"^\s*[0-9]{1,2}[-/. ]")).value_counts().iter_rows():
            if found := re.match(_NUMERIC, text.strip()):
                by_day, by_month = _day_if_any(found[0], False), _day_if_any(found[0], True)
                if by_day and by_month:
                    self.either += count if by_day != by_month else 0
                elif by_day:
                    self.day_first += count
                elif by_month:
                    self.month_first += count

    @property
    def decided(self) -> bool:
        return self.day_first != self.month_first
