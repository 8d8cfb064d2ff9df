"""Turns a template and its figures into a page. Everything is escaped, so users' text stays text."""

import hashlib
import hmac
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlencode

import polars as pl
from fastapi import Request
from fastapi.responses import HTMLResponse
from jinja2 import Environment, PackageLoader, StrictUndefined

from api.console.words import LANGUAGES, phrase, term
from api.shared.output import as_text, figure_columns, grouped
from contracts.access import MASK, Caller
from contracts.columns import NUMERIC, Type
from contracts.kinds import Kind
from contracts.reports import Report, all_reports

KEY_COOKIE, LANGUAGE_COOKIE = "cuadre_key", "cuadre_language"
_TEMPLATES = Environment(
    loader=PackageLoader("api.console"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_SERVICE_ORDER = (
    "securities",
    "fx",
    "lots",
    "fund",
    "guarantee",
    "auction",
    "bonds",
    "bursatility",
    "valuation",
    "margins",
)


@dataclass
class Grid:
    """Rows as a page shows them."""

    columns: list[str]
    rows: list[list[str]]
    numeric: list[bool]
    links: list[str] | None = None  # to each row's explanation


def grid_of(report: Report, rows: pl.DataFrame) -> Grid:
    text = as_text(report, rows).fill_null("")
    numeric = [column.type in NUMERIC for column in report.columns]
    moments = [column.type is Type.MOMENT for column in report.columns]
    cells = [
        [
            grouped(cell) if number else cell.replace("T", " ") if moment else cell
            for cell, number, moment in zip(row, numeric, moments, strict=True)
        ]
        for row in text.iter_rows()
    ]
    keys = (
        {name: cell for name, cell in row.items() if cell != MASK}
        for row in text.select(report.key).iter_rows(named=True)
    )
    links = [f"/console/explain/{report.name}?{urlencode(key)}" for key in keys]
    return Grid(text.columns, cells, numeric, links if report.service not in ("general", "intake") else None)


def plain_grid(rows: list[dict[str, Any]]) -> Grid:
    columns = list(rows[0]) if rows else []
    cells = [["" if value is None else str(value) for value in row.values()] for row in rows]
    figures = figure_columns({name: [row[place] for row in cells] for place, name in enumerate(columns)})
    numeric = [name in figures for name in columns]
    return Grid(
        columns,
        [[grouped(cell) if number else cell for cell, number in zip(row, numeric, strict=True)] for row in cells],
        numeric,
    )


def language_of(request: Request) -> str:
    chosen = request.cookies.get(LANGUAGE_COOKIE) or request.headers.get("accept-language", "en")[:2]
    return chosen if chosen in LANGUAGES else "en"


def form_token(request: Request) -> str:
    """Only a page that was served to the key's holder can know it."""
    return hmac.new(request.cookies.get(KEY_COOKIE, "").encode(errors="replace"), b"form", hashlib.sha256).hexdigest()


def services_of(caller: Caller) -> list[str]:
    offered = {report.service for report in all_reports().values() if caller.may_read(report)}
    last = [name for name in ("intake", "general") if name in offered]
    return [*(name for name in _SERVICE_ORDER if name in offered), *sorted(offered - {*_SERVICE_ORDER, *last}), *last]


def render(request: Request, template: str, caller: Caller | None, status: int = 200, **figures: Any) -> HTMLResponse:
    language = language_of(request)

    def title(declared: Report | Kind) -> str:
        in_spanish = declared.spanish if isinstance(declared, Report) else "".join(declared.aliases[:1])
        return term("en", in_spanish if language == "es" and in_spanish else declared.name)

    page = _TEMPLATES.get_template(template).render(
        _=lambda text: phrase(language, text),
        term=lambda name: term(language, name),
        title=title,
        language=language,
        caller=caller,
        services=services_of(caller) if caller else [],
        path=request.url.path,
        token=form_token(request),
        **figures,
    )
    return HTMLResponse(page.encode(errors="replace"), status)


def error_page(request: Request, status: int, detail: str) -> HTMLResponse:
    return render(request, "error.html", getattr(request.state, "caller", None), status, detail=detail)
