"""Reports and explanations out."""

import io
import zipfile
from collections.abc import Mapping
from datetime import date
from typing import Annotated, Any

import polars as pl
from fastapi import APIRouter, HTTPException, Query, Request, Response

from api.http.guards import Books, Member, Reader
from api.iso20022 import Unwritten, documents
from api.iso20022.stored import withheld_payments
from api.language import say
from api.shared.access import explanation_for, rows_for
from api.shared.disclosure import Disclosure
from api.shared.moments import parse_moment
from api.shared.output import Format, encode, json_rows
from api.shared.reading import books_as_of, filtered
from contracts.reports import Report, all_reports
from workers.runtime.engine.clock import books_now

router = APIRouter(tags=["reports"])
MEDIA = {
    "csv": "text/csv; charset=utf-8",
    "json": "application/json",
    "parquet": "application/vnd.apache.parquet",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}
_PAGE = 1000
_NOT_FILTERS = ("format", "limit", "offset", "from", "until", "as_of")


def known_report(name: str) -> Report:
    if name not in all_reports():
        raise HTTPException(404, "there is no such report; /reports lists them")
    return all_reports()[name]


def download(report: Report, rows: pl.DataFrame, format: Format) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{report.name}.{format}"'}
    return Response(encode(report, rows, format), media_type=MEDIA[format], headers=headers)


def column_filters(query: Mapping[str, str], others: tuple[str, ...]) -> dict[str, str]:
    return {name: value for name, value in query.items() if name not in others}


@router.get("/reports")
def reports(caller: Reader) -> list[dict[str, Any]]:
    """The reports that you may read."""
    return [
        {
            "name": each.name,
            "service": each.service,
            "about": say(each.about),
            "key": each.key,
            "columns": list(each.schema),
        }
        for each in all_reports().values()
        if caller.may_read(each)
    ]


@router.get("/reports/{name}", response_model=None)
def report(
    request: Request,
    name: str,
    caller: Reader,
    database: Books,
    format: Format = "json",
    limit: Annotated[int | None, Query(ge=1, le=100_000, description=f"By default {_PAGE} in JSON, else all.")] = None,
    offset: Annotated[int, Query(ge=0, lt=2**31)] = 0,
    first: Annotated[date | None, Query(alias="from")] = None,
    last: Annotated[date | None, Query(alias="until")] = None,
    as_of: Annotated[str | None, Query(description="A past date, or date and time.")] = None,
) -> Response | dict[str, Any]:
    """One report. Any further parameter is COLUMN=VALUE. In JSON, exact figures are strings."""
    chosen = known_report(name)
    moment = parse_moment(as_of, "as_of", books_now(database).config.timezone) if as_of else None
    rows = rows_for(books_as_of(database, moment), caller, chosen, first, last)
    rows = filtered(chosen, rows, column_filters(request.query_params, _NOT_FILTERS), first, last)
    if format != "json":
        return download(chosen, rows.slice(offset, limit), format)
    page = rows.slice(offset, limit or _PAGE)
    following = offset + page.height if offset + page.height < rows.height else None
    return {
        "report": name,
        "total": rows.height,
        "offset": offset,
        "next_offset": following,
        "rows": json_rows(chosen, page),
    }


@router.get("/explain/{name}")
def explain(
    request: Request,
    name: str,
    caller: Reader,
    database: Books,
    most_rows: Annotated[int, Query(ge=1, le=10_000)] = 100,
) -> dict[str, Any]:
    """How one row came about. Pick it out with COLUMN=VALUE parameters."""
    keys = [f"{column}={value}" for column, value in column_filters(request.query_params, ("most_rows",)).items()]
    return explanation_for(books_now(database), caller, known_report(name), keys, most_rows)


@router.get("/messages/{message}", response_class=Response)
def messages(
    message: str,
    caller: Member,
    database: Books,
    day: Annotated[date, Query(alias="date")],
    participant: str | None = None,
    header: Annotated[bool, Query(description="Wrap each with its business application header.")] = False,
    superseded: Annotated[bool, Query(description="Also those that later ones have replaced.")] = False,
) -> Response:
    """A day's ISO 20022 messages of one type, as a zip: secl.004, sese.024, sese.025, colr.003 or pacs.009."""
    packed, books = io.BytesIO(), books_now(database)
    addressee = Disclosure(books, caller).addressee(participant)
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        try:
            for document in documents(books, message, day, addressee, header=header, superseded=superseded):
                archive.writestr(document.name, document.content)
        except Unwritten as some:
            archive.writestr("unwritten.txt", "\n".join(some.faults) + "\n")
        if message == "pacs.009" and (withheld := withheld_payments(books, day, addressee)):
            # A cause may name other members, so one member's copy has only the ids.
            lines = (id if addressee else f"{id}: {say(cause)}" for id, cause in withheld.items())
            archive.writestr("withheld.txt", "\n".join(lines) + "\n")
    headers = {"Content-Disposition": f'attachment; filename="{message}-{day}.zip"'}
    return Response(packed.getvalue(), media_type="application/zip", headers=headers)
