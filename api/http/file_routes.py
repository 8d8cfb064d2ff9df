"""Files and rows in, and the approval of those that need a second operator."""

import asyncio
import io
import time
from typing import IO, Annotated, Any, Literal

from fastapi import APIRouter, Depends, HTTPException, Path, Query, Request
from sqlmodel import col, select
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import UploadFile

from api.http.forms import form_in, is_multipart
from api.http.guards import Anyone, Books, Operator, Sender, Staff, body_of
from api.language import say
from api.shared.access import receipt_for
from api.shared.changes import changes_of
from api.shared.output import json_rows, plain_cells, worded
from contracts.access import Caller
from contracts.kinds import all_kinds
from contracts.limits import MIB
from contracts.messages import FileOptions
from contracts.reports.general import REJECTIONS
from workers.ingest.doors import receiving
from workers.store.database import Database
from workers.store.files import StoredFile
from workers.store.tables import File

router = APIRouter(tags=["files"])
Id = Annotated[int, Path(ge=1, lt=2**31)]
Wait = Annotated[int, Query(ge=0, le=60, description="Seconds to wait for intake before answering.")]
_BINARY = {"schema": {"type": "string", "format": "binary"}}
_FORM = {"schema": {"type": "object", "properties": {"file": _BINARY["schema"]}, "required": ["file"]}}
_ROWS = {"schema": {"type": "array", "items": {"type": "object"}}}
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.03, 0.2
_PEEK_BYTES, _SHOWN_ROWS = 20_000, 1000


def _body(**content: Any) -> dict[str, Any]:
    return {"requestBody": {"required": True, "content": content}}


async def _asked(correct: bool = False, strict: bool = False, decimal: Literal[".", ","] | None = None) -> FileOptions:
    return FileOptions(correct=correct, strict=strict, decimal=decimal)


Asked = Annotated[FileOptions, Depends(_asked)]


def own_file(database: Database, caller: Caller, file_id: int) -> File:
    with database.read() as session:
        file = session.get(File, file_id)
    if file is None or not may_open(caller, file):
        raise HTTPException(404, f"there is no file {file_id} of yours")
    return file


def may_open(caller: Caller, file: File) -> bool:
    """A login on the server may be spelt like a key's name, so the file must also have come with that key's rights."""
    options = receiving.options_of(file)
    came_with_key = not options.anonymous and options.allowed_kinds is not None
    is_its_own = came_with_key and options.actor == caller.name and options.sender == caller.participant
    return caller.is_staff or is_its_own


def held_file(database: Database, caller: Caller, file_id: int) -> File:
    file = own_file(database, caller, file_id)
    if file.status != "held":
        raise HTTPException(409, f"file {file_id} is not waiting for approval")
    return file


def held_files(database: Database) -> list[dict[str, Any]]:
    """With the start of each, so that the second operator sees what is being approved."""
    with database.read() as session:
        files = session.exec(select(File).where(File.status == "held").order_by(col(File.id))).all()
    return [
        receiving.receipt_of(database, file)
        | {
            "correct": receiving.options_of(file).correct,
            "start": io.BufferedReader(StoredFile(database, file.digest)).read(_PEEK_BYTES).decode(errors="replace"),
        }
        for file in files
    ]


async def after_intake(database: Database, caller: Caller, file_id: int, seconds: float) -> dict[str, Any]:
    """Its receipt, once it is taken in and the work that is due for it has ended, or once the time is up."""
    deadline, pause = time.monotonic() + seconds, _FIRST_PAUSE_SECONDS
    while True:
        file = await run_in_threadpool(own_file, database, caller, file_id)
        is_time_up = time.monotonic() >= deadline
        if file.status != "pending" or is_time_up:
            found = await run_in_threadpool(receipt_for, database, caller, file)
            if found["outcome"] != "waiting" or is_time_up:
                return found
        await asyncio.sleep(pause)
        pause = min(pause * 1.3, _LONGEST_PAUSE_SECONDS)


async def _accept(
    database: Database, caller: Caller, name: str, content: IO[bytes], asked: FileOptions, wait: int
) -> dict[str, Any]:
    def received() -> dict[str, Any]:
        return receipt_for(database, caller, receiving.receive(database, caller, name, content, asked))

    receipt = await run_in_threadpool(received)
    return await after_intake(database, caller, receipt["file_id"], wait) if wait else receipt


@router.post(
    "/files",
    status_code=202,
    openapi_extra=_body(**{"application/octet-stream": _BINARY, "multipart/form-data": _FORM}),
)
async def send_file(
    request: Request,
    caller: Sender,
    database: Books,
    asked: Asked,
    name: Annotated[str | None, Query(max_length=255)] = None,
    kind: str | None = None,
    wait: Wait = 0,
) -> dict[str, Any]:
    """Send a file, as the body or as the form field `file`. The answer comes once it is in the database."""
    asked = asked.model_copy(update={"kind": kind})
    receiving.options_for(caller, asked)
    content = await body_of(request, request.app.state.limits.upload_bytes(caller))
    if is_multipart(request):
        upload = (await form_in(request, content)).get("file")
        if not isinstance(upload, UploadFile):
            raise HTTPException(400, "the form has no file in its field `file`")
        name, content = name or upload.filename, upload.file
    return await _accept(database, caller, (name or "upload")[-255:], content, asked, wait)


@router.post("/rows/{kind}", status_code=202, openapi_extra=_body(**{"application/json": _ROWS}))
async def send_rows(
    request: Request, kind: str, caller: Sender, database: Books, asked: Asked, wait: Wait = 0
) -> dict[str, Any]:
    """Send rows of one kind as a JSON list. Numbers are read exactly, as they are written."""
    asked = asked.model_copy(update={"kind": kind, "decimal": asked.decimal or "."})
    receiving.options_for(caller, asked)
    content = await body_of(request, request.app.state.limits.upload_bytes(caller))
    return await _accept(database, caller, f"{kind} from {caller.name}.json", content, asked, wait)


@router.get("/files/{file_id}")
async def receipt(file_id: Id, caller: Anyone, database: Books, wait: Wait = 0) -> dict[str, Any]:
    """What has become of a file that you sent."""
    return await after_intake(database, caller, file_id, wait)


@router.get("/kinds")
def kinds(caller: Anyone) -> list[dict[str, Any]]:
    """The kinds that you may send, with their columns."""
    return [
        {
            "name": kind.name,
            "about": say(kind.about),
            "needs_approval": kind.needs_approval,
            "columns": [
                {"name": each.name, "type": each.type.value, "required": each.required, "choices": list(each.choices)}
                for each in kind.columns
            ],
        }
        for kind in all_kinds().values()
        if caller.may_send(kind)
    ]


@router.post("/settings", status_code=202, openapi_extra=_body(**{"text/plain": {"schema": {"type": "string"}}}))
async def propose_settings(request: Request, caller: Operator, database: Books) -> dict[str, Any]:
    """Propose a change of parameters, holidays or feeds, written as in cuadre.toml. A second operator approves it."""
    content = (await body_of(request, MIB)).read()
    file = await run_in_threadpool(receiving.propose_settings, database, caller, content)
    return await after_intake(database, caller, file.id or 0, 0)


@router.get("/approvals")
def approvals(caller: Staff, database: Books) -> list[dict[str, Any]]:
    """What waits for a second operator."""
    return held_files(database)


@router.get("/approvals/{file_id}")
def approval(file_id: Id, caller: Staff, database: Books) -> dict[str, Any]:
    """A held file's rows as they are read, and what approving it now would change. Each table stops at 1,000 rows."""
    file = held_file(database, caller, file_id)
    changes = changes_of(database, file)
    return receipt_for(database, caller, file) | {
        "rows": {kind.name: plain_cells(rows.head(_SHOWN_ROWS)).to_dicts() for kind, rows in changes.rows},
        "replaced": {kind.name: plain_cells(rows.head(_SHOWN_ROWS)).to_dicts() for kind, rows in changes.replaced},
        "rejected": changes.rejections.height,
        "rejections": worded(REJECTIONS, changes.rejections.head(_SHOWN_ROWS)).drop("file", "sender").to_dicts(),
        "settings": changes.settings,
        "results": [line | {"text": say(line["text"])} for line in changes.results],
        "reports": {
            report.name: {
                "before": json_rows(report, before.head(_SHOWN_ROWS)),
                "after": json_rows(report, after.head(_SHOWN_ROWS)),
            }
            for report, before, after in changes.reports
        },
        "note": changes.note and say(changes.note),
    }


@router.post("/approvals/{file_id}/{decision}")
def decide(file_id: Id, decision: Literal["approve", "decline"], caller: Operator, database: Books) -> dict[str, Any]:
    return receipt_for(database, caller, receiving.decide(database, caller, file_id, decision == "approve"))
