"""Commits a draft together with its "done" row, and chains each entry to the one before by a hash."""

import hashlib
import json
from collections.abc import Iterable
from datetime import UTC, datetime

from sqlalchemy import Connection, bindparam, insert, select, update
from sqlmodel import Session, SQLModel

from workers.store.catalogue import RECORD, SEGMENT, Version
from workers.store.database import after_commit
from workers.store.draft import Booking, Draft, Part
from workers.store.projections import project
from workers.store.reads import JOURNAL
from workers.store.snapshot import BLOB, Snapshot
from workers.store.tables import Journal, Run

RUN = SQLModel.metadata.tables[str(Run.__tablename__)]
_ENTRY_OF_JOB = select(JOURNAL.c.seq).where(JOURNAL.c.job == bindparam("job"))
_LAST_ENTRY = select(JOURNAL.c.seq, JOURNAL.c.hash).order_by(JOURNAL.c.seq.desc()).limit(1)
_KNOWN_BLOBS = select(BLOB.c.digest).where(BLOB.c.digest.in_(bindparam("digests", expanding=True)))
_SCHEDULED = select(RUN.c.id, RUN.c.flow, RUN.c.trigger, RUN.c.due, RUN.c.subject).where(
    RUN.c.status == "scheduled", RUN.c.flow.in_(bindparam("flows", expanding=True))
)
_ADD_BLOB, _ADD_PARTS, _ADD_RECORDS, _ADD_ENTRY, _ADD_RUNS = map(insert, (BLOB, SEGMENT, RECORD, JOURNAL, RUN))
_DIGESTS_A_QUERY = 500


class Overtaken(Exception):
    """Something that the work read has been written since its snapshot, so it has to be done again."""


def utc_now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None)


def is_done(session: Session, job: str) -> bool:
    return session.connection().execute(_ENTRY_OF_JOB, {"job": job}).first() is not None


def entry_hash(
    previous: str, entry: Journal, parts: Iterable[Part], records: Iterable[tuple[str, str, str | None]]
) -> str:
    content = [previous, entry.seq, entry.job, entry.saw, entry.at, entry.facts, sorted(parts), sorted(records)]
    return hashlib.sha256(json.dumps(content, default=str).encode()).hexdigest()


def commit(
    session: Session,
    snapshot: Snapshot,
    job: str,
    at: datetime | None,
    facts: str,
    milliseconds: int = 0,
    side_by_side: bool = False,
) -> bool:
    """Write the draft in the caller's write transaction. False if the job was already done.

    The commit is optimistic: the books may have moved on since the snapshot, as long as nothing that the work read has
    been written. Work done `side_by_side`, the shards of one step, is not held to what the other shards wrote.
    """
    if is_done(session, job):
        return False
    draft, connection = snapshot.draft, session.connection()
    last_seq, last_hash = connection.execute(_LAST_ENTRY).first() or (0, "")
    seq, siblings = last_seq + 1, job.rpartition("/")[0] + "/" if side_by_side else None
    if conflict := snapshot.reads.first_conflict(connection, snapshot.seq, last_seq, but_for=siblings):
        raise Overtaken(f"{conflict} has changed")
    if seq != draft.seq and draft.pinned:
        raise Overtaken("it holds the number of a journal entry that other work has taken")
    draft.move_to(seq)
    parts = list(draft.parts.values())
    records = [(type, key, value) for (type, key), value in draft.records.items()]
    versions = [Version(seq, *record) for record in records]
    add_blobs(connection, draft, [part.digest for part in parts])
    if parts:
        connection.execute(_ADD_PARTS, [part._asdict() for part in parts])
    if versions:
        connection.execute(_ADD_RECORDS, [version._asdict() for version in versions])
    entry = Journal(
        seq=seq, job=job, saw=snapshot.seq, at=at, facts=facts, hash="", recorded=utc_now(), milliseconds=milliseconds
    )
    entry.hash = entry_hash(last_hash, entry, parts, records)
    connection.execute(_ADD_ENTRY, entry.model_dump())
    project(connection, parts, snapshot.load)
    if draft.bookings:
        _book(connection, draft.bookings, since=last_seq)

    def remember() -> None:
        snapshot.database.catalogue.note_commit(seq, parts, versions)
        for digest, frame in draft.decoded.items():
            snapshot.database.recent.keep(digest, frame)

    after_commit(session, remember)
    return True


def add_blobs(connection: Connection, draft: Draft, digests: list[str]) -> None:
    """Store those of the draft's blobs that the books lack, one at a time since they may be large."""
    distinct = list(dict.fromkeys(digests))
    for start in range(0, len(distinct), _DIGESTS_A_QUERY):
        some = distinct[start : start + _DIGESTS_A_QUERY]
        known = set(connection.execute(_KNOWN_BLOBS, {"digests": some}).scalars())
        for digest in some:
            if digest not in known:
                connection.execute(_ADD_BLOB, {"digest": digest, "data": draft.blob(digest)})


def _book(connection: Connection, bookings: list[Booking], since: int) -> None:
    """One run serves all the rows that take effect at one instant, whether they came late or in time."""

    def run_of(booking: Booking) -> tuple[object, ...]:
        return booking.flow, booking.trigger == "time", booking.due, booking.subject

    rows = connection.execute(_SCHEDULED, {"flows": sorted({booking.flow for booking in bookings})})
    scheduled = {run_of(Booking(row.flow, row.trigger, row.due, row.subject)): row.id for row in rows}
    new: dict[tuple[object, ...], Booking] = {}
    for booking in bookings:
        run = run_of(booking)
        if run in scheduled:
            if booking.trigger == "late":
                connection.execute(update(RUN).where(RUN.c.id == scheduled[run]).values(trigger="late"))
        elif run not in new or booking.trigger == "late":
            new[run] = booking
    if new:
        standing = {"since": since, "status": "scheduled", "missed": False}
        connection.execute(_ADD_RUNS, [booking._asdict() | standing for booking in new.values()])
