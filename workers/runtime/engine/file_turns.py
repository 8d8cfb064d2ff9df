"""Decides which waiting files go in now, and which short ones may go in with them.

A file's rows take effect no earlier than its arrival, and every run that reads them sees just the files that came
before it fell due. So a file may go ahead of the clock, or of other work, only while nothing timed lies in between.
"""

from datetime import datetime, timedelta

from sqlalchemy import update
from sqlmodel import Session, col, func, select

from contracts.kinds import all_kinds
from contracts.messages import BookedRun, FileFacts, FileOptions, IntakeFacts
from workers.runtime.engine.agenda import FILE, MOST_APART, Agenda, Pending, scheduled_in
from workers.runtime.engine.clock import Target
from workers.runtime.engine.lane_clocks import LaneClocks, first_open_instant
from workers.runtime.engine.timetable import entries_between
from workers.runtime.toolkit.flows import FLOWS
from workers.runtime.toolkit.lanes import Lanes, lane_of, lanes_reading
from workers.runtime.toolkit.registry import INTAKE_REVISION
from workers.store.snapshot import Snapshot
from workers.store.tables import Run

SHORT_BYTES, _BUNDLE_BYTES = 2 * 2**20, 16 * 2**20
_ENTRIES_A_NETTING = 16  # so many may go in while an arrival run waits for those behind them
_SELF_CONTAINED = ["funding"]  # its intake needs no bulk file, so a deposit is never stuck behind one


def give_turns(agenda: Agenda) -> None:
    """Freeze the facts of each file whose turn it is. That makes it the work in hand of its lanes."""
    held_up: set[str] = set()
    for place, file in enumerate(agenda.files):
        lanes = agenda.lanes_of(file)
        may_be_next = not lanes & held_up or (agenda.is_parted and file.kind_names == _SELF_CONTAINED)
        if may_be_next and not file.has_turn and _may_go_in(agenda, file, agenda.files[:place]):
            facts = intake_facts(agenda.clocks, file, _companions(agenda, file, agenda.files[place + 1 :]))
            facts = facts.model_copy(update={"booked": runs_due_by(agenda.session, lanes, facts.opens)})
            agenda.files[place] = file._replace(facts=facts.model_dump_json())
            agenda.session.execute(update(FILE).where(FILE.c.id == file.id).values(facts=agenda.files[place].facts))
        held_up |= lanes


def is_bulk(file: Pending) -> bool:
    return len(file.kind_names) == 1 and all_kinds()[file.kind_names[0]].bulk


def _may_go_in(agenda: Agenda, file: Pending, before: list[Pending]) -> bool:
    lanes = agenda.lanes_of(file)
    ahead = [other for other in before if agenda.lanes_of(other) & lanes]
    running = agenda.runs_in(lanes, "running")
    if not ahead and not running and agenda.has_reached(lanes, file):
        return True
    if agenda.is_parted and file.kind_names == _SELF_CONTAINED:
        may_pass = all(map(is_bulk, ahead)) and all(_only_digests_bulk(run) for run in running)
        return may_pass and _nothing_is_due_before(agenda, lanes, file)
    follows_at_once = is_bulk(file) and file.size <= SHORT_BYTES and not ahead and not running
    return follows_at_once and _arrival_runs_can_wait(agenda, lanes) and _nothing_is_due_before(agenda, lanes, file)


def _only_digests_bulk(run: Run) -> bool:
    started_by = [kind for kind in FLOWS[run.flow].on_arrival if not isinstance(kind, str)]
    return run.trigger == "arrival" and any(kind.bulk for kind in started_by)


def _arrival_runs_can_wait(agenda: Agenda, lanes: Lanes) -> bool:
    """One netting run follows all the files that are waiting, but an endless stream must not put it off for ever."""
    booked = agenda.session.exec(select(Run).where(*scheduled_in(lanes), col(Run.due).is_(None)))
    return all(
        _only_digests_bulk(run)
        and agenda.snapshot.seq - run.since < _ENTRIES_A_NETTING
        and _has_only_new_bulk_rows(agenda.snapshot, run)
        for run in booked
    )


def _has_only_new_bulk_rows(snapshot: Snapshot, run: Run) -> bool:
    """What a run makes of a correction or an instruction bears the run's time, which must not depend on the load."""
    for kind in FLOWS[run.flow].on_arrival:
        if isinstance(kind, str):
            if snapshot.record_seq(kind, "") > run.since:
                return False
            continue
        written = snapshot.parts_since("input", kind.name, run.since + 1)
        if not all(kind.bulk and part.seq == part.first_seq for part in written):
            return False
    return True


def _nothing_is_due_before(agenda: Agenda, lanes: Lanes, file: Pending) -> bool:
    return file.arrives is not None and file.arrives < _quiet_until(agenda, lanes)


def _quiet_until(agenda: Agenda, lanes: Lanes) -> datetime:
    """The first instant at which something timed may be due in those lanes."""
    position = agenda.clocks.slowest(lanes)
    if position is None:
        return datetime.max
    first = first_open_instant(position)
    if agenda.runs_in(lanes, "waiting") and not agenda.runs_in(lanes, "parked"):
        return first
    until = first + (MOST_APART if agenda.clock.speed == 1 else timedelta(days=1))
    entries = entries_between(agenda.books_at(first), first, Target(until))
    timed = (due for due, flows in entries if any(lane_of(flow) in lanes for flow in flows))
    booked = agenda.session.exec(select(func.min(Run.due)).where(*scheduled_in(lanes))).one()
    return min(next(timed, until), booked or until)


def _companions(agenda: Agenda, first: Pending, after: list[Pending]) -> list[Pending]:
    """The short files that are next in turn and were sent like it. Intake decides how many of them go in with it."""
    options, lanes = FileOptions.model_validate_json(first.options), agenda.lanes_of(first)
    is_live = first.arrives is not None
    must_go_alone = options.correct or options.sender or (is_live and not is_bulk(first))
    if must_go_alone or first.size > SHORT_BYTES:
        return []
    next_in_turn = [file for file in after if agenda.lanes_of(file) & lanes]
    quiet_until = _quiet_until(agenda, lanes) if is_live and next_in_turn else None
    found, total = [], first.size
    for file in next_in_turn:
        total += file.size
        if file.size > SHORT_BYTES or total > _BUNDLE_BYTES or not _came_with(first, file, quiet_until):
            break
        if file.options != first.options and not _asks_the_same(options, file):
            break
        found.append(file)
    return found


def _came_with(first: Pending, file: Pending, quiet_until: datetime | None) -> bool:
    if first.arrives is None or file.arrives is None or quiet_until is None:
        return (file.arrives, file.received) == (first.arrives, first.received)
    return file.kinds == first.kinds and file.arrives < quiet_until and file.arrives.date() == first.arrives.date()


def _asks_the_same(options: FileOptions, file: Pending) -> bool:
    """Who sent a file makes no difference to its intake, once it has been let in."""
    return FileOptions.model_validate_json(file.options).model_copy(update={"actor": options.actor}) == options


def runs_due_by(session: Session, lanes: Lanes, moment: datetime | None) -> tuple[BookedRun, ...]:
    if moment is None:
        return ()
    due = select(Run).where(*scheduled_in(lanes), col(Run.due).is_(None) | (col(Run.due) <= moment))
    return tuple(BookedRun.model_validate(run, from_attributes=True) for run in session.exec(due.order_by(col(Run.id))))


def intake_facts(clocks: LaneClocks, file: Pending, companions: list[Pending]) -> IntakeFacts:
    lanes_open = clocks.opens(lanes_reading(file.kind_names))

    def opens(each: Pending) -> datetime | None:
        return lanes_open and max(lanes_open, each.arrives or lanes_open)

    return IntakeFacts(
        file_id=file.id,
        name=file.name,
        digest=file.digest,
        options=FileOptions.model_validate_json(file.options),
        present=file.arrives or file.received,
        opens=opens(file),
        start=clocks.clock.start,
        assume_funded=clocks.clock.assume_funded,
        revision=INTAKE_REVISION,
        following=tuple(
            FileFacts(file_id=each.id, name=each.name, digest=each.digest, opens=opens(each)) for each in companions
        ),
    )
