"""The pages that check and rehearse. They change nothing in the books."""

from fastapi import APIRouter, Request, Response

from api.console.rendering import plain_grid, render
from api.console.session import Posted, Staff
from api.http.drill_routes import DrillRequest, findings_of
from api.http.guards import Books
from api.http.operation_routes import verdict
from api.shared.cells import table_title
from api.shared.moments import parse_day

router = APIRouter(prefix="/console", include_in_schema=False)
_ROWS = 100


@router.get("/verify")
def verify_form(request: Request, caller: Staff) -> Response:
    return render(request, "verify.html", caller, verdict=None, breaches=[])


@router.post("/verify")
def verify(request: Request, caller: Staff, database: Books, form: Posted) -> Response:
    found = verdict(database, "replay" in form)
    breaches = [
        (breach, [(table_title(table), plain_grid(rows)) for table, rows in breach["rows"].items()])
        for breach in found.get("breaches", [])
    ]
    return render(request, "verify.html", caller, verdict=found, breaches=breaches)


@router.get("/drill")
def drill_form(request: Request, caller: Staff) -> Response:
    return render(request, "drill.html", caller, asked={}, lines=[], tables=[])


@router.post("/drill")
def drill(request: Request, caller: Staff, database: Books, form: Posted) -> Response:
    asked = {name: str(form.get(name, "")).strip() for name in ("date", "fail", "move", "set")}
    lists = {name: [each for each in asked[name].split(",") if each.strip()] for name in ("fail", "move", "set")}
    day = parse_day(asked["date"], "the day") if asked["date"] else None
    found = findings_of(database, DrillRequest.model_validate(lists | {"date": day, "each": "each" in form}))
    tables = [(title, plain_grid(rows.head(_ROWS).to_dicts()), rows.height) for title, rows in found.shown.items()]
    return render(request, "drill.html", caller, asked=asked, lines=found.lines, tables=tables)
