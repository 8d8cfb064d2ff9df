"""Cells as people read them: grouped figures, local dates, and states and sentences in their language."""

import re
from collections.abc import Callable
from functools import cache

from api import language
from api.language.messages import spanish_date
from api.shared.output import grouped
from contracts.access import MASK
from contracts.columns import NUMERIC, Column, Type
from contracts.kinds import all_kinds
from contracts.reports import all_reports

Show = Callable[[str], str]
_CODED = ("service", "subject", "kind", "book", "account", "role", "action", "status", "outcome")  # our own codes
_SENTENCES = ("text", "reason", "notes", "read_as", "memo", "movement", "measure", "error", "detail", "holds")
_NUMBERED = ("file_id", "line", "seq", "entry", "number")  # whole numbers that name, and do not count
_MOMENT = re.compile(r"(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(:\d\d)?(Z)?)?")


def when(written: str) -> str:
    """An ISO date, or date and time. Seconds are shown where there are some."""
    parts = _MOMENT.fullmatch(written)
    if not parts:
        return written
    day, minute, seconds, in_utc = parts.groups()
    day = spanish_date(day) if language.current() == "es" else day
    if minute is None:
        return day
    return f"{day} {minute}{'' if seconds in (None, ':00') else seconds}{' UTC' if in_utc else ''}"


def state(code: str) -> str:
    """Only a code of ours, which is in lower case. A rating such as `AA` or a bank's account stays as it is."""
    is_ours = code != MASK and re.fullmatch(r"[a-z][a-z_ ]*", code)
    return language.value(code) if is_ours else code


def shower_of(column: Column) -> Show:
    if column.type in NUMERIC:
        return str if column.name in _NUMBERED else grouped
    if column.type in (Type.DATE, Type.MOMENT):
        return when
    if column.type in (Type.CHOICE, Type.FLAG) or (column.type is Type.CODE and column.name in _CODED):
        return state
    return language.say if column.type is Type.TEXT and column.name not in ("file", "column") else str


def shower_by_name(name: str, is_figure: bool) -> Show:
    """For a table that is no report, and whose columns are known by name alone."""
    if is_figure:
        return str if name in _NUMBERED else grouped
    if name in _SENTENCES:
        return language.say
    if name in _CODED or name in _choice_columns():
        return state
    return lambda cell: state(cell.lower()) if cell in ("true", "false", "True", "False") else when(cell)


@cache
def _choice_columns() -> frozenset[str]:
    declared = [*(kind.columns for kind in all_kinds().values()), *(each.columns for each in all_reports().values())]
    return frozenset(column.name for columns in declared for column in columns if column.type is Type.CHOICE)


def table_title(name: str) -> str:
    """Of a report or a kind, as people read it."""
    report = all_reports().get(name)
    return language.as_label(report.spanish) if report and language.current() == "es" else language.value(name)
