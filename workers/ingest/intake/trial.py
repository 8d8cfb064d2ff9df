"""Tries a drafted file: the work that it sets off runs on a copy of the draft, which is then thrown away."""

import logging
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property

from sqlalchemy.exc import SQLAlchemyError

from workers.runtime.engine.rehearsing import rehearse
from workers.runtime.toolkit.intake_context import IntakeContext
from workers.runtime.toolkit.registry import AUDITS
from workers.store.snapshot import Snapshot

_LONGEST_ERROR = 300
log = logging.getLogger("cuadre")


@dataclass
class Verdict:
    declined: dict[tuple[str, int], str] = field(default_factory=dict)  # the file's own rows, by kind and line
    faults: dict[object, str] = field(default_factory=dict)  # what went wrong and names no row, by what it is about


class Trial:
    def __init__(self, books: IntakeContext) -> None:
        self._books = books

    def of_draft(self, until: datetime) -> Verdict:
        books, verdict = self._books, Verdict()
        books.flush()
        after = books.snapshot.fork()
        try:
            rehearse(after, books.facts, until)
            verdict.faults |= self._new_breaches(after)
        except (SQLAlchemyError, OSError, MemoryError):  # the machine's trouble is no fault of the rows
            raise
        except Exception as error:
            log.debug("the trial of %s failed", books.facts.name, exc_info=True)
            cause = f"{type(error).__name__}: {error}".partition("\n")[0][:_LONGEST_ERROR]
            verdict.faults[cause] = f"the work that follows from it would fail ({cause})"
        # A step's own reason comes first: it says more than the breach that follows from it.
        verdict.faults = {reason: reason for reason, row in after.draft.declined if row is None} | verdict.faults
        for reason, row in after.draft.declined:
            if row is not None and row[1] == books.facts.file_id:
                verdict.declined.setdefault((row[0], row[2]), reason)
        return verdict

    def _new_breaches(self, after: Snapshot) -> dict[object, str]:
        found = _breaches(after, since=self._books.snapshot.seq)
        return {
            about: f"the books would no longer add up ({text.removesuffix('.')})"
            for about, text in found.items()
            if about not in self._inherited
        }

    @cached_property
    def _inherited(self) -> dict[object, str]:
        """Without this file, but with the work that was due before it, as the draft has it."""
        books = self._books
        before = Snapshot(books.snapshot.database, books.snapshot.seq)
        rehearse(before, books.facts, books.now)
        return _breaches(before, since=0)


def _breaches(snapshot: Snapshot, since: int) -> dict[object, str]:
    return {(each.law, each.key): each.text for audit in AUDITS for each in audit(snapshot, since)}
