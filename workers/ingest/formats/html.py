"""The tables of a web page, which some systems save under a workbook's name."""

import io
import re
from collections.abc import Iterator

from lxml import etree

from contracts import limits
from contracts.configuration import Feed
from workers.ingest.formats.decoding import Decoder
from workers.ingest.formats.markup import check_tags
from workers.ingest.formats.spreadsheets.grid import Allowance
from workers.ingest.formats.table import MERGED, Row, Table, table_of

_HIDING = re.compile(r"display\s*:\s*none|visibility\s*:\s*(?:hidden|collapse)|mso-hide\s*:\s*all", re.IGNORECASE)
_HIDING_CLASSES = frozenset({"hidden", "d-none", "sr-only", "visually-hidden", "sortkey"})
_NOTE_CLASSES = frozenset({"footnote", "footnote-ref", "reference"})
_UNSEEN_TAGS = frozenset({"script", "style", "template", "noscript", "del", "s", "strike"})
_BREAKS = frozenset({"br", "p", "div", "li"})
_FOOTNOTE = re.compile(r"(?<=\S)\s*(?:[*†‡¹²³⁴⁵⁶⁷⁸⁹⁰]{1,3}|\[(?:[0-9]{1,2}|[a-z])\]|\(\*{1,3}\))$")
_NOTE_LINK = re.compile(r"[\[(]?(?:[0-9]{1,2}|[a-z*])[\])]?")


class _Page:
    def __init__(self, root: etree._Element, allowance: Allowance) -> None:
        self._allowance, self._hiding_classes = allowance, set(_HIDING_CLASSES)
        for rule in "".join(style.text or "" for style in root.iter("style")).split("@media")[0].split("}"):
            selectors, _, declarations = rule.rpartition("{")
            if _HIDING.search(declarations):
                simple = (re.fullmatch(r"\w*\.([\w-]+)", each.strip()) for each in selectors.split(","))
                self._hiding_classes.update(found[1] for found in simple if found)

    def is_hidden(self, element: etree._Element) -> bool:
        by_class = self._hiding_classes.intersection(element.get("class", "").split())
        return bool(by_class or element.get("hidden") is not None or _HIDING.search(element.get("style", "")))

    def _is_left_out(self, element: etree._Element) -> bool:
        """Hidden text, struck text and footnote marks are no part of a value."""
        if not isinstance(element.tag, str) or element.tag in _UNSEEN_TAGS or self.is_hidden(element):
            return True
        text = (element.text or "").strip()
        before = (next(element.iterancestors()).text or "").strip()
        if element.tag == "sup":
            are_cents = text.isdecimal() and re.search("[0-9][.,]$", before)
            return not are_cents
        links_to_a_note = element.tag == "a" and element.get("href", "").startswith("#") and _NOTE_LINK.fullmatch(text)
        return bool((links_to_a_note and before) or _NOTE_CLASSES.intersection(element.get("class", "").split()))

    def _pieces(self, element: etree._Element) -> Iterator[str]:
        yield element.text or ""
        for child in element:
            if not self._is_left_out(child):
                space = " " if child.tag in _BREAKS else ""
                yield from (space, *self._pieces(child), space)
            yield child.tail or ""

    def _text(self, cell: etree._Element) -> str | None:
        text = " ".join("".join(self._pieces(cell)).split())
        return (_FOOTNOTE.sub("", text) if len(text) <= limits.TEXT_LENGTH else text) or None

    def table(self, element: etree._Element, name: str) -> Table:
        rows: list[Row] = []
        hidden_lines = []
        from_above: dict[int, list[tuple[int, str | None]]] = {}  # by row number: the columns that are covered
        own = [row for row in element.iterfind(".//tr") if next(row.iterancestors("table")) is element]
        for number, row in enumerate(own):
            cells = self._cells(row, number, len(own), from_above)
            if row.find(".//table") is not None or not any(cell and MERGED not in cell for cell in cells):
                continue
            # Rows that share a line of the source still need lines of their own.
            line = max(row.sourceline or 1, rows[-1][0] + 1 if rows else 1)
            rows.append((line, cells))
            if self.is_hidden(row):
                hidden_lines.append(line)
        table = table_of("an HTML table", rows, name)
        if hidden_lines:
            table.notes.append(
                f"hidden or filtered rows of {name} were read too: {len(hidden_lines):,}, from line {hidden_lines[0]}"
            )
        return table

    def _cells(
        self, row: etree._Element, number: int, height: int, from_above: dict[int, list[tuple[int, str | None]]]
    ) -> list[str | None]:
        by_column, column = dict(from_above.pop(number, [])), 0
        holds_a_table = row.find(".//table") is not None
        for cell in row.iterchildren("td", "th"):
            if self.is_hidden(cell):  # it takes no room, as in a browser
                continue
            while column in by_column:
                column += 1
            across = _span(cell, "colspan", limits.COLUMNS)
            down = _span(cell, "rowspan", height - number)
            self._allowance.spend(across * down)
            text = None if holds_a_table else self._text(cell)
            beside = [(column + step, None) for step in range(1, across)]
            by_column.update([(column, text), *beside])
            for below in range(number + 1, number + down):
                from_above.setdefault(below, []).extend([(column, text and MERGED + text), *beside])
            column += across
        self._allowance.spend(max(by_column, default=0) + 1 - len(by_column))
        return [by_column.get(place) for place in range(max(by_column, default=-1) + 1)]


def _span(cell: etree._Element, name: str, most: int) -> int:
    given = cell.get(name, "").strip()
    if not (given.isascii() and given.isdecimal()):
        return 1
    count = int(given[:9])
    return most if count == 0 and name == "rowspan" else max(min(count, most), 1)


def html_tables(content: bytes, feed: Feed) -> list[Table]:
    check_tags(content)
    text = b"".join(Decoder(feed.encoding).blocks(io.BytesIO(content), limits.MIB))
    root = etree.fromstring(text, etree.HTMLParser(encoding="utf-8", no_network=True))
    if root is None:
        return []
    page, tables = _Page(root, Allowance(len(content))), []
    for number, element in enumerate(root.iter("table"), 1):
        table = page.table(element, f"table {number}")
        if any(map(page.is_hidden, (element, *element.iterancestors()))):
            table.left_out = f"the hidden table {number} was left out"
        if table.head:
            tables.append(table)
    return tables
