"""Runs a journal entry's work again, on the snapshot that it saw, without committing it."""

from collections.abc import Callable

from contracts.messages import IntakeFacts, StepFacts
from contracts.trace import Trace
from workers.runtime.engine.execution import context_for, perform
from workers.runtime.toolkit.context import Context
from workers.store.database import Database
from workers.store.snapshot import Snapshot
from workers.store.tables import Journal


def facts_of(entry: Journal) -> IntakeFacts | StepFacts | None:
    """Nothing for a change of configuration, which is an input and no result."""
    if entry.job.startswith("file/"):
        return IntakeFacts.model_validate_json(entry.facts)
    return StepFacts.model_validate_json(entry.facts) if entry.job.startswith("run/") else None


def rerun(
    database: Database, entry: Journal, trace: Trace | None = None, adjust: Callable[[Context], None] = lambda _: None
) -> Context | None:
    facts = facts_of(entry)
    if facts is None:
        return None
    books = context_for(Snapshot(database, entry.saw), facts)
    books.trace, books.recorded = trace or Trace(), Snapshot(database, entry.seq)
    adjust(books)
    perform(books, facts)
    books.snapshot.draft.move_to(entry.seq)  # as its commit did, if other work went in after its snapshot
    return books
