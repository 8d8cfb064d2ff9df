"""Excel 97-2003 workbooks."""

import io
from collections.abc import Iterator

import xlrd

from workers.ingest.formats.spreadsheets.grid import Allowance, Grid, Merge
from workers.ingest.formats.spreadsheets.number_formats import cell_text, number_format


def xls_grids(content: bytes, allowance: Allowance) -> Iterator[Grid]:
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
