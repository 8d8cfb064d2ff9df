"""Turns a template and its figures into a page. Everything is escaped, so users' text stays text."""

import hashlib
import hmac
import re
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlencode

import polars as pl
from fastapi import Request
from fastapi.responses import HTMLResponse
from jinja2 import Environment, PackageLoader, StrictUndefined

from api import language
from api.shared.cells import shower_by_name, shower_of, state, when
from api.shared.output import as_text, figure_columns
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
_LOOKED_UP = (Type.ID, Type.PARTICIPANT, Type.INSTRUMENT)
# Services and reports whose rows are records, and no result of a rule.
_UNEXPLAINED = {"intake", "registers", "notices", "attention", "ledger", "balances", "restatements", "bids"}


@dataclass
class Grid:
    """Rows as a page shows them."""

    columns: list[str]
    rows: list[list[str]]
    numeric: list[bool]
    links: list[str] | None = None  # to each row's explanation
    searchable: tuple[str, ...] = ()  # the columns whose cells can be looked up


def explanation_links(report: Report, rows: pl.DataFrame) -> list[str]:
    keys = as_text(report, rows).select(report.key).fill_null("").to_dicts()
    known = ({name: cell for name, cell in key.items() if cell != MASK} for key in keys)
    return [f"/console/explain/{report.name}?{urlencode(key)}" for key in known]


def grid_of(report: Report, rows: pl.DataFrame) -> Grid:
    showers = [shower_of(column) for column in report.columns]
    text = as_text(report, rows).fill_null("")
    return Grid(
        text.columns,
        [[show(cell) for show, cell in zip(showers, row, strict=True)] for row in text.iter_rows()],
        [column.type in NUMERIC for column in report.columns],
        None if {report.service, report.name} & _UNEXPLAINED else explanation_links(report, rows),
        tuple(column.name for column in report.columns if column.type in _LOOKED_UP),
    )


def plain_grid(rows: list[dict[str, Any]]) -> Grid:
    columns = list(rows[0]) if rows else []
    cells = {name: ["" if row[name] is None else str(row[name]) for row in rows] for name in columns}
    figures = figure_columns(cells)
    shown = [map(shower_by_name(name, name in figures), cells[name]) for name in columns]
    return Grid(columns, [list(row) for row in zip(*shown, strict=True)], [name in figures for name in columns])


def asked_language(request: Request) -> str | None:
    chosen = request.cookies.get(LANGUAGE_COOKIE)
    return chosen if chosen in language.LANGUAGES else language.preferred(request.headers.get("accept-language", ""))


def language_of(request: Request) -> str:
    return asked_language(request) or language.current()


def form_token(request: Request) -> str:
    """Only a page that was served to the key's holder can know it."""
    return hmac.new(request.cookies.get(KEY_COOKIE, "").encode(errors="replace"), b"form", hashlib.sha256).hexdigest()


def services_of(caller: Caller) -> list[str]:
    offered = {report.service for report in all_reports().values() if caller.may_read(report)}
    last = [name for name in ("intake", "general") if name in offered]
    return [*(name for name in _SERVICE_ORDER if name in offered), *sorted(offered - {*_SERVICE_ORDER, *last}), *last]


def _title(declared: Report | Kind) -> str:
    if isinstance(declared, Kind):
        return language.value(declared.name)
    return language.as_label(declared.spanish if language.current() == "es" and declared.spanish else declared.name)


def _given_name(name: str) -> str:
    """A file's or a sender's. Only the names that we make up are translated."""
    is_ours = name == "drop folder" or re.fullmatch(r"[a-z_]+ from [\w-]+\.json", name)
    return language.say(name) if is_ours else name


def render(request: Request, template: str, caller: Caller | None, status: int = 200, **figures: Any) -> HTMLResponse:
    page = _TEMPLATES.get_template(template).render(
        _=language.say,
        term=language.heading,
        value=state,
        when=when,
        named=_given_name,
        title=_title,
        language=language.current(),
        mask=MASK,
        caller=caller,
        services=services_of(caller) if caller else [],
        path=request.url.path,
        token=form_token(request),
        **figures,
    )
    return HTMLResponse(page.encode(errors="replace"), status)


def error_page(request: Request, status: int, detail: str) -> HTMLResponse:
    return render(request, "error.html", getattr(request.state, "caller", None), status, detail=detail)
