"""Decides what happens next in each lane: the next file, or the next run that falls due.

A run freezes its inputs when it falls due, and a file when its turn comes, so that both can be replayed.
Any number of clocks and workers may ask: each holds the write lock while it does.
"""

from datetime import datetime
from functools import cache

from sqlalchemy import union_all
from sqlmodel import col, func, select
from sqlmodel.sql.expression import SelectOfScalar

from contracts.messages import RunFacts
from workers.runtime.engine.agenda import FILES_IN_SIGHT, Agenda, scheduled_in
from workers.runtime.engine.clock import TICK, Target
from workers.runtime.engine.file_turns import give_turns
from workers.runtime.engine.lane_clocks import first_open_instant
from workers.runtime.engine.timetable import coming as coming
from workers.runtime.engine.timetable import entries_between
from workers.runtime.engine.timetable import entries_on as entries_on
from workers.runtime.toolkit.flows import FLOWS, Flow
from workers.runtime.toolkit.lanes import Lanes, lane_of
from workers.runtime.toolkit.stored_settings import configuration_at
from workers.store.actions import note_action
from workers.store.database import Database
from workers.store.tables import Attempt, Clock, File, Run

_TRIGGERS = ("arrival", "late", "rows", "time")  # at one instant: a row dated exactly at a cut-off is in time


def jobs_in_hand(
    database: Database, target: Target | None, files_only: bool = False, finished: tuple[int, ...] = ()
) -> list[File | Run]:
    """What each lane is doing, else its next work up to the target, moving its clock there. Empty if there is none.

    The runs in `finished` have no step left.
    """
    with database.write(durable=False) as session:
        agenda = Agenda(session, database, target, finished)
        give_turns(agenda)
        for lanes in agenda.orders:
            _go_on(agenda, lanes, files_only)
        give_turns(agenda)
        running = [run for run in agenda.runs if run.status == "running"]
        return [*running, *(session.get_one(File, file.id) for file in agenda.files if file.has_turn)]


def next_job(database: Database, target: Target | None, files_only: bool = False) -> File | Run | None:
    """The first of the jobs in hand; None when there is no more."""
    return next(iter(jobs_in_hand(database, target, files_only)), None)


def _go_on(agenda: Agenda, lanes: Lanes, files_only: bool) -> None:
    """Unless the lanes are busy, start their next run or move their clock: to their next file, else to the target."""
    files, goal = agenda.files_in(lanes), agenda.target
    is_a_files_turn = bool(files) and (files[0].has_turn or agenda.has_reached(lanes, files[0]))
    if is_a_files_turn or agenda.runs_in(lanes, "running"):
        return
    if files and files[0].arrives:
        goal = Target(files[0].arrives, closed=False)
    elif files_only:
        return
    elif len(agenda.files) == FILES_IN_SIGHT:  # one of these lanes' files may be just out of sight
        last = agenda.files[-1].arrives
        goal = min(goal, Target(last, closed=False)) if goal and last else None
    while True:
        held = agenda.runs_in(lanes, "waiting", "parked")
        if run := _first_free(held):
            if _has_work(agenda, run):
                run.status = "running"
                return
            run.status = "done"
        elif not _release_next(agenda, lanes, goal, held):
            return


def _has_work(agenda: Agenda, run: Run) -> bool:
    """A flow's steps count on its `wanted`, which could not be asked of a provisional run when it was booked."""
    if not run.provisional or run.due is None:
        return True
    is_wanted = FLOWS[run.flow].wanted(agenda.books_at(run.due))
    run.provisional = False  # if it is parked half-way, it must go on whatever it has done by then
    return is_wanted


def depends(flow: Flow, on: list[Run]) -> bool:
    return any(FLOWS[run.flow].service in (flow.service, *flow.after) for run in on)


def _first_free(held: list[Run]) -> Run | None:
    waiting = (index for index, run in enumerate(held) if run.status == "waiting")
    return next((held[index] for index in waiting if not depends(FLOWS[held[index].flow], held[:index])), None)


def _release_next(agenda: Agenda, lanes: Lanes, goal: Target | None, held: list[Run]) -> bool:
    """Make the next run due, or book the timetable's next entries. If there is neither, move to the goal."""
    booked = _next_booked(agenda, lanes, goal)
    arrivals_come_first = booked is not None and booked.trigger == "arrival"
    if goal and not arrivals_come_first:
        # What is booked for an instant waits for the timetable's entries there, unless rows booked it.
        limit = Target(booked.due, closed=booked.trigger == "time") if booked and booked.due else goal
        if _book_from_timetable(agenda, lanes, limit, held):
            return True
    if booked is None:
        if goal:
            agenda.clocks.move(lanes, goal)
        return False
    opens = agenda.clocks.opens([lane_of(FLOWS[booked.flow])])
    due = booked.due or opens or configuration_at(agenda.snapshot).present()
    if not arrivals_come_first and due != opens:
        agenda.clocks.move(lanes, Target(due, closed=booked.trigger == "time"))
    agenda.clock.turns += 1
    booked.status, booked.turn, booked.due = "waiting", agenda.clock.turns, due
    booked.facts = run_facts(booked, due, agenda.clock, agenda.snapshot.seq).model_dump_json()
    agenda.runs.append(booked)
    return True


def run_facts(run: Run, due: datetime, clock: Clock, through: int) -> RunFacts:
    return RunFacts(
        run_id=run.id or 0,
        flow=run.flow,
        due=due,
        subject=run.subject,
        since=run.since,
        through=through,
        start=clock.start,
        assume_funded=clock.assume_funded,
    )


def _book_from_timetable(agenda: Agenda, lanes: Lanes, limit: Target, held: list[Run]) -> bool:
    """Book the flows of the first entry that has work, and close the clock on it. False if none has by the limit."""
    position = agenda.clocks.slowest(lanes)
    if position is None:
        return False
    books, opens = agenda.books_at(position.at), {lane: agenda.clocks.opens([lane]) for lane in lanes}
    for due, flows in entries_between(books, first_open_instant(position), limit):
        books.now = due
        still_to_come = (flow for flow in flows if due >= (opens.get(lane_of(flow)) or datetime.max))
        if wanted := [flow for flow in still_to_come if depends(flow, held) or flow.wanted(books)]:
            agenda.session.add_all(
                Run(flow=flow.name, trigger="time", due=due, provisional=depends(flow, held)) for flow in wanted
            )
            agenda.clocks.move(lanes, Target(due))
            return True
    return False


def _next_booked(agenda: Agenda, lanes: Lanes, goal: Target | None) -> Run | None:
    position = agenda.clocks.slowest(lanes)
    reach = max(position, goal or position) if position else None
    runs = [run for run in agenda.session.exec(_first_booked(lanes, len(FLOWS))) if _is_within(run, reach)]
    return min(
        runs, key=lambda run: (_TRIGGERS.index(run.trigger), FLOWS[run.flow].rank, run.flow, run.subject), default=None
    )


@cache
def _first_booked(lanes: Lanes, flows_declared: int) -> SelectOfScalar[Run]:
    """The query for those lanes' runs on arrival, and those of their earliest instant. It is built once."""
    scheduled = scheduled_in(lanes)
    earliest = select(func.min(Run.due)).where(*scheduled).correlate(None).scalar_subquery()
    on_arrival, timed = (
        select(Run.id).where(*scheduled, when) for when in (col(Run.due).is_(None), Run.due == earliest)
    )
    return select(Run).where(col(Run.id).in_(union_all(on_arrival, timed)))


def _is_within(run: Run, reach: Target | None) -> bool:
    if run.due is None:
        return True
    if reach is None:
        return False
    if run.trigger == "late":  # a row that came after its own time takes effect at once, a tick past a closed clock
        return run.due <= reach.at + TICK
    return Target(run.due, closed=run.trigger == "time") <= reach


def retry(database: Database, run_id: int | None, actor: str) -> list[str]:
    """Give a parked run, or everything that is parked, a fresh set of attempts."""
    with database.write() as session:
        runs = [run for run in session.exec(select(Run).where(Run.status == "parked")) if run_id in (None, run.id)]
        files = [] if run_id else list(session.exec(select(File).where(File.status == "parked")))
        for run in runs:
            run.status, run.error = "waiting", None
        for file in files:
            file.status, file.facts = "pending", None
        prefixes, jobs = tuple(f"run/{run.id}/" for run in runs), {f"file/{file.id}" for file in files}
        for attempt in session.exec(select(Attempt)):
            if attempt.job in jobs or attempt.job.startswith(prefixes):
                session.delete(attempt)
        freed = [f"run {run.id} ({FLOWS[run.flow].title})" for run in runs] + [file.name for file in files]
        for each in freed:
            note_action(session, actor, "retry", each)
        return freed
