"""Who did what, and the messages that could not be used."""

from sqlmodel import Session

from workers.store.database import Database
from workers.store.journal import utc_now
from workers.store.tables import Action, DeadLetter

_KEPT_BYTES = 2**20


def note_action(session: Session, actor: str, action: str, detail: str) -> None:
    session.add(Action(recorded=utc_now(), actor=actor, action=action, detail=detail))


def keep_dead_letter(database: Database, reason: str, body: bytes) -> None:
    printable = reason[:1000].encode(errors="replace").decode().replace("\0", "")
    with database.write() as session:
        session.add(DeadLetter(recorded=utc_now(), reason=printable, body=body[:_KEPT_BYTES]))
