"""What one process remembers of the segment and record tables, which only grow.

It reads each name once and then only what is newer, so a step's cost does not grow with the books' age. Whoever
asks only about late entries or days does not wait for the rest of a name to be read.
"""

import threading
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from datetime import date, datetime, time
from operator import attrgetter
from typing import Any, NamedTuple

from sqlalchemy import Engine, Executable, bindparam, func, or_, select
from sqlmodel import SQLModel

from workers.store.draft import Part
from workers.store.tables import Record, Segment

SEGMENT, RECORD = (SQLModel.metadata.tables[str(table.__tablename__)] for table in (Segment, Record))
PART_COLUMNS = [SEGMENT.c[name] for name in Part._fields]
_PARTS = select(*PART_COLUMNS).where(SEGMENT.c.seq <= bindparam("through")).order_by(SEGMENT.c.seq)
_IS_NAMED = (SEGMENT.c.shelf == bindparam("shelf"), SEGMENT.c.name == bindparam("name"))
_NAMED_PARTS = _PARTS.where(*_IS_NAMED, SEGMENT.c.seq >= bindparam("since"))
_IS_UNDATED = or_(SEGMENT.c.first_at.is_(None), SEGMENT.c.last_at.is_(None))
_FIRST_REACHING = select(func.min(SEGMENT.c.seq)).where(
    *_IS_NAMED, or_(_IS_UNDATED, SEGMENT.c.last_at >= bindparam("midnight"))
)
_NEWER_PARTS = _PARTS.where(SEGMENT.c.seq > bindparam("after"))
_RECORDS = select(RECORD.c.seq, RECORD.c.type, RECORD.c.key, RECORD.c.value).where(RECORD.c.seq <= bindparam("through"))
_TYPED_RECORDS = _RECORDS.where(RECORD.c.type == bindparam("type")).order_by(RECORD.c.seq)
_NEWER_RECORDS = _RECORDS.where(RECORD.c.seq > bindparam("after")).order_by(RECORD.c.seq)
_KEYED_RECORD = (
    _RECORDS.where(RECORD.c.type == bindparam("type"), RECORD.c.key == bindparam("key"))
    .order_by(RECORD.c.seq.desc())
    .limit(1)
)


class Version(NamedTuple):
    """A row of the record table."""

    seq: int
    type: str
    key: str
    value: str | None


def overlaid(standing: dict[str, Part], versions: Iterable[Part]) -> dict[str, Part]:
    """A copy with those newer versions in it, still in key order."""
    newer = dict(sorted({part.key: part for part in versions}.items()))
    last_key = next(reversed(standing), "")
    stays_in_order = all(key > last_key or key in standing for key in newer)
    merged = standing | newer
    return merged if stays_in_order else dict(sorted(merged.items()))


class _Segments:
    """Every version of one name's segments from the entry `since` on, oldest first."""

    def __init__(self, versions: list[Part], since: int) -> None:
        self.versions, self.since = versions, since
        self.whole_from = date.max if since else date.min  # no older version is dated on or after this day
        self._standing: dict[str, Part] = {}  # replaced and never changed, since snapshots hold on to it
        self._counted = 0  # the versions that `_standing` takes in
        self._reach: list[date] = []  # for each version, the last day on which it or any before it is dated

    def count_through(self, seq: int) -> int:
        return bisect_right(self.versions, seq, key=attrgetter("seq"))

    def standing(self, seq: int) -> dict[str, Part]:
        count = self.count_through(seq)
        if count < self._counted:
            return dict(sorted({part.key: part for part in self.versions[:count]}.items()))
        if count > self._counted:
            self._standing, self._counted = overlaid(self._standing, self.versions[self._counted : count]), count
        return self._standing

    def reaching(self, day: date, seq: int) -> list[Part]:
        """The versions from the first that may be dated on or after the day."""
        for part in self.versions[len(self._reach) :]:
            last_day = part.last_at.date() if part.first_at and part.last_at else date.max
            self._reach.append(max(last_day, self._reach[-1]) if self._reach else last_day)
        return self.versions[bisect_left(self._reach, day) : self.count_through(seq)]


class Catalogue:
    """Every `seq` given to it is that of a committed journal entry."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self._lock = engine, threading.Lock()
        self._through = 0
        self._segments: dict[tuple[str, str], _Segments] = {}
        self._records: dict[str, dict[str, Version]] = {}  # per type, the newest version of the keys asked for
        self._whole_types: dict[str, int] = {}  # the types with all their keys there, and the entry that last wrote one

    def versions(self, shelf: str, name: str, seq: int, since: int = 0) -> list[Part]:
        """Every version from the entry `since` up to the entry `seq`, oldest first."""
        with self._lock:
            segments = self._segments_of(shelf, name, seq, since)
            return segments.versions[segments.count_through(since - 1) : segments.count_through(seq)]

    def standing(self, shelf: str, name: str, seq: int) -> dict[str, Part]:
        """The standing version of each key, in key order. It is shared, and must not be changed."""
        with self._lock:
            return self._segments_of(shelf, name, seq).standing(seq)

    def reaching(self, shelf: str, name: str, day: date, seq: int) -> list[Part]:
        """Versions up to the entry, among which are all that are dated on or after the day."""
        with self._lock:
            self._catch_up(seq)
            segments = self._segments.get((shelf, name))
            if segments is None or day < segments.whole_from:
                [(first,)] = self._read(_FIRST_REACHING, shelf=shelf, name=name, midnight=datetime.combine(day, time()))
                segments = self._segments_of(shelf, name, seq, since=min(first or seq, seq))
                segments.whole_from = min(day, segments.whole_from)
            return segments.reaching(day, seq)

    def record(self, type: str, key: str, seq: int) -> Version:
        """The standing version; one with seq 0 and no value if there has been none."""
        with self._lock:
            self._catch_up(seq)
            known = self._records.setdefault(type, {})
            if key not in known:
                if type in self._whole_types:
                    return Version(0, type, key, None)
                known[key] = self._read_record(type, key, self._through)
            return known[key] if known[key].seq <= seq else self._read_record(type, key, seq)

    def records(self, type: str, seq: int) -> dict[str, str | None]:
        with self._lock:
            self._catch_up(seq)
            if type not in self._whole_types:
                self._records[type] = self._read_records(type, self._through)
                self._whole_types[type] = max((each.seq for each in self._records[type].values()), default=0)
            standing = self._records[type] if self._whole_types[type] <= seq else self._read_records(type, seq)
            return {key: version.value for key, version in standing.items()}

    def note_commit(self, seq: int, parts: Iterable[Part], records: Iterable[Version]) -> None:
        """Take in what this process has just committed, and so save reading it back."""
        with self._lock:
            if seq == self._through + 1:
                self._add(seq, parts, records)

    def forget(self) -> None:
        with self._lock:
            self._segments.clear()
            self._records.clear()
            self._whole_types.clear()

    def _segments_of(self, shelf: str, name: str, seq: int, since: int = 0) -> _Segments:
        self._catch_up(seq)
        known = self._segments.get((shelf, name))
        if known is None or since < known.since:
            since = 0 if known else since  # so that no name is read more than twice
            rows = self._read(_NAMED_PARTS, shelf=shelf, name=name, since=since, through=self._through)
            self._segments[shelf, name] = _Segments([Part(*row) for row in rows], since)
        return self._segments[shelf, name]

    def _catch_up(self, seq: int) -> None:
        if seq > self._through:
            parts = self._read(_NEWER_PARTS, after=self._through, through=seq) if self._segments else []
            records = self._read(_NEWER_RECORDS, after=self._through, through=seq) if self._records else []
            self._add(seq, (Part(*row) for row in parts), (Version(*row) for row in records))

    def _add(self, through: int, parts: Iterable[Part], records: Iterable[Version]) -> None:
        for part in parts:
            if segments := self._segments.get((part.shelf, part.name)):
                segments.versions.append(part)
        for version in records:
            if version.type in self._records:
                self._records[version.type][version.key] = version
            if version.type in self._whole_types:
                self._whole_types[version.type] = version.seq
        self._through = through

    def _read_record(self, type: str, key: str, seq: int) -> Version:
        found = self._read(_KEYED_RECORD, type=type, key=key, through=seq)
        return Version(*found[0]) if found else Version(0, type, key, None)

    def _read_records(self, type: str, seq: int) -> dict[str, Version]:
        return {row.key: Version(*row) for row in self._read(_TYPED_RECORDS, type=type, through=seq)}

    def _read(self, query: Executable, **values: object) -> list[Any]:
        with self._engine.connect() as connection:
            return list(connection.execute(query, values))
