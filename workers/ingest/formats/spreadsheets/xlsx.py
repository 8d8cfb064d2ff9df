"""Excel workbooks. calamine reads the values; the sheets' XML gives the formats, errors and formulas that it hides."""

import io
import posixpath
import re
from collections.abc import Iterator
from functools import lru_cache

from lxml import etree

from contracts import limits
from contracts.errors import FileRefused
from workers.ingest.formats.markup import elements, parse_xml
from workers.ingest.formats.spreadsheets.grid import Allowance, Grid, Merge
from workers.ingest.formats.spreadsheets.number_formats import BUILT_IN, PLAIN, NumberFormat, cell_text, number_format
from workers.ingest.formats.table import UNCOMPUTED

_ADDRESS = re.compile(r"\$?([A-Za-z]{1,3})\$?([0-9]{1,9})")
_CELL_ADDRESS = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]*)([0-9]+)["']""")
_CELL_WITHOUT_ADDRESS = re.compile(rb"<(?:\w+:)?c(?:>|/>|\s(?![^>]*\br\s*=))")
_SHARED_INDEX = re.compile(rb"""t\s*=\s*["']s["'][^<]*<(?:\w+:)?v>\s*([0-9]{1,9})""")
_NEEDS_A_LOOK = re.compile(rb"""<(?:\w+:)?(?:f[\s>/]|mergeCell\s)|t\s*=\s*["']e["']|hidden\s*=\s*["'][1t]""")
_TRUE = ("1", "true")


def xlsx_grids(content: bytes, parts: dict[str, bytes], allowance: Allowance) -> Iterator[Grid]:
    book = parse_xml(parts["xl/workbook.xml"])
    paths, formats = _sheet_paths(parts, book), _formats(parts)
    lengths = _shared_lengths(parts)
    for path in paths.values():
        _check_size(parts[path], lengths, allowance)
    # A program that cannot calculate stores 0 for each formula, and asks for a calculation on opening.
    never_calculated = any(each.get("fullCalcOnLoad") in _TRUE for each in book.iter("{*}calcPr"))
    for grid, values in calamine_grids(content):
        sheet = parts[paths[grid.name]]
        if formats or _NEEDS_A_LOOK.search(sheet):
            _add_what_is_shown(grid, values, sheet, formats, never_calculated, allowance)
        yield grid


def calamine_grids(content: bytes) -> Iterator[tuple[Grid, list[list[object]]]]:
    """Each worksheet, and its values as they are stored."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    for sheet in book.sheets_metadata:
        if sheet.typ == SheetTypeEnum.WorkSheet:
            values: list[list[object]] = book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)  # type: ignore[assignment]
            rows = {line: [cell_text(cell) for cell in row] for line, row in enumerate(values, 1)}
            yield Grid(sheet.name, sheet.visible != SheetVisibleEnum.Visible, rows), values


def _sheet_paths(parts: dict[str, bytes], book: etree._Element) -> dict[str, str]:
    relations = parse_xml(parts["xl/_rels/workbook.xml.rels"])
    targets = {each.get("Id"): each.get("Target", "") for each in relations}
    stored = {name.lower(): name for name in parts}
    paths: dict[str, str] = {}
    for sheet in book.iter("{*}sheet"):
        relation = next(value for name, value in sheet.attrib.items() if str(name).endswith("}id"))
        path = posixpath.normpath(posixpath.join("xl", targets[str(relation)])).lstrip("/")
        if sheet.get("name", "") in paths or len(paths) == limits.TABLES or stored[path.lower()] in paths.values():
            raise FileRefused(f"it lists a sheet twice, or more than the limit of {limits.TABLES:,} sheets")
        paths[sheet.get("name", "")] = stored[path.lower()]
    return paths


def _formats(parts: dict[str, bytes]) -> dict[str, NumberFormat]:
    """By the number of the cell style, for those that change what a number says."""
    if "xl/styles.xml" not in parts:
        return {}
    styles = parse_xml(parts["xl/styles.xml"])
    own = {each.get("numFmtId", ""): each.get("formatCode", "") for each in styles.iterfind("{*}numFmts/{*}numFmt")}
    codes = BUILT_IN | own
    found = (number_format(codes.get(style.get("numFmtId", ""), "")) for style in styles.iterfind("{*}cellXfs/{*}xf"))
    return {str(number): format for number, format in enumerate(found) if format != PLAIN}


def _shared_lengths(parts: dict[str, bytes]) -> list[int]:
    if "xl/sharedStrings.xml" not in parts:
        return []
    texts = elements(parts["xl/sharedStrings.xml"], "si")
    return [sum(len(piece) for piece in text.itertext()) for text in texts]


@lru_cache(maxsize=20_000)
def _column(letters: str) -> int:
    """From 0."""
    return sum((ord(letter) - ord("A") + 1) * 26**power for power, letter in enumerate(letters.upper()[::-1])) - 1


def _check_size(sheet: bytes, shared_lengths: list[int], allowance: Allowance) -> None:
    """calamine lays a sheet out as a full grid, with a copy of a shared text for each cell that uses it."""
    width = height = 0
    for found in _CELL_ADDRESS.finditer(sheet):
        width = max(width, _column(found[1][:4].decode()) + 1)
        height = max(height, int(found[2][:12]))
    if _CELL_WITHOUT_ADDRESS.search(sheet):
        for line, row in _rows(sheet):
            height, width = max(height, line), max([width, *(column + 1 for column, _ in _cells(row))])
    allowance.spend(width * height)
    if max(shared_lengths, default=0) * width * height > limits.DOCUMENT_BYTES:
        used = (int(found[1]) for found in _SHARED_INDEX.finditer(sheet))
        if sum(shared_lengths[index] for index in used if index < len(shared_lengths)) > limits.DOCUMENT_BYTES:
            raise swollen_texts()


def swollen_texts() -> FileRefused:
    return FileRefused(f"its texts unpack to more than {limits.DOCUMENT_BYTES // limits.MIB} MiB; save it as CSV")


def _rows(sheet: bytes) -> Iterator[tuple[int, etree._Element]]:
    line = 0
    for row in elements(sheet, "row"):
        line = int(row.get("r") or line + 1)
        yield line, row


def _cells(row: etree._Element) -> Iterator[tuple[int, etree._Element]]:
    column = -1
    for cell in row.iterchildren("{*}c"):
        address = cell.get("r")
        column = _column(address.rstrip("0123456789")[:4]) if address else column + 1
        yield column, cell


def _add_what_is_shown(
    grid: Grid,
    values: list[list[object]],
    sheet: bytes,
    formats: dict[str, NumberFormat],
    never_calculated: bool,
    allowance: Allowance,
) -> None:
    for line, row in _rows(sheet):
        if row.get("hidden") in _TRUE:
            grid.hidden_lines.append(line)
        stored = values[line - 1] if 0 < line <= len(values) else []
        for column, cell in _cells(row):
            format = formats.get(cell.get("s", "0"))
            if cell.get("t") == "e":
                grid.put(line, column, cell.findtext("{*}v") or "#N/A", allowance)
            elif len(cell) and _lacks_its_result(cell, never_calculated):
                grid.put(line, column, UNCOMPUTED, allowance)
            elif format and column < len(stored):
                grid.put(line, column, cell_text(stored[column], format), allowance)
    for found in re.finditer(rb"""<(?:\w+:)?mergeCell\s+ref=["']([^"']{1,40})""", sheet):
        corners = _ADDRESS.findall(found[1].decode())
        (letters, line_number), (_, last_line) = corners[0], corners[-1]
        grid.merges.append(Merge(int(line_number), int(last_line), _column(letters)))


def _lacks_its_result(cell: etree._Element, never_calculated: bool) -> bool:
    if not str(cell[0].tag).endswith("}f"):
        return False
    result = cell.findtext("{*}v")
    if cell.get("t") in ("str", "inlineStr"):  # an empty text is a result
        return result is None and cell.find("{*}is") is None
    return not result or (never_calculated and result == "0")
