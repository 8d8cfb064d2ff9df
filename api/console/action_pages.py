"""The pages that change something: uploads, rows as forms, approvals, settings and retries."""

import io
import json
from dataclasses import replace
from typing import Literal

import polars as pl
from fastapi import APIRouter, HTTPException, Request, Response
from starlette.datastructures import UploadFile

from api import language
from api.console.rendering import Grid, grid_of, plain_grid, render
from api.console.session import Operator, Person, Posted, Staff, go
from api.http.file_routes import Id, held_files, own_file
from api.http.guards import Books
from api.http.operation_routes import recent_actions, recent_runs, run_with_steps
from api.shared.access import receipt_for
from api.shared.changes import changes_of
from api.shared.disclosure import Disclosure
from api.shared.output import plain_cells
from contracts.access import Caller
from contracts.columns import Column
from contracts.kinds import Kind, kind_named
from contracts.messages import FileOptions
from contracts.reports import Report
from contracts.reports.general import FILES, REJECTIONS
from workers.ingest.doors import receiving
from workers.ingest.doors.outcomes import is_refusal
from workers.ingest.intake.preview import preview
from workers.runtime.engine import scheduler
from workers.runtime.engine.clock import books_now
from workers.runtime.engine.status import market_now
from workers.store.files import StoredFile
from workers.store.snapshot import Snapshot

router = APIRouter(prefix="/console", include_in_schema=False)
_ROWS = 200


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
    options, disclosure = receiving.options_of(file), Disclosure(books_now(database), caller)
    seen = preview(
        Snapshot(database), file.name, lambda: io.BufferedReader(StoredFile(database, file.digest)), file.size, options
    )
    files, rejections = disclosure.own(FILES, seen.files), disclosure.own(REJECTIONS, seen.rejections)
    return render(
        request,
        "preview.html",
        caller,
        file=file,
        read=plain_grid(files.drop("file_id", "file", "sender").to_dicts()),
        sample=plain_grid(plain_cells(seen.sample).to_dicts()),
        rejections=plain_grid(rejections.drop("file", "sender").head(100).to_dicts()),
        usable=seen.files["accepted"].sum() != 0,
    )


@router.post("/files/{file_id}/confirm")
def confirm(file_id: Id, caller: Person, database: Books, form: Posted) -> Response:
    receiving.confirm(database, caller, file_id)
    return go(f"/console/files/{file_id}")


@router.get("/files/{file_id}")
def receipt(request: Request, file_id: Id, caller: Person, database: Books) -> Response:
    found = receipt_for(database, caller, own_file(database, caller, file_id))
    return render(request, "receipt.html", caller, receipt=found, grid_of=plain_grid)


def _sendable(caller: Caller, name: str) -> Kind:
    receiving.options_for(caller, FileOptions(kind=name))
    return kind_named(name)


def _label(column: Column) -> str:
    """In Spanish, the header that a file would have."""
    has_spanish_header = language.current() == "es" and column.aliases
    return language.as_label(column.aliases[0]) if has_spanish_header else language.heading(column.name)


@router.get("/send/{name}")
def row_form(request: Request, name: str, caller: Person, database: Books) -> Response:
    kind = _sendable(caller, name)
    stamped = (kind.sender, "at") if caller.participant else ()
    columns = [column for column in kind.columns if column.name not in stamped]
    given = {"at": f"{market_now(database):%Y-%m-%dT%H:%M:%S}"} | dict(request.query_params)
    return render(request, "row.html", caller, kind=kind, columns=columns, given=given, label=_label)


@router.post("/send/{name}")
def send_row(name: str, caller: Person, database: Books, form: Posted) -> Response:
    row = {column.name: str(form[column.name]) for column in _sendable(caller, name).columns if column.name in form}
    asked = FileOptions(kind=name, decimal=".", correct="correct" in form)
    content = json.dumps([row], ensure_ascii=False).encode(errors="replace")
    file = receiving.receive(database, caller, f"{name} from {caller.name}.json", io.BytesIO(content), asked)
    return go(f"/console/files/{file.id}")


@router.get("/approvals")
def approvals(request: Request, caller: Staff, database: Books) -> Response:
    actions = plain_grid(recent_actions(database, 50))
    return render(request, "approvals.html", caller, held=held_files(database), actions=actions)


@router.get("/approvals/{file_id}")
def approval(request: Request, file_id: Id, caller: Staff, database: Books) -> Response:
    def table(rows: pl.DataFrame) -> tuple[Grid, int]:
        return plain_grid(plain_cells(rows.head(_ROWS)).to_dicts()), rows.height

    def unlinked(report: Report, rows: pl.DataFrame) -> tuple[Grid, int]:
        return replace(grid_of(report, rows.head(_ROWS)), links=None), rows.height

    file = own_file(database, caller, file_id)
    if file.status != "held":
        return go(f"/console/files/{file_id}")
    changes = changes_of(database, file)
    return render(
        request,
        "approval.html",
        caller,
        receipt=receipt_for(database, caller, file),
        is_correction=receiving.options_of(file).correct,
        changes=changes,
        is_refused=any(map(is_refusal, changes.results)),
        rows=[(kind, table(rows)) for kind, rows in changes.rows],
        replaced=[(kind, table(rows)) for kind, rows in changes.replaced],
        rejections=table(changes.rejections.drop("file", "sender")),
        reports=[
            (report, unlinked(report, before), unlinked(report, after)) for report, before, after in changes.reports
        ],
        grid_of=plain_grid,
    )


@router.post("/approvals/{file_id}")
def decide(file_id: Id, caller: Operator, database: Books, form: Posted) -> Response:
    receiving.decide(database, caller, file_id, approve=form.get("decision") == "approve")
    return go(f"/console/files/{file_id}")


@router.post("/settings")
def propose_settings(caller: Operator, database: Books, form: Posted) -> Response:
    file = receiving.propose_settings(database, caller, str(form.get("settings", "")).encode(errors="replace"))
    return go(f"/console/files/{file.id}")


@router.post("/files/{file_id}/retry")
def retry_file(file_id: Id, caller: Operator, database: Books, form: Posted) -> Response:
    receiving.retry(database, caller, file_id)
    return go(f"/console/files/{file_id}")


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
