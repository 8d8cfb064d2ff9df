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
from contracts.access import Caller
from contracts.kinds import all_kinds
from contracts.limits import MIB
from contracts.messages import FileOptions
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
_PEEK_BYTES = 20_000


def _body(**content: Any) -> dict[str, Any]:
    return {"requestBody": {"required": True, "content": content}}


def _asked(correct: bool = False, strict: bool = False, decimal: Literal[".", ","] | None = None) -> FileOptions:
    return FileOptions(correct=correct, strict=strict, decimal=decimal)


Asked = Annotated[FileOptions, Depends(_asked)]


def own_file(database: Database, caller: Caller, file_id: int) -> File:
    with database.read() as session:
        file = session.get(File, file_id)
    if file is None or not (caller.is_staff or FileOptions.model_validate_json(file.options).actor == caller.name):
        raise HTTPException(404, f"there is no file {file_id} of yours")
    return file


def held_files(database: Database) -> list[dict[str, Any]]:
    """With the start of each, so that the second operator sees what is being approved."""
    with database.read() as session:
        files = session.exec(select(File).where(File.status == "held").order_by(col(File.id))).all()
    return [
        receiving.receipt_of(database, file)
        | {
            "correct": FileOptions.model_validate_json(file.options).correct,
            "start": io.BufferedReader(StoredFile(database, file.digest)).read(_PEEK_BYTES).decode(errors="replace"),
        }
        for file in files
    ]


async def after_intake(database: Database, caller: Caller, file_id: int, seconds: float) -> dict[str, Any]:
    deadline = time.monotonic() + seconds
    while (file := await run_in_threadpool(own_file, database, caller, file_id)).status == "pending":
        if time.monotonic() >= deadline:
            break
        await asyncio.sleep(0.1)
    return await run_in_threadpool(receiving.receipt_of, database, file)


async def _accept(
    database: Database, caller: Caller, name: str, content: IO[bytes], asked: FileOptions, wait: int
) -> dict[str, Any]:
    file = await run_in_threadpool(receiving.receive, database, caller, name, content, asked)
    return await after_intake(database, caller, file.id or 0, wait)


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
            "about": kind.about,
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


@router.post("/approvals/{file_id}/{decision}")
def decide(file_id: Id, decision: Literal["approve", "decline"], caller: Operator, database: Books) -> dict[str, Any]:
    return receiving.receipt_of(database, receiving.decide(database, caller, file_id, decision == "approve"))
