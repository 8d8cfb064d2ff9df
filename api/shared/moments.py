"""Dates and times as a flag or a query gives them."""

import re
from datetime import date, datetime, time
from zoneinfo import ZoneInfo

from contracts.errors import UsageError


def parse_day(text: str, flag: str) -> date:
    return parse_moment(text, flag).date()


def parse_moment(text: str, flag: str, zone: str = "UTC") -> datetime:
    """A date stands for its end."""
    try:
        if re.fullmatch(r"\d{4}-\d\d-\d\d", text):
            moment = datetime.combine(date.fromisoformat(text), time.max)
        else:
            moment = datetime.fromisoformat(text)
        if not 1900 <= moment.year < 2200:
            raise ValueError
    except ValueError:
        raise UsageError(
            f"{flag}: {text!r} is not a date such as 2025-03-14, or a time such as 2025-03-14T13:00"
        ) from None
    return moment.astimezone(ZoneInfo(zone)).replace(tzinfo=None) if moment.tzinfo else moment
