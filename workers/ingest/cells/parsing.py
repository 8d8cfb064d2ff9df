"""Turns a chunk of text cells into typed rows of a kind, each bad one with its column and reason."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import polars as pl

from contracts.columns import Column, Type
from contracts.errors import FileRefused
from workers.ingest.cells.amounts import with_chosen_amounts, with_stated_currencies
from workers.ingest.cells.dates import has_offset, has_time
from workers.ingest.cells.furniture import without_furniture
from workers.ingest.cells.layout import Layout
from workers.ingest.cells.reading import read_cell, read_column
from workers.ingest.cells.style import Style
from workers.ingest.formats.table import THEN_TIME
from workers.runtime.toolkit.intake_context import refuse


class Parsed(NamedTuple):
    rows: pl.DataFrame  # with `line`, `error` and `error_column`
    left_out: list[int]  # the lines of totals and repeated headers
    distinct: dict[str, Sequence[Any]]  # per column of codes, where it is known without a further pass


def parse_chunk(chunk: pl.DataFrame, layout: Layout, style: Style) -> Parsed:
    as_written, chunk = chunk, with_chosen_amounts(chunk, layout)
    distinct = {}
    rows = chunk.select("line", "error", error_column=pl.lit(None, pl.String))
    may_be_stated = layout.currency_columns()
    for column in layout.kind.columns:
        fallback = _fallback(column, layout, style)
        if column.name not in layout.positions:
            rows = rows.with_columns(pl.lit(fallback, column.dtype).alias(column.name))
            continue
        cells = _cells(chunk, rows, column, layout)
        values, errors, distinct[column.name] = read_column(cells, column, _style_of(column.name, layout, style))
        if errors is not None:
            rows = refuse(rows, pl.lit(errors).is_not_null(), column.name, pl.lit(errors))
        if values.has_nulls() and fallback is not None:
            values = values.fill_null(pl.lit(fallback, column.dtype))
        rows = rows.with_columns(values.alias(column.name))
        if column.required and values.has_nulls() and column.name not in may_be_stated:
            rows = refuse(rows, pl.col(column.name).is_null(), column.name, "it is empty")
    rows = with_stated_currencies(rows, chunk, layout, {name for name, values in distinct.items() if values})
    for column in layout.kind.columns:
        if column.required and column.name in may_be_stated and rows[column.name].has_nulls():
            rows = refuse(rows, pl.col(column.name).is_null(), column.name, "it is empty")
    rows = _with_time_of_date(chunk, rows, layout, style)
    if layout.by_currency:
        chunk = as_written.join(chunk, on="line", how="semi", maintain_order="left")
    all_good = rows["error"].null_count() == rows.height
    rows, left_out = without_furniture(chunk, rows, layout)
    return Parsed(rows, left_out, distinct if all_good and not left_out else {})


def _style_of(name: str, layout: Layout, style: Style) -> Style:
    """The file's style, with what that column's header says."""
    heading = layout.heading(name)
    month_first = style.month_first if heading.month_first is None else heading.month_first
    return replace(style, month_first=month_first, scale=heading.scale, written_in=heading.zone)


def _fallback(column: Column, layout: Layout, style: Style) -> object:
    text = layout.constants.get(column.name, column.default)
    try:
        return None if text is None else read_cell(text, column, Style(".", style.month_first, style.zone))
    except ValueError as error:
        raise FileRefused(f"its feed's constant for {column.name}: {error}", column=column.name) from None


def _cells(chunk: pl.DataFrame, rows: pl.DataFrame, column: Column, layout: Layout) -> pl.Series:
    """A date and a time that stand in two columns are joined, where the one cannot be read without the other."""
    cells = chunk[f"c{layout.positions[column.name]}"]
    if column.name in layout.time_positions:
        times = chunk[f"c{layout.time_positions[column.name]}"].fill_null("")
        return cells + THEN_TIME + times
    day, time = layout.kind.dated_by if len(layout.kind.dated_by) == 2 else (None, None)
    if column.name != time or day not in rows.columns:
        return cells
    # The way from another zone to market time depends on the date.
    if layout.heading(column.name).zone is None and not _has_offsets(cells):
        return cells
    dates = chunk[f"c{layout.positions[day]}"] if day in layout.time_positions else rows[day].cast(pl.String)
    return (dates + THEN_TIME + cells).zip_with(cells.str.strip_chars() != "", cells).fill_null(cells)


def _has_offsets(cells: pl.Series) -> bool:
    return bool((cells.str.len_bytes() != len("hh:mm:ss")).any() and has_offset(cells).any())


def _with_time_of_date(chunk: pl.DataFrame, rows: pl.DataFrame, layout: Layout, style: Style) -> pl.DataFrame:
    """Where a trade's date cell holds its time too and there is no column for that, keep the time."""
    if len(layout.kind.dated_by) != 2:
        return rows
    day, time = layout.kind.dated_by
    if time in layout.positions or day not in layout.positions:
        return rows
    cells = chunk[f"c{layout.positions[day]}"]
    timed = has_time(cells)
    if not timed.any():
        return rows
    moments = read_column(cells.set(~timed, None), Column(time, Type.MOMENT), _style_of(day, layout, style)).values
    return rows.with_columns(pl.coalesce(moments.dt.time(), pl.col(time)).alias(time))
