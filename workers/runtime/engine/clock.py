"""The business clock: where it starts, where it stands, and where a run without `--until` stops."""

import secrets
from datetime import date, datetime, time, timedelta
from typing import NamedTuple

from sqlmodel import Session, select

from contracts.kinds import all_kinds
from contracts.kinds.reference import PRICES
from contracts.messages import RunFacts
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import DAY_END
from workers.runtime.toolkit.stored_settings import configuration_at
from workers.store.database import Database
from workers.store.draft import Part
from workers.store.snapshot import Snapshot
from workers.store.tables import Clock

TICK = timedelta(microseconds=1)
GRACE = timedelta(seconds=60)  # in live mode, a run that ends later than this has missed its deadline
_THE_CLOCK = select(Clock)


class Target(NamedTuple):
    """Where to drive the clock. Unless `closed`, what the timetable has at that very instant stays open."""

    at: datetime
    closed: bool = True


def clock_of(session: Session) -> Clock:
    clock = session.exec(_THE_CLOCK).first()
    if clock is None:
        session.add(clock := Clock(books_id=secrets.token_hex(4)))
    return clock


def read_clock(database: Database) -> Clock:
    with database.read() as session:
        return clock_of(session)


def wait_for_the_disk(database: Database) -> None:
    """One durable commit, which makes all the earlier ones so. It has to change something; turns may have gaps."""
    with database.write() as session:
        clock_of(session).turns += 1


def opens(clock: Clock) -> datetime | None:
    """The earliest time at which a row can still take effect."""
    return clock.now + TICK if clock.now and clock.closed else clock.now


def start_clock(clock: Clock, day: date | None) -> None:
    if clock.start is None and day is not None:
        clock.start, clock.now = day, datetime.combine(day, time.min)


def live_time(clock: Clock, present: datetime) -> datetime:
    """Market time in live mode: the wall clock, unless the books are a rehearsal at speed."""
    if clock.epoch_wall is None or clock.epoch_market is None:
        return present
    return clock.epoch_market + (present - clock.epoch_wall) * clock.speed


def books_now(database: Database, snapshot: Snapshot | None = None, at: datetime | None = None) -> Context:
    """A context for reading the books at the clock."""
    snapshot, clock = snapshot or Snapshot(database), read_clock(database)
    now, through = at or clock.now or configuration_at(snapshot).present(), snapshot.draft.seq
    facts = RunFacts(run_id=0, flow="", due=now, through=through, start=clock.start, assume_funded=clock.assume_funded)
    return Context(snapshot, now, facts)


def _parts(snapshot: Snapshot, activity_only: bool = False) -> list[Part]:
    kinds = [kind for kind in all_kinds().values() if kind.activity or not activity_only]
    return [part for kind in kinds for part in snapshot.parts("input", kind.name).values()]


def first_day(snapshot: Snapshot) -> date | None:
    """The first day of activity, else the last day of prices."""
    activity = [part.first_at for part in _parts(snapshot, activity_only=True) if part.first_at]
    prices = [part.last_at for part in snapshot.parts("input", PRICES.name).values() if part.last_at]
    found = min(activity, default=None) or max(prices, default=None)
    return found.date() if found else None


def newest_row(snapshot: Snapshot) -> Target | None:
    newest = max((part.last_at for part in _parts(snapshot) if part.last_at), default=None)
    return Target(newest, closed=False) if newest else None


def end(snapshot: Snapshot, assume_funded: bool) -> Target | None:
    """The end of the last day on which a row is dated or, when funding is assumed, on which one settles."""
    parts = _parts(snapshot)
    days = [part.last_at.date() for part in parts if part.last_at]
    days += [part.last_due for part in parts if part.last_due and assume_funded]
    return Target(datetime.combine(max(days), DAY_END)) if days else None
