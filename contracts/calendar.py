"""Business days."""

from calendar import monthrange
from collections.abc import Iterable
from datetime import date, timedelta

WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
DAY = timedelta(days=1)
# Costa Rica also closes on its holidays of non-compulsory pay (Código de Trabajo, art. 148).
_CATEGORIES = dict.fromkeys(("CR", "CRI"), ("public", "optional"))


class Calendar:
    """A market's weekend, a country's public holidays, and any further dates."""

    def __init__(self, weekend: Iterable[str], country: str | None = None, dates: Iterable[date] = ()) -> None:
        self._weekend = frozenset(WEEKDAYS.index(day) for day in weekend)
        self._country = country
        self._dates = frozenset(dates)
        self._public: dict[int, frozenset[date]] = {}

    def is_business_day(self, day: date) -> bool:
        return day.weekday() not in self._weekend and day not in self._dates and day not in self._holidays(day.year)

    def add(self, day: date, business_days: int) -> date:
        """So many business days later, or earlier if negative. Zero is the day itself, whatever it is."""
        step = DAY if business_days > 0 else -DAY
        for _ in range(abs(business_days)):
            day += step
            while not self.is_business_day(day):
                day += step
        return day

    def following(self, day: date) -> date:
        """The day itself if it is a business day, else the next one."""
        return self.add(day - DAY, 1)

    def first_due_on(self, day: date) -> date:
        """The earliest date that falls due on that business day: the first of the closed days before it, if any."""
        return self.add(day, -1) + DAY

    def first_of_month(self, day: date) -> date:
        """The first business day of the day's month."""
        return self.following(day.replace(day=1))

    def between(self, first: date, last: date) -> list[date]:
        """The business days from `first` to `last`, both included."""
        days = (first + DAY * offset for offset in range((last - first).days + 1))
        return [day for day in days if self.is_business_day(day)]

    def _holidays(self, year: int) -> frozenset[date]:
        if self._country is None:
            return frozenset()
        if year not in self._public:
            import holidays

            self._public[year] = frozenset(
                holidays.country_holidays(self._country, years=year, categories=_CATEGORIES.get(self._country))
            )
        return self._public[year]


def add_months(day: date, months: int) -> date:
    """The same day of the month so many months on, or that month's last day if it is shorter."""
    year, month = divmod(day.year * 12 + day.month - 1 + months, 12)
    _, last_day = monthrange(year, month + 1)
    return date(year, month + 1, min(day.day, last_day))
