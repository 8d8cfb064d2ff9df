"""The books as they stood after one journal entry, with a draft's changes over them.

Nothing is ever overwritten, so any past snapshot can be read again. Replay, explanations and drills rest on that.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from operator import attrgetter

import polars as pl
from sqlalchemy import bindparam, func, select
from sqlmodel import SQLModel

from workers.store.catalogue import SEGMENT
from workers.store.database import Database
from workers.store.draft import Draft, Part, Shelf
from workers.store.segments import Schema, conformed, decode
from workers.store.tables import Blob, Journal, Record

BLOB, RECORD, JOURNAL = (SQLModel.metadata.tables[str(table.__tablename__)] for table in (Blob, Record, Journal))
_RECORDS = (
    select(RECORD.c.key, RECORD.c.value)
    .where(RECORD.c.type == bindparam("type"), RECORD.c.seq <= bindparam("seq"))
    .order_by(RECORD.c.seq)
)
_RECORD = _RECORDS.where(RECORD.c.key == bindparam("key")).order_by(None).order_by(RECORD.c.seq.desc()).limit(1)
_BLOBS = select(BLOB.c.digest, BLOB.c.data).where(BLOB.c.digest.in_(bindparam("digests", expanding=True)))
_REMEMBERED_ROWS, _TOGETHER_ROWS, _TOGETHER_PARTS = 5000, 250_000, 500
HEAD = select(func.coalesce(func.max(JOURNAL.c.seq), 0))


def head(database: Database) -> int:
    with database.engine.connect() as connection:
        return int(connection.execute(HEAD).scalar_one())


def _stored_blobs(database: Database, digests: list[str]) -> dict[str, bytes]:
    with database.engine.connect() as connection:
        return {row.digest: row.data for row in connection.execute(_BLOBS, {"digests": digests})}


@lru_cache(maxsize=128)
def _remembered(database: Database, digest: str) -> pl.DataFrame:
    """Nearly every step reads the same few short segments, such as the instruments."""
    return pl.read_parquet(_stored_blobs(database, [digest])[digest])


def _runs_of(parts: Iterable[Part]) -> Iterator[list[Part]]:
    """The parts that have rows, in order, as many at a time as make a frame of a bounded size."""
    run, rows = list[Part](), 0
    for part in filter(attrgetter("rows"), parts):
        if run and (rows + part.rows > _TOGETHER_ROWS or len(run) == _TOGETHER_PARTS):
            yield run
            run, rows = [], 0
        run.append(part)
        rows += part.rows
    if run:
        yield run


class Snapshot:
    def __init__(self, database: Database, seq: int | None = None) -> None:
        self.database = database
        self.seq = head(database) if seq is None else seq
        self.draft = Draft(self.seq + 1)
        self._stored: dict[tuple[str, str], dict[str, Part]] = {}

    def parts(self, shelf: Shelf, name: str) -> dict[str, Part]:
        """The standing version of each key, in key order."""
        if (shelf, name) not in self._stored:
            versions = self.database.catalogue.versions(shelf, name, self.seq)
            self._stored[shelf, name] = dict(sorted({part.key: part for part in versions}.items()))
        drafted = {part.key: part for part in list(self.draft.parts.values()) if part.is_of(shelf, name)}
        stored = self._stored[shelf, name]
        return dict(sorted((stored | drafted).items())) if drafted else stored

    def names(self, shelf: Shelf) -> list[str]:
        query = select(SEGMENT.c.name).where(SEGMENT.c.shelf == shelf, SEGMENT.c.seq <= self.seq).distinct()
        with self.database.engine.connect() as connection:
            stored = set(connection.execute(query).scalars())
        return sorted(stored | {part.name for part in self.draft.parts.values() if part.shelf == shelf})

    def _blobs(self, parts: Sequence[Part]) -> list[bytes]:
        drafted = self.draft.blobs(part.digest for part in parts)
        others = [part.digest for part in parts if part.digest not in drafted]
        found = drafted | (_stored_blobs(self.database, others) if others else {})
        return [found[part.digest] for part in parts]

    def load(self, part: Part, schema: Schema | None = None, columns: Sequence[str] | None = None) -> pl.DataFrame:
        if part.rows <= _REMEMBERED_ROWS and not self.draft.holds(part.digest):
            frame = _remembered(self.database, part.digest)
            return frame.clone() if schema is None else conformed(frame, schema, columns)
        blobs = self._blobs([part])
        return pl.read_parquet(blobs[0]) if schema is None else decode(blobs, schema, columns)

    def frames(
        self, parts: Iterable[Part], schema: Schema, columns: Sequence[str] | None = None
    ) -> Iterator[pl.DataFrame]:
        """Their rows in order, in frames of a bounded size."""
        for run in _runs_of(parts):
            if len(run) > 2:
                yield decode(self._blobs(run), schema, columns)
            else:
                yield from (self.load(part, schema, columns) for part in run)

    def records(self, type: str) -> dict[str, str]:
        with self.database.engine.connect() as connection:
            values = {row.key: row.value for row in connection.execute(_RECORDS, {"type": type, "seq": self.seq})}
        values |= {key: value for (of, key), value in self.draft.records.items() if of == type}
        return {key: value for key, value in sorted(values.items()) if value is not None}

    def record(self, type: str, key: str) -> str | None:
        if (type, key) in self.draft.records:
            return self.draft.records[type, key]
        with self.database.engine.connect() as connection:
            row = connection.execute(_RECORD, {"type": type, "key": key, "seq": self.seq}).first()
        return row.value if row else None

    def record_seq(self, type: str, key: str) -> int:
        """The entry that last changed a record; 0 if none has."""
        query = select(func.max(RECORD.c.seq)).where(
            RECORD.c.type == type, RECORD.c.key == key, RECORD.c.seq <= self.seq
        )
        with self.database.engine.connect() as connection:
            return connection.execute(query).scalar() or 0


def stack(frames: Iterable[pl.DataFrame], schema: Schema, columns: Sequence[str] | None = None) -> pl.DataFrame:
    """One frame; an empty one with the right columns if there are none."""
    listed = list(frames)
    return pl.concat(listed) if listed else pl.DataFrame(schema={name: schema[name] for name in columns or schema})
