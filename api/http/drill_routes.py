"""Drills, for operators and supervisors."""

import datetime
import threading
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException
from pydantic import BaseModel, Field

from api.http.guards import Books, Staff
from api.language import say
from api.shared.drills import Findings, day_of, scenario_of, try_each, try_one
from api.shared.output import plain_cells
from workers.store.database import Database

router = APIRouter(tags=["operation"])
_ONE_AT_A_TIME = threading.Lock()


class DrillRequest(BaseModel, extra="forbid"):
    date: datetime.date | None = Field(None, description="By default the last day that has run.")
    fail: list[str] = Field([], description="Participants that pay no cash.")
    move: list[str] = Field([], description="PERCENT for all prices, or NAME=PERCENT for an instrument or a rate.")
    set: list[str] = Field([], description="PARAMETER=VALUE.")
    each: bool = Field(False, description="Try every participant's default, and the worst pairs.")
    optimise: bool = Field(True, description="Also show what the optimiser would settle.")
    rows: Annotated[int, Field(ge=1, le=100_000, description="The most rows of each table.")] = 1000


def findings_of(database: Database, asked: DrillRequest, for_people: bool = True) -> Findings:
    scenario = scenario_of(asked.fail, asked.move, asked.set)
    if not _ONE_AT_A_TIME.acquire(blocking=False):
        raise HTTPException(429, "another drill is running; try again when it has ended", {"Retry-After": "5"})
    try:
        day = day_of(database, asked.date)
        return try_each(day, scenario) if asked.each else try_one(day, scenario, asked.optimise, for_people)
    finally:
        _ONE_AT_A_TIME.release()


@router.post("/drill")
def drill(asked: DrillRequest, caller: Staff, database: Books) -> dict[str, Any]:
    """Rehearse a default, a move in prices or another parameter on a day. It changes nothing in the books."""
    found = findings_of(database, asked, for_people=False)
    tables = {
        name: {"total": table.height, "rows": plain_cells(table.head(asked.rows)).to_dicts()}
        for name, table in found.tables.items()
    }
    return {"findings": [{"label": say(label), "text": say(text)} for label, text in found.lines], "tables": tables}
