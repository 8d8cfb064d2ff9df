"""CSV and its kin. polars reads a regular block; Python's csv reads an irregular one, line by line."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import IO

import numpy as np
import polars as pl
from numpy.typing import NDArray

from contracts import limits
from contracts.configuration import Feed
from workers.ingest.formats.decoding import Decoder
from workers.ingest.formats.table import HEAD_ROWS, Chunk, Row, Table, chunk_of

BLOCK_BYTES = 16 * limits.MIB  # a block becomes a segment, so with another size old books would not replay
_HEAD_BYTES = 64 * 1024
_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
_MOST_LINES_IN_A_ROW = 50

csv.field_size_limit(limits.LINE_BYTES)


@dataclass(frozen=True)
class Block:
    """A chunk that has yet to be read."""

    data: bytes
    first_line: int
    lines: int
    separator: str
    width: int

    def __call__(self) -> pl.DataFrame:
        block, separator, width = self.data, self.separator, self.width
        mostly_blank = self.lines * 8 >= len(block)
        if not mostly_blank and (frame := _read_regular(block, self.lines, separator, width)) is not None:
            return _numbered(frame, np.arange(self.first_line, self.first_line + self.lines))
        block, lines = _without_blank_lines(block, self.first_line, separator)
        may_be_regular = 0 < len(lines) * width <= len(block)
        if may_be_regular and (frame := _read_regular(block, len(lines), separator, width)) is not None:
            return _numbered(frame, lines)
        rows, errors = _split(block.decode().split("\n")[:-1], lines, separator, width)
        return chunk_of(rows, width, errors)


def read_together(blocks: Sequence[Block]) -> pl.DataFrame | None:
    """Blocks of one separator and width as one chunk, each with its own lines; nothing unless each line is one row."""
    count, first = sum(block.lines for block in blocks), blocks[0]
    frame = _read_regular(b"".join(block.data for block in blocks), count, first.separator, first.width)
    lines = np.concatenate([np.arange(block.lines) + block.first_line for block in blocks])
    return None if frame is None else _numbered(frame, lines)


def _numbered(frame: pl.DataFrame, lines: NDArray[np.int64]) -> pl.DataFrame:
    return frame.with_columns(line=pl.Series(lines, dtype=pl.Int64), error=pl.lit(None, pl.String))


def delimited_table(open_stream: Callable[[], IO[bytes]], feed: Feed, first: int = 1, end: int | None = None) -> Table:
    """The whole file, or its lines from `first` to before `end`."""
    decoder = Decoder(feed.encoding)
    opening = _lines_between(decoder.blocks(open_stream(), _HEAD_BYTES), first, end)
    start = b"".join(block for block, _, _ in islice(opening, 1 if first == 1 else 2)).decode()
    lines = start.split("\n", HEAD_ROWS * 2)[:-1]
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0] if lines else "", re.ASCII)
    separator = feed.separator or (declared[1] if declared and declared[1].isascii() else _likeliest_separator(lines))
    rows, _ = _split(lines, range(first, first + len(lines)), separator)
    head = [(line, cells) for line, cells in rows if any(cells)][:HEAD_ROWS]

    def body(header_line: int, width: int) -> Iterator[Chunk]:
        for block, line, count in _lines_between(decoder.blocks(open_stream(), BLOCK_BYTES), header_line + 1, end):
            yield Block(block, line, count, separator, width)
        table.format = describe()
        doubt = f"it was read as {decoder.name}, which may be wrong; encoding in a feed says otherwise"
        if decoder.in_doubt and doubt not in table.notes:
            table.notes.append(doubt)

    def describe() -> str:
        return f"{decoder.name} text with {_SEPARATORS.get(separator, repr(separator))}"

    def section(its_first: int, its_end: int | None) -> Table:
        return delimited_table(open_stream, feed, max(first, its_first), its_end or end)

    table = Table(describe(), head, body, separator=separator, section=section)
    return table


def _lines_between(blocks: Iterator[bytes], first: int, end: int | None) -> Iterator[tuple[bytes, int, int]]:
    """The blocks cut to those lines, each with its first line and its count of lines."""
    line = 1
    for block in blocks:
        if line < first:
            *above, block = block.split(b"\n", first - line)
            line += len(above)
        count = _count(block, "\n")
        if end is not None and line + count > end:
            count = max(end - line, 0)
            block = block.removesuffix(block.split(b"\n", count)[-1])
        if block:
            yield block, line, count
        line += count
        if end is not None and line >= end:
            return


def _likeliest_separator(lines: list[str]) -> str:
    def regularity(separator: str) -> int:
        widths = Counter(len(cells) for _, cells in _split(lines[:20], range(20), separator)[0])
        return max((count * (width - 1) for width, count in widths.items()), default=0)

    return max(_SEPARATORS, key=regularity)


def _count(block: bytes, character: str) -> int:
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord(character)))


def _without_blank_lines(block: bytes, first_line: int, separator: str) -> tuple[bytes, NDArray[np.int64]]:
    """The lines that have more than spaces and separators, and their numbers. A flood of the others costs little."""
    kept, numbers = [], []
    is_content = np.ones(256, bool)
    is_content[list(f" \t\n{separator}".encode())] = False
    start = 0
    while start < len(block):
        end = block.index(b"\n", min(start + limits.MIB, len(block) - 1)) + 1
        piece = np.frombuffer(block, np.uint8, end - start, start)
        ends = np.flatnonzero(piece == 10)
        lengths = np.diff(ends, prepend=-1)
        filled = np.diff(np.cumsum(is_content[piece], dtype=np.int32)[ends], prepend=0) > 0
        kept.append(piece[np.repeat(filled, lengths)].tobytes())
        numbers.append(np.flatnonzero(filled) + first_line)
        start, first_line = end, first_line + len(ends)
    return b"".join(kept), np.concatenate(numbers)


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
    regular = frame.height == lines and _count(block, separator) - sum(inside) == lines * (width - 1)
    return frame if regular else None


def _split(
    lines: list[str], numbers: Sequence[int] | NDArray[np.int64], separator: str, width: int | None = None
) -> tuple[list[Row], dict[int, str]]:
    rows: list[Row] = []
    errors: dict[int, str] = {}
    index = 0
    while index < len(lines) and len(errors) <= limits.REJECTIONS:  # past that, the file is refused anyway
        line, taken = int(numbers[index]), 1
        cells = lines[index].split(separator)
        if '"' in lines[index]:
            try:
                cells, taken = _quoted_row(lines[index : index + _MOST_LINES_IN_A_ROW], separator)
            except csv.Error:
                errors[line] = "a quotation mark is out of place or never closed"
            if taken > 1 and width is not None and len(cells) != width:
                errors[line], taken = "a quotation mark is never closed", 1  # the lines that it swallowed go on
        cells = [cell.strip() for cell in cells]
        is_ragged = width is not None and (len(cells) < width or any(cells[width:]))
        if is_ragged and any(cells):
            errors.setdefault(line, f"the row has {len(cells)} fields and the header has {width}")
        rows.append((line, cells))
        index += taken
    return rows, errors


def _quoted_row(lines: list[str], separator: str) -> tuple[list[str], int]:
    tidy = re.compile(f'" +(?={re.escape(separator)}|$)')
    source = (tidy.sub('"', line) + "\n" for line in lines)
    reader = csv.reader(source, delimiter=separator, skipinitialspace=separator != " ", strict=True)
    return next(reader), reader.line_num
