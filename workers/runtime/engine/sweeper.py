"""Sends the work in hand to the workers, and sends it again if it was lost: the first send is just the first sweep.

A worker that has done a job sweeps too, and keeps the next job if it serves that queue. So small steps follow each
other without a message between them, and the clock's own sweeps only move the goal and mend what was lost.
"""

from collections.abc import Collection
from datetime import datetime
from typing import NamedTuple

from contracts.messages import READING, Message, ReadFile, RunFacts, RunStep, TakeFile
from workers.runtime.engine.broker import Broker
from workers.runtime.engine.clock import Target
from workers.runtime.engine.read_ahead import awaits_reading, files_to_read
from workers.runtime.engine.run_steps import facts_if_running, step_named, steps_due
from workers.runtime.engine.scheduler import jobs_in_hand
from workers.runtime.engine.work_ahead import steps_ahead
from workers.store.database import Database
from workers.store.tables import File, Run

TAKE_FILE, RUN_STEP, READ_FILE = "cuadre.take_file", "cuadre.run_step", "cuadre.read_file"
_TASKS = {TakeFile: TAKE_FILE, RunStep: RUN_STEP, ReadFile: READ_FILE}

Job = TakeFile | RunStep | ReadFile
Addressed = tuple[Job, str]  # with its queue


class Goal(Message):
    """Where the clock is being driven. It lapses within seconds, so workers stop once their driver has gone."""

    at: datetime | None
    closed: bool
    files_only: bool

    @classmethod
    def of(cls, target: Target | None, files_only: bool = False) -> "Goal":
        at, closed = target or (None, False)
        return cls(at=at, closed=closed, files_only=files_only)

    @property
    def target(self) -> Target | None:
        return Target(self.at, self.closed) if self.at else None


class OpenWork(NamedTuple):
    in_hand: list[File | Run]
    jobs: list[Addressed]


def open_work(
    database: Database, target: Target | None, files_only: bool = False, finished: tuple[int, ...] = ()
) -> OpenWork:
    """Move the clock towards the target, and list what may be done now. There is nothing once it is reached."""
    while True:
        in_hand = jobs_in_hand(database, target, files_only, finished)
        runs = (RunFacts.model_validate_json(run.facts or "") for run in in_hand if isinstance(run, Run))
        steps = {run.run_id: _steps_of(database, run) for run in runs}
        finished = tuple(run_id for run_id, open_ones in steps.items() if not open_ones)
        if not finished:
            break
    jobs = [step for open_ones in steps.values() for step in open_ones]
    files = [file for file in in_hand if isinstance(file, File)]
    jobs += [(TakeFile(file_id=file.id or 0), "ingest") for file in files if not awaits_reading(file)]
    if any(map(awaits_reading, files)) or any(isinstance(run, Run) and run.trigger == "arrival" for run in in_hand):
        jobs += [(ReadFile(file_id=file.id), READING) for file in files_to_read(database)]
    return OpenWork(in_hand, jobs)


def _steps_of(database: Database, run: RunFacts) -> list[Addressed]:
    return [(message, step_named(run.flow, message.step).queue) for message in steps_due(database, run)]


def work_after(database: Database, done: Job, goal: Goal | None) -> list[Addressed]:
    """The rest of that job's run or, with a goal, whatever is next."""
    finished: tuple[int, ...] = ()
    run = facts_if_running(database, done.run_id) if isinstance(done, RunStep) else None
    if run:
        if steps := _steps_of(database, run):
            return steps
        finished = (run.run_id,)
    return open_work(database, goal.target, goal.files_only, finished).jobs if goal else []


def sweep(database: Database, broker: Broker, target: Target | None, files_only: bool = False) -> File | Run | None:
    """Move the clock towards the target and see that the open work is on its way. None once the target is reached."""
    broker.set_goal(Goal.of(target, files_only).model_dump_json())
    in_hand, jobs = open_work(database, target, files_only)
    running = [run for run in in_hand if isinstance(run, Run)]
    if running and target:
        jobs += steps_ahead(database, running, target)
    for job, queue in jobs:
        send(broker, job, queue)
    return next(iter(in_hand), None)


def carry_on(database: Database, broker: Broker, done: Job, queues: Collection[str]) -> Job | None:
    """Send what follows a job, but for one that this worker will do itself. It keeps none while messages await it."""
    stored, is_called = broker.goal_and_calls(queues)
    jobs = work_after(database, done, Goal.model_validate_json(stored) if stored else None)
    if not jobs:
        broker.ring()
    kept = None
    for job, queue in jobs:
        may_keep = kept is None and queue in queues and not is_called
        if may_keep and (len(jobs) == 1 or not broker.is_leased(job.job)):  # of several, one that nobody has
            kept = job
        else:
            send(broker, job, queue)
    return kept


def send(broker: Broker, job: Job, queue: str) -> None:
    """Unless a worker has it, or it is in its queue still."""
    if broker.is_leased(job.job) or not broker.mark_sent(job.job):
        return
    waiting = broker.client.lrange(broker.prefix + queue, 0, 200)
    if not any(f'"job": "{job.job}"'.encode() in message for message in waiting):
        publish(broker, job, queue)


def publish(broker: Broker, job: Job, queue: str) -> None:
    broker.app.send_task(
        _TASKS[type(job)],
        args=(job.model_dump(mode="json"),),
        queue=queue,
        shadow=f"{queue}.{job.step}" if isinstance(job, RunStep) else job.job,
        headers={"job": job.job},
    )
