"""One box finds a trade, a participant, an instrument, a bid, a contract or a file, in all that the caller may read."""

import re
from dataclasses import dataclass
from datetime import datetime

import polars as pl
from sqlmodel import col, or_, select

from api.http.file_routes import may_open
from api.shared.disclosure import Disclosure
from contracts.access import MASK
from contracts.columns import Column, Type
from contracts.reports import Report, all_reports
from contracts.reports.general import LEDGER
from workers.store.tables import File

_NAMING = (Type.ID, Type.PARTICIPANT, Type.INSTRUMENT, Type.ASSET)
_BY_PART = ("file", "name")  # a part of these is enough
# The reports that say what a thing is, with the columns that name it.
_REGISTERS = {
    "trade_states": ("trade_id",),
    "fx_status": ("trade_id",),
    "participants": ("participant", "name"),
    "instruments": ("instrument", "isin"),
    "bids": ("bid_id",),
    "contracts": ("contract",),
    "contract_states": ("contract",),
    "files": ("file",),
}
_MOST_FILES = 20


@dataclass
class Found:
    report: Report
    rows: pl.DataFrame
    first: datetime  # the earliest day or moment in them


def _naming(column: Column, typed: str) -> pl.Expr | None:
    cells = pl.col(column.name).str.to_lowercase()
    if column.name in _BY_PART:
        return cells.str.contains(typed, literal=True) if len(typed) > 2 else cells == typed
    if column.type in _NAMING or column.name in ("isin", "holder"):
        return cells == typed
    if column.name == "text":  # as a word of its own, and not as a part of a figure or a date
        return cells.str.contains(rf"(^|[\s(]){pl.escape_regex(typed)}[.,;:)]?(\s|$)")
    return None


def _first_moment(report: Report, rows: pl.DataFrame) -> datetime:
    dated = [column.name for column in report.columns if column.type in (Type.DATE, Type.MOMENT)]
    found: datetime | None = rows.select(pl.col(dated[0]).cast(pl.Datetime).min()).item() if dated else None
    return found or datetime.max


def search(disclosure: Disclosure, typed: str) -> tuple[list[Found], list[Found]]:
    """The rows that say what it is, and then its history: every other report that names it, earliest first."""
    typed, identity, history = typed.strip().lower(), list[Found](), list[Found]()
    for report in all_reports().values():
        tests = {column.name: _naming(column, typed) for column in report.columns}
        naming = {name: test for name, test in tests.items() if test is not None}
        if not naming or typed in ("", MASK) or not disclosure.caller.may_read(report):
            continue
        rows = disclosure.read(report).filter(pl.any_horizontal(naming.values()))
        if rows.height:
            is_its_register = any(rows.filter(naming[name]).height for name in _REGISTERS.get(report.name, ()))
            (identity if is_its_register else history).append(Found(report, rows, _first_moment(report, rows)))
    return identity, sorted(history, key=lambda each: (each.report is LEDGER, each.first, each.report.place))


def files_named(disclosure: Disclosure, typed: str) -> list[File]:
    """By a part of the name or by number, whether or not they have gone in. Newest first."""
    typed = typed.strip().replace("\0", "")
    tests = [col(File.name).icontains(typed, autoescape=True)] if len(typed) > 2 else []
    if re.fullmatch("[0-9]{1,9}", typed):
        tests.append(col(File.id) == int(typed))
    if not tests:
        return []
    query = select(File).where(or_(*tests), File.status != "draft").order_by(col(File.id).desc())
    with disclosure.books.snapshot.database.read() as session:
        return [file for file in session.exec(query) if may_open(disclosure.asker, file)][:_MOST_FILES]
