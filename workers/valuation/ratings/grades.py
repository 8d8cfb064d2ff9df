"""An issue's grade from its ratings, or from its issuer's: Sección 6 a i to viii, and 6 b."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from typing import NamedTuple

from contracts.calendar import Calendar, add_months
from workers.valuation.ratings.rating_scales import NO_INFORMATION, RANKED


class Rating(NamedTuple):
    published: date
    agency: str
    grade: str


class Issue(NamedTuple):
    instrument: str
    debt: bool = True
    registered: bool = True
    issuer: str | None = None
    economic_group: str | None = None
    treasury: str | None = None  # only for a central bank's issue
    in_own_currency: bool = False
    matured: bool = False


class Grade(NamedTuple):
    grade: str
    basis: str


UNRATED = Grade(NO_INFORMATION, "unrated")


def second_best(ratings: Iterable[Rating], until: date) -> Grade | None:
    """Among each agency's newest rating up to that day. E says nothing, and is not ranked."""
    standing = {agency: grade for published, agency, grade in sorted(ratings) if published <= until}
    ranked = sorted(grade for grade in standing.values() if grade != NO_INFORMATION)
    if len(ranked) > 1:
        return Grade(ranked[1], "second_best")
    return Grade(ranked[0], "rated") if ranked else None


def grades(issues: Sequence[Issue], own: Mapping[str, Grade | None], central_bank_steps: int) -> dict[str, Grade]:
    """Each issue's own grade; for unrated debt its treasury's, else the worst of its issuer and group; else E.

    An issue that has been repaid lends its grade to no other.
    """
    worst: defaultdict[tuple[str, str | None], str] = defaultdict(str)
    for issue in issues:
        rated = own.get(issue.instrument)
        if rated and issue.registered and not issue.matured:
            for level, name in (("issuer", issue.issuer), ("group", issue.economic_group)):
                if name:
                    worst[level, name] = max(worst[level, name], rated.grade)

    def grade(issue: Issue) -> Grade:
        if not issue.registered:
            return Grade(NO_INFORMATION, "not_registered")
        rated = own.get(issue.instrument)
        if rated or not issue.debt:
            return rated or UNRATED
        if treasury := worst["issuer", issue.treasury]:
            above = RANKED[max(RANKED.index(treasury) - central_bank_steps, 0)]
            return Grade(above, "above_treasury") if issue.in_own_currency else Grade(treasury, "treasury")
        related = max(worst["issuer", issue.issuer], worst["group", issue.economic_group])
        return Grade(related, "issuer") if related else UNRATED

    return {issue.instrument: grade(issue) for issue in issues}


def monthly_cut(calendar: Calendar, day: date, notice_days: int) -> date:
    """The last day whose ratings count in the day's month."""
    return calendar.add(calendar.first_of_month(day), -notice_days)


def registration(calendar: Calendar, placed: date, ratings: Iterable[Rating], notice_days: int) -> date | None:
    """The day on which a new issue was registered with its most recent rating, ahead of any monthly fixing (6 b).

    There is none for an issue that a fixing had already seen when its first rating came.
    """
    first_rated = min((rating.published for rating in ratings if rating.grade != NO_INFORMATION), default=None)
    if first_rated is None:
        return None
    registered = max(placed, first_rated)
    return registered if placed > monthly_cut(calendar, registered, notice_days) else None


def international_cut(calendar: Calendar, day: date, notice_days: int, first_rated: date, months: int) -> date:
    """An international issue takes its first grade at a monthly fixing, and is then updated every so many months."""
    month = first_rated.replace(day=1)
    while monthly_cut(calendar, month, notice_days) < first_rated:
        month = add_months(month, 1)
    elapsed = (day.year - month.year) * 12 + day.month - month.month
    return monthly_cut(calendar, add_months(day, -(max(elapsed, 0) % months)), notice_days)
