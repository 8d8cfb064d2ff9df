"""Finds a table's kind and header, and which of its columns is which of ours."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from difflib import SequenceMatcher
from functools import cache

from contracts import limits
from contracts.columns import Column, Type, fold
from contracts.configuration import Feed
from contracts.errors import FileRefused
from contracts.kinds import Kind, all_kinds, kind_named
from workers.ingest.formats.table import Row, Table

# Words that other systems use for our columns. They only shape the suggested feed; nothing is read by them.
_HINTS = {
    "trade_id": ("transact", "contractid", "contractno", "id"),
    "trade_date": ("date",),
    "instrument": ("symbol", "scrip", "stock"),
    "price": ("rate",),
    "quantity": ("qty", "volume"),
}


class UnknownLayout(FileRefused):
    near = False  # whether most of a kind's columns were there


@dataclass
class Layout:
    kind: Kind
    header_line: int
    header: list[str]
    positions: dict[str, int]  # our column: its place in the header
    constants: dict[str, str]

    @property
    def ignored(self) -> list[str]:
        return [name for index, name in enumerate(self.header) if name and index not in self.positions.values()]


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
    """The kind comes from the feed, else from `--kind`, else from the sheet's or file's name, else from the header."""
    if not table.head:
        raise FileRefused("it is empty")
    if max(len(cells) for _, cells in table.head) > limits.COLUMNS:
        raise FileRefused(f"it has more than the limit of {limits.COLUMNS} columns")
    stated = table.kind or feed.kind or asked
    named = kind_named(stated) if stated else kind_from_name(table.sheet or "") or kind_from_name(file_name)
    constants = given | feed.constants | _dates_in_name(file_name, feed)
    kinds = [named] if named else all_kinds().values()
    layouts = [_best_layout(kind, table.head, feed, constants, sender) for kind in kinds]
    if named and not stated and _missing(layouts[0]):  # `operaciones-divisas.csv` starts like another kind
        others = (_best_layout(kind, table.head, feed, constants, sender) for kind in all_kinds().values())
        layouts += [other for other in others if not _missing(other) and not other.ignored and len(other.positions) > 3]
    whole = sorted((each for each in layouts if not _missing(each)), key=lambda each: -len(each.positions))
    if not named:  # one or two familiar headers among many are no evidence
        whole = [each for each in whole if len(each.positions) >= 3 or len(each.positions) > len(each.ignored)]
        whole = [each for each in whole if len(each.positions) == max(len(other.positions) for other in layouts)]
    if len(whole) > 1 and len(whole[0].positions) == len(whole[1].positions):
        raise UnknownLayout(
            f"its header fits both {whole[0].kind.name} and {whole[1].kind.name}; say which with --kind"
        )
    if not whole:
        raise _unknown(layouts[0] if named else max(layouts, key=_promise), file_name, feed)
    return _checked(whole[0], feed)


@cache
def _spellings(column_name: str, aliases: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(fold(each) for each in (column_name, *aliases))


def _best_layout(kind: Kind, head: Sequence[Row], feed: Feed, constants: dict[str, str], sender: str | None) -> Layout:
    constants = constants | {kind.sender: sender} if kind.sender and sender else constants
    best: Layout | None = None
    schema = kind.schema
    for line, cells in head:
        header = [(cell or "").strip() for cell in cells]
        places: dict[str, int] = {}
        for strip in (False, True):  # "Precio (S/)" is "Precio", unless a plainer header already is
            for index, cell in enumerate(header):
                places.setdefault(fold(re.sub(r"[(\[].*?[)\]]", "", cell) if strip else cell), index)
        positions = {name: places[fold(theirs)] for name, theirs in feed.columns.items() if fold(theirs) in places}
        for column in kind.columns:
            found = (places[each] for each in _spellings(column.name, column.aliases) if each in places)
            place = next((index for index in found if index not in positions.values()), None)
            if column.name not in feed.columns and place is not None:
                positions[column.name] = place
        positions = {name: place for name, place in positions.items() if name in schema}
        if best is None or len(positions) > len(best.positions):
            best = Layout(kind, line, header, positions, constants)
            if len(positions) > 2 and not _missing(best):
                break
    assert best is not None
    if not best.positions:
        line, cells = max(head, key=lambda row: sum(map(bool, row[1])))
        best.header_line, best.header = line, [cell or "" for cell in cells]
    return best


def _missing(layout: Layout) -> list[Column]:
    known = {*layout.positions, *layout.constants}
    return [column for column in layout.kind.columns if column.required and column.name not in known]


def _checked(layout: Layout, feed: Feed) -> Layout:
    for name, theirs in feed.columns.items():
        if name not in layout.positions:
            raise FileRefused(
                f"its feed reads {name} from {theirs!r}, which the header lacks", layout.header_line, name
            )
    folded = [fold(cell) for cell in layout.header]
    for name, place in layout.positions.items():
        if folded.count(folded[place]) > 1:
            raise FileRefused(f"the header has {layout.header[place]!r} twice", layout.header_line, name)
    while not layout.header[-1]:
        layout.header.pop()
    return layout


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


def _guesses(layout: Layout) -> dict[str, str]:
    free, guessed = layout.ignored, {}
    for column in layout.kind.columns:
        if column.name in layout.positions or not (column.required or column.name in ("time", "amount")):
            continue
        for word in (fold(column.name), *_HINTS.get(column.name, ())):
            if holding := [name for name in free if word in fold(name)]:
                guessed[column.name] = max(holding, key=lambda name: SequenceMatcher(None, word, fold(name)).ratio())
                free = [name for name in free if name != guessed[column.name]]
                break
    return guessed


def _promise(layout: Layout) -> float:
    guessed = _guesses(layout)
    return len(layout.positions) + len(guessed) - sum(column.name not in guessed for column in _missing(layout)) / 2


def _date_pattern(name: str) -> str | None:
    if found := re.search(r"(?<!\d)20\d\d([-_.]?)\d\d\1\d\d(?!\d)", name):
        return found[1].join(("%Y", "%m", "%d"))
    if found := re.search(r"(?<!\d)\d\d([-_.])(\d\d)\1\d{4}(?!\d)", name):
        return found[1].join(("%m", "%d", "%Y") if int(found[2]) > 12 else ("%d", "%m", "%Y"))
    return None


def _unknown(layout: Layout, file_name: str, feed: Feed) -> UnknownLayout:
    """Say what is missing, with a feed to edit."""
    missing = _missing(layout)
    columns, from_name, constants = _guesses(layout), {}, {}
    for column in missing:
        if column.name in columns:
            continue
        if column.type is Type.DATE and (pattern := _date_pattern(file_name)):
            from_name[column.name] = pattern
        else:
            constants[column.name] = "?"
    columns = {name: theirs for name, theirs in feed.columns.items() if name in layout.positions} | columns
    lines = ["[[feeds]]", f"files = {_quoted(re.sub(r'[0-9]+', '*', file_name))}", f'kind = "{layout.kind.name}"']
    for key, pairs in (("columns", columns), ("from_name", from_name), ("constants", constants)):
        if pairs:
            lines.append(f"{key} = {{ {', '.join(f'{name} = {_quoted(value)}' for name, value in pairs.items())} }}")
    header = ", ".join(re.sub(r"[\x00-\x1f]", "?", cell[:40]) for cell in layout.header[:40] if cell)
    lacks = f"has no column for {', '.join(column.name for column in missing)}" if missing else "fits no kind well"
    refusal = UnknownLayout(
        f"read as {layout.kind.name}, its header ({header}) {lacks}. "
        "If it is another system's layout, check this feed and put it in cuadre.toml:\n" + "\n".join(lines),
        layout.header_line or None,
        missing[0].name if missing else None,
    )
    refusal.near = len(layout.positions) > max(2, len(missing))
    return refusal


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
