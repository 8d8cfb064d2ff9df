"""Health, runs, the record of who did what, and the check of the books."""

import contextlib
from dataclasses import asdict
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Query, Request, Response
from sqlmodel import col, select

from api.http.file_routes import Id
from api.http.guards import Anyone, Books, Operator, Staff
from api.http.metrics import CONTENT_TYPE, measured
from api.language import say
from contracts.messages import QUEUES
from workers.audit import verify as audit
from workers.audit.checkpoints import Checkpoint, of_each_day
from workers.runtime.engine import scheduler, status
from workers.runtime.engine.broker import Broker
from workers.runtime.engine.driver import OUTAGES
from workers.store.database import Database
from workers.store.snapshot import head
from workers.store.tables import Action, DeadLetter, Run

router = APIRouter(tags=["operation"])
Limit = Annotated[int, Query(ge=1, le=1000)]
Offset = Annotated[int, Query(ge=0, lt=2**31)]


def readiness(database: Database, broker: Broker) -> dict[str, bool]:
    parts = dict.fromkeys(("database", "redis", *QUEUES), False)
    with contextlib.suppress(*OUTAGES):
        parts["database"] = head(database) >= 0
    with contextlib.suppress(*OUTAGES):
        parts |= {queue: bool(broker.hosts_serving(queue)) for queue in QUEUES} | {"redis": True}
    return parts


def recent_runs(database: Database, state: str | None, limit: int, offset: int = 0) -> list[dict[str, Any]]:
    query = select(Run).order_by(col(Run.id).desc()).offset(offset).limit(limit)
    with database.read() as session:
        return [status.described(run) for run in session.exec(query.where(Run.status == state) if state else query)]


def run_with_steps(database: Database, run_id: int) -> dict[str, Any]:
    with database.read() as session:
        found = session.get(Run, run_id)
    if found is None:
        raise HTTPException(404, f"there is no run {run_id}")
    return status.described(found) | {"steps": status.steps(database, found)}


def recent_actions(database: Database, limit: int, offset: int = 0) -> list[dict[str, Any]]:
    with database.read() as session:
        found = session.exec(select(Action).order_by(col(Action.id).desc()).offset(offset).limit(limit))
        return [
            {
                "recorded": f"{each.recorded:%Y-%m-%dT%H:%M:%S}Z",
                "actor": each.actor,
                "action": each.action,
                "detail": each.detail,
            }
            for each in found
        ]


def verdict(database: Database, replay: bool) -> dict[str, Any]:
    try:
        found = audit.examine(database, replay)
    except audit.Difference as difference:
        return {"holds": False, "difference": say(str(difference))}
    for breach in found.breaches:
        breach.text = say(breach.text)
    new = [breach.text for breach in found.breaches if not breach.is_inherited]
    return {"holds": not new} | ({"difference": new[0]} if new else {}) | asdict(found)


@router.get("/health")
def health() -> dict[str, str]:
    """The one route that needs no key."""
    return {"status": "ok"}


@router.get("/ready")
def ready(request: Request, response: Response, caller: Anyone, database: Books) -> dict[str, bool]:
    """Whether the database, Redis, each domain's worker and the clock answer; status 503 unless all do."""
    parts = readiness(database, request.app.state.broker)
    response.status_code = 200 if all(parts.values()) else 503
    return parts


@router.get("/openapi.json", include_in_schema=False)
def openapi(request: Request, caller: Anyone) -> dict[str, Any]:
    return dict(request.app.openapi())


@router.get("/metrics", response_class=Response)
def metrics(request: Request, caller: Staff, database: Books) -> Response:
    """For Prometheus."""
    return Response(measured(database, request.app.state.broker), media_type=CONTENT_TYPE)


@router.get("/runs")
def runs(
    caller: Staff,
    database: Books,
    state: Annotated[str | None, Query(alias="status", pattern="^(scheduled|waiting|running|done|parked)$")] = None,
    limit: Limit = 100,
    offset: Offset = 0,
) -> list[dict[str, Any]]:
    """Newest first."""
    return recent_runs(database, state, limit, offset)


@router.get("/runs/{run_id}")
def run(run_id: Id, caller: Staff, database: Books) -> dict[str, Any]:
    return run_with_steps(database, run_id)


@router.post("/runs/{run_id}/retry")
def retry(run_id: Id, caller: Operator, database: Books) -> dict[str, Any]:
    """Free a parked run, once its cause is mended."""
    if not scheduler.retry(database, run_id, caller.name):
        raise HTTPException(409, f"run {run_id} is not parked")
    return run_with_steps(database, run_id)


@router.get("/actions")
def actions(caller: Staff, database: Books, limit: Limit = 100, offset: Offset = 0) -> list[dict[str, Any]]:
    """Who did what, newest first."""
    return recent_actions(database, limit, offset)


@router.get("/dead-letters")
def dead_letters(caller: Staff, database: Books, limit: Limit = 20, offset: Offset = 0) -> list[dict[str, Any]]:
    """Queued messages that could not be used, newest first, each with its start."""
    with database.read() as session:
        found = session.exec(select(DeadLetter).order_by(col(DeadLetter.id).desc()).offset(offset).limit(limit))
        return [
            {
                "id": each.id,
                "recorded": each.recorded,
                "reason": each.reason,
                "start": each.body[:4000].decode(errors="replace"),
            }
            for each in found
        ]


@router.get("/checkpoints")
def checkpoints(caller: Staff, database: Books, limit: Limit = 100) -> list[Checkpoint]:
    """The checkpoint of each day's close, newest first. Keep them elsewhere, for `cuadre verify --against`."""
    return of_each_day(database)[::-1][:limit]


@router.post("/verify")
def verify(caller: Staff, database: Books, replay: bool = False) -> dict[str, Any]:
    """Check the ledger and the hash chain; with `replay`, every result too."""
    return verdict(database, replay)
