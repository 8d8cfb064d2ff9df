"""OpenDocument spreadsheets. Each cell holds both its value and the text that it shows."""

import re
from collections.abc import Iterator

from lxml import etree

from workers.ingest.formats.markup import parse_xml
from workers.ingest.formats.spreadsheets.grid import Allowance, Grid, Merge
from workers.ingest.formats.spreadsheets.number_formats import NumberFormat, cell_text
from workers.ingest.formats.table import UNCOMPUTED

_TABLE, _OFFICE, _STYLE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("table", "office", "style", "text")
)
_DURATION = re.compile(r"PT([0-9]+)H([0-9]+)M([0-9]+)((?:\.[0-9]+)?)S")


def ods_grids(content: bytes, allowance: Allowance) -> Iterator[Grid]:
    """`content` is the file's content.xml, or the whole of a flat one."""
    book = parse_xml(content)
    hiding = book.iterfind(f".//{_STYLE}style/{_STYLE}table-properties[@{_TABLE}display='false']/..")
    hidden_styles = {style.get(f"{_STYLE}name") for style in hiding}
    for sheet in book.iterfind(f".//{_OFFICE}spreadsheet/{_TABLE}table"):
        grid, line = Grid(sheet.get(f"{_TABLE}name", ""), sheet.get(f"{_TABLE}style-name") in hidden_styles), 1
        for row in sheet.iter(f"{_TABLE}table-row"):
            _add_row(grid, row, line, allowance)
            repeats = _count(row, "number-rows-repeated")
            if line in grid.rows:
                allowance.spend((repeats - 1) * len(grid.rows[line]))
                grid.rows.update((later, list(grid.rows[line])) for later in range(line + 1, line + repeats))
                if row.get(f"{_TABLE}visibility") in ("collapse", "filter"):
                    grid.hidden_lines += range(line, line + repeats)
            line += repeats
        yield grid


def _count(element: etree._Element, name: str) -> int:
    return max(int(element.get(f"{_TABLE}{name}", "1")), 1)


def _add_row(grid: Grid, row: etree._Element, line: int, allowance: Allowance) -> None:
    column = 0
    for cell in row.iterchildren(f"{_TABLE}table-cell", f"{_TABLE}covered-table-cell"):
        repeats = _count(cell, "number-columns-repeated")
        if cell.tag == f"{_TABLE}table-cell" and (text := _text(cell)):
            for place in range(column, column + repeats):
                grid.put(line, place, text, allowance)
            if (spanned := _count(cell, "number-rows-spanned")) > 1:
                grid.merges.append(Merge(line, line + spanned - 1, column))
        column += repeats


def _text(cell: etree._Element) -> str | None:
    paragraphs = cell.findall(f"{_TEXT}p")
    for space in cell.iter(f"{_TEXT}s"):
        space.text = " "
    seen = " ".join("".join(map(str, each.itertext())) for each in paragraphs).strip()
    type = cell.get(f"{_OFFICE}value-type")
    if seen.startswith(("#", "Err:")):
        return seen
    if type in ("float", "percentage", "currency") and (stored := cell.get(f"{_OFFICE}value")):
        if type == "float" and re.fullmatch("0[0-9]+", seen):
            return seen
        return cell_text(float(stored), NumberFormat(type == "percentage", currency=cell.get(f"{_OFFICE}currency", "")))
    if type == "date":
        return cell.get(f"{_OFFICE}date-value")
    if type == "boolean":
        return cell.get(f"{_OFFICE}boolean-value")
    if type == "time" and (found := _DURATION.fullmatch(cell.get(f"{_OFFICE}time-value", ""))):
        hours, minutes, seconds, fraction = found.groups()
        return f"{hours:0>2}:{minutes:0>2}:{seconds:0>2}{fraction}"
    if cell.get(f"{_TABLE}formula") and not paragraphs and type != "string":
        return UNCOMPUTED
    return seen or cell.get(f"{_OFFICE}string-value")
