"""Excel 97-2003 workbooks."""

import io
import struct
from collections.abc import Iterator, Sequence
from typing import Any

import xlrd
from xlrd.compdoc import CompDoc

from workers.ingest.formats.spreadsheets.grid import Allowance, Grid, Merge
from workers.ingest.formats.spreadsheets.number_formats import cell_text, number_format

_DIRECTORY_LINKS = struct.Struct("<68x3i48x")  # an entry's left, right and child


class _Container(CompDoc):  # type: ignore[misc]
    """xlrd follows a file's chains of sectors and its directory's links without end, if they loop."""

    def _get_stream(
        self, mem: bytes, base: int, sat: Sequence[int], size: int, start: int, *more: Any, **named: Any
    ) -> Any:
        sector, visited = start, set()
        while 0 <= sector < len(sat):
            if sector in visited:
                raise ValueError("its sectors form a loop")
            visited.add(sector)
            sector = sat[sector]
        stream = super()._get_stream(mem, base, sat, size, start, *more, **named)
        if named.get("name") == "directory":
            links = [link for entry in _DIRECTORY_LINKS.iter_unpack(stream) for link in entry if link > 0]
            if len(links) != len(set(links)):
                raise ValueError("its directory is no tree")
        return stream


def xls_grids(content: bytes, allowance: Allowance) -> Iterator[Grid]:
    container = _Container(content, logfile=io.StringIO())
    for name in ("Workbook", "Book"):
        container.locate_named_stream(name)
    book = xlrd.open_workbook(
        file_contents=content, formatting_info=True, on_demand=True, ragged_rows=True, logfile=io.StringIO()
    )
    for number in range(book.nsheets):
        sheet = book.sheet_by_index(number)
        grid = Grid(sheet.name, hidden=sheet.visibility != 0)
        for index in range(sheet.nrows):
            allowance.spend(sheet.row_len(index) + 1)
            grid.rows[index + 1] = [_text(book, cell) for cell in sheet.row(index)]
        grid.hidden_lines = [index + 1 for index, row in sorted(sheet.rowinfo_map.items()) if row.hidden]
        grid.merges = [Merge(top + 1, end, left) for top, end, left, _ in sheet.merged_cells]
        book.unload_sheet(number)
        yield grid


def _text(book: xlrd.Book, cell: xlrd.sheet.Cell) -> str | None:
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return str(xlrd.error_text_from_code.get(cell.value, "#N/A"))
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return cell_text(bool(cell.value))
    if cell.ctype == xlrd.XL_CELL_DATE and 0 <= cell.value < 200_000:
        moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
        return cell_text(moment.time() if cell.value < 1 else moment)
    if cell.ctype == xlrd.XL_CELL_NUMBER:
        format = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return cell_text(cell.value, number_format((format and format.format_str) or ""))
    return cell_text(cell.value)
