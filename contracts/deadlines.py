"""A deadline (plazo) is kept as its rule, so that a holiday which is declared later moves it."""

from datetime import date, time
from typing import NamedTuple

from contracts.calendar import Calendar


class Deadline(NamedTuple):
    """So many business days after a day, at an hour. With no days it is that day, or the next open one."""

    after: date
    business_days: int = 0
    hour: str = time.max.isoformat()  # a time of day, or the name of the parameter that holds one

    def day(self, calendar: Calendar) -> date:
        return calendar.following(calendar.add(self.after, self.business_days))

    @property
    def fixed_hour(self) -> time | None:
        return time.fromisoformat(self.hour) if self.hour[0].isdigit() else None

    def __str__(self) -> str:
        return f"{self.after} {self.business_days:+} {self.hour}"

    @classmethod
    def parse(cls, text: str) -> "Deadline":
        after, business_days, hour = text.split()
        return cls(date.fromisoformat(after), int(business_days), hour)
