"""How long a defaulter stays suspended once it has cured (BVL, Disposición Complementaria al art. 49, 1)."""

from collections.abc import Iterable, Sequence
from datetime import date, datetime, time, timedelta

from contracts.calendar import Calendar


def dates_in_default(dates: Iterable[date], sessions: int, calendar: Calendar) -> int:
    """How many of those dates are among the last sessions, which end with the latest of them."""
    distinct = set(dates)
    first = calendar.add(max(distinct), 1 - sessions)
    return sum(day >= first for day in distinct)


def extra_period_starts(cured: datetime, pre_opening: time, closing_price: time, calendar: Calendar) -> datetime:
    """At once between a session's pre-opening and its closing-price phase, and otherwise at the next pre-opening."""
    day = cured.date()
    if calendar.is_business_day(day) and cured.time() <= closing_price:
        return max(cured, datetime.combine(day, pre_opening))
    return datetime.combine(calendar.add(day, 1), pre_opening)


def extra_period_ends(starts: datetime, dates: int, hours: Sequence[int], calendar: Calendar) -> datetime:
    """`hours` are for one date in default, and for two. More dates cost a session: until that time of the next."""
    if dates <= len(hours):
        return starts + timedelta(hours=hours[dates - 1])
    return datetime.combine(calendar.add(starts.date(), 1), starts.time())
