"""The one door for files in live mode, whether they come by HTTP, the queue, the drop folder or `cuadre submit`."""

import io
from datetime import datetime
from typing import IO, Any

import polars as pl
from sqlmodel import Session, select

from contracts.access import Caller
from contracts.configuration import Configuration, parse_toml
from contracts.errors import UsageError
from contracts.kinds import all_kinds, kind_named
from contracts.messages import FileOptions
from contracts.reports.general import REJECTIONS, file_key
from workers.ingest.doors.header import for_the_scheduler, is_read_whole, kinds_in
from workers.ingest.doors.outcomes import outcome_of
from workers.runtime.engine.clock import books_now, clock_of, live_time
from workers.runtime.engine.settings import configure_in
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import CONFIGURATION
from workers.runtime.toolkit.stored_settings import configuration_at
from workers.store.actions import note_action
from workers.store.database import Database
from workers.store.files import StoredFile, store_content, store_file
from workers.store.snapshot import Snapshot
from workers.store.tables import Attempt, File, Key

_SHOWN_REJECTIONS = 1000


class Denied(Exception):
    """The caller's role does not allow it."""


def options_for(caller: Caller, asked: FileOptions) -> FileOptions:
    if not caller.sendable:
        raise Denied(f"a {caller.role} sends no files")
    if asked.correct and caller.role != "operator":
        raise Denied("only an operator may correct rows")
    if asked.kind and not caller.may_send(kind_named(asked.kind)):
        raise Denied(f"{caller.name} may send only {', '.join(caller.sendable)}")
    who = {"actor": caller.name, "anonymous": caller.anonymous, "sender": caller.participant}
    return asked.model_copy(update=who | {"allowed_kinds": caller.sendable})


def receive(
    database: Database,
    caller: Caller,
    name: str,
    content: IO[bytes],
    asked: FileOptions,
    receipt: str | None = None,
    draft: bool = False,
) -> File:
    """Returns once the file is committed. A `draft` waits for `confirm`; a known `receipt` is not stored again."""
    options, config = options_for(caller, asked), configuration_at(Snapshot(database))
    needs_approval, kinds = (False, None) if draft else _look_at(config, name, content, options)
    digest = store_content(database, content)
    with database.write() as session:
        if receipt and (known := session.exec(select(File).where(File.receipt == receipt)).first()):
            return known

        def complete(file: File) -> None:
            file.receipt, file.status, file.kinds = receipt, "draft", kinds
            if not draft:
                _release(session, file, needs_approval)

        file = store_file(session, name, content, options, config.present(), digest=digest, complete=complete)
        if not draft:
            _note_sending(session, caller, file)
        return file


def confirm(database: Database, caller: Caller, file_id: int) -> File:
    config = configuration_at(Snapshot(database))
    with database.write() as session:
        file = session.get(File, file_id)
        if file is None or options_of(file).actor != caller.name:
            raise Denied("that file is not yours to send")
        if file.status == "draft":
            file.received, content = config.present(), io.BytesIO(StoredFile(database, file.digest).readall())
            needs_approval, file.kinds = _look_at(config, file.name, content, options_of(file))
            _release(session, file, needs_approval)
            _note_sending(session, caller, file)
        return file


def options_of(file: File) -> FileOptions:
    return FileOptions.model_validate_json(file.options)


def _release(session: Session, file: File, needs_approval: bool) -> None:
    options, clock = options_of(file), clock_of(session)
    is_live = clock.epoch_wall is not None
    if not is_live:
        file.status = "pending"
    elif needs_approval:
        file.status = "held"
    else:
        file.status, file.arrives = "pending", live_time(clock, file.received)
        # Intake refuses whatever the look at its header missed, and any row that does what needs approval.
        allowed = tuple(kind for kind in options.allowed_kinds or () if not all_kinds()[kind].needs_approval)
        file.options = options.model_copy(update={"allowed_kinds": allowed, "unapproved": True}).model_dump_json()


def _note_sending(session: Session, caller: Caller, file: File) -> None:
    note_action(session, caller.name, "send file", f"file {file.id}, {file.name}")


def _look_at(config: Configuration, name: str, content: IO[bytes], options: FileOptions) -> tuple[bool, str | None]:
    """Whether it needs approval, as a correction or for a kind whose every row does; and its `kinds`, if known."""
    if options.correct:
        return True, None
    may_need_approval = any(all_kinds()[kind].needs_approval for kind in options.allowed_kinds or ())
    if not may_need_approval and is_read_whole(content):
        return False, None
    kinds = kinds_in(config, name, content, options)
    needs_approval = may_need_approval and any(all_kinds()[kind].needs_approval for kind in kinds if kind)
    return needs_approval, for_the_scheduler(kinds)


def propose_settings(database: Database, caller: Caller, content: bytes) -> File:
    """A change of parameters, calendar or feeds. It waits for a second operator."""
    config = configuration_at(Snapshot(database))
    config.updated(parse_toml(content, "cuadre.toml"))
    options = FileOptions(kind=CONFIGURATION, actor=caller.name)
    with database.write() as session:
        file = store_file(session, "cuadre.toml", io.BytesIO(content), options, config.present())
        file.status = "held"
        note_action(session, caller.name, "propose settings", f"file {file.id}")
        return file


def sender_of(session: Session, file: File) -> str | None:
    """Who answers for a held file. One that came without a key has nobody, until an operator vouches for it."""
    options = options_of(file)
    came_with_key = not options.anonymous and session.get(Key, options.actor or "") is not None
    return options.actor if came_with_key else file.decided_by


def decide(database: Database, caller: Caller, file_id: int, approve: bool) -> File:
    """It takes two operators: the sender and another or, if the sender is unknown, two who approve."""
    config = configuration_at(Snapshot(database))
    with database.write() as session:
        file = session.get(File, file_id)
        if file is None or file.status != "held":
            raise UsageError(f"file {file_id} is not waiting for approval")
        sender, detail = sender_of(session, file), f"file {file.id}, {file.name}"
        if caller.role != "operator" or (approve and sender == caller.name):
            raise Denied("it needs the approval of an operator other than its sender")
        file.decided_by = caller.name
        if approve and sender is None:
            note_action(session, caller.name, "vouch", detail)
            return file
        file.status = "pending" if approve else "declined"
        file.arrives = live_time(clock_of(session), config.present())
        if approve and options_of(file).kind == CONFIGURATION:
            configure_in(session, database, parse_toml(StoredFile(database, file.digest).readall(), file.name))
            file.status = "applied"
        note_action(session, caller.name, "approve" if approve else "decline", detail)
        return file


def retry(database: Database, caller: Caller, file_id: int) -> None:
    """Give one parked file a fresh set of attempts."""
    with database.write() as session:
        file = session.get(File, file_id)
        if file is None or file.status != "parked":
            raise UsageError(f"file {file_id} is not parked")
        file.status = "pending"
        if attempt := session.get(Attempt, f"file/{file_id}"):
            session.delete(attempt)
        note_action(session, caller.name, "retry", file.name)


def receipt_of(database: Database, file: File) -> dict[str, Any]:
    """What has become of a file so far. `status` is the file's, and `outcome` that of its rows once it is taken."""
    with database.read() as session:
        attempt = session.get(Attempt, f"file/{file.id}") if file.status == "parked" else None
        answering = sender_of(session, file) if file.status == "held" else None
    at: datetime = file.arrives or file.received
    receipt: dict[str, Any] = {
        "file_id": file.id,
        "name": file.name,
        "sha256": file.digest,
        "received": at.isoformat(timespec="seconds"),
        "sent_by": options_of(file).actor,
        "status": file.status,
        "first_operator": answering,
        "outcome": None,
        "results": [],
        "error": attempt.error if attempt else None,
        "read": [],
        "rejected": 0,
        "rejections": [],
    }
    return receipt | _after_intake(books_now(database), file.id or 0) if file.status == "taken" else receipt


def _after_intake(books: Context, file_id: int) -> dict[str, Any]:
    rejections = books.stored(REJECTIONS, file_key(file_id)).drop("file", "sender")
    read = books.file_outcomes(file_id).drop("file_id", "file", "sender")
    outcome = outcome_of(books, file_id, read.filter(pl.col("accepted") > 0)["kind"].to_list())
    if rejections.height and not read["accepted"].sum() and not read["repeated"].sum():
        outcome.state = "refused"
    return {
        "outcome": outcome.state,
        "results": outcome.results,
        "read": read.to_dicts(),
        "rejected": rejections.height,
        "rejections": rejections.head(_SHOWN_REJECTIONS).to_dicts(),
    }
