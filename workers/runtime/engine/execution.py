"""Does one job, at most once: counts the attempt, runs it on a snapshot, and commits it with its "done" row."""

import logging
import time
from collections.abc import Callable

from sqlalchemy.exc import OperationalError
from sqlmodel import Session, col, select, update

from contracts.messages import FileFacts, FileOptions, IntakeFacts, RunFacts, RunStep, StepFacts, TakeFile
from workers.runtime.engine.clock import GRACE, clock_of, opens
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.intake_context import IntakeContext
from workers.runtime.toolkit.registry import INTAKE, INTAKE_REVISION, Step, steps_of
from workers.runtime.toolkit.stored_settings import configuration_at
from workers.store.database import Database
from workers.store.journal import Overtaken, commit, is_done
from workers.store.snapshot import Snapshot
from workers.store.tables import Attempt, File, Journal, Run

MOST_ATTEMPTS = 5
_SHORT_BYTES, _BUNDLE_BYTES, _BUNDLE_FILES = 2 * 2**20, 16 * 2**20, 300
log = logging.getLogger("cuadre")


def step_named(flow: str, name: str) -> Step:
    return next(step for step in steps_of(flow) if step.name == name)


def open_steps(database: Database, run: Run) -> list[RunStep]:
    """The run's unfinished steps in order, up to the first with shards; or that one's open shards if it is next."""
    facts = RunFacts.model_validate_json(run.facts or "")
    done = _jobs_done(database, facts.run_id)
    found: list[RunStep] = []
    before = facts.through
    for step in steps_of(run.flow):
        message = RunStep(run_id=facts.run_id, step=step.name)
        if step.shards is None:
            if message.job in done:
                before = done[message.job]
            else:
                found.append(message)
        elif found:
            break
        else:
            # Planned on the books as they were before any shard ran, so that the plan never changes.
            names = step.shards(Context(Snapshot(database, before), facts.due, facts))
            shards = [message.model_copy(update={"shard": name}) for name in names]
            if pending := [shard for shard in shards if shard.job not in done]:
                return pending
            before = max((done[shard.job] for shard in shards), default=before)
    return found


def _jobs_done(database: Database, run_id: int) -> dict[str, int]:
    with database.read() as session:
        run = session.get_one(Run, run_id)
        through = RunFacts.model_validate_json(run.facts or "").through
        query = select(Journal.job, Journal.seq).where(Journal.seq > through, col(Journal.job).like(f"run/{run_id}/%"))
        return dict(session.exec(query).all())


def finish(database: Database, run_id: int) -> None:
    with database.write() as session:
        run, clock = session.get_one(Run, run_id), clock_of(session)
        if run.status == "running":
            run.status = "done"
            if clock.epoch_wall and clock.speed == 1 and run.trigger == "time" and run.due:
                run.missed = configuration_at(Snapshot(database)).present() > run.due + GRACE


def execute(database: Database, message: TakeFile | RunStep, progress: Callable[[int], None] = lambda _: None) -> bool:
    """Whether the job is done, now or earlier. Its failure is recorded, and the sweeper sends it again."""
    with database.write() as session:
        if is_done(session, message.job):
            return True
        facts = _claim(session, message)
    if facts is None:
        return False
    try:
        while not _work(database, message.job, facts, progress):
            log.info("%s was overtaken and starts again", message.job)
    except Exception as error:
        log.exception("%s failed", message.job)
        cause = error.orig if isinstance(error, OperationalError) else error
        with database.write() as session:
            if attempt := session.get(Attempt, message.job):
                attempt.error = f"{type(cause).__name__}: {cause}"[:2000]
        return False
    return True


def _claim(session: Session, message: TakeFile | RunStep) -> IntakeFacts | StepFacts | None:
    """Count an attempt and say what the job is; nothing if it is not the job's turn, or it has to be parked."""
    owner = session.get(File, message.file_id) if isinstance(message, TakeFile) else session.get(Run, message.run_id)
    if owner is None or not _has_turn(session, owner, message):
        return None
    attempt = session.get(Attempt, message.job) or Attempt(job=message.job)
    if attempt.count >= MOST_ATTEMPTS:
        owner.status = "parked"
        attempt.error = attempt.error or "its worker died each time"
        if isinstance(owner, Run) and isinstance(message, RunStep):
            owner.error = f"step {message.step} failed {attempt.count} times: {attempt.error}"
        return None
    attempt.count += 1
    session.add(attempt)
    if isinstance(owner, Run):
        assert isinstance(message, RunStep)
        run, revision = RunFacts.model_validate_json(owner.facts or ""), step_named(owner.flow, message.step).revision
        return StepFacts(run=run, step=message.step, shard=message.shard, revision=revision)
    clock = clock_of(session)
    return IntakeFacts(
        file_id=owner.id or 0,
        name=owner.name,
        digest=owner.digest,
        options=FileOptions.model_validate_json(owner.options),
        present=owner.arrives or owner.received,
        opens=opens(clock),
        start=clock.start,
        revision=INTAKE_REVISION,
        following=_short_files_after(session, owner) if attempt.count == 1 else (),
    )


def _short_files_after(session: Session, first: File) -> tuple[FileFacts, ...]:
    """Those of the same batch that are next in turn. A participant's, a correction and live files go in one by one."""
    options, total, found = FileOptions.model_validate_json(first.options), first.size, []
    if first.size > _SHORT_BYTES or first.arrives or options.correct or options.allowed_kinds is not None:
        return ()
    pending = select(File).where(File.status == "pending", col(File.id) > first.id).order_by(col(File.id))
    for file in session.exec(pending.limit(_BUNDLE_FILES)):
        same_batch = (file.options, file.received, file.arrives) == (first.options, first.received, None)
        if not same_batch or file.size > _SHORT_BYTES or (total := total + file.size) > _BUNDLE_BYTES:
            break
        found.append(FileFacts(file_id=file.id or 0, name=file.name, digest=file.digest))
    return tuple(found)


def _has_turn(session: Session, owner: File | Run, message: TakeFile | RunStep) -> bool:
    """A stray or early message must not jump the order."""
    if isinstance(owner, Run):
        assert isinstance(message, RunStep)
        steps = steps_of(owner.flow)
        names = [step.name for step in steps]
        if owner.status != "running" or message.step not in names:
            return False
        earlier = [step for step in steps[: names.index(message.step)] if step.shards is None]
        return all(is_done(session, RunStep(run_id=message.run_id, step=step.name).job) for step in earlier)
    first = session.exec(select(File.id).where(File.status == "pending").order_by(col(File.id)).limit(1)).first()
    return first == owner.id and session.exec(select(Run.id).where(Run.status == "running")).first() is None


def context_for(snapshot: Snapshot, facts: IntakeFacts | StepFacts) -> Context:
    if isinstance(facts, IntakeFacts):
        return IntakeContext(snapshot, facts)
    return Context(snapshot, facts.run.due, facts.run, facts.shard)


def perform(books: Context, facts: IntakeFacts | StepFacts) -> None:
    """Do the work into the context's draft."""
    if isinstance(facts, StepFacts):
        step_named(facts.run.flow, facts.step).work(books)
    else:
        assert isinstance(books, IntakeContext)
        INTAKE[0](books)
    books.flush()


def _work(database: Database, job: str, facts: IntakeFacts | StepFacts, progress: Callable[[int], None]) -> bool:
    started = time.monotonic()
    books = context_for(Snapshot(database), facts)
    if isinstance(books, IntakeContext):
        books.progress = progress
    perform(books, facts)
    facts = books.facts if isinstance(books, IntakeContext) else facts
    elapsed = round((time.monotonic() - started) * 1000)
    at = facts.opens if isinstance(facts, IntakeFacts) else facts.run.due
    try:
        with database.write() as session:
            fresh = commit(session, books.snapshot, job, at, facts.model_dump_json(), elapsed, bool(books.shard))
            if fresh and isinstance(facts, IntakeFacts):
                taken = col(File.id).in_([file.file_id for file in facts.files])
                session.exec(update(File).where(taken).values(status="taken"))
            if attempt := session.get(Attempt, job):
                session.delete(attempt)
    except Overtaken:
        return False
    return True
