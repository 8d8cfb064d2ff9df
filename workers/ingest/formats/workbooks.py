"""Excel and OpenDocument workbooks, and the HTML tables that some systems save under those names."""

import io
import re
import zipfile
from datetime import date, datetime, time, timedelta
from typing import Any

from contracts import limits
from contracts.configuration import Feed
from contracts.errors import FileRefused
from workers.ingest.formats.decoding import Decoder
from workers.ingest.formats.table import Row, Table, native, table_of

_CELL_ADDRESS = re.compile(rb'<(?:\w+:)?c\s[^>]*?\br=["\']([A-Z]{1,3})([0-9]{1,9})["\']')


def workbook_tables(content: bytes, feed: Feed) -> list[Table]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    try:
        if content.startswith(b"PK"):
            _check_unpacked(content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        if feed.sheet is not None and feed.sheet not in names:
            raise FileRefused(f"there is no sheet named {feed.sheet!r}; the sheets are {', '.join(names)}")
        sheets = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in names
            if feed.sheet in (None, name)
        }
    except (FileRefused, KeyboardInterrupt):
        raise
    except BaseException as error:  # a panic in the Rust reader is no Exception
        raise FileRefused(f"it is not a workbook that can be read: {error}") from None
    return [
        table_of("a workbook", [(line, [_text(cell) for cell in row]) for line, row in enumerate(rows, 1)], name)
        for name, rows in sheets.items()
        if rows
    ]


def _check_unpacked(content: bytes) -> None:
    """The reader lays a sheet out as a full grid, so one far-off cell could take all the memory."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        most = min(limits.DOCUMENT_BYTES, max(limits.UNPACKED_FREELY_BYTES, len(content) * limits.UNPACK_RATIO))
        if unpacked > most:
            raise FileRefused(f"the workbook unpacks to more than {most // limits.MIB} MiB; save it as CSV")
        for name in archive.namelist():
            if name.endswith(".xml"):
                width = height = 0
                for found in _CELL_ADDRESS.finditer(archive.read(name)):
                    width = max(width, sum((letter - 64) * 26**at for at, letter in enumerate(found[1][::-1])))
                    height = max(height, int(found[2]))
                if width * height > limits.SHEET_CELLS:
                    raise FileRefused(f"a sheet spans more than the limit of {limits.SHEET_CELLS:,} cells")


def _text(cell: Any) -> str | None:
    if isinstance(cell, float):
        # A spreadsheet keeps 15 digits. A longer id has lost its last ones, and in this form no id accepts it.
        return native(f"{cell:.15g}")
    if isinstance(cell, datetime | date | time):
        return cell.isoformat()
    if isinstance(cell, timedelta) and timedelta(0) <= cell < timedelta(days=1):
        return (datetime.min + cell).time().isoformat()
    return str(cell).strip() or None


def html_tables(content: bytes, feed: Feed) -> list[Table]:
    import lxml.etree

    text = b"".join(Decoder(feed.encoding).blocks(io.BytesIO(content), limits.MIB))
    root = lxml.etree.fromstring(text, lxml.etree.HTMLParser(encoding="utf-8", no_network=True))
    tables = []
    for number, element in enumerate(() if root is None else root.iter("table"), 1):
        rows: list[Row] = []
        for row in element.iterfind(".//tr"):
            if next(row.iterancestors("table")) is element and row.find(".//table") is None:
                cells: list[str | None] = []
                for cell in row.iterchildren("td", "th"):
                    span = cell.get("colspan", "1")
                    cells.append(" ".join("".join(map(str, cell.itertext())).split()) or None)
                    cells += [None] * (min(int(span[:4]), limits.COLUMNS) - 1 if span.isdecimal() else 0)
                # Rows that share a line of the source still need lines of their own.
                rows.append((max(row.sourceline or 1, rows[-1][0] + 1 if rows else 1), cells))
        if rows:
            tables.append(table_of("an HTML table", rows, f"table {number}"))
    return tables
