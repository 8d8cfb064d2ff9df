"""How far a run has got: which of its steps are open, and its end."""

from functools import lru_cache

from sqlalchemy import bindparam, select

from contracts.messages import RunFacts, RunStep
from workers.runtime.engine.clock import GRACE, clock_of
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.registry import Step, steps_of
from workers.runtime.toolkit.stored_settings import configuration_at
from workers.store.database import Database
from workers.store.journal import RUN
from workers.store.reads import JOURNAL
from workers.store.snapshot import Snapshot
from workers.store.tables import Clock, Run

RUN_IN_HAND = select(RUN.c.facts).where(RUN.c.id == bindparam("id"), RUN.c.status == "running")
_JOBS_DONE = select(JOURNAL.c.job, JOURNAL.c.seq).where(
    JOURNAL.c.seq > bindparam("through"), JOURNAL.c.job.like(bindparam("jobs"))
)


def step_named(flow: str, name: str) -> Step:
    return next(step for step in steps_of(flow) if step.name == name)


def open_steps(database: Database, run: Run) -> list[RunStep]:
    """What may be done now: the run's next step, or the unfinished shards of it. Nothing once the run is through."""
    return steps_due(database, RunFacts.model_validate_json(run.facts or ""))


def steps_due(database: Database, run: RunFacts) -> list[RunStep]:
    with database.engine.connect() as connection:
        entries = connection.execute(_JOBS_DONE, {"through": run.through, "jobs": f"run/{run.run_id}/%"})
        done = {entry.job: entry.seq for entry in entries}
    before = run.through
    for step in steps_of(run.flow):
        is_planned = step.shards is not None or step.wanted is not None
        shards = _plan(database, run, step, before) if is_planned else (None,)
        messages = [RunStep(run_id=run.run_id, step=step.name, shard=shard) for shard in shards]
        if pending := [message for message in messages if message.job not in done]:
            return pending
        before = max((done[message.job] for message in messages), default=before)
    return []


@lru_cache(maxsize=32)
def _plan(database: Database, run: RunFacts, step: Step, before: int) -> tuple[str | None, ...]:
    """The step's shards, made on the books as the step before left them, so that the plan never changes."""
    books = Context(Snapshot(database, before), run.due, run)
    if step.wanted and not step.wanted(books):
        return ()
    return tuple(step.shards(books)) if step.shards else (None,)


def facts_if_running(database: Database, run_id: int) -> RunFacts | None:
    with database.engine.connect() as connection:
        frozen = connection.execute(RUN_IN_HAND, {"id": run_id}).scalar()
    return RunFacts.model_validate_json(frozen) if frozen else None


def mark_done(database: Database, run: Run, clock: Clock) -> None:
    if run.status == "running":
        run.status = "done"
        follows_the_wall_clock = clock.epoch_wall is not None and clock.speed == 1
        if follows_the_wall_clock and run.trigger == "time" and run.due:
            run.missed = configuration_at(Snapshot(database)).present() > run.due + GRACE


def finish(database: Database, run_id: int) -> None:
    with database.write(durable=False) as session:
        mark_done(database, session.get_one(Run, run_id), clock_of(session))
