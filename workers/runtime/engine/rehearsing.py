"""Does the work that a drafted file sets off, in a draft that is never committed."""

from collections.abc import Iterable
from datetime import datetime

from contracts.messages import BookedRun, IntakeFacts, RunFacts, StepFacts
from workers.runtime.engine.execution import context_for, perform
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import FLOWS
from workers.runtime.toolkit.registry import steps_of
from workers.store.snapshot import Snapshot

_MOST_RUNS = 200
_ARRIVAL, _ROWS, _TIME = range(3)  # the order of runs at one instant
_Place = tuple[datetime, int, int, str, str]  # due, trigger, rank, flow and subject: the scheduler's order


def rehearse(snapshot: Snapshot, facts: IntakeFacts, until: datetime) -> None:
    """Run what is due at once, in the scheduler's order, and then the runs of rows that are dated up to `until`.

    The runs that earlier files have booked are among them. The timetable is not, since the clock does not move.
    """
    draft, now = snapshot.draft, facts.opens or facts.present
    waiting: dict[_Place, BookedRun] = {}

    def book(runs: Iterable[BookedRun]) -> None:
        for run in runs:
            trigger = {"arrival": _ARRIVAL, "time": _TIME}.get(run.trigger, _ROWS)
            due = max(run.due or now, now)
            if due <= (now if trigger == _TIME else max(now, until)):
                waiting.setdefault((due, trigger, FLOWS[run.flow].rank, run.flow, run.subject), run)

    draft.close_rehearsed()
    book(facts.booked)
    since = snapshot.seq
    for count in range(1, _MOST_RUNS + 1):
        book(BookedRun(**booking._asdict(), since=since) for booking in draft.bookings)
        draft.bookings, since = [], draft.seq
        if not waiting:
            return
        place = min(waiting)
        booked, now = waiting.pop(place), max(now, place[0])
        run = RunFacts(
            run_id=-count,
            flow=booked.flow,
            due=now,
            subject=booked.subject,
            since=booked.since,
            through=draft.seq,
            start=facts.start,
            assume_funded=facts.assume_funded,
        )
        _perform(snapshot, run)


def _perform(snapshot: Snapshot, run: RunFacts) -> None:
    for step in steps_of(run.flow):
        books = Context(snapshot, run.due, run)
        if step.wanted and not step.wanted(books):
            continue
        shards: list[str | None] = [*step.shards(books)] if step.shards else [None]
        for shard in shards:
            snapshot.draft.seq += 1
            facts = StepFacts(run=run, step=step.name, shard=shard)
            perform(context_for(snapshot, facts), facts)
            snapshot.draft.close_rehearsed(facts.model_dump_json())
