"""The pages that show the books: today, each service, each report and each explanation."""

from typing import Annotated
from urllib.parse import urlencode

import polars as pl
from fastapi import APIRouter, HTTPException, Query, Request, Response

from api.console.charts import charts_of
from api.console.rendering import grid_of, plain_grid, render, services_of
from api.console.session import Person
from api.console.today import today
from api.http.file_routes import held_files
from api.http.guards import Books
from api.http.operation_routes import readiness
from api.http.report_routes import column_filters, download, known_report
from api.shared.access import explanation_for, rows_for
from api.shared.moments import parse_moment
from api.shared.output import Format
from api.shared.reading import books_as_of, filtered
from api.shared.summary import parked_lines
from contracts.columns import Type
from contracts.kinds import all_kinds
from contracts.reports import Report, all_reports
from workers.runtime.engine.clock import books_now, read_clock
from workers.runtime.engine.status import market_now

router = APIRouter(prefix="/console", include_in_schema=False)
_PREVIEW, _PAGE = 6, 100


def _newest_first(report: Report, rows: pl.DataFrame) -> pl.DataFrame:
    dated = next(column for column in report.columns if column.name == report.key[0])
    is_dated = dated.type in (Type.DATE, Type.MOMENT) or dated.name in ("file_id", "seq")
    return rows.sort(dated.name, descending=True, maintain_order=True) if is_dated else rows


@router.get("")
def first_page(request: Request, caller: Person, database: Books) -> Response:
    books, now = books_now(database), market_now(database)
    parked = [text for _, text in parked_lines(database)]
    live = read_clock(database).epoch_wall is not None
    down = [part for part, up in readiness(database, request.app.state.broker).items() if live and not up]
    return render(
        request,
        "today.html",
        caller,
        now=now,
        zone=books.config.timezone,
        today=today(books, caller, now, len(parked) + len(down)),
        parked=parked if caller.is_staff else [],
        down=down if caller.is_staff else [],
        held=len(held_files(database)) if caller.is_staff else 0,
        charts=charts_of(books, caller, "securities"),
    )


@router.get("/services/{service}")
def service_page(request: Request, service: str, caller: Person, database: Books) -> Response:
    if service not in services_of(caller):
        raise HTTPException(404, "there is no such service")
    books, tables, others = books_now(database), [], []
    for report in sorted(all_reports().values(), key=lambda each: each.place):
        if report.service == service and caller.may_read(report):
            rows = rows_for(books, caller, report) if report.exported else None
            if rows is not None and rows.height:
                tables.append((report, grid_of(report, _newest_first(report, rows).head(_PREVIEW)), rows.height))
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
    report = known_report(name)
    where = {
        name: value.strip()
        for name, value in column_filters(request.query_params, ("page", "as_of", "format")).items()
        if value
    }
    books = books_as_of(database, parse_moment(as_of, "as of") if as_of else None)
    rows = filtered(report, rows_for(books, caller, report), where)
    if format:
        return download(report, rows, format)
    shown = _newest_first(report, rows).slice((page - 1) * _PAGE, _PAGE)
    query = urlencode(where | ({"as_of": as_of} if as_of else {}))
    figures = {"where": where, "as_of": as_of, "query": query, "page": page, "pages": -(-rows.height // _PAGE)}
    return render(
        request, "report.html", caller, 200, report=report, grid=grid_of(report, shown), total=rows.height, **figures
    )


@router.get("/explain/{name}")
def explanation_page(request: Request, name: str, caller: Person, database: Books) -> Response:
    report, keys = known_report(name), [f"{column}={value}" for column, value in request.query_params.items()]
    account = explanation_for(books_now(database), caller, report, keys, _PAGE)
    return render(request, "explain.html", caller, report=report, account=account, grid_of=plain_grid)


@router.get("/send")
def send_page(request: Request, caller: Person) -> Response:
    return render(request, "send.html", caller, kinds=[all_kinds()[name] for name in caller.sendable])
