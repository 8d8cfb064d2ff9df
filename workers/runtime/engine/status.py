"""Where the work stands: for the console, the readiness check and the metrics."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any

from sqlmodel import col, func, select

from contracts.messages import RunFacts, RunStep
from workers.runtime.engine.clock import GRACE, books_now, live_time, read_clock
from workers.runtime.engine.timetable import entries_on
from workers.runtime.toolkit.flows import FLOWS, Flow
from workers.runtime.toolkit.registry import steps_of
from workers.store.database import Database
from workers.store.snapshot import head
from workers.store.tables import Attempt, Journal, Run


@dataclass
class Entry:
    due: datetime
    flow: Flow
    status: str
    run_id: int | None = None


def market_now(database: Database) -> datetime:
    """Live books follow the wall clock; others stand where their last run left them."""
    clock, books = read_clock(database), books_now(database)
    return live_time(clock, books.config.present()) if clock.epoch_wall else books.now


def timetable(database: Database, day: date) -> list[Entry]:
    """What has run or is booked on the day, and what the timetable still has work for."""
    first, books = datetime.combine(day, datetime.min.time()), books_now(database)
    query = select(Run).where(Run.trigger == "time", col(Run.due) >= first, col(Run.due) < first + timedelta(days=1))
    with database.read() as session:
        entries = {
            (run.due, run.flow): Entry(run.due, FLOWS[run.flow], run.status, run.id)
            for run in session.exec(query)
            if run.due
        }
    passed = books.now
    for due, flows in entries_on(books, day):
        books.now = due
        for flow in flows:
            if books.now >= passed and flow.wanted(books):
                entries.setdefault((books.now, flow.name), Entry(books.now, flow, "scheduled"))
    return [entry for _, entry in sorted(entries.items())]


def overdue(database: Database) -> tuple[int, timedelta]:
    """How many runs are unfinished a minute after they were due, and how far the clock is behind."""
    now, clock = market_now(database), read_clock(database)
    speed = max(clock.speed, 1)
    late = select(func.count()).where(
        col(Run.status).in_(["scheduled", "waiting", "running", "parked"]), col(Run.due) < now - GRACE * speed
    )
    with database.read() as session:
        return session.exec(late).one(), max(now - (clock.now or now), timedelta(0)) / speed


def described(run: Run) -> dict[str, Any]:
    flow = FLOWS[run.flow]
    due = run.due.isoformat(timespec="seconds") if run.due else None
    return {
        "id": run.id,
        "flow": run.flow,
        "title": flow.title,
        "service": flow.service,
        "subject": run.subject,
        "due": due,
        "status": run.status,
        "error": run.error,
    }


def steps(database: Database, run: Run) -> list[dict[str, Any]]:
    like, listed = f"run/{run.id}/%", []
    since = RunFacts.model_validate_json(run.facts).through if run.facts else head(database)
    with database.read() as session:
        done = session.exec(select(Journal).where(Journal.seq > since, col(Journal.job).like(like))).all()
        tried = session.exec(select(Attempt).where(col(Attempt.job).like(like))).all()
    for step in steps_of(run.flow):
        job = RunStep(run_id=run.id or 0, step=step.name).job + "/"
        entries = [entry for entry in done if (entry.job + "/").startswith(job)]
        attempts = [attempt for attempt in tried if (attempt.job + "/").startswith(job)]
        status = "done" if entries or run.status == "done" else "waiting"
        if attempts:
            status = run.status
        listed.append(
            {
                "step": step.name,
                "queue": step.queue,
                "status": status,
                "milliseconds": sum(entry.milliseconds for entry in entries),
                "open_attempts": max((attempt.count for attempt in attempts), default=0),
                "error": next((attempt.error for attempt in attempts if attempt.error), None),
            }
        )
    return listed
