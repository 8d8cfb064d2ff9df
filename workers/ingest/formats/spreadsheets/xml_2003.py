"""Excel 2003 XML spreadsheets, which report servers save as `.xls`."""

from collections.abc import Iterator

from lxml import etree

from workers.ingest.formats.markup import parse_xml
from workers.ingest.formats.spreadsheets.grid import Allowance, Grid, Merge
from workers.ingest.formats.spreadsheets.number_formats import PLAIN, NumberFormat, cell_text, number_format
from workers.ingest.formats.table import UNCOMPUTED

NAMESPACE = "urn:schemas-microsoft-com:office:spreadsheet"
_NAMED_FORMATS = {"Percent": "0%", "Euro Currency": "€0.00"}
_TIME_ALONE = ("1899-12-30T", "1899-12-31T")


def _attribute(element: etree._Element, name: str) -> str:
    return element.get(f"{{{NAMESPACE}}}{name}") or element.get(name) or ""


def _count(element: etree._Element, name: str, otherwise: int = 0) -> int:
    given = _attribute(element, name)
    return abs(int(given)) if given else otherwise


def xml_2003_grids(content: bytes, allowance: Allowance) -> Iterator[Grid]:
    book = parse_xml(content)
    formats = _formats(book)
    for sheet in book.iter("{*}Worksheet"):
        hidden = "Hidden" in (sheet.findtext("{*}WorksheetOptions/{*}Visible") or "")
        grid, column_styles, line = Grid(_attribute(sheet, "Name"), hidden), _column_styles(sheet, allowance), 0
        for row in sheet.iterfind("{*}Table/{*}Row"):
            line, column = _count(row, "Index", line + 1), 0
            if _attribute(row, "Hidden") == "1":
                grid.hidden_lines.append(line)
            for cell in row.iterfind("{*}Cell"):
                column = max(_count(cell, "Index", column + 1), 1)
                style = _attribute(cell, "StyleID") or _attribute(row, "StyleID") or column_styles.get(column, "")
                if text := _text(cell, formats.get(style, PLAIN)):
                    grid.put(line, column - 1, text, allowance)
                if down := _count(cell, "MergeDown"):
                    grid.merges.append(Merge(line, line + down, column - 1))
                column += _count(cell, "MergeAcross")
            line += _count(row, "Span")
        yield grid


def _formats(book: etree._Element) -> dict[str, NumberFormat]:
    formats: dict[str, NumberFormat] = {}
    for style in book.iterfind("{*}Styles/{*}Style"):
        own = style.find("{*}NumberFormat")
        code = "" if own is None else _attribute(own, "Format")
        inherited = formats.get(_attribute(style, "Parent"), PLAIN)
        formats[_attribute(style, "ID")] = inherited if own is None else number_format(_NAMED_FORMATS.get(code, code))
    return formats


def _column_styles(sheet: etree._Element, allowance: Allowance) -> dict[int, str]:
    styles, last = {}, 0
    for column in sheet.iterfind("{*}Table/{*}Column"):
        first = _count(column, "Index", last + 1)
        last = first + _count(column, "Span")
        allowance.spend(last - first)
        styles.update(dict.fromkeys(range(first, last + 1), _attribute(column, "StyleID")))
    return styles


def _text(cell: etree._Element, format: NumberFormat) -> str | None:
    data = cell.find("{*}Data")
    if data is None:
        return UNCOMPUTED if _attribute(cell, "Formula") else None
    text, type = "".join(map(str, data.itertext())).strip(), _attribute(data, "Type")
    if not text and type != "String" and _attribute(cell, "Formula"):
        return UNCOMPUTED
    if type == "Number":
        try:
            return cell_text(float(text), format)
        except ValueError:
            return text
    if type == "DateTime" and text.startswith(_TIME_ALONE):
        return text.partition("T")[2]
    return text
