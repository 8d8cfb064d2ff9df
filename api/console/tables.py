"""Filters and sorts a report's rows by what a person types."""

import re
from collections.abc import Mapping
from datetime import date
from decimal import Decimal

import polars as pl

from api.shared.cells import shower_of
from api.shared.output import as_text
from contracts.columns import NUMERIC, Column, Type, fold
from contracts.errors import UsageError
from contracts.reports import Report

_DAY_FIRST = re.compile(r"(\d{1,2})[/.-](\d{1,2})[/.-](\d{4}|\d\d)(?:[ T]+(\d\d?:\d\d.*))?")
_MONTH = re.compile(r"(\d{1,2})/(\d{4})")
_FIGURE = re.compile(r"-?(\d{1,3}(,\d{3})+|\d+)(\.\d+)?")
_FIGURE_WITH_COMMA = re.compile(r"-?(\d{1,3}(\.\d{3})+|\d+),\d+")


def _column(report: Report, name: str) -> Column:
    for column in report.columns:
        if column.name == name:
            return column
    raise UsageError(f"{report.name} has no column {name!r}; its columns are {', '.join(report.schema)}")


def _as_iso(typed: str) -> str:
    """The start of an ISO date and time: 05/09/2025 is the fifth of September, and 09/2025 that whole month."""
    if parts := _DAY_FIRST.fullmatch(typed):
        day, month, year, time = parts.groups()
        try:
            iso = date(int(year if len(year) == 4 else f"20{year}"), int(month), int(day)).isoformat()
        except ValueError:
            return typed
        return f"{iso}T{time if time.index(':') == 2 else '0' + time}" if time else iso
    if parts := _MONTH.fullmatch(typed):
        month, year = parts.groups()
        return f"{year}-{int(month):02}"
    return typed.replace(" ", "T")


def _as_figure(typed: str) -> Decimal | None:
    if _FIGURE.fullmatch(typed):
        return Decimal(typed.replace(",", ""))
    if _FIGURE_WITH_COMMA.fullmatch(typed):
        return Decimal(typed.replace(".", "").replace(",", "."))
    return None


def _matches(column: Column, cells: pl.Series, typed: str) -> pl.Series:
    """For each cell, as it is written, whether it is what was typed."""
    if column.type in (Type.DATE, Type.MOMENT):
        return cells.str.starts_with(_as_iso(typed))
    if column.type in NUMERIC:
        figure = _as_figure(typed)
        if figure is None:
            return cells.is_in([])
        whole, _, decimals = f"{figure:f}".partition(".")
        significant = decimals.rstrip("0")
        return cells.str.contains(rf"^{whole}\.{significant}0*$" if significant else rf"^{whole}(\.0*)?$")
    show = shower_of(column)
    if show is str and column.type is not Type.TEXT:
        return cells.str.to_lowercase() == typed.lower()
    wanted, found = fold(typed) or typed, []
    for cell in cells.drop_nulls().unique():
        spellings = (fold(cell), fold(show(cell)))
        if any(wanted in each if column.type is Type.TEXT else wanted == each for each in spellings):
            found.append(cell)
    return cells.is_in(found)


def matching(report: Report, rows: pl.DataFrame, where: Mapping[str, str], anywhere: str = "") -> pl.DataFrame:
    """The rows that have each value in its column, and `anywhere` in any."""
    for name, typed in where.items():
        column = _column(report, name)
        rows = rows.filter(_matches(column, as_text(report, rows)[name], typed))
    if not anywhere:
        return rows
    cells = as_text(report, rows)
    is_a_day = bool(re.search(r"\d[/-]\d", anywhere))  # a bare 2 is no search for every date of this millennium
    columns = [column for column in report.columns if is_a_day or column.type not in (Type.DATE, Type.MOMENT)]
    hits = pl.DataFrame({column.name: _matches(column, cells[column.name], anywhere) for column in columns})
    return rows.filter(hits.select(pl.any_horizontal(pl.all())).to_series())


def ordered(report: Report, rows: pl.DataFrame, sort: str = "") -> pl.DataFrame:
    """By a column, or by `-column` from the top; by default the newest first."""
    if not sort:
        leading = _column(report, report.key[0])
        is_dated = leading.type in (Type.DATE, Type.MOMENT) or leading.name in ("file_id", "seq")
        return rows.sort(leading.name, descending=True, maintain_order=True) if is_dated else rows
    column = _column(report, sort.removeprefix("-"))
    by = [pl.col(column.name)]
    if column.type in (Type.FIGURE, Type.ID):  # held as text, though 9 comes before 10
        by.insert(0, pl.col(column.name).cast(pl.Float64, strict=False))
    return rows.sort(by, descending=sort.startswith("-"), nulls_last=True, maintain_order=True)
