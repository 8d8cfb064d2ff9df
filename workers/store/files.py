"""Files as they were received. They live in the database, so workers share no disk and auditors see the original."""

import hashlib
import io
from collections.abc import Callable, Iterator
from datetime import datetime
from typing import IO, Any

import zstandard
from sqlalchemy import bindparam, insert
from sqlmodel import Session, col, select

from contracts import limits
from contracts.messages import FileOptions
from workers.store.database import Database
from workers.store.tables import File, FilePart
from workers.store.threads import side_by_side

_PART_BYTES = 8 * limits.MIB
_ADD_PART = insert(FilePart)
_ANY_PART = select(FilePart.position).where(FilePart.digest == bindparam("digest")).limit(1)


def _pieces(content: IO[bytes], size: int) -> Iterator[bytes]:
    content.seek(0)
    return (content.read(min(_PART_BYTES, size - start)) for start in range(0, size, _PART_BYTES))


def store_file(
    session: Session,
    name: str,
    content: IO[bytes],
    options: FileOptions,
    received: datetime,
    arrives: datetime | None = None,
    progress: Callable[[int], None] = lambda size: None,
) -> File:
    """Queue a file for intake. One past the size limit is recorded without its content, and intake refuses it."""
    size = content.seek(0, io.SEEK_END)
    hasher = hashlib.sha256()
    if size <= limits.FILE_BYTES:
        for piece in _pieces(content, size):
            hasher.update(piece)
    digest = hasher.hexdigest()
    known = session.connection().execute(_ANY_PART, {"digest": digest}).first() is not None
    if not known and size <= limits.FILE_BYTES:
        for position, data in enumerate(
            (side_by_side if size > _PART_BYTES else map)(_compress, _pieces(content, size))
        ):
            session.connection().execute(_ADD_PART, {"digest": digest, "position": position, "data": data})
            progress(min(_PART_BYTES, size - position * _PART_BYTES))
    file = File(
        name=name.encode(errors="replace").decode().replace("\0", ""),
        digest=digest,
        size=size,
        options=options.model_dump_json(),
        received=received,
        arrives=arrives,
        status="pending",
    )
    session.add(file)
    session.flush()
    return file


def _compress(piece: bytes) -> bytes:
    return zstandard.ZstdCompressor(level=1).compress(piece)


def short_files(database: Database, digests: list[str]) -> Iterator[bytes]:
    """The contents of files that are one piece each, in one query."""
    with database.read() as session:
        pieces = dict(
            session.exec(select(FilePart.digest, FilePart.data).where(col(FilePart.digest).in_(digests))).all()
        )
    return (zstandard.decompress(pieces[digest]) if digest in pieces else b"" for digest in digests)


class StoredFile(io.RawIOBase):
    """Reads a stored file back, one piece at a time."""

    def __init__(self, database: Database, digest: str, progress: Callable[[int], None] = lambda read: None) -> None:
        self._database, self._digest, self._progress = database, digest, progress
        self._position, self._told = 0, 0
        self._piece = memoryview(b"")

    def readable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._told

    def readinto(self, buffer: Any) -> int:
        if not self._piece:
            with self._database.read() as session:
                part = session.get(FilePart, (self._digest, self._position))
            if part is None:
                return 0
            self._piece = memoryview(zstandard.ZstdDecompressor().decompress(part.data))
            self._position += 1
            if self._told:
                self._progress(self._told)
        size = min(len(buffer), len(self._piece))
        buffer[:size], self._piece = self._piece[:size], self._piece[size:]
        self._told += size
        return size
