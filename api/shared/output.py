"""Writes a report as CSV, JSON, Parquet or Excel."""

import io
import json
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Literal

import polars as pl

from api import language
from contracts.columns import NUMERIC, Column, Type
from contracts.errors import UsageError
from contracts.money import currencies
from contracts.reports import Report

Format = Literal["csv", "json", "parquet", "xlsx"]
_EXCEL_ROWS = 1_048_575
_EXCEL_DIGITS = 15
_AS_GIVEN = ("file", "column")  # text that the sender chose
_CODES = ("buyer", "seller", "borrower", "lender", "bidder", "failing", "contract", "instrument", "line", "id")


def as_text(report: Report, rows: pl.DataFrame) -> pl.DataFrame:
    """Every cell as it is written: ISO dates and plain decimals."""
    return rows.select(_text(column, rows).alias(column.name) for column in report.columns)


def worded(report: Report, rows: pl.DataFrame) -> pl.DataFrame:
    """With reasons, notices and other sentences in the reader's language. Codes and states stay, for programs."""
    return in_language(rows, [column.name for column in report.columns if column.type is Type.TEXT])


def in_language(rows: pl.DataFrame, columns: Iterable[str]) -> pl.DataFrame:
    if language.current() == "en":
        return rows
    for name in (name for name in columns if name in rows.columns and name not in _AS_GIVEN):
        texts = rows[name].drop_nulls().unique()
        rows = rows.with_columns(pl.col(name).replace({text: language.say(text) for text in texts}))
    return rows


def _text(column: Column, rows: pl.DataFrame) -> pl.Expr:
    cells = pl.col(column.name)
    if column.type is Type.MOMENT:
        return cells.dt.to_string("%Y-%m-%dT%H:%M:%S")
    if column.type is Type.STATISTIC:
        exact = cells.cast(pl.Decimal(38, 10 if column.places is None else column.places), strict=False).cast(pl.String)
        return exact if column.places is not None else _trimmed(exact)
    text = cells.cast(pl.String)
    if column.type is Type.NUMBER and column.places is None:
        return _trimmed(text)
    if column.type is Type.MONEY and "asset" in rows.columns:  # securities are counted in whole units
        return pl.when(pl.col("asset").is_in(sorted(currencies()))).then(text).otherwise(text.str.strip_suffix(".00"))
    return text


def _trimmed(decimals: pl.Expr) -> pl.Expr:
    return decimals.str.strip_chars_end("0").str.strip_suffix(".")


def plain_cells(rows: pl.DataFrame) -> pl.DataFrame:
    """Any frame as text, for rows that are no report."""
    return rows.select(**{name: _plain(name, dtype) for name, dtype in rows.schema.items()})


def _plain(name: str, dtype: pl.DataType) -> pl.Expr:
    if dtype == pl.Datetime:
        return pl.col(name).dt.to_string("%Y-%m-%dT%H:%M:%S")
    text = pl.col(name).cast(pl.String)
    is_padded = isinstance(dtype, pl.Decimal) and dtype.scale > 4
    return _trimmed(text) if is_padded else text


def defused(rows: pl.DataFrame) -> pl.DataFrame:
    """A spreadsheet would run text that begins with = + - or @, so that text gets an apostrophe in front."""
    formula = r"^([=+\-@\t\r])"
    risky = [column.name for column in rows if column.dtype == pl.String and column.str.contains(formula).any()]
    return rows.with_columns(pl.col(risky).str.replace(formula, "'${1}"))


def for_csv(report: Report, rows: pl.DataFrame) -> pl.DataFrame:
    texts = [column.name for column in report.columns if column.dtype == pl.String and column.type not in NUMERIC]
    rows = worded(report, rows)
    return as_text(report, rows.with_columns(defused(rows.select(texts))))


def grouped(number: str) -> str:
    """1,234.50 in both languages, as Peru writes it and as the reports' decimal point has it."""
    return re.sub(r"^-?\d+", lambda whole: re.sub(r"(?<=\d)(?=(\d{3})+$)", ",", whole[0]), number)


def figure_columns(cells: Mapping[str, Iterable[str | None]]) -> list[str]:
    """Among columns of text, those that hold figures and not codes."""
    return [
        name
        for name, column in cells.items()
        if name not in _CODES and not name.endswith(("_id", "participant"))
        if all(re.fullmatch(r"-?[\d.]*", cell or "") for cell in column)
    ]


def json_rows(report: Report, rows: pl.DataFrame) -> list[dict[str, object]]:
    """Exact figures are strings, since a JSON number is read as a float."""
    native = [column.name for column in report.columns if column.type in (Type.WHOLE, Type.FLAG)]
    return as_text(report, worded(report, rows)).with_columns(rows[name] for name in native).to_dicts()


def encode(report: Report, rows: pl.DataFrame, format: Format) -> bytes:
    buffer = io.BytesIO()
    if format == "csv":
        for_csv(report, rows).write_csv(buffer)
    elif format == "json":
        buffer.write(json.dumps(json_rows(report, rows), ensure_ascii=False, indent=1).encode() + b"\n")
    elif format == "parquet":
        worded(report, rows).write_parquet(buffer)
    else:
        buffer.write(workbook([(report.name, report, rows)]))
    return buffer.getvalue()


def workbook(sheets: list[tuple[str, Report, pl.DataFrame]]) -> bytes:
    """A sheet for each title, report and rows."""
    import xlsxwriter

    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"constant_memory": True}) as book:
        bold = book.add_format({"bold": True, "bottom": 1})
        dates = {Type.DATE: "yyyy-mm-dd", Type.MOMENT: "yyyy-mm-dd hh:mm:ss"}
        formats = {code: book.add_format({"num_format": code}) for code in dates.values()}
        formats |= {str(n): book.add_format({"num_format": f"#,##0.{'0' * n}".rstrip(".")}) for n in range(19)}
        for title, report, rows in sheets:
            if rows.height > _EXCEL_ROWS:
                raise UsageError(
                    f"{report.name} has {rows.height:,} rows, more than a sheet holds; filter it, or use CSV"
                )
            sheet, text = book.add_worksheet(title[:31]), as_text(report, worded(report, rows))
            for place, column in enumerate(report.columns):
                longest = text.select(pl.col(column.name).str.len_chars().max()).item() or 0
                sheet.set_column(place, place, min(max(longest, len(column.name)) + 4, 80))
                sheet.write_string(0, place, column.name, bold)
            sheet.freeze_panes(1, 0)
            sheet.autofilter(0, 0, rows.height, len(report.columns) - 1)
            for line, (values, cells) in enumerate(zip(rows.iter_rows(), text.iter_rows(), strict=True), 1):
                for place, (column, value, cell) in enumerate(zip(report.columns, values, cells, strict=True)):
                    if cell is None:
                        continue
                    if column.type in dates:
                        sheet.write_datetime(line, place, value, formats[dates[column.type]])
                    elif column.type in NUMERIC and len(cell.replace(".", "").strip("-0")) <= _EXCEL_DIGITS:
                        sheet.write_number(line, place, float(cell), formats[str(len(cell.partition(".")[2]))])
                    else:  # also a figure too long for Excel's numbers to hold exactly
                        sheet.write_string(line, place, cell)
    return buffer.getvalue()


def write_whole(path: Path, content: bytes) -> None:
    """A reader sees the old file or the new one, never a part."""
    partial = path.with_name(f".{path.name}.part")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def encode_frame(rows: pl.DataFrame, format: str) -> bytes:
    """Rows that are no report, as csv, json or parquet, written as a report's would be."""
    if format == "csv":
        return plain_cells(defused(rows)).write_csv().encode()
    if format == "json":
        native = [column for column in rows if column.dtype.is_integer() or column.dtype == pl.Boolean]
        records = plain_cells(rows).with_columns(native).to_dicts()
        return json.dumps(records, ensure_ascii=False, indent=1).encode() + b"\n"
    buffer = io.BytesIO()
    rows.write_parquet(buffer)
    return buffer.getvalue()
