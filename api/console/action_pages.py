"""The pages that change something: uploads, rows as forms, approvals, settings and retries."""

import io
import json
from typing import Literal

from fastapi import APIRouter, HTTPException, Request, Response
from starlette.datastructures import UploadFile

from api.console.rendering import plain_grid, render
from api.console.session import Operator, Person, Posted, Staff, go
from api.http.file_routes import Id, held_files, own_file
from api.http.guards import Books
from api.http.operation_routes import recent_actions, recent_runs, run_with_steps
from api.shared.output import plain_cells
from contracts.access import Caller
from contracts.kinds import Kind, kind_named
from contracts.messages import FileOptions
from workers.ingest.doors import receiving
from workers.ingest.intake.preview import preview
from workers.runtime.engine import scheduler
from workers.runtime.engine.status import market_now
from workers.store.files import StoredFile
from workers.store.snapshot import Snapshot

router = APIRouter(prefix="/console", include_in_schema=False)


@router.post("/upload")
def upload(request: Request, caller: Person, database: Books, form: Posted) -> Response:
    """Keep the file as a draft, and show how it would be read."""
    sent = form.get("file")
    if not isinstance(sent, UploadFile) or not sent.filename:
        raise HTTPException(400, "choose a file")
    marks: dict[str, Literal[".", ","]] = {".": ".", ",": ","}
    kind, decimal = str(form.get("kind") or "") or None, marks.get(str(form.get("decimal")))
    asked = FileOptions(kind=kind, correct="correct" in form, strict="strict" in form, decimal=decimal)
    file = receiving.receive(database, caller, sent.filename[-255:], sent.file, asked, draft=True)
    options = FileOptions.model_validate_json(file.options)
    seen = preview(
        Snapshot(database), file.name, lambda: io.BufferedReader(StoredFile(database, file.digest)), file.size, options
    )
    return render(
        request,
        "preview.html",
        caller,
        file=file,
        read=plain_grid(seen.files.drop("file_id", "file", "sender").to_dicts()),
        sample=plain_grid(plain_cells(seen.sample).to_dicts()),
        rejections=plain_grid(seen.rejections.drop("file", "sender").head(100).to_dicts()),
        usable=seen.files["accepted"].sum() != 0,
    )


@router.post("/files/{file_id}/confirm")
def confirm(file_id: Id, caller: Person, database: Books, form: Posted) -> Response:
    receiving.confirm(database, caller, file_id)
    return go(f"/console/files/{file_id}")


@router.get("/files/{file_id}")
def receipt(request: Request, file_id: Id, caller: Person, database: Books) -> Response:
    found = receiving.receipt_of(database, own_file(database, caller, file_id))
    return render(request, "receipt.html", caller, receipt=found, grid_of=plain_grid)


def _sendable(caller: Caller, name: str) -> Kind:
    receiving.options_for(caller, FileOptions(kind=name))
    return kind_named(name)


@router.get("/send/{name}")
def row_form(request: Request, name: str, caller: Person, database: Books) -> Response:
    kind = _sendable(caller, name)
    stamped = (kind.sender, "at") if caller.participant else ()
    columns = [column for column in kind.columns if column.name not in stamped]
    given = {"at": f"{market_now(database):%Y-%m-%dT%H:%M:%S}"} | dict(request.query_params)
    return render(request, "row.html", caller, kind=kind, columns=columns, given=given)


@router.post("/send/{name}")
def send_row(name: str, caller: Person, database: Books, form: Posted) -> Response:
    row = {column.name: str(form[column.name]) for column in _sendable(caller, name).columns if column.name in form}
    asked = FileOptions(kind=name, decimal=".", correct="correct" in form)
    file = receiving.receive(
        database, caller, f"{name} from {caller.name}.json", io.BytesIO(json.dumps([row]).encode()), asked
    )
    return go(f"/console/files/{file.id}")


@router.get("/approvals")
def approvals(request: Request, caller: Staff, database: Books) -> Response:
    actions = plain_grid(recent_actions(database, 50))
    return render(request, "approvals.html", caller, held=held_files(database), actions=actions)


@router.post("/approvals/{file_id}")
def decide(file_id: Id, caller: Operator, database: Books, form: Posted) -> Response:
    receiving.decide(database, caller, file_id, approve=form.get("decision") == "approve")
    return go(f"/console/files/{file_id}")


@router.post("/settings")
def propose_settings(caller: Operator, database: Books, form: Posted) -> Response:
    file = receiving.propose_settings(database, caller, str(form.get("settings", "")).encode(errors="replace"))
    return go(f"/console/files/{file.id}")


@router.get("/runs")
def runs(request: Request, caller: Staff, database: Books) -> Response:
    parked = recent_runs(database, "parked", 100)
    others = [run for run in recent_runs(database, None, 100) if run["status"] != "parked"]
    return render(request, "runs.html", caller, runs=parked + others)


@router.get("/runs/{run_id}")
def run(request: Request, run_id: Id, caller: Staff, database: Books) -> Response:
    found = run_with_steps(database, run_id)
    return render(request, "run.html", caller, run=found, steps=plain_grid(found["steps"]))


@router.post("/runs/{run_id}/retry")
def retry(run_id: Id, caller: Operator, database: Books, form: Posted) -> Response:
    scheduler.retry(database, run_id, caller.name)
    return go(f"/console/runs/{run_id}")
