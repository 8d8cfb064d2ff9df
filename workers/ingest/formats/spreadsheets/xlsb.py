"""Excel binary workbooks. calamine gives their values, without formats or errors."""

import struct
from collections.abc import Iterator

from workers.ingest.formats.spreadsheets.grid import Allowance, Grid
from workers.ingest.formats.spreadsheets.xlsx import calamine_grids

_ROW_RECORD, _CELL_RECORDS = 0, range(2, 12)


def xlsb_grids(content: bytes, parts: dict[str, bytes], allowance: Allowance) -> Iterator[Grid]:
    for name, part in parts.items():
        if name.startswith("xl/worksheets/") and name.endswith(".bin") and "binaryIndex" not in name:
            allowance.spend(_span(part))
    return (grid for grid, _ in calamine_grids(content))


def _span(sheet: bytes) -> int:
    """In cells, since calamine lays a sheet out as a full grid. A row's and a cell's record start with its index."""
    place = line = height = width = 0
    while place < len(sheet):
        record, place = _varint(sheet, place)
        size, place = _varint(sheet, place)
        if record == _ROW_RECORD:
            (line,) = struct.unpack_from("<I", sheet, place)
        elif record in _CELL_RECORDS:
            (column,) = struct.unpack_from("<I", sheet, place)
            height, width = max(height, line + 1), max(width, column + 1)
        place += size
    return height * width


def _varint(data: bytes, place: int) -> tuple[int, int]:
    """Its value, of up to four bytes of seven bits, and the place after it."""
    value = 0
    for shift in (0, 7, 14, 21):
        byte, place = data[place], place + 1
        value |= (byte & 0x7F) << shift
        if byte < 0x80:
            break
    return value, place
