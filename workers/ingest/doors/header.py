"""A door's look at a file's header, to learn its kinds before it is taken in."""

import io
from typing import IO, Any

from contracts.configuration import Configuration
from contracts.errors import FileRefused
from contracts.messages import FileOptions
from workers.ingest.cells.layout import find_layout
from workers.ingest.formats.detection import read_tables
from workers.ingest.formats.table import Table

_QUICK_BYTES = 256 * 2**10


class _Borrowed(io.RawIOBase):
    """A reader with a place of its own in a shared stream, which it leaves open."""

    def __init__(self, content: IO[bytes]) -> None:
        self._content, self._place = content, 0

    def readable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._place

    def readinto(self, buffer: Any) -> int:
        self._content.seek(self._place)
        piece = self._content.read(len(buffer))
        buffer[: len(piece)] = piece
        self._place += len(piece)
        return len(piece)


def kinds_in(config: Configuration, name: str, content: IO[bytes], options: FileOptions) -> list[str | None]:
    """The kind of each of its tables; None for one whose kind only intake can tell. Nothing if it cannot be read."""
    feed, size = config.feed_for(name), content.seek(0, io.SEEK_END)
    try:
        tables = read_tables(lambda: io.BufferedReader(_Borrowed(content)), size, feed, config.feed_for)
    except FileRefused:
        return []

    def kind_of(table: Table) -> str | None:
        own_name = table.member.rpartition("/")[2] if table.member else name
        try:
            return find_layout(table, own_name, table.feed or feed, options.kind, {}).kind.name
        except FileRefused:
            return None

    return [kind_of(table) for table in tables]


def for_the_scheduler(kinds: list[str | None]) -> str | None:
    """As a file's `kinds`. Nothing, so that every lane waits for it, if any table is in doubt."""
    return None if not kinds or None in kinds else ",".join(sorted(set(filter(None, kinds))))


def is_read_whole(content: IO[bytes]) -> bool:
    """Whether it is a long workbook, zip or document, whose header costs as much as all its rows."""
    size = content.seek(0, io.SEEK_END)
    content.seek(0)
    return size > _QUICK_BYTES and content.read(1) in (b"P", b"\xd0", b"<", b"[")
