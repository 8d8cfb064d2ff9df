"""Decides what happens next: the next file, or the next run that falls due.

The books do one thing at a time, in an order that the journal records. That is what lets every step freeze its
inputs and be replayed. Any number of clocks may call `next_job`: it holds the write lock.
"""

from collections.abc import Iterator
from datetime import date, datetime, timedelta

from sqlmodel import Session, col, select

from contracts.calendar import DAY
from contracts.messages import RunFacts
from workers.runtime.engine.clock import TICK, Target, clock_of, opens
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import FLOWS, Flow
from workers.runtime.toolkit.stored_settings import configuration_at
from workers.store.actions import note_action
from workers.store.database import Database
from workers.store.snapshot import Snapshot
from workers.store.tables import Attempt, Clock, File, Run

_TRIGGERS = ("arrival", "late", "rows", "time")  # at one instant: a row dated exactly at a cut-off is in time
_LOOK_AHEAD = timedelta(days=45)


def next_job(database: Database, target: Target | None, files_only: bool = False) -> File | Run | None:
    """The work in hand, else the next piece up to the target, moving the clock to it. None when there is no more."""
    with database.write() as session:
        if running := session.exec(select(Run).where(Run.status == "running")).first():
            return running
        clock = clock_of(session)
        file = session.exec(select(File).where(File.status == "pending").order_by(col(File.id)).limit(1)).first()
        if file and (file.arrives is None or clock.now is None or file.arrives <= clock.now):
            return file
        if file and file.arrives:
            target = Target(file.arrives, closed=False)
        elif files_only:
            return None
        while True:
            held = list(
                session.exec(select(Run).where(col(Run.status).in_(["waiting", "parked"])).order_by(col(Run.turn)))
            )
            if run := _first_free(held):
                run.status = "running"
                return run
            if not _release_next(session, database, clock, target, held):
                return file


def _depends(flow: Flow, on: list[Run]) -> bool:
    return any(FLOWS[run.flow].service in (flow.service, *flow.after) for run in on)


def _first_free(held: list[Run]) -> Run | None:
    waiting = (index for index, run in enumerate(held) if run.status == "waiting")
    return next((held[index] for index in waiting if not _depends(FLOWS[held[index].flow], held[:index])), None)


def _release_next(session: Session, database: Database, clock: Clock, target: Target | None, held: list[Run]) -> bool:
    """Make the next run due, or book the timetable's next entries. If there is neither, move to the target."""
    snapshot = Snapshot(database)
    booked = _next_booked(session, clock, target)
    arrivals_come_first = booked is not None and booked.trigger == "arrival"
    if clock.now and target and not arrivals_come_first:
        # What is booked for an instant waits for the timetable's entries there, unless rows booked it.
        limit = Target(booked.due, booked.trigger == "time") if booked and booked.due else target
        books = Context(snapshot, clock.now, start=clock.start)
        for due, flows in _timetable(books, opens(clock) or clock.now, limit):
            books.now = due
            if wanted := [flow for flow in flows if _depends(flow, held) or flow.wanted(books)]:
                session.add_all(Run(flow=flow.name, trigger="time", due=due) for flow in wanted)
                clock.now, clock.closed = due, True
                return True
    if booked is None:
        if clock.now and target and target > Target(clock.now, clock.closed):
            clock.now, clock.closed = target
        return False
    due = booked.due or opens(clock) or configuration_at(snapshot).present()
    if clock.now and booked.trigger != "arrival" and due != opens(clock):
        clock.now, clock.closed = max(Target(due, booked.trigger == "time"), Target(clock.now, clock.closed))
    clock.turns += 1
    booked.status, booked.turn, booked.due = "waiting", clock.turns, due
    booked.facts = RunFacts(
        run_id=booked.id or 0,
        flow=booked.flow,
        due=due,
        subject=booked.subject,
        since=booked.since,
        through=snapshot.seq,
        start=clock.start,
        assume_funded=clock.assume_funded,
    ).model_dump_json()
    return True


def _next_booked(session: Session, clock: Clock, target: Target | None) -> Run | None:
    scheduled = select(Run).where(Run.status == "scheduled")
    runs = list(session.exec(scheduled.where(Run.trigger == "arrival")))
    if not runs and clock.now:
        first = session.exec(scheduled.order_by(col(Run.due)).limit(1)).first()
        reach = max(target or Target(clock.now, False), Target(clock.now, clock.closed))
        same = session.exec(scheduled.where(Run.due == first.due)) if first else ()
        runs = [run for run in same if _within(run, reach)]
    return min(
        runs, key=lambda run: (_TRIGGERS.index(run.trigger), FLOWS[run.flow].rank, run.flow, run.subject), default=None
    )


def _within(run: Run, reach: Target) -> bool:
    assert run.due is not None
    if run.trigger == "late":  # a row that came after its own time takes effect at once, a tick past a closed clock
        return True
    return Target(run.due, closed=run.trigger == "time") <= reach


def _timetable(books: Context, first: datetime, limit: Target) -> Iterator[tuple[datetime, list[Flow]]]:
    last = limit.at if limit.closed else limit.at - TICK
    day = first.date()
    while day <= last.date():
        yield from ((due, flows) for due, flows in entries_on(books, day) if first <= due <= last)
        day += DAY


def entries_on(books: Context, day: date) -> list[tuple[datetime, list[Flow]]]:
    entries: dict[datetime, list[Flow]] = {}
    for flow in FLOWS.values():
        if (at := flow.time_on(books, day)) is not None:
            entries.setdefault(datetime.combine(day, at), []).append(flow)
    return sorted(entries.items())


def coming(database: Database, count: int = 3) -> list[tuple[datetime, Flow]]:
    """What is due next, as far as the rows now in the books tell."""
    with database.read() as session:
        clock = clock_of(session)
        runs = session.exec(select(Run).where(Run.status == "scheduled").order_by(col(Run.due)).limit(50)).all()
    first = opens(clock)
    if first is None:
        return []
    found = {(run.due, run.flow) for run in runs if run.due}
    books, timed = Context(Snapshot(database), first, start=clock.start), 0
    for due, flows in _timetable(books, first, Target(first + _LOOK_AHEAD)):
        books.now = due
        wanted = [(due, flow.name) for flow in flows if flow.wanted(books)]
        found.update(wanted)
        if (timed := timed + len(wanted)) >= count:
            break
    return [(due, FLOWS[name]) for due, name in sorted(found)[:count]]


def retry(database: Database, run_id: int | None, actor: str) -> list[str]:
    """Give a parked run, or everything that is parked, a fresh set of attempts."""
    with database.write() as session:
        runs = [run for run in session.exec(select(Run).where(Run.status == "parked")) if run_id in (None, run.id)]
        files = [] if run_id else list(session.exec(select(File).where(File.status == "parked")))
        for run in runs:
            run.status, run.error = "waiting", None
        for file in files:
            file.status = "pending"
        prefixes, jobs = tuple(f"run/{run.id}/" for run in runs), {f"file/{file.id}" for file in files}
        for attempt in session.exec(select(Attempt)):
            if attempt.job in jobs or attempt.job.startswith(prefixes):
                session.delete(attempt)
        freed = [f"run {run.id} ({FLOWS[run.flow].title})" for run in runs] + [file.name for file in files]
        for each in freed:
            note_action(session, actor, "retry", each)
        return freed
