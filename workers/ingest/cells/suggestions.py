"""For a layout that fits no kind: what it lacks, and a feed for the user to check."""

import json
import re
from difflib import SequenceMatcher

from contracts.columns import Type, fold
from contracts.configuration import Feed
from contracts.errors import FileRefused
from workers.ingest.cells.matching import Layout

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


def promise(layout: Layout) -> float:
    """How near the layout is to whole, in columns."""
    guessed = _guesses(layout)
    unguessed = [column for column in layout.missing if column.name not in guessed]
    return len(layout.positions) + len(guessed) - len(unguessed) / 2


def _date_pattern(name: str) -> str | None:
    if found := re.search(r"(?<!\d)20\d\d([-_.]?)\d\d\1\d\d(?!\d)", name):
        return found[1].join(("%Y", "%m", "%d"))
    if found := re.search(r"(?<!\d)\d\d([-_.])(\d\d)\1\d{4}(?!\d)", name):
        return found[1].join(("%m", "%d", "%Y") if int(found[2]) > 12 else ("%d", "%m", "%Y"))
    return None


def unknown_layout(layout: Layout, file_name: str, feed: Feed) -> UnknownLayout:
    """Say what is missing, with a feed to edit."""
    missing = layout.missing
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
