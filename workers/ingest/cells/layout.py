"""Finds a table's kind and its header."""

import re
from collections.abc import Sequence
from datetime import datetime
from functools import cache

from contracts import limits
from contracts.columns import fold
from contracts.configuration import Feed
from contracts.errors import FileRefused
from contracts.kinds import Kind, all_kinds, kind_named
from workers.ingest.cells.headings import heading_of, title_states_units
from workers.ingest.cells.matching import Layout, match_header
from workers.ingest.cells.suggestions import UnknownLayout, promise, unknown_layout
from workers.ingest.formats.table import Row, Table, shown

__all__ = ["HeaderChanges", "Layout", "UnknownLayout", "find_layout", "kind_from_name"]


class HeaderChanges(FileRefused):
    """Other headers stand on these lines, so the rows under each must be read as a table of their own."""

    def __init__(self, lines: list[int]) -> None:
        super().__init__("its header changes on this line, and too often to follow; split the file", lines[0])
        self.lines = lines


@cache
def _starts() -> list[tuple[str, Kind]]:
    starts = [(fold(each), kind) for kind in all_kinds().values() for each in (kind.name, *kind.aliases)]
    return sorted(starts, key=lambda pair: -len(pair[0]))


def kind_from_name(name: str) -> Kind | None:
    """The kind with the longest name or alias that the file's name starts with."""
    folded = fold(name)
    return next((kind for start, kind in _starts() if folded.startswith(start)), None)


def find_layout(
    table: Table, file_name: str, feed: Feed, asked: str | None, given: dict[str, str], sender: str | None = None
) -> Layout:
    """The kind comes from the feed, else from `--kind`, else from the sheet's or file's name, else from the header.

    A header that is wholly another kind's outranks a name.
    """
    if not table.head:
        raise FileRefused("it is empty")
    if max(len(cells) for _, cells in table.head) > limits.COLUMNS:
        raise FileRefused(f"it has more than the limit of {limits.COLUMNS} columns")
    stated = table.kind or feed.kind or asked
    named = kind_named(stated) if stated else kind_from_name(table.sheet or "") or kind_from_name(file_name)
    constants = given | feed.constants | _dates_in_name(file_name, feed)

    def as_each_kind() -> list[Layout]:
        return [_best_layout(kind, table.head, feed, constants, sender) for kind in all_kinds().values()]

    if named:
        nearest = _best_layout(named, table.head, feed, constants, sender)
        leaves_doubt = not stated and (nearest.missing or _is_thin(nearest))
        whole = [other for other in as_each_kind() if _outranks(other, nearest)] if leaves_doubt else []
        if not nearest.missing:
            whole.append(nearest)
    else:
        layouts = as_each_kind()
        most = max(len(each.positions) for each in layouts)
        whole = [each for each in layouts if not each.missing and len(each.positions) == most and _is_evident(each)]
    if not whole:
        raise unknown_layout(nearest if named else max(layouts, key=promise), file_name, feed)
    best, *others = sorted(whole, key=_doubt)
    if others and _doubt(best) == _doubt(others[0]):
        raise UnknownLayout(f"its header fits both {best.kind.name} and {others[0].kind.name}; say which with --kind")
    _check(best, feed)
    best.notes += _notes_on_titles(best, table.head)
    if named and best.kind is not named:
        best.notes.append(f"it is named like {named.name}, but was read by its header as {best.kind.name}")
    return best


def _doubt(layout: Layout) -> tuple[int, bool]:
    return -len(layout.positions), layout.kind.yields_header


def _is_thin(layout: Layout) -> bool:
    """Whether so little of the header is used that it may be another kind's."""
    return len(layout.ignored) > 1 and len(layout.positions) < 6


def _is_evident(layout: Layout) -> bool:
    """One or two familiar headers among many are no evidence."""
    return len(layout.positions) >= 3 or len(layout.positions) > len(layout.ignored)


def _outranks(other: Layout, named: Layout) -> bool:
    """`Valores negociados.csv` starts like `instruments`, and may have all the columns of `trades`."""
    if other.missing:
        return False
    if named.missing:  # a file that merely lacks a column must not pass for a smaller kind
        accounts_for_all = not other.ignored and len(other.positions) >= len(named.positions)
        return len(other.positions) > 2 and (accounts_for_all or len(other.positions) > len(named.positions) + 1)
    return len(other.positions) > len(named.positions) + 1 and len(other.positions) > len(other.ignored)


def _best_layout(kind: Kind, head: Sequence[Row], feed: Feed, constants: dict[str, str], sender: str | None) -> Layout:
    constants = constants | {kind.sender: sender} if kind.sender and sender else constants
    best: Layout | None = None
    for line, cells in head:
        layout = match_header(kind, line, cells, feed, constants)
        if best is None or len(layout.positions) > len(best.positions):
            best = layout
            if len(best.positions) > 2 and not best.missing:
                break
    assert best is not None
    if not best.positions:
        line, cells = max(head, key=lambda row: len(list(filter(None, row[1]))))
        best.header_line, best.header = line, [cell or "" for cell in cells]
    return best


def _check(layout: Layout, feed: Feed) -> None:
    for name, theirs in feed.columns.items():
        if theirs and name not in layout.positions:
            raise FileRefused(
                f"its feed reads {name} from {theirs!r}, which the header lacks", layout.header_line, name
            )
    headings = [heading_of(cell) for cell in layout.header]
    for name, place in layout.positions.items():
        if headings.count(headings[place]) > 1:
            raise FileRefused(f"the header has {layout.header[place]!r} twice", layout.header_line, name)
        if headings[place].scale and headings[place].not_understood:
            reason = f"the scale in {shown(layout.header[place])} is not clear; write it as (miles) or (millones)"
            raise FileRefused(reason, layout.header_line, name)
    while not layout.header[-1]:
        layout.header.pop()


def _notes_on_titles(layout: Layout, head: Sequence[Row]) -> list[str]:
    """What stands above the header is not read, so say where that may matter."""
    notes = []
    for line, cells in head:
        if line >= layout.header_line:
            break
        title = " ".join(filter(None, cells))
        if len(layout.positions) > 2 and layout.fits(cells):
            raise FileRefused("this line has data, and the header comes after it", line)
        if title_states_units(title):
            notes.append(f"line {line} says {shown(title)}, which was not applied; say it in the column's header")
    return notes


def _dates_in_name(name: str, feed: Feed) -> dict[str, str]:
    found = {}
    for column, pattern in feed.from_name.items():
        shape = re.sub("%[dmy]", lambda _: r"\d{1,2}", re.escape(pattern).replace("%Y", r"\d{4}"))
        try:
            match = re.search(shape, name)
            found[column] = datetime.strptime(match[0] if match else "", pattern).date().isoformat()
        except (ValueError, re.error):
            raise FileRefused(f"its name has no date like {pattern!r}, as its feed expects", column=column) from None
    return found
