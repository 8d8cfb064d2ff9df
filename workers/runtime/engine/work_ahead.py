"""Drafts the first step of a run that is due while another service's work still holds its lane.

The draft waits in the worker's memory. When the run's turn comes it commits like any other, if nothing that it read
has been written meanwhile, and otherwise the step runs again. So the order of results is always the timetable's.
"""

import logging

from sqlmodel import col, select

from contracts.messages import RunStep, StepFacts
from workers.runtime.engine.clock import Target, clock_of
from workers.runtime.engine.execution import Claim, Drafted, draft, step_facts
from workers.runtime.engine.scheduler import depends, run_facts
from workers.runtime.toolkit.flows import FLOWS
from workers.runtime.toolkit.lanes import runs_alone
from workers.runtime.toolkit.registry import Step, steps_of
from workers.store.database import Database
from workers.store.snapshot import Snapshot
from workers.store.tables import Run

MOST_AHEAD = 8
log = logging.getLogger("cuadre")


def _first_step(run: Run) -> Step | None:
    """Nothing if the step has to be planned, which can be done only in its turn."""
    steps = steps_of(run.flow)
    return steps[0] if steps and steps[0].shards is None and steps[0].wanted is None else None


def steps_ahead(database: Database, running: list[Run], target: Target) -> list[tuple[RunStep, str]]:
    """In live mode, the first steps, with their queues, of runs that are due and depend on none that is before them."""
    due = select(Run).where(Run.status == "scheduled", col(Run.due) <= target.at).order_by(col(Run.due), col(Run.id))
    with database.read() as session:
        runs = session.exec(due.limit(MOST_AHEAD)).all() if clock_of(session).epoch_wall else []
    found = []
    for place, run in enumerate(runs):
        step = _first_step(run)
        before = [*running, *runs[:place]]
        if any(runs_alone(FLOWS[each.flow]) for each in (*before, run)):
            break
        if step and not depends(FLOWS[run.flow], before):
            found.append((RunStep(run_id=run.id or 0, step=step.name), step.queue))
    return found


class DraftsAhead:
    """One worker's. Losing them costs only time."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._drafts: dict[str, Drafted | None] = {}  # none for a step that failed, which its own turn will record

    def make(self, message: RunStep) -> bool:
        """Whether the message is for a run that is still to come."""
        with self._database.read() as session:
            run, clock = session.get(Run, message.run_id), clock_of(session)
        if run is None or run.status != "scheduled" or run.due is None:
            return False
        step = _first_step(run)
        if step is None or message != RunStep(run_id=message.run_id, step=step.name) or message.job in self._drafts:
            return True
        if len(self._drafts) >= MOST_AHEAD:
            del self._drafts[next(iter(self._drafts))]
        snapshot = Snapshot(self._database)
        facts = step_facts(run_facts(run, run.due, clock, snapshot.seq), message)
        self._drafts[message.job] = None
        try:
            self._drafts[message.job] = draft(snapshot, facts)
        except Exception as error:  # it may need what an earlier run has yet to write
            log.info("%s could not be drafted ahead: %s", message.job, error)
        return True

    def take(self, claimed: Claim) -> Drafted | None:
        """The job's draft, once, if its run fell due as was foreseen. Rows that came in since show as a conflict."""
        drafted, actual = self._drafts.pop(claimed.message.job, None), claimed.facts
        if drafted is None or not isinstance(drafted.facts, StepFacts) or not isinstance(actual, StepFacts):
            return None
        foreseen = drafted.facts.run.model_copy(update={"through": actual.run.through})
        return drafted if foreseen == actual.run else None
