"""Commits a draft together with its "done" row, and chains each entry to the one before by a hash."""

import hashlib
import json
from collections.abc import Iterable
from datetime import UTC, datetime

from sqlalchemy import insert
from sqlmodel import Session, col, select

from workers.store.catalogue import SEGMENT
from workers.store.draft import Booking, Part
from workers.store.snapshot import BLOB, RECORD, Snapshot
from workers.store.tables import Blob, Journal, Run


class Overtaken(Exception):
    """The books changed while the work was being done, so it has to be done again."""


def utc_now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None)


def is_done(session: Session, job: str) -> bool:
    return session.exec(select(Journal.seq).where(Journal.job == job)).first() is not None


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

    Only work done `side_by_side` with other work, the shards of one step, may commit on books that have moved on.
    """
    if is_done(session, job):
        return False
    last = session.exec(select(Journal).order_by(col(Journal.seq).desc()).limit(1)).first()
    seq = last.seq + 1 if last else 1
    if seq != snapshot.draft.seq and not side_by_side:
        raise Overtaken(job)
    draft, connection = snapshot.draft, session.connection()
    parts = [part._replace(seq=seq) for part in draft.parts.values()]
    records = [(type, key, value) for (type, key), value in draft.records.items()]
    for digest in dict.fromkeys(part.digest for part in parts):
        if session.exec(select(Blob.digest).where(Blob.digest == digest)).first() is None:
            connection.execute(insert(BLOB), {"digest": digest, "data": draft.blob(digest)})
    if parts:
        connection.execute(insert(SEGMENT), [part._asdict() for part in parts])
    if records:
        rows = [{"seq": seq, "type": type, "key": key, "value": value} for type, key, value in records]
        connection.execute(insert(RECORD), rows)
    entry = Journal(
        seq=seq, job=job, saw=snapshot.seq, at=at, facts=facts, hash="", recorded=utc_now(), milliseconds=milliseconds
    )
    entry.hash = entry_hash(last.hash if last else "", entry, parts, records)
    session.add(entry)
    if draft.bookings:
        _book(session, draft.bookings, since=seq - 1)
    return True


def _book(session: Session, bookings: list[Booking], since: int) -> None:
    """One run serves all the rows that take effect at one instant, whether they came late or in time."""
    scheduled = session.exec(select(Run).where(Run.status == "scheduled"))
    runs = {(run.flow, run.trigger == "time", run.due, run.subject): run for run in scheduled}
    for booking in bookings:
        key = (booking.flow, booking.trigger == "time", booking.due, booking.subject)
        if key not in runs:
            runs[key] = Run(**booking._asdict(), since=since)
            session.add(runs[key])
        elif booking.trigger == "late":
            runs[key].trigger = "late"
