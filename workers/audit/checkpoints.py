"""Checkpoints of the journal's head, to be kept away from the books.

An entry's hash covers every entry before it. So books that verify, and that still have the checkpoint's hash at its
entry, were neither cut short nor rewritten up to there.
"""

import base64
import os
from bisect import bisect_right
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from itertools import accumulate
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from pydantic import BaseModel, ValidationError
from sqlmodel import Session, col, func, select

from contracts.errors import UsageError
from workers.audit.verify import Difference
from workers.runtime.engine.clock import books_now, opens, read_clock
from workers.store import tables
from workers.store.database import Database
from workers.store.tables import Journal, Run

if TYPE_CHECKING:
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

SIGNING_KEY, FOLDER = "CUADRE_SIGNING_KEY", "CUADRE_CHECKPOINTS"
_DAY = timedelta(days=1)


class Checkpoint(BaseModel, frozen=True):
    version: Literal[1] = 1
    books: str  # their id
    day: date
    entries: int
    head: str  # the hash of the last of them
    public_key: str | None = None  # base64, like the signature
    signature: str | None = None

    @property
    def signed_text(self) -> bytes:
        return f"cuadre-checkpoint\n{self.version}\n{self.books}\n{self.day}\n{self.entries}\n{self.head}\n".encode()

    @property
    def document(self) -> str:
        return self.model_dump_json(indent=1) + "\n"

    def signed(self, key: "Ed25519PrivateKey | None") -> "Checkpoint":
        if key is None:
            return self
        public, signature = key.public_key().public_bytes_raw(), key.sign(self.signed_text)
        return self.model_copy(update={"public_key": _base64(public), "signature": _base64(signature)})


def _base64(raw: bytes) -> str:
    return base64.b64encode(raw).decode()


# Keys. `cryptography` is imported only where there is one.


def write_key_pair(path: Path) -> Path:
    """Returns the public key's path."""
    from cryptography.hazmat.primitives import serialization as pem
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

    key, public = Ed25519PrivateKey.generate(), path.with_name(f"{path.name}.pub")
    if path.exists() or public.exists():
        raise UsageError(f"{path} or its .pub already exists, and a key is never replaced")
    path.touch(0o600)
    path.write_bytes(key.private_bytes(pem.Encoding.PEM, pem.PrivateFormat.PKCS8, pem.NoEncryption()))
    public.write_bytes(key.public_key().public_bytes(pem.Encoding.PEM, pem.PublicFormat.SubjectPublicKeyInfo))
    return public


def signing_key() -> "Ed25519PrivateKey | None":
    if not (path := os.environ.get(SIGNING_KEY)):
        return None
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
    from cryptography.hazmat.primitives.serialization import load_pem_private_key

    try:
        key: object = load_pem_private_key(Path(path).read_bytes(), None)
    except (OSError, ValueError, TypeError):
        key = None
    if not isinstance(key, Ed25519PrivateKey):
        raise UsageError(f"{SIGNING_KEY} must name a file with an Ed25519 private key in PEM, without a password")
    return key


def _public_key_in(path: Path) -> str:
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
    from cryptography.hazmat.primitives.serialization import load_pem_public_key

    try:
        key: object = load_pem_public_key(path.read_bytes())
    except (OSError, ValueError):
        key = None
    if not isinstance(key, Ed25519PublicKey):
        raise UsageError(f"{path} is not an Ed25519 public key in PEM")
    return _base64(key.public_bytes_raw())


def _is_well_signed(checkpoint: Checkpoint) -> bool:
    from cryptography.exceptions import InvalidSignature
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

    try:
        key = Ed25519PublicKey.from_public_bytes(base64.b64decode(checkpoint.public_key or ""))
        key.verify(base64.b64decode(checkpoint.signature or ""), checkpoint.signed_text)
    except (InvalidSignature, ValueError):
        return False
    return True


# Writing


def of_the_head(database: Database) -> Checkpoint:
    """The books as they stand now."""
    with database.read() as session:
        last = session.exec(select(Journal).order_by(col(Journal.seq).desc()).limit(1)).first()
    if last is None:
        raise UsageError("the books are empty")
    books_id, today = read_clock(database).books_id, books_now(database).today
    return Checkpoint(books=books_id, day=today, entries=last.seq, head=last.hash).signed(signing_key())


def close_days(database: Database) -> list[Checkpoint]:
    """Write the checkpoint of each day that has closed since the last one, and return them."""
    clock = read_clock(database)
    open_from = opens(clock)
    if clock.start is None or open_from is None:
        return []
    with database.read() as session:
        unfinished = session.exec(select(func.min(Run.due)).where(col(Run.status).in_(["waiting", "running"]))).one()
        last_closed = min(open_from, unfinished or open_from).date() - _DAY
        newest = session.exec(select(tables.Checkpoint).order_by(col(tables.Checkpoint.day).desc()).limit(1)).first()
        before = Checkpoint.model_validate_json(newest.document) if newest else None
        first = before.day + _DAY if before else clock.start
        new = _of_days(session, clock.books_id, first, last_closed, before.entries if before else 1)
    if not new:
        return []
    key = signing_key()
    new = [checkpoint.signed(key) for checkpoint in new]
    _write_files(database, new)  # first, so that a checkpoint which is on record has its file
    with database.write() as session:
        for checkpoint in new:
            session.merge(tables.Checkpoint(day=checkpoint.day, document=checkpoint.document))
    return new


def _of_days(session: Session, books_id: str, first: date, last: date, from_entry: int) -> list[Checkpoint]:
    """A day's head is the entry before the first that is timed after it. Of idle days, only the last has one."""
    if last < first:
        return []
    query = select(Journal.seq, Journal.at, Journal.hash).where(Journal.seq >= from_entry).order_by(col(Journal.seq))
    entries = session.exec(query).all()
    reached = list(accumulate(((at or datetime.min).date() for _, at, _ in entries), max))
    found = []
    for day in sorted({*(day for day in reached if first <= day <= last), last}):
        if count := bisect_right(reached, day):
            seq, _, head = entries[count - 1]
            found.append(Checkpoint(books=books_id, day=day, entries=seq, head=head))
    return found


def _write_files(database: Database, checkpoints: list[Checkpoint]) -> None:
    beside_the_books = Path(str(database.engine.url.database)).with_name("checkpoints") if database.embedded else None
    folder = Path(os.environ[FOLDER]) if os.environ.get(FOLDER) else beside_the_books
    if folder is not None:
        write_to(folder, checkpoints)


def write_to(folder: Path, checkpoints: list[Checkpoint]) -> None:
    """A file that is there stays: it may be the only witness of books that have since been rewritten."""
    folder.mkdir(parents=True, exist_ok=True)
    for checkpoint in checkpoints:
        path = folder / f"{checkpoint.day}-{checkpoint.books}-{checkpoint.head[:12]}.json"
        if not path.exists():
            partial = folder / f".{path.name}.{os.getpid()}"
            partial.write_text(checkpoint.document, encoding="utf-8")
            partial.replace(path)


def of_each_day(database: Database) -> list[Checkpoint]:
    with database.read() as session:
        stored = session.exec(select(tables.Checkpoint).order_by(col(tables.Checkpoint.day)))
        return [Checkpoint.model_validate_json(each.document) for each in stored]


# Checking


def read_checkpoints(paths: Sequence[Path]) -> dict[Path, Checkpoint]:
    found = {}
    for path in paths:
        for file in sorted(path.glob("*.json")) if path.is_dir() else [path]:
            try:
                found[file] = Checkpoint.model_validate_json(file.read_bytes())
            except OSError as error:
                raise UsageError(f"{file} cannot be read: {error.strerror}") from None
            except ValidationError:
                raise UsageError(f"{file} is not a checkpoint") from None
    if not found:
        raise UsageError(f"there are no checkpoints in {', '.join(map(str, paths))}")
    return found


def check_against(database: Database, kept: dict[Path, Checkpoint], public_key: Path | None = None) -> None:
    """Raises Difference. It vouches for the entries' contents only together with `verify`."""
    trusted, books_id = _public_key_in(public_key) if public_key else None, read_clock(database).books_id
    for file, checkpoint in sorted(kept.items(), key=lambda pair: pair[1].entries):
        if trusted and checkpoint.public_key != trusted:
            raise Difference(f"{file} is not signed with that key")
        if (checkpoint.public_key or checkpoint.signature) and not _is_well_signed(checkpoint):
            raise Difference(f"{file} does not match its signature: it has been altered")
        if checkpoint.books != books_id:
            raise Difference(f"{file} is a checkpoint of the books {checkpoint.books}, and these are {books_id}")
        with database.read() as session:
            last = session.exec(select(func.max(Journal.seq))).one() or 0
            entry = session.get(Journal, checkpoint.entries) if 0 < checkpoint.entries <= last else None
        if entry is None:
            had, day = checkpoint.entries, checkpoint.day
            raise Difference(f"the books were cut short: they end at entry {last:,}, and had {had:,} on {day}")
        if entry.hash != checkpoint.head:
            raise Difference(f"the books were rewritten: up to entry {entry.seq:,} they are not those of {file}")
