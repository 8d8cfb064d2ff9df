"""CSV and its kin. polars reads a regular block; Python's csv reads an irregular one, line by line."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO

import numpy as np
import polars as pl

from contracts import limits
from contracts.configuration import Feed
from workers.ingest.decoding import Decoder
from workers.ingest.table import HEAD_ROWS, Chunk, Row, Table, chunk_of

BLOCK_BYTES = 16 * limits.MIB
_HEAD_BYTES = 64 * 1024
_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
_MOST_LINES_IN_A_ROW = 50

csv.field_size_limit(limits.LINE_BYTES)


def delimited_table(open_stream: Callable[[], IO[bytes]], feed: Feed) -> Table:
    decoder = Decoder(feed.encoding)
    start = next(decoder.blocks(open_stream(), _HEAD_BYTES), b"").decode()
    lines = start.split("\n", HEAD_ROWS * 2)[:-1]
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0] if lines else "", re.ASCII)
    separator = feed.separator or (declared[1] if declared and declared[1].isascii() else _likeliest_separator(lines))
    head = [row for row in _split(lines, 1, separator)[0] if any(row[1])][:HEAD_ROWS]

    def body(header_line: int, width: int) -> Iterator[Chunk]:
        line = 1
        for block in decoder.blocks(open_stream(), BLOCK_BYTES):
            if line <= header_line:
                *above, block = block.split(b"\n", header_line - line + 1)
                line += len(above)
            if block:
                count = _count(block, "\n")
                yield partial(_read_block, block, line, count, separator, width)
                line += count
        table.format = describe()

    def describe() -> str:
        return f"{decoder.name} text with {_SEPARATORS.get(separator, repr(separator))}"

    table = Table(describe(), head, body, separator=separator)
    return table


def _likeliest_separator(lines: list[str]) -> str:
    def regularity(separator: str) -> int:
        widths = Counter(len(cells) for _, cells in _split(lines[:20], 1, separator)[0])
        return max((count * (width - 1) for width, count in widths.items()), default=0)

    return max(_SEPARATORS, key=regularity)


def _count(block: bytes, character: str) -> int:
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord(character)))


def _read_block(block: bytes, first_line: int, lines: int, separator: str, width: int) -> pl.DataFrame:
    frame = _read_regular(block, lines, separator, width)
    if frame is None:
        rows, errors = _split(block.decode().split("\n")[:-1], first_line, separator, width)
        return chunk_of(rows, width, errors)
    line = pl.int_range(first_line, first_line + lines, dtype=pl.Int64)
    return frame.with_columns(line=line, error=pl.lit(None, pl.String))


def _read_regular(block: bytes, lines: int, separator: str, width: int) -> pl.DataFrame | None:
    """Nothing unless each line is one row of exactly that width: polars would fill a short row in silence."""
    quoted = b'"' in block
    if quoted and (separator + ' "').encode() in block:
        return None
    try:
        frame = pl.read_csv(
            block,
            has_header=False,
            separator=separator,
            quote_char='"' if quoted else None,
            schema={f"c{index}": pl.String for index in range(width)},
        )
    except pl.exceptions.PolarsError:
        return None
    inside = frame.select(pl.all().str.count_matches(separator, literal=True).sum()).row(0) if quoted else ()
    blank = 0
    if frame[:, -1].has_nulls():
        ends = np.flatnonzero(np.frombuffer(block, np.uint8) == 10)
        blank = int(np.count_nonzero(np.diff(ends, prepend=-1) == 1))
    regular = frame.height == lines and _count(block, separator) - sum(inside) == (lines - blank) * (width - 1)
    return frame if regular else None


def _split(
    lines: list[str], first_line: int, separator: str, width: int | None = None
) -> tuple[list[Row], dict[int, str]]:
    rows: list[Row] = []
    errors: dict[int, str] = {}
    index = 0
    while index < len(lines):
        line, taken = first_line + index, 1
        cells = lines[index].split(separator)
        if '"' in lines[index]:
            try:
                cells, taken = _quoted_row(lines[index : index + _MOST_LINES_IN_A_ROW], separator)
            except csv.Error:
                errors[line] = "a quotation mark is out of place or never closed"
            if taken > 1 and width is not None and len(cells) != width:
                errors[line], taken = "a quotation mark is never closed", 1  # the lines that it swallowed go on
        cells = [cell.strip() for cell in cells]
        if width is not None and any(cells) and (len(cells) < width or any(cells[width:])):
            errors.setdefault(line, f"the row has {len(cells)} fields and the header has {width}")
        rows.append((line, cells))
        index += taken
    return rows, errors


def _quoted_row(lines: list[str], separator: str) -> tuple[list[str], int]:
    tidy = re.compile(f'" +(?={re.escape(separator)}|$)')
    source = (tidy.sub('"', line) + "\n" for line in lines)
    reader = csv.reader(source, delimiter=separator, skipinitialspace=separator != " ", strict=True)
    return next(reader), reader.line_num
