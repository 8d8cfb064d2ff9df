"""What every reader hands over: rows of text cells, each with its line."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import polars as pl

HEAD_ROWS = 60  # the header must be among these
# Stands for the decimal point of a cell that its format stores as a number, so that no style can misread it.
NATIVE_POINT = "\ue000"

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
        yield lambda: chunk_of([row for row in rows if row[0] > header_line], width, errors)

    head = [row for row in rows[: HEAD_ROWS * 20] if any(row[1])][:HEAD_ROWS]
    return Table(format, head, body, sheet)


def native(number: str) -> str:
    return number.removesuffix(".0").replace(".", NATIVE_POINT)


def shown(cell: str) -> str:
    """A cell as a message quotes it."""
    text = cell.replace(NATIVE_POINT, ".")
    return repr(text if len(text) <= 40 else text[:37] + "...")
