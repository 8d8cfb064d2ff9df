"""Does one job, at most once: counts the attempt, drafts the work on a snapshot, and commits it with its entry.

No lock is held while the work is drafted. The three stages are apart, so that a simulation can put anything between.
"""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass

from sqlalchemy import bindparam, delete, insert, select, update
from sqlalchemy.exc import OperationalError
from sqlmodel import Session, SQLModel

from contracts.kinds import all_kinds
from contracts.messages import IntakeFacts, RunFacts, RunStep, StepFacts, TakeFile
from workers.runtime.engine.agenda import FILE
from workers.runtime.engine.clock import Target
from workers.runtime.engine.lane_clocks import LaneClocks
from workers.runtime.engine.run_steps import RUN_IN_HAND, steps_due
from workers.runtime.engine.run_steps import finish as finish
from workers.runtime.engine.run_steps import open_steps as open_steps
from workers.runtime.engine.run_steps import step_named as step_named
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.intake_context import IntakeContext
from workers.runtime.toolkit.lanes import lanes_reading
from workers.runtime.toolkit.registry import INTAKE
from workers.store.database import Database
from workers.store.journal import Overtaken, commit, is_done
from workers.store.pieces import drop_pieces
from workers.store.snapshot import Snapshot
from workers.store.tables import Attempt, Clock, File, Run

MOST_ATTEMPTS = 5
_OPTIMISTIC_TRIES = 3  # work that is overtaken so often is done once more, holding the write lock
ATTEMPT = SQLModel.metadata.tables[str(Attempt.__tablename__)]
_ATTEMPTS = select(ATTEMPT.c.count).where(ATTEMPT.c.job == bindparam("of"))
_FIRST_ATTEMPT = insert(ATTEMPT).values(job=bindparam("of"), count=1)
_NEXT_ATTEMPT = update(ATTEMPT).where(ATTEMPT.c.job == bindparam("of")).values(count=ATTEMPT.c.count + 1)
_NO_ATTEMPTS = delete(ATTEMPT).where(ATTEMPT.c.job == bindparam("of"))
_FILE_IN_HAND = select(FILE.c.facts).where(FILE.c.id == bindparam("id"), FILE.c.status == "pending")
_LIVE_SINCE = select(SQLModel.metadata.tables[str(Clock.__tablename__)].c.epoch_wall)
log = logging.getLogger("cuadre")

Progress = Callable[[int], None]  # told the bytes of a file read so far


@dataclass(frozen=True)
class Claim:
    """A job whose turn it is."""

    message: TakeFile | RunStep
    facts: IntakeFacts | StepFacts
    frozen: str  # the facts that the scheduler stored with its file or run
    is_live: bool = True


@dataclass
class Drafted:
    """Work that is done and not committed."""

    books: Context
    facts: IntakeFacts | StepFacts
    milliseconds: int


def execute(
    database: Database,
    message: TakeFile | RunStep,
    progress: Progress = lambda _: None,
    drafted_ahead: Callable[[Claim], Drafted | None] = lambda _: None,
) -> bool:
    """Whether the job is done, now or earlier. Its failure is recorded, and the sweeper sends it again."""
    claimed = claim(database, message)
    if claimed is None:
        with database.read() as session:
            return is_done(session, message.job)
    try:
        for _ in range(_OPTIMISTIC_TRIES):
            drafted = drafted_ahead(claimed) or draft(Snapshot(database), claimed.facts, progress)
            try:
                with database.write(durable=claimed.is_live) as session:  # `cuadre run` waits for the disk at its end
                    return commit_drafted(session, claimed, drafted)
            except Overtaken as conflict:
                log.info("%s starts again: %s", message.job, conflict)
        with database.write(may_be_long=True) as session:
            return commit_drafted(session, claimed, draft(Snapshot(database), claimed.facts, progress))
    except Exception as error:
        log.exception("%s failed", message.job)
        cause = error.orig if isinstance(error, OperationalError) else error
        with database.write() as session:
            if attempt := session.get(Attempt, message.job):
                attempt.error = f"{type(cause).__name__}: {cause}"[:2000]
        return False


def claim(database: Database, message: TakeFile | RunStep) -> Claim | None:
    """Count an attempt and say what the job is. Nothing if it is done, is not the job's turn, or has to be parked."""
    with database.write(durable=False) as session:
        frozen = _frozen_facts(session, message)
        facts = _facts_of(database, message, frozen) if frozen else None
        if frozen is None or facts is None:
            return None
        earlier = count_attempt(session, message.job, MOST_ATTEMPTS)
        if earlier >= MOST_ATTEMPTS:
            _park(session, message)
            return None
        is_live = session.connection().execute(_LIVE_SINCE).scalar() is not None
    if isinstance(facts, IntakeFacts) and earlier:  # one of the files offered with it may be what failed
        facts = facts.model_copy(update={"following": ()})
    return Claim(message, facts, frozen, is_live)


def count_attempt(session: Session, job: str, most: int) -> int:
    """The attempts before this one. Counting comes before the work, so that work which kills its process counts."""
    connection = session.connection()
    earlier: int = connection.execute(_ATTEMPTS, {"of": job}).scalar() or 0
    if earlier < most:
        connection.execute(_NEXT_ATTEMPT if earlier else _FIRST_ATTEMPT, {"of": job})
    return earlier


def forget_attempts(session: Session, job: str) -> None:
    session.connection().execute(_NO_ATTEMPTS, {"of": job})


def _frozen_facts(session: Session, message: TakeFile | RunStep) -> str | None:
    """Nothing unless the message's file or run is in hand: a stray or early message must not jump the order."""
    query, owner = (_FILE_IN_HAND, message.file_id) if isinstance(message, TakeFile) else (RUN_IN_HAND, message.run_id)
    return session.connection().execute(query, {"id": owner}).scalar()


def _facts_of(database: Database, message: TakeFile | RunStep, frozen: str) -> IntakeFacts | StepFacts | None:
    if isinstance(message, TakeFile):
        return IntakeFacts.model_validate_json(frozen)
    run = RunFacts.model_validate_json(frozen)
    return step_facts(run, message) if message in steps_due(database, run) else None


def step_facts(run: RunFacts, message: RunStep) -> StepFacts:
    step = step_named(run.flow, message.step)
    return StepFacts(
        run=run, step=step.name, shard=message.shard, revision=step.revision, order=step.order, restated=step.restated
    )


def _park(session: Session, message: TakeFile | RunStep) -> None:
    attempt = session.get_one(Attempt, message.job)
    attempt.error = attempt.error or "its worker died each time"
    if isinstance(message, TakeFile):
        session.get_one(File, message.file_id).status = "parked"
    else:
        run = session.get_one(Run, message.run_id)
        run.status, run.error = "parked", f"step {message.step} failed {attempt.count} times: {attempt.error}"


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


def draft(snapshot: Snapshot, facts: IntakeFacts | StepFacts, progress: Progress = lambda _: None) -> Drafted:
    started = time.monotonic()
    books = context_for(snapshot, facts)
    if isinstance(books, IntakeContext):
        books.progress = progress
    perform(books, facts)
    done = books.facts if isinstance(books, IntakeContext) else facts  # intake says which files went in together
    return Drafted(books, done, round((time.monotonic() - started) * 1000))


def commit_drafted(session: Session, claimed: Claim, drafted: Drafted) -> bool:
    """Whether the job is done. A worker that was paused until its job had been parked or taken over commits nothing."""
    job, facts, books = claimed.message.job, drafted.facts, drafted.books
    if _frozen_facts(session, claimed.message) != claimed.frozen:
        return is_done(session, job)
    if isinstance(facts, IntakeFacts) and _goes_back_in_line(session, facts, books):
        return False
    at = facts.opens if isinstance(facts, IntakeFacts) else facts.run.due
    is_shard = books.shard is not None
    is_new = commit(session, books.snapshot, job, at, facts.model_dump_json(), drafted.milliseconds, is_shard)
    if is_new and isinstance(facts, IntakeFacts):
        _mark_taken(session, facts)
    forget_attempts(session, job)
    return True


def _goes_back_in_line(session: Session, facts: IntakeFacts, books: Context) -> bool:
    """A file with rows for a lane that its header did not show takes a new turn, for which every lane waits."""
    this_file = FILE.c.id == facts.file_id
    shown = session.connection().execute(select(FILE.c.kinds).where(this_file)).scalar()
    found = {part.name for part in books.snapshot.draft.parts.values() if part.shelf == "input"}
    if shown is None or not found or lanes_reading(found) <= lanes_reading(shown.split(",")):
        return False
    session.execute(update(FILE).where(this_file).values(kinds=None, facts=None))
    return True


def _mark_taken(session: Session, facts: IntakeFacts) -> None:
    """Bulk files may go in ahead of their lane's clock. It follows, so that their netting is not timed earlier."""
    taken = FILE.c.id.in_([file.file_id for file in facts.files])
    files = session.connection().execute(select(FILE.c.kinds, FILE.c.arrives, FILE.c.reading).where(taken)).all()
    session.execute(update(FILE).where(taken).values(status="taken", facts=None, reading=None))
    if any(file.reading is not None for file in files):
        drop_pieces(session, facts.file_id)
    bulk = [file for file in files if file.arrives and file.kinds in all_kinds() and all_kinds()[file.kinds].bulk]
    if bulk:
        last_arrival = max(file.arrives for file in bulk)
        LaneClocks(session).move(lanes_reading([bulk[0].kinds]), Target(last_arrival, closed=False))
