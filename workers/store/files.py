"""Files as they were received. They live in the database, so workers share no disk and auditors see the original."""

import hashlib
import io
import math
from collections.abc import Callable, Iterator
from datetime import datetime
from typing import IO, Any

import zstandard
from sqlalchemy import bindparam, insert
from sqlmodel import Session, SQLModel, col, select

from contracts import limits
from contracts.messages import FileOptions
from workers.store.database import Database
from workers.store.tables import File, FilePart
from workers.store.threads import side_by_side

_PART_BYTES = 8 * limits.MIB
_HASHED_BYTES = 64 * 1024  # at a time, so that they are still in the processor's cache
# A table repeats itself from row to row. Looking only so far back is a quarter quicker, for about the same size.
_SHORT_REPEATS = zstandard.ZstdCompressionParameters.from_level(1, hash_log=10, window_log=17, min_match=7)
_ADD_PART = insert(FilePart)
_PART = SQLModel.metadata.tables[str(FilePart.__tablename__)]
_IS_THE_PIECE = (_PART.c.digest == bindparam("digest"), _PART.c.position == bindparam("position"))
_PIECE_AT, _PIECE_DATA = (select(_PART.c[name]).where(*_IS_THE_PIECE) for name in ("position", "data"))

Progress = Callable[[int], None]


def _piece(content: IO[bytes], position: int, size: int) -> bytes:
    start = content.seek(position * _PART_BYTES)
    return content.read(min(_PART_BYTES, size - start))


def _pieces(content: IO[bytes], size: int) -> Iterator[bytes]:
    return (_piece(content, position, size) for position in range(math.ceil(size / _PART_BYTES)))


def _digest_of(content: IO[bytes]) -> str:
    size, hasher = content.seek(0, io.SEEK_END), hashlib.sha256()
    if size <= limits.FILE_BYTES:
        content.seek(0)
        for start in range(0, size, _HASHED_BYTES):
            hasher.update(content.read(min(_HASHED_BYTES, size - start)))
    return hasher.hexdigest()


def _has_piece(session: Session, digest: str, position: int) -> bool:
    return session.connection().execute(_PIECE_AT, {"digest": digest, "position": position}).first() is not None


def _add_piece(session: Session, digest: str, position: int, data: bytes) -> None:
    """A sender that was cut off may have left it there, and two may send one file at once."""
    if not _has_piece(session, digest, position):
        session.connection().execute(_ADD_PART, {"digest": digest, "position": position, "data": data})


def store_content(database: Database, content: IO[bytes], progress: Progress = lambda size: None) -> str:
    """Its digest, for `store_file`. A long file is stored here, a piece a transaction, so as to hold nothing up.

    The first piece goes in last, and says that all are there. The commit of the file's own row makes them durable.
    """
    size, digest = content.seek(0, io.SEEK_END), _digest_of(content)
    with database.read() as session:
        if not _PART_BYTES < size <= limits.FILE_BYTES or _has_piece(session, digest, 0):
            progress(size)
            return digest
    positions = [*range(1, math.ceil(size / _PART_BYTES)), 0]
    pieces = (_piece(content, position, size) for position in positions)
    for position, data in zip(positions, side_by_side(_compress, pieces), strict=True):
        with database.write(durable=False) as session:
            _add_piece(session, digest, position, data)
        progress(min(_PART_BYTES, size - position * _PART_BYTES))
    return digest


def store_file(
    session: Session,
    name: str,
    content: IO[bytes],
    options: FileOptions,
    received: datetime,
    arrives: datetime | None = None,
    progress: Progress = lambda size: None,
    digest: str | None = None,
    complete: Callable[[File], None] = lambda file: None,
) -> File:
    """Queue a file for intake. One past the size limit is recorded without its content, and intake refuses it.

    `complete` may change its row before that is written.
    """
    size, digest = content.seek(0, io.SEEK_END), digest or _digest_of(content)
    if size <= limits.FILE_BYTES and not _has_piece(session, digest, 0):
        for position, piece in enumerate(_pieces(content, size)):
            _add_piece(session, digest, position, _compress(piece))
            progress(len(piece))
    file = File(
        name=name.encode(errors="replace").decode().replace("\0", ""),
        digest=digest,
        size=size,
        options=options.model_dump_json(),
        received=received,
        arrives=arrives,
        status="pending",
    )
    complete(file)
    session.add(file)
    session.flush()
    return file


def _compress(piece: bytes) -> bytes:
    return zstandard.ZstdCompressor(compression_params=_SHORT_REPEATS).compress(piece)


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
            with self._database.engine.connect() as connection:
                data = connection.execute(_PIECE_DATA, {"digest": self._digest, "position": self._position}).scalar()
            if data is None:
                return 0
            self._piece = memoryview(zstandard.ZstdDecompressor().decompress(data))
            self._position += 1
            if self._told:
                self._progress(self._told)
        size = min(len(buffer), len(self._piece))
        buffer[:size], self._piece = self._piece[:size], self._piece[size:]
        self._told += size
        return size
