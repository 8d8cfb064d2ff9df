"""The timetable: which flows have a time of day on which days, and what is coming."""

from collections.abc import Iterator
from datetime import date, datetime, timedelta

from sqlmodel import col, select

from contracts.calendar import DAY
from workers.runtime.engine.clock import TICK, Target, clock_of, opens
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import CONFIGURATION, FLOWS, Flow
from workers.store.database import Database
from workers.store.snapshot import Snapshot
from workers.store.tables import Run

Entries = list[tuple[datetime, list[Flow]]]
_LOOK_AHEAD = timedelta(days=45)
_REMEMBERED_DAYS = 64
_remembered: dict[tuple[str | None, date, int], Entries] = {}  # per stored settings, day and number of flows


def entries_on(books: Context, day: date) -> Entries:
    entries: dict[datetime, list[Flow]] = {}
    for flow in FLOWS.values():
        if (at := flow.time_on(books, day)) is not None:
            entries.setdefault(datetime.combine(day, at), []).append(flow)
    return sorted(entries.items())


def entries_between(books: Context, first: datetime, limit: Target) -> Iterator[tuple[datetime, list[Flow]]]:
    """Whether or not they have any work. The scheduler asks many times a day, so each day is worked out once."""
    last = limit.at if limit.closed else limit.at - TICK
    day, settings = first.date(), books.snapshot.record(CONFIGURATION, "")
    while day <= last.date():
        key = (settings, day, len(FLOWS))
        if (entries := _remembered.get(key)) is None:
            if len(_remembered) >= _REMEMBERED_DAYS:
                _remembered.clear()
            entries = _remembered[key] = entries_on(books, day)
        yield from ((due, flows) for due, flows in entries if first <= due <= last)
        day += DAY


def coming(database: Database, count: int = 3) -> list[tuple[datetime, Flow]]:
    """What is due next, as far as the rows now in the books tell."""
    unannounced = [flow.name for flow in FLOWS.values() if flow.bookkeeping]
    booked = select(Run).where(Run.status == "scheduled", col(Run.flow).not_in(unannounced))
    with database.read() as session:
        clock = clock_of(session)
        runs = session.exec(booked.order_by(col(Run.due)).limit(50)).all()
    first = opens(clock)
    if first is None:
        return []
    found = {(run.due, run.flow) for run in runs if run.due}
    books, timed = Context(Snapshot(database), first, start=clock.start), 0
    for due, flows in entries_between(books, first, Target(first + _LOOK_AHEAD)):
        books.now = due
        wanted = [(due, flow.name) for flow in flows if flow.wanted(books)]
        found.update(wanted)
        timed += len(wanted)
        if timed >= count:
            break
    return [(due, FLOWS[name]) for due, name in sorted(found)[:count]]
