"""Access keys. Each is 256 random bits, so a plain hash is enough to store."""

import hashlib
import re
import secrets

from sqlalchemy import bindparam
from sqlmodel import Session, select

from contracts.access import Caller, Role
from contracts.errors import UsageError
from contracts.feeds import NAME_PATTERN, signing_secret
from contracts.kinds import kind_named
from workers.store.actions import note_action
from workers.store.database import Database
from workers.store.tables import Key

_KEY_WITH_HASH = select(Key).where(Key.hash == bindparam("hash"))


def _hashed(key: str) -> str:
    return hashlib.sha256(key.encode(errors="replace")).hexdigest()


def add_key(
    database: Database, name: str, role: Role, actor: str, participant: str | None = None, kinds: tuple[str, ...] = ()
) -> str:
    """Returns the key, which cannot be shown again."""
    if not re.fullmatch(NAME_PATTERN, name):
        raise UsageError("a key's name is letters, digits, - and _")
    if (role == "participant") != bool(participant):
        raise UsageError("a participant's key needs --participant, and no other key takes it")
    if (role == "feed") != bool(kinds):
        raise UsageError("a feed's key needs --kind, and no other key takes it")
    if barred := [kind for kind in kinds if "feed" not in kind_named(kind).sent_by]:
        raise UsageError(f"a feed may not send {barred[0]}")
    key = f"cq_{secrets.token_urlsafe(32)}"
    with database.write() as session:
        if session.get(Key, name):
            raise UsageError(f"the name {name} is taken; a name is never used twice, so that the record stays clear")
        secret = signing_secret(key) if role == "feed" else None
        session.add(
            Key(
                name=name,
                hash=_hashed(key),
                role=role,
                participant=participant,
                kinds=",".join(kinds),
                signing_secret=secret,
            )
        )
        note_action(session, actor, "add key", f"{name} ({role})")
    return key


def revoke_key(database: Database, name: str, actor: str) -> None:
    with database.write() as session:
        key = session.get(Key, name)
        if key is None:
            raise UsageError(f"there is no key named {name}")
        key.revoked = True
        note_action(session, actor, "revoke key", name)


def as_caller(key: Key) -> Caller:
    return Caller(key.name, key.role, key.participant, tuple(filter(None, (key.kinds or "").split(","))))


def caller_with(session: Session, key: str) -> Caller | None:
    found = session.exec(_KEY_WITH_HASH, params={"hash": _hashed(key)}).first()
    return as_caller(found) if found and not found.revoked else None
