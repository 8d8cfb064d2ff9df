"""The pages that show the books: today, each service, each report and each explanation."""

import math
from typing import Annotated
from urllib.parse import urlencode

from fastapi import APIRouter, HTTPException, Query, Request, Response

from api.console.charts import charts_of
from api.console.rendering import Grid, grid_of, plain_grid, render, services_of
from api.console.search import Found, files_named, search
from api.console.session import Person
from api.console.tables import matching, ordered
from api.console.today import today
from api.http.guards import Books
from api.http.operation_routes import readiness
from api.http.report_routes import column_filters, download, known_report
from api.shared.access import explanation_for, rows_for
from api.shared.disclosure import Disclosure
from api.shared.moments import parse_moment
from api.shared.output import Format
from api.shared.reading import books_as_of
from api.shared.summary import parked_lines
from contracts.kinds import all_kinds
from contracts.reports import Report, all_reports
from workers.runtime.engine.clock import books_now, read_clock
from workers.runtime.engine.status import market_now

router = APIRouter(prefix="/console", include_in_schema=False)
_PREVIEW, _OF_A_HISTORY, _PAGE = 6, 10, 100
_NOT_COLUMNS = ("page", "as_of", "format", "sort", "q")


@router.get("")
def first_page(request: Request, caller: Person, database: Books) -> Response:
    books, now = books_now(database), market_now(database)
    live = read_clock(database).epoch_wall is not None
    down = [part for part, up in readiness(database, request.app.state.broker).items() if not up] if live else []
    stuck = len(list(parked_lines(database))) + len(down)
    return render(
        request,
        "today.html",
        caller,
        now=now,
        zone=books.config.timezone,
        today=today(books, caller, now, stuck),
        down=down if caller.is_staff else [],
        watching="watch" in request.query_params,
        charts=charts_of(books, caller, "securities"),
    )


@router.get("/search")
def search_page(
    request: Request, caller: Person, database: Books, q: Annotated[str, Query(max_length=200)] = ""
) -> Response:
    def table(found: Found) -> tuple[Report, Grid, int]:
        return found.report, grid_of(found.report, found.rows.tail(_OF_A_HISTORY)), found.rows.height

    disclosure = Disclosure(books_now(database), caller)
    identity, history = search(disclosure, q)
    tables = {"identity": list(map(table, identity)), "history": list(map(table, history))}
    return render(request, "search.html", caller, 200, typed=q.strip(), files=files_named(disclosure, q), **tables)


@router.get("/services/{service}")
def service_page(request: Request, service: str, caller: Person, database: Books) -> Response:
    if service not in services_of(caller):
        raise HTTPException(404, "there is no such service")
    books, tables, others = books_now(database), [], []
    for report in sorted(all_reports().values(), key=lambda each: each.place):
        if report.service == service and caller.may_read(report):
            rows = rows_for(books, caller, report) if report.exported or service == "registers" else None
            if rows is not None and rows.height:
                tables.append((report, grid_of(report, ordered(report, rows).head(_PREVIEW)), rows.height))
            else:
                others.append(report)
    return render(
        request,
        "service.html",
        caller,
        service=service,
        tables=tables,
        others=others,
        charts=charts_of(books, caller, service),
    )


@router.get("/reports/{name}")
def report_page(
    request: Request,
    name: str,
    caller: Person,
    database: Books,
    page: Annotated[int, Query(ge=1, le=10**7)] = 1,
    as_of: str = "",
    format: Format | None = None,
) -> Response:
    report, asked = known_report(name), request.query_params
    where = {name: typed.strip() for name, typed in column_filters(asked, _NOT_COLUMNS).items() if typed.strip()}
    anywhere, sort = asked.get("q", "").strip(), asked.get("sort", "")
    books = books_as_of(database, parse_moment(as_of, "as_of") if as_of else None)
    rows = matching(report, rows_for(books, caller, report), where, anywhere)
    if format:
        return download(report, ordered(report, rows, sort) if sort else rows, format)
    chosen = where | {name: typed for name, typed in (("as_of", as_of), ("q", anywhere)) if typed}
    return render(
        request,
        "report.html",
        caller,
        report=report,
        grid=grid_of(report, ordered(report, rows, sort).slice((page - 1) * _PAGE, _PAGE)),
        total=rows.height,
        chosen=chosen,
        query=urlencode(chosen),
        sort=sort,
        page=page,
        pages=math.ceil(rows.height / _PAGE),
    )


@router.get("/explain/{name}")
def explanation_page(request: Request, name: str, caller: Person, database: Books) -> Response:
    report, keys = known_report(name), [f"{column}={value}" for column, value in request.query_params.items()]
    account = explanation_for(books_now(database), caller, report, keys, _PAGE)
    return render(request, "explain.html", caller, report=report, account=account, grid_of=plain_grid)


@router.get("/send")
def send_page(request: Request, caller: Person) -> Response:
    return render(request, "send.html", caller, kinds=[all_kinds()[name] for name in caller.sendable])
