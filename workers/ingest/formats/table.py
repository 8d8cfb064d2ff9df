"""What every reader hands over: rows of text cells, each with its line."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice

import polars as pl

from contracts.configuration import Feed

HEAD_ROWS = 60  # the header must be among these

# Private-use characters carry, inside a cell's text, what its format knows about it.
NATIVE_POINT = "\ue000"  # the decimal point of a cell that is stored as a number, which no style can misread
UNCOMPUTED = "\ue001"  # the whole of a formula's cell that has no stored result
MERGED = "\ue002"  # starts a cell whose value is that of the merged cell above it
IN_FULL = "\ue003"  # ends a number that its sheet shows in thousands or millions, but stores in full
THEN_TIME = "\ue004"  # joins a date to a time of day from another column
_MARKS_SHOWN = str.maketrans({NATIVE_POINT: ".", UNCOMPUTED: "=", MERGED: None, IN_FULL: None, THEN_TIME: " "})

Row = tuple[int, Sequence[str | None]]
# Reading a chunk is deferred so that several can be read side by side. It has the columns line, error, c0, c1, ...
Chunk = Callable[[], pl.DataFrame]


@dataclass
class Table:
    format: str
    head: list[Row]
    body: Callable[[int, int], Iterator[Chunk]]  # given the header's line and width
    sheet: str | None = None
    separator: str | None = None
    notes: list[str] = field(default_factory=list)
    kind: str | None = None  # for a format that can hold nothing else
    member: str | None = None  # its file's name inside a zip
    feed: Feed | None = None  # where that is not the feed of the file that was sent
    left_out: str | None = None  # a note on why it is not to be read, such as a hidden sheet
    section: Callable[[int, int | None], "Table"] | None = None  # from one line to before another, as a table
    is_section: bool = False
    source: object = None  # messages whose rows depend on what the books already hold
    corrects: bool = False  # whether its rows replace earlier ones, as with --correct

    @property
    def label(self) -> str:
        """Where in its file it is."""
        return ", ".join(filter(None, (self.member, self.sheet)))


def chunk_of(rows: Sequence[Row], width: int, errors: dict[int, str] | None = None) -> pl.DataFrame:
    columns = {
        f"c{index}": pl.Series([cells[index] if index < len(cells) else None for _, cells in rows], dtype=pl.String)
        for index in range(width)
    }
    lines = [line for line, _ in rows]
    reasons = pl.Series([(errors or {}).get(line) for line in lines], dtype=pl.String)
    return pl.DataFrame({"line": pl.Series(lines, dtype=pl.Int64), "error": reasons, **columns})


def table_of(format: str, rows: list[Row], sheet: str | None = None, errors: dict[int, str] | None = None) -> Table:
    """A table that is already in memory."""

    def body(header_line: int, width: int) -> Iterator[Chunk]:
        yield lambda: chunk_of([(line, cells) for line, cells in rows if line > header_line], width, errors)

    def section(first: int, end: int | None) -> Table:
        within = [(line, cells) for line, cells in rows if first <= line and (end is None or line < end)]
        return table_of(format, within, sheet, errors)

    head = list(islice(((line, cells) for line, cells in rows if any(cells)), HEAD_ROWS))
    return Table(format, head, body, sheet, section=section)


def native(number: str) -> str:
    return number.removesuffix(".0").replace(".", NATIVE_POINT)


def unmarked(cell: str) -> str:
    return cell.translate(_MARKS_SHOWN)


def shown(cell: str) -> str:
    """A cell as a message quotes it."""
    text = unmarked(cell)
    return repr(text if len(text) <= 40 else text[:37] + "...")
