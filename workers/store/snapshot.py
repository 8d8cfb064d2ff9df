"""The books as they stood after one journal entry, with a draft's changes over them.

Nothing is ever overwritten, so any past snapshot can be read again. Replay, explanations and drills rest on that.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from datetime import date
from operator import attrgetter

import numpy as np
import polars as pl
from sqlalchemy import bindparam, func, select
from sqlmodel import SQLModel

from workers.store import recent
from workers.store.catalogue import RECORD as RECORD
from workers.store.catalogue import SEGMENT, overlaid
from workers.store.database import Database
from workers.store.draft import NUMBERED_SHELVES, Draft, Part, Shelf
from workers.store.reads import JOURNAL as JOURNAL
from workers.store.reads import Reads
from workers.store.segments import Schema, conformed, decode
from workers.store.tables import Blob

BLOB = SQLModel.metadata.tables[str(Blob.__tablename__)]
_BLOBS = select(BLOB.c.digest, BLOB.c.data).where(BLOB.c.digest.in_(bindparam("digests", expanding=True)))
_NEXT_NAME = select(func.min(SEGMENT.c.name)).where(
    SEGMENT.c.shelf == bindparam("shelf"), SEGMENT.c.name > bindparam("after")
)
_FIRST_SEQ = select(func.min(SEGMENT.c.seq)).where(
    SEGMENT.c.shelf == bindparam("shelf"), SEGMENT.c.name == bindparam("name")
)
_TOGETHER_ROWS, _TOGETHER_PARTS = 250_000, 500
_ONE_BY_ONE_PARTS, _ONE_BY_ONE_UNDECODED = 16, 2  # past either, one read of all the segments is quicker
HEAD = select(func.coalesce(func.max(JOURNAL.c.seq), 0))


def head(database: Database) -> int:
    with database.engine.connect() as connection:
        return int(connection.execute(HEAD).scalar_one())


def _stored_blobs(database: Database, digests: list[str]) -> dict[str, bytes]:
    with database.engine.connect() as connection:
        return {row.digest: row.data for row in connection.execute(_BLOBS, {"digests": digests})}


def _numbered(frame: pl.DataFrame, parts: Sequence[Part]) -> pl.DataFrame:
    """Those parts' rows, with the entry that brought them. A segment leaves it to its key, so that a draft can move."""
    if parts[0].shelf not in NUMBERED_SHELVES or "seq" not in frame.columns or not frame["seq"].has_nulls():
        return frame
    keyed = np.repeat(
        [part.first_seq if "." in part.key else part.seq for part in parts], [part.rows for part in parts]
    )
    numbers, stored = pl.Series("seq", keyed, pl.Int64), frame["seq"]
    if stored.null_count() < frame.height:
        numbers = stored.zip_with(stored.is_not_null(), numbers)
    return frame.replace_column(frame.get_column_index("seq"), numbers)


def runs_of(parts: Iterable[Part]) -> Iterator[list[Part]]:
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
    """It notes in `reads` all that is asked of it, so that a commit can tell whether the work still holds."""

    def __init__(self, database: Database, seq: int | None = None) -> None:
        self.database = database
        self.seq = head(database) if seq is None else seq
        self.draft = Draft(self.seq + 1)
        self.reads = Reads()
        self._stored: dict[tuple[str, str], dict[str, Part]] = {}

    def fork(self) -> "Snapshot":
        """The same books with a copy of the draft. What is read there counts as read here."""
        copy = Snapshot(self.database, self.seq)
        copy.draft, copy.reads = self.draft.fork(), self.reads
        return copy

    def parts(self, shelf: Shelf, name: str) -> dict[str, Part]:
        """The standing version of each key, in key order."""
        self.reads.segments.add((shelf, name))
        if (shelf, name) not in self._stored:
            self._stored[shelf, name] = self.database.catalogue.standing(shelf, name, self.seq)
        stored, drafted = self._stored[shelf, name], self._drafted(shelf, name)
        return overlaid(stored, drafted) if drafted else stored

    def _drafted(self, shelf: Shelf, name: str) -> list[Part]:
        return [part for part in list(self.draft.parts.values()) if part.is_of(shelf, name)]

    def dated_parts(self, shelf: Shelf, name: str, first: date | None, last: date | None) -> list[Part]:
        """The standing parts that may have rows on those days, in key order. Older ones are not even looked at."""
        if first is None:
            return [part for part in self.parts(shelf, name).values() if part.dated_within(first, last)]
        versions = self.database.catalogue.reaching(shelf, name, first, self.seq)
        return [part for part in self._standing_among(shelf, name, versions) if part.dated_within(first, last)]

    def parts_since(self, shelf: Shelf, name: str, seq: int) -> list[Part]:
        """The standing parts that this journal entry or a later one wrote, in key order."""
        versions = self.database.catalogue.versions(shelf, name, self.seq, since=seq)
        return [part for part in self._standing_among(shelf, name, versions) if part.seq >= seq]

    def _standing_among(self, shelf: Shelf, name: str, stored: list[Part]) -> Iterable[Part]:
        """At least the parts that stand among those versions, which run up to this entry, and the drafted ones."""
        self.reads.segments.add((shelf, name))
        return overlaid({}, stored + self._drafted(shelf, name)).values()

    def derived(self, what: Hashable, parts: Sequence[Part], derive: Callable[[], pl.DataFrame]) -> pl.DataFrame:
        """A frame that depends on nothing but `what` and those parts. If they are short, the process remembers it."""
        if sum(part.rows for part in parts) > recent.MOST_ROWS:
            return derive()
        key = (what, *((part.key, part.seq, part.digest) for part in parts))
        frame = self.database.recent.get(key)
        if frame is None:
            frame = derive()
            self.database.recent.keep(key, frame)
        return frame

    def names(self, shelf: Shelf) -> list[str]:
        """Found by stepping through the index from one name to the next, whatever the number of versions."""
        stored, name = set[str](), ""
        with self.database.engine.connect() as connection:
            while name := connection.execute(_NEXT_NAME, {"shelf": shelf, "after": name}).scalar_one():
                if connection.execute(_FIRST_SEQ, {"shelf": shelf, "name": name}).scalar_one() <= self.seq:
                    stored.add(name)
        self.reads.names[shelf] = stored
        return sorted(stored | {part.name for part in self.draft.parts.values() if part.shelf == shelf})

    def _drafted_blobs(self, digests: list[str]) -> dict[str, bytes]:
        return self.draft.blobs(digests)

    def _blobs(self, parts: Sequence[Part]) -> list[bytes]:
        drafted = self._drafted_blobs([part.digest for part in parts])
        others = [part.digest for part in parts if part.digest not in drafted]
        found = drafted | (_stored_blobs(self.database, others) if others else {})
        return [found[part.digest] for part in parts]

    def _decoded(self, part: Part) -> pl.DataFrame | None:
        drafted = self.draft.decoded.get(part.digest)
        return self.database.recent.get(part.digest) if drafted is None else drafted.clone()

    def _count_undecoded(self, parts: Iterable[Part]) -> int:
        return sum(1 for part in parts if self._decoded(part) is None)

    def load(self, part: Part, schema: Schema | None = None, columns: Sequence[str] | None = None) -> pl.DataFrame:
        return _numbered(self._load(part, schema, columns), [part])

    def _load(self, part: Part, schema: Schema | None, columns: Sequence[str] | None) -> pl.DataFrame:
        frame = self._decoded(part)
        if frame is None and schema is not None and part.rows > recent.MOST_ROWS:
            return decode(self._blobs([part]), schema, columns)
        if frame is None:
            frame = pl.read_parquet(self._blobs([part])[0]).rechunk()
            if part.rows <= recent.MOST_ROWS:
                self.database.recent.keep(part.digest, frame)
        return frame if schema is None else conformed(frame, schema, columns)

    def frames(
        self, parts: Iterable[Part], schema: Schema, columns: Sequence[str] | None = None
    ) -> Iterator[pl.DataFrame]:
        """Their rows in order, in frames of a bounded size."""
        for run in runs_of(parts):
            if len(run) == 1:
                yield self.load(run[0], schema, columns)
            elif len(run) > _ONE_BY_ONE_PARTS:
                yield _numbered(self._many_together(run, schema, columns), run)
            elif self._count_undecoded(run) > _ONE_BY_ONE_UNDECODED:
                yield _numbered(decode(self._blobs(run), schema, columns), run)
            else:
                yield _numbered(pl.concat([self._load(part, schema, columns) for part in run], rechunk=False), run)

    def _many_together(self, run: list[Part], schema: Schema, columns: Sequence[str] | None) -> pl.DataFrame:
        """A long history is read again and again, and all but its last run of segments stays the same."""
        key = (*schema.items(), tuple(columns or ()), *(part.digest for part in run))
        frame = self.database.recent.get(key)
        if frame is None:
            frame = decode(self._blobs(run), schema, columns)
            self.database.recent.keep(key, frame)
        return frame

    def records(self, type: str) -> dict[str, str]:
        self.reads.record_types.add(type)
        values = self.database.catalogue.records(type, self.seq)
        values |= {key: value for (of, key), value in self.draft.records.items() if of == type}
        return {key: value for key, value in sorted(values.items()) if value is not None}

    def record(self, type: str, key: str) -> str | None:
        if (type, key) in self.draft.records:
            return self.draft.records[type, key]
        self.reads.records.add((type, key))
        return self.database.catalogue.record(type, key, self.seq).value

    def record_seq(self, type: str, key: str) -> int:
        """The entry that last changed a record; 0 if none has."""
        self.reads.records.add((type, key))
        return self.database.catalogue.record(type, key, self.seq).seq


def stack(frames: Iterable[pl.DataFrame], schema: Schema, columns: Sequence[str] | None = None) -> pl.DataFrame:
    """One frame; an empty one with the right columns if there are none."""
    listed = list(frames)
    if len(listed) == 1:
        return listed[0]
    return pl.concat(listed) if listed else pl.DataFrame(schema={name: schema[name] for name in columns or schema})
