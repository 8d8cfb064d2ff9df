"""What a piece of work has produced but not yet committed."""

import hashlib
import io
import threading
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date, datetime
from tempfile import SpooledTemporaryFile
from typing import Literal, NamedTuple, cast

import polars as pl

from workers.store.segments import encode

Shelf = Literal["input", "report", "ledger", "state", "dues", "facts"]
NUMBERED_SHELVES = ("input", "ledger", "dues", "facts")  # their rows say which journal entry brought them
_IN_MEMORY_BYTES = 128 * 2**20
_KEPT_DECODED_ROWS = 5000


def entry_key(seq: int) -> str:
    """A journal entry's number as it begins a key."""
    return f"{seq:09d}"


def _is_all(frame: pl.DataFrame, column: str, value: int) -> bool:
    return column in frame.columns and frame[column].min() == value == frame[column].max()


class Span(NamedTuple):
    """The times that a frame's rows cover, so that a reader can pass over it."""

    first_at: datetime | None = None
    last_at: datetime | None = None
    first_due: date | None = None
    last_due: date | None = None
    id_range: str | None = None


class Part(NamedTuple):
    """A row of the segment table."""

    seq: int
    shelf: str
    name: str
    key: str
    digest: str
    rows: int
    first_at: datetime | None
    last_at: datetime | None
    first_due: date | None
    last_due: date | None
    id_range: str | None

    @property
    def address(self) -> tuple[str, str, str]:
        """Shelf, name and key: what every version of one segment has in common."""
        return self.shelf, self.name, self.key

    def is_of(self, shelf: str, name: str) -> bool:
        return self.shelf == shelf and self.name == name

    @property
    def span(self) -> Span:
        return Span(self.first_at, self.last_at, self.first_due, self.last_due, self.id_range)

    @property
    def first_seq(self) -> int:
        """For a segment of input, or one keyed like it: the journal entry that took its rows in."""
        return int(self.key.partition(".")[0])

    def dated_within(self, first: date | None, last: date | None) -> bool:
        if self.first_at is None or self.last_at is None:
            return True
        return (first is None or self.last_at.date() >= first) and (last is None or self.first_at.date() <= last)

    def due_within(self, first: date, last: date) -> bool:
        return self.first_due is not None and self.first_due <= last and first <= (self.last_due or date.max)


class Booking(NamedTuple):
    """A run that the work asks for."""

    flow: str
    trigger: str
    due: datetime | None
    subject: str = ""


class Rehearsed(NamedTuple):
    """Work in a draft that stands in for a journal entry, for the work that is rehearsed after it."""

    seq: int
    facts: str | None  # of a step; a file has none
    parts: list[Part]
    records: list[tuple[str, str, str | None]]  # type, key and value


class Declined(NamedTuple):
    """A step's word that it cannot carry out a row. Without a row, it objects to whatever changed the past."""

    reason: str
    row: tuple[str, int, int] | None = None  # its kind, file and line


def _with_days_of_rows(span: Span, rows: pl.DataFrame) -> Span:
    """A report's segment keeps, as its due days, the range of the first date column, by which reports are filtered."""
    dated = next((name for name, dtype in rows.schema.items() if dtype in (pl.Date, pl.Datetime)), None)
    days = [rows[dated].min(), rows[dated].max()] if dated else []
    found = [day.date() if isinstance(day, datetime) else day for day in days if isinstance(day, date)]
    return span._replace(first_due=min(found), last_due=max(found)) if found else span


@dataclass
class Draft:
    """`seq` is the journal entry that it expects to be. If other work commits first, it moves to a later one.

    That number may stand in two places, which move with it: before the first dot of a key, and in the column `seq` of
    input rows and ledger pages under such a key. Work that copies it anywhere else sets `pinned`, and runs again.
    """

    seq: int
    parts: dict[tuple[str, str, str], Part] = field(default_factory=dict)
    records: dict[tuple[str, str], str | None] = field(default_factory=dict)
    bookings: list[Booking] = field(default_factory=list)
    pinned: bool = False
    rehearsed: list[Rehearsed] = field(default_factory=list)
    declined: list[Declined] = field(default_factory=list)  # never stored: only the trial of a correction reads it

    def __post_init__(self) -> None:
        self._spool = SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115 - lives as long as the draft
        self._places: dict[str, tuple[int, int]] = {}
        self._lock = threading.Lock()
        self.decoded: dict[str, pl.DataFrame] = {}  # by digest, the short frames as they were given
        self._beneath: Draft | None = None

    def __del__(self) -> None:
        self._spool.close()

    def put(self, shelf: Shelf, name: str, key: str, frame: pl.DataFrame, span: Span) -> None:
        if shelf in NUMBERED_SHELVES and self._is_own(key) and _is_all(frame, "seq", self.seq):
            empty = frame["seq"].clear(frame.height)  # a snapshot fills it in from the key
            frame = frame.clone().replace_column(frame.get_column_index("seq"), empty)
        if shelf == "input" and "superseded" in frame.columns and frame["superseded"].max() == self.seq:
            self.pinned = True
        if shelf == "report" and span.first_due is None:
            span = _with_days_of_rows(span, frame)
        self.parts[shelf, name, key] = Part(self.seq, shelf, name, key, self.keep(frame), frame.height, *span)

    def append(self, shelf: Shelf, name: str, frame: pl.DataFrame) -> None:
        """Add rows that nothing ever replaces. They are dated by their column `at`."""
        earlier = sum(part.is_of(shelf, name) for part in self.parts.values())
        first, last = cast(datetime, frame["at"].min()), cast(datetime, frame["at"].max())
        self.put(shelf, name, f"{entry_key(self.seq)}.{earlier:04d}", frame, Span(first, last))

    def keep(self, frame: pl.DataFrame) -> str:
        """Encode a frame, and return the digest under which `blob` has it."""
        data = encode(frame)
        digest = hashlib.sha256(data).hexdigest()
        self._hold(digest, data)
        if frame.height <= _KEPT_DECODED_ROWS:
            self.decoded.setdefault(digest, frame.clone())
        return digest

    def _hold(self, digest: str, data: bytes | memoryview) -> None:
        with self._lock:
            if digest not in self._places:
                self._places[digest] = (self._spool.seek(0, io.SEEK_END), len(data))
                self._spool.write(data)

    def take_over(self, other: "Draft", part: Part) -> None:
        """Store a part whose contents another draft has encoded. If it has not, the books hold them already."""
        if (data := other.blob(part.digest)) is not None:
            self._hold(part.digest, data)
            self.parts[part.address] = part._replace(seq=self.seq)

    def fork(self) -> "Draft":
        """A copy to go on with and throw away."""
        copy = Draft(self.seq, dict(self.parts), dict(self.records), list(self.bookings), rehearsed=[*self.rehearsed])
        copy.decoded, copy._beneath = dict(self.decoded), self
        return copy

    def move_to(self, seq: int) -> None:
        """Become that journal entry. No frame is encoded again."""
        moved = (
            part._replace(seq=seq, key=entry_key(seq) + part.key.removeprefix(entry_key(self.seq)))
            if self._is_own(part.key)
            else part._replace(seq=seq)
            for part in self.parts.values()
        )
        self.parts = {part.address: part for part in moved}
        self.seq = seq

    def close_rehearsed(self, facts: str | None = None) -> None:
        """Note what has been drafted since the last call as one entry."""
        known = {(type, key): value for entry in self.rehearsed for type, key, value in entry.records}
        changed = [(*name, value) for name, value in self.records.items() if name not in known or known[name] != value]
        closed = self.rehearsed[-1].seq if self.rehearsed else 0
        parts = [part for part in self.parts.values() if part.seq > closed]
        self.rehearsed.append(Rehearsed(self.seq, facts, parts, changed))

    def _is_own(self, key: str) -> bool:
        return key.startswith(f"{entry_key(self.seq)}.")

    def holds(self, digest: str) -> bool:
        return digest in self._places

    def blob(self, digest: str) -> bytes | None:
        with self._lock:
            if digest not in self._places:
                return self._beneath.blob(digest) if self._beneath else None
            offset, size = self._places[digest]
            self._spool.seek(offset)
            return self._spool.read(size)

    def blobs(self, digests: Iterable[str]) -> dict[str, bytes]:
        """The contents of those of them that this draft holds."""
        found = {digest: self.blob(digest) for digest in digests}
        return {digest: data for digest, data in found.items() if data is not None}
