"""Where the auditor is called: at each day's close, on the draft of a correction, and before payments are released."""

from dataclasses import replace
from datetime import timedelta
from decimal import Decimal
from functools import lru_cache
from itertools import compress

import polars as pl
from pydantic import BaseModel

from workers import auditor
from workers.auditor import Breach, Progress
from workers.auditor.books import BOOKS
from workers.auditor.laws import matching
from workers.auditor.progress import has_steps_after
from workers.auditor.receipts import RECEIPTS
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import DAY_END, Flow
from workers.runtime.toolkit.registry import AUDITS, step
from workers.store.database import Database
from workers.store.snapshot import Snapshot

_LAST, _LAST_CLEAN = "last", "last_clean"
_MOST_TOLD = 20
_AUDITED_SERVICES = ("general", "funding", "securities", "fx", "auction", "bonds", "margins", "fund", "guarantee")


class Audited(BaseModel):
    """Saved by each close's audit, and again by one that finds nothing. The next looks at all since that one."""

    breaches: list[tuple[str, str]] = []  # law and key
    withheld: dict[str, str] = {}  # the payments that they are about, each with the cause


def _with_dues(snapshot: Snapshot) -> Snapshot:
    """A copy in whose draft books of an earlier format version have their dues."""
    if not snapshot.database.inherited_through:
        return snapshot
    books = Context(snapshot.fork(), Progress.of_journal(snapshot).before)
    books.dues.books()
    books.flush()
    return books.snapshot


def all_breaches(
    snapshot: Snapshot, since: int = 0, progress: Progress | None = None
) -> tuple[list[Breach], list[Breach]]:
    """The new ones, and those that an earlier release left and that have not grown since."""
    found = auditor.breaches(_with_dues(snapshot), since, progress)
    last_old = snapshot.database.inherited_through
    if not found or snapshot.seq <= last_old:
        return [], found
    old = _inherited(snapshot.database) if last_old else {}
    is_old = [abs(each.size) <= old.get((each.law, each.key), -1) for each in found]
    return [each for each, was in zip(found, is_old, strict=True) if not was], list(compress(found, is_old))


@lru_cache(maxsize=1)
def _inherited(database: Database) -> dict[tuple[str, str], Decimal]:
    last_old = database.inherited_through
    progress = Progress.of_journal(Snapshot(database, last_old + 1))
    progress = replace(progress, before=progress.before + timedelta(microseconds=1))
    found = auditor.breaches(_with_dues(Snapshot(database, last_old)), progress=progress)
    return {(each.law, each.key): abs(each.size) for each in found}


def _last_clean(snapshot: Snapshot) -> int:
    """The entry up to which the everyday audit has nothing to say. What an earlier release did is for `verify`."""
    if seq := snapshot.record_seq(Audited.__name__, _LAST_CLEAN):
        return seq
    last_old = snapshot.database.inherited_through
    upgraded = [part.seq for book in snapshot.names("dues") for part in snapshot.parts("dues", book).values()]
    return min(upgraded, default=last_old) if last_old else 1  # the first entry holds the settings


def _has_news(books: Context) -> bool:
    last = max(books.snapshot.record_seq(Audited.__name__, _LAST), books.snapshot.database.inherited_through)
    was_posted = any(books.snapshot.parts_since("ledger", book, last + 1) for book in BOOKS)
    may_have_come_in = any(books.has_rows(kind, books.today, books.today) for kind in RECEIPTS)
    return was_posted or (may_have_come_in and books.calendar.is_business_day(books.today))


CLOSE = Flow(
    "audit",
    "audit",
    "Audit of the day",
    at=DAY_END,
    days="all",
    wanted=_has_news,
    after=_AUDITED_SERVICES,
    rank=100,
    bookkeeping=True,
)


@step(CLOSE)
def audit_the_day(books: Context) -> None:
    """Tell the operators of each breach, once. If later work has overtaken this run, a later one does its job."""
    snapshot = books.snapshot
    if has_steps_after(snapshot, books.now):
        return

    progress = Progress(books.now + timedelta(microseconds=1), books.run.start, books.run.through)
    found, _ = all_breaches(snapshot, _last_clean(snapshot), progress)

    told = set((books.recall(Audited, _LAST) or Audited()).breaches)
    untold = [each for each in found if (each.law, each.key) not in told]
    for breach in untold[:_MOST_TOLD]:
        books.attention("breach", breach.text)
    if len(untold) > _MOST_TOLD:
        books.attention("breach", f"The audit found {len(untold):,} breaches in all; `cuadre verify` lists them.")
    books.save(_LAST, Audited(breaches=[(each.law, each.key) for each in found], withheld=_in_doubt(books, found)))
    if not found:
        books.save(_LAST_CLEAN, Audited())


def withheld(books: Context) -> dict[str, str]:
    """The payments that must not go to the bank, by id, each with the breach that is about it."""
    snapshot = books.snapshot
    if snapshot.seq <= snapshot.database.inherited_through:
        return {}
    progress = Progress.of(snapshot)
    found, _ = all_breaches(snapshot, _last_clean(snapshot), progress)
    at_the_close = books.recall(Audited, _LAST) if progress.is_mid_work else None  # some laws cannot be asked now
    return (at_the_close or Audited()).withheld | _in_doubt(books, found)


def _in_doubt(books: Context, found: list[Breach]) -> dict[str, str]:
    doubts = [(each.payments, each.text) for each in found if each.payments]
    if not doubts:
        return {}
    payments = books.payments.ordered().with_columns(day=pl.col("at").dt.date())
    payments = payments.filter(pl.col("seq") > _last_clean(books.snapshot))  # earlier ones have been released
    return {id: text for cells, text in doubts for id in matching(payments, cells)["payment_id"]}


def _on_a_draft(snapshot: Snapshot, since: int) -> list[Breach]:
    """A trial is replayed, so it goes by the journal and not by the queue of work."""
    return auditor.breaches(_with_dues(snapshot), since, Progress.of_journal(snapshot))


AUDITS.append(_on_a_draft)
