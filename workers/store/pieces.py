"""The pieces of a large file that wait for its admission. They are a cache: the books never depend on them."""

import json

from sqlmodel import Session, col, delete, func, select, update

from workers.store.database import Database
from workers.store.draft import Draft
from workers.store.journal import add_blobs
from workers.store.tables import Attempt, Blob, File, Piece, Segment

NOT_IN_PIECES = ""  # as a file's `reading`: admission has to read it whole


def positions_read(database: Database, file_id: int) -> set[int]:
    with database.read() as session:
        return set(session.exec(select(Piece.position).where(Piece.file_id == file_id)))


def keep_piece(database: Database, draft: Draft, file_id: int, position: int, digests: list[str], facts: str) -> None:
    """With the draft's blobs of those digests. Nothing is kept if another worker was first, or the file is in."""
    with database.write(durable=False) as session:
        file = session.get_one(File, file_id)
        if file.status == "pending" and file.reading is None and session.get(Piece, (file_id, position)) is None:
            add_blobs(session.connection(), draft, digests)
            session.add(Piece(file_id=file_id, position=position, digests=json.dumps(digests), facts=facts))


def end_reading_if_whole(database: Database, file_id: int, count: int, found: str) -> None:
    """Whichever worker brings in the last of so many pieces makes the file ready for admission."""
    with database.write(durable=False) as session:
        if session.exec(select(func.count()).where(Piece.file_id == file_id)).one() == count:
            end_reading(session, file_id, found)


def end_reading(session: Session, file_id: int, found: str) -> None:
    unread = (col(File.id) == file_id, col(File.status) == "pending", col(File.reading).is_(None))
    session.exec(update(File).where(*unread).values(reading=found))
    session.exec(delete(Attempt).where(col(Attempt.job) == f"read/{file_id}"))


def pieces_of(database: Database, file_id: int) -> list[str]:
    """The facts of each, in order."""
    with database.read() as session:
        return list(session.exec(select(Piece.facts).where(Piece.file_id == file_id).order_by(col(Piece.position))))


def drop_pieces(session: Session, file_id: int) -> None:
    """Once the file is in, with those of their blobs that did not become its segments."""
    listed = session.exec(select(Piece.digests).where(Piece.file_id == file_id)).all()
    newest = select(func.max(Segment.seq)).scalar_subquery()
    admitted = set(session.exec(select(Segment.digest).where(Segment.seq == newest)))
    for digest in {digest for digests in listed for digest in json.loads(digests)} - admitted:
        session.exec(delete(Blob).where(col(Blob.digest) == digest))
    session.exec(delete(Piece).where(col(Piece.file_id) == file_id))
