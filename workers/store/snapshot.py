"""The books as they stood after one journal entry, with a draft's changes over them.

Nothing is ever overwritten, so any past snapshot can be read again. Replay, explanations and drills rest on that.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import polars as pl
from sqlalchemy import bindparam, func, select
from sqlmodel import SQLModel

from workers.store.database import Database
from workers.store.draft import Draft, Part, Shelf
from workers.store.tables import Blob, Journal, Record, Segment

SEGMENT, BLOB, RECORD, JOURNAL = (
    SQLModel.metadata.tables[str(table.__tablename__)] for table in (Segment, Blob, Record, Journal)
)
PART_COLUMNS = [SEGMENT.c[name] for name in Part._fields]
_PARTS = (
    select(*PART_COLUMNS)
    .where(SEGMENT.c.shelf == bindparam("shelf"), SEGMENT.c.name == bindparam("name"))
    .where(SEGMENT.c.seq <= bindparam("seq"))
    .order_by(SEGMENT.c.seq)
)
_RECORDS = (
    select(RECORD.c.key, RECORD.c.value)
    .where(RECORD.c.type == bindparam("type"), RECORD.c.seq <= bindparam("seq"))
    .order_by(RECORD.c.seq)
)
_RECORD = _RECORDS.where(RECORD.c.key == bindparam("key")).order_by(None).order_by(RECORD.c.seq.desc()).limit(1)
_BLOB = select(BLOB.c.data).where(BLOB.c.digest == bindparam("digest"))
HEAD = select(func.coalesce(func.max(JOURNAL.c.seq), 0))


def head(database: Database) -> int:
    with database.engine.connect() as connection:
        return int(connection.execute(HEAD).scalar_one())


class Snapshot:
    def __init__(self, database: Database, seq: int | None = None) -> None:
        self.database = database
        self.seq = head(database) if seq is None else seq
        self.draft = Draft(self.seq + 1)
        self._stored: dict[tuple[str, str], dict[str, Part]] = {}

    def parts(self, shelf: Shelf, name: str) -> dict[str, Part]:
        """The standing version of each key, in key order."""
        if (shelf, name) not in self._stored:
            with self.database.engine.connect() as connection:
                rows = connection.execute(_PARTS, {"shelf": shelf, "name": name, "seq": self.seq})
                self._stored[shelf, name] = dict(sorted({row.key: Part(*row) for row in rows}.items()))
        drafted = {part.key: part for part in list(self.draft.parts.values()) if part[1:3] == (shelf, name)}
        stored = self._stored[shelf, name]
        return dict(sorted((stored | drafted).items())) if drafted else stored

    def names(self, shelf: Shelf) -> list[str]:
        query = select(SEGMENT.c.name).where(SEGMENT.c.shelf == shelf, SEGMENT.c.seq <= self.seq).distinct()
        with self.database.engine.connect() as connection:
            stored = set(connection.execute(query).scalars())
        return sorted(stored | {part.name for part in self.draft.parts.values() if part.shelf == shelf})

    def load(
        self, part: Part, schema: Mapping[str, pl.DataType] | None = None, columns: Sequence[str] | None = None
    ) -> pl.DataFrame:
        """A column of `schema` that was declared after the part was written comes back empty."""
        data = self.draft.blob(part.digest)
        if data is None:
            with self.database.engine.connect() as connection:
                data = connection.execute(_BLOB, {"digest": part.digest}).scalar_one()
        if schema is None:
            return pl.read_parquet(data)
        stored = pl.scan_parquet(data)
        held = stored.collect_schema()
        return stored.select(
            (pl.col(name) if name in held else pl.repeat(None, part.rows).alias(name)).cast(schema[name])
            for name in columns or schema
        ).collect()

    def frames(
        self, parts: Iterable[Part], schema: Mapping[str, pl.DataType], columns: Sequence[str] | None = None
    ) -> Iterator[pl.DataFrame]:
        return (self.load(part, schema, columns) for part in parts if part.rows)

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


def stack(
    frames: Iterable[pl.DataFrame], schema: Mapping[str, pl.DataType], columns: Sequence[str] | None = None
) -> pl.DataFrame:
    """One frame; an empty one with the right columns if there are none."""
    listed = list(frames)
    return pl.concat(listed) if listed else pl.DataFrame(schema={name: schema[name] for name in columns or schema})
