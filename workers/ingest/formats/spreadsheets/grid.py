"""A sheet's cells as a reader finds them, with what is merged and what is hidden."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from contracts import limits
from contracts.configuration import Feed
from contracts.errors import FileRefused
from workers.ingest.formats.table import MERGED, Table, table_of

_FREE_CELLS = 200_000
_CELLS_A_BYTE = 20


class Allowance:
    """How many cells a file of that size may spread to, through repeats, merges and gaps."""

    def __init__(self, size: int) -> None:
        self._most = self._left = min(limits.SHEET_CELLS, max(_FREE_CELLS, size * _CELLS_A_BYTE))

    def spend(self, cells: int) -> None:
        self._left -= cells
        if self._left < 0:
            raise FileRefused(f"it spans more than {self._most:,} cells, the limit for its size")


class Merge(NamedTuple):
    """A cell that covers the lines below it. Lines count from 1, and columns from 0."""

    line: int
    last_line: int
    column: int


@dataclass
class Grid:
    name: str
    hidden: bool = False
    rows: dict[int, list[str | None]] = field(default_factory=dict)  # by line, in order; blank ones may be absent
    merges: list[Merge] = field(default_factory=list)
    hidden_lines: list[int] = field(default_factory=list)

    def put(self, line: int, column: int, text: str | None, allowance: Allowance) -> None:
        cells = self.rows.setdefault(line, [])
        if column >= len(cells):
            allowance.spend(column + 1 - len(cells))
            cells += [None] * (column + 1 - len(cells))
        cells[column] = text

    def table(self, format: str, allowance: Allowance) -> Table:
        """A merged cell's value is that of each row that it covers, unless the row has nothing of its own."""
        self.rows = {line: cells for line, cells in sorted(self.rows.items()) if any(cells)}
        last = max(self.rows, default=0)
        for merge in self.merges:
            top = self.rows.get(merge.line, [])
            if merge.column < len(top) and top[merge.column]:
                covered = range(merge.line + 1, min(merge.last_line, last) + 1)
                allowance.spend(len(covered))
                for line in filter(self.rows.__contains__, covered):
                    self.put(line, merge.column, f"{MERGED}{top[merge.column]}", allowance)
        table = table_of(format, [(line, _trimmed(cells)) for line, cells in self.rows.items()], self.name)
        if hidden := [line for line in self.hidden_lines if line in self.rows]:
            table.notes.append(
                f"hidden or filtered rows of {self.name} were read too: {len(hidden):,}, from line {hidden[0]}"
            )
        return table


def _trimmed(cells: list[str | None]) -> list[str | None]:
    while cells[-1] is None:
        cells.pop()
    return cells


def tables_of(grids: Iterable[Grid], format: str, feed: Feed, allowance: Allowance) -> list[Table]:
    """A hidden sheet is read only if the feed names it."""
    tables, names = [], []
    for grid in grids:
        names.append(grid.name)
        if len(names) > limits.TABLES:
            raise FileRefused(f"it has more than the limit of {limits.TABLES:,} sheets")
        if feed.sheet in (None, grid.name) and (table := grid.table(format, allowance)).head:
            if grid.hidden and feed.sheet is None:
                table.left_out = f"the hidden sheet {grid.name} was left out"
            tables.append(table)
    if feed.sheet is not None and feed.sheet not in names:
        raise FileRefused(f"there is no sheet named {feed.sheet!r}; the sheets are {', '.join(names)}")
    return tables
