"""Turns a chunk of text cells into typed rows of a kind, each bad one with its column and reason."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import polars as pl

from contracts.columns import Column, Type
from contracts.errors import FileRefused
from workers.ingest.cells.dates import has_offset
from workers.ingest.cells.layout import Layout
from workers.ingest.cells.reading import read_cell, read_column
from workers.ingest.cells.style import Style
from workers.runtime.toolkit.intake_context import refuse

_TOTALS = r"(?i)^(?:grand |sub)?total(?:es| general)?:?$"


class Parsed(NamedTuple):
    rows: pl.DataFrame  # with `line`, `error` and `error_column`
    left_out: list[int]  # the lines of totals and repeated headers
    distinct: dict[str, Sequence[Any]]  # per column of codes, where it is known without a further pass


def parse_chunk(chunk: pl.DataFrame, layout: Layout, style: Style) -> Parsed:
    distinct = {}
    rows = chunk.select("line", "error", error_column=pl.lit(None, pl.String))
    for column in layout.kind.columns:
        fallback = _fallback(column, layout, style)
        if column.name not in layout.positions:
            rows = rows.with_columns(pl.lit(fallback, column.dtype).alias(column.name))
            continue
        values, errors, distinct[column.name] = read_column(_cells(chunk, rows, column, layout), column, style)
        if errors is not None:
            rows = refuse(rows, pl.lit(errors).is_not_null(), column.name, pl.lit(errors))
        if values.has_nulls() and fallback is not None:
            values = values.fill_null(pl.lit(fallback, column.dtype))
        rows = rows.with_columns(values.alias(column.name))
        if column.required and values.has_nulls():
            rows = refuse(rows, pl.col(column.name).is_null(), column.name, "it is empty")
    rows = _shift_dates(chunk, rows, layout, style)
    if rows["error"].null_count() == rows.height:
        return Parsed(rows, [], distinct)
    return Parsed(*_without_furniture(chunk, rows, layout), {})


def _fallback(column: Column, layout: Layout, style: Style) -> object:
    text = layout.constants.get(column.name, column.default)
    try:
        return None if text is None else read_cell(text, column, Style(".", style.month_first, style.zone))
    except ValueError as error:
        raise FileRefused(f"its feed's constant for {column.name}: {error}", column=column.name) from None


def _cells(chunk: pl.DataFrame, rows: pl.DataFrame, column: Column, layout: Layout) -> pl.Series:
    """A time of day with an offset gets its row's date in front, since the offset to market time depends on it."""
    cells = chunk[f"c{layout.positions[column.name]}"]
    day = layout.kind.dated_by[0] if layout.kind.dated_by[1:] == (column.name,) else None
    if day is None or day not in rows.columns or not _has_offsets(cells):
        return cells
    bare = has_offset(cells) & cells.str.contains(r"^\s*[0-9]{1,2}:")
    return pl.select(
        pl.when(bare).then(rows[day].cast(pl.String) + "T" + cells.str.strip_chars()).otherwise(cells)
    ).to_series()


def _has_offsets(cells: pl.Series) -> bool:
    return bool((cells.str.len_bytes() != 8).any() and has_offset(cells).any())


def _shift_dates(chunk: pl.DataFrame, rows: pl.DataFrame, layout: Layout, style: Style) -> pl.DataFrame:
    """Where a trade's date cell holds its time too and there is no column for that, keep the time."""
    if len(layout.kind.dated_by) != 2:
        return rows
    day, time = layout.kind.dated_by
    if time in layout.positions or day not in layout.positions:
        return rows
    cells = chunk[f"c{layout.positions[day]}"]
    timed = cells.str.contains(":", literal=True)
    if not timed.any():
        return rows
    times = read_column(cells.set(~timed.fill_null(False), None), Column(time, Type.TIME), style).values
    return rows.with_columns(pl.when(times.to_physical() != 0).then(times).alias(time))


def _without_furniture(chunk: pl.DataFrame, rows: pl.DataFrame, layout: Layout) -> tuple[pl.DataFrame, list[int]]:
    """Blank rows, totals and a repeated header fail as rows, but are not mistakes."""
    cells = [pl.col(f"c{index}").str.strip_chars().fill_null("") for index in range(len(layout.header))]
    first = pl.coalesce(pl.when(cell != "").then(cell) for cell in cells)
    filled = pl.sum_horizontal(cell != "" for cell in cells)
    repeated = pl.all_horizontal(cell == name for cell, name in zip(cells, layout.header, strict=True))
    bad = chunk.filter(rows["error"].is_not_null()).select(
        "line", first=first, filled=filled, repeated=repeated, well_formed=pl.col("error").is_null()
    )
    total = pl.col("first").str.contains(_TOTALS) & (pl.col("filled") < len(cells)) & pl.col("well_formed")
    skipped = bad.filter(pl.col("repeated") | total)["line"]
    blank = bad.filter(pl.col("filled") == 0)["line"]
    return rows.filter(~pl.col("line").is_in(pl.concat([skipped, blank]).implode())), skipped.to_list()
