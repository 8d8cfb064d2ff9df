"""Excel binary workbooks. calamine gives only their values, so one that shows anything else is refused."""

import struct
from collections.abc import Iterator

from contracts import limits
from contracts.errors import FileRefused
from workers.ingest.formats.spreadsheets.grid import Allowance, Grid
from workers.ingest.formats.spreadsheets.number_formats import BUILT_IN, PLAIN, number_format
from workers.ingest.formats.spreadsheets.xlsx import calamine_grids, swollen_texts

# Types of record, from [MS-XLSB].
_ROW, _SHARED_TEXT_CELL, _SHARED_TEXT, _FORMAT, _STYLE, _CELL_STYLES_BEGIN = 0, 7, 19, 44, 47, 617
_CELLS, _NUMBER_CELLS, _ERROR_CELLS = range(2, 12), (2, 5, 9), (3, 11)


def xlsb_grids(content: bytes, parts: dict[str, bytes], allowance: Allowance) -> Iterator[Grid]:
    styles = _telling_styles(parts.get("xl/styles.bin", b""))
    lengths = [len(data) for type, data in _records(parts.get("xl/sharedStrings.bin", b"")) if type == _SHARED_TEXT]
    for name, part in parts.items():
        if name.startswith("xl/worksheets/") and name.endswith(".bin") and "binaryIndex" not in name:
            _check_sheet(part, styles, lengths, allowance)
    return (grid for grid, _ in calamine_grids(content))


def _check_sheet(sheet: bytes, telling_styles: set[int], shared_lengths: list[int], allowance: Allowance) -> None:
    """A row's record starts with its index, and a cell's with its column and its style."""
    line = height = width = text_bytes = 0
    for type, data in _records(sheet):
        if type == _ROW:
            line = struct.unpack_from("<I", data)[0] + 1
        elif type in _CELLS:
            column, style = struct.unpack_from("<IH", data)
            height, width = max(height, line), max(width, column + 1)
            if type in _ERROR_CELLS or (type in _NUMBER_CELLS and style in telling_styles):
                reason = "an error, a percentage, a currency or leading zeros cannot be read in .xlsb; save it as .xlsx"
                raise FileRefused(reason, line)
            if type == _SHARED_TEXT_CELL:
                text_bytes += shared_lengths[struct.unpack_from("<8xI", data)[0]]
    allowance.spend(height * width)
    if text_bytes > limits.DOCUMENT_BYTES:
        raise swollen_texts()


def _telling_styles(styles: bytes) -> set[int]:
    """The numbers of the cell styles that change what a number says."""
    codes = dict(BUILT_IN)
    of_cells: list[str] | None = None
    for type, data in _records(styles):
        if type == _FORMAT:
            id, length = struct.unpack_from("<HI", data)
            codes[str(id)] = struct.unpack_from(f"<6x{length * 2}s", data)[0].decode("utf-16-le")
        elif type == _CELL_STYLES_BEGIN:
            of_cells = []
        elif type == _STYLE and of_cells is not None:
            _, id = struct.unpack_from("<HH", data)
            of_cells.append(codes.get(str(id), ""))
    return {number for number, code in enumerate(of_cells or ()) if number_format(code) != PLAIN}


def _records(part: bytes) -> Iterator[tuple[int, bytes]]:
    """Each one's type and data."""
    place = 0
    while place < len(part):
        type, place = _varint(part, place)
        size, place = _varint(part, place)
        yield type, part[place : place + size]
        place += size


def _varint(data: bytes, place: int) -> tuple[int, int]:
    """Its value, of up to four bytes of seven bits, and the place after it."""
    value = 0
    for shift in (0, 7, 14, 21):
        byte, place = data[place], place + 1
        value |= (byte & 0x7F) << shift
        if byte < 0x80:
            break
    return value, place
