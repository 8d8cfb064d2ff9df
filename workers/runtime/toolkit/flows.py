"""Flows: the things that run, and when each does."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date, datetime, time
from typing import Any, Literal, Protocol

import polars as pl

from contracts.amending import Restatable
from contracts.calendar import Calendar
from contracts.kinds import Kind
from contracts.reports import Rows

DAY_END = time.max

CONFIGURATION = "configuration"  # in `on_arrival`: the flow also runs when the configuration changes


class Timekeeper(Protocol):
    """As much of a `Context` as the timetable needs."""

    @property
    def calendar(self) -> Calendar: ...

    def parameter(self, name: str, day: date | None = None) -> Any: ...


@dataclass(frozen=True)
class Flow:
    """Something that runs: by the timetable, when rows arrive or take effect, or when `Context.schedule` says."""

    name: str
    service: str  # a parked run holds back later runs of its service, and of those that name it in `after`
    title: str
    at: str | time | None = None  # the timetable: a time of day, or the parameter that holds it
    days: Literal["business", "all"] = "business"
    # Asked of a `Context` when the time comes, so that an idle day costs next to nothing.
    # Keep it to `has_rows` and records.
    wanted: Callable[[Any], bool] = lambda books: True
    on_arrival: tuple[Kind | str, ...] = ()  # once after such rows come in, whatever the clock
    on_rows: tuple[Kind, ...] = ()  # at each moment when such rows take effect
    after: tuple[str, ...] = ()
    rank: int = 50  # among runs due at one instant, lower goes first
    only: pl.Expr | None = field(default=None, compare=False)  # with `on_rows`: the rows that start it
    hourly: bool = False  # with `on_rows`: one run serves an hour's rows of a file, at the last of their moments
    restated: Restatable | None = None  # the part of the books whose restatement runs it again
    bookkeeping: bool = False  # nobody has to be ready for it, so it is never announced as next
    begins_the_day: bool = False  # a cut-off after which its day can no longer be declared a holiday

    def __post_init__(self) -> None:
        if FLOWS.setdefault(self.name, self) is not self:
            raise ValueError(f"the flow {self.name} is declared twice")

    def moments_of(self, kind: Kind, rows: pl.DataFrame) -> list[tuple[datetime, bool]]:
        """When these rows start it, and whether any of that moment's came late."""
        rows = rows if self.only is None else rows.filter(self.only)
        instant = pl.col("effective").dt.truncate("1h") if self.hourly else pl.col("effective")
        is_late = (kind.own_time() < pl.col("effective")).sort_by("effective").last()
        if not self.hourly:
            is_late = (kind.own_time() < pl.col("effective")).any()
        moments = rows.group_by(instant.alias("instant")).agg(pl.max("effective"), is_late.alias("late"))
        return moments.sort("effective").select("effective", "late").rows()

    def time_on(self, books: Timekeeper, day: date) -> time | None:
        if self.at is None or (self.days == "business" and not books.calendar.is_business_day(day)):
            return None
        return self.at if isinstance(self.at, time) else books.parameter(self.at, day)


FLOWS: dict[str, Flow] = {}

VIEWS: dict[str, Callable[[Any], Rows]] = {}  # per report: what works it out from a `Context` when it is read
