"""Which of a header's columns is which of a kind's, and what the header says about each."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache

from contracts.columns import NUMERIC, Column, Type, fold
from contracts.configuration import Feed
from contracts.errors import FileRefused
from contracts.kinds import Kind
from workers.ingest.cells.headings import Heading, heading_of
from workers.ingest.formats.table import unmarked

_DATE_HEADER = re.compile("^fecha(?!y?hora)|^dia$|^day$|^date(?!time|andtime)|date$")
_TIME_HEADER = re.compile("^hora|^hour$|^time(?!stamp|zone)|(?<!date)time$")
_ANY_DATE = ("fecha", "date")
_TIMED = (Type.DATE, Type.TIME, Type.MOMENT)
_OWN_CURRENCY = {"quantity": "fx_currency", "new_amount": "new_asset"}


@dataclass
class Layout:
    kind: Kind
    header_line: int
    header: list[str]
    positions: dict[str, int]  # our column: its place in the header
    constants: dict[str, str]
    time_positions: dict[str, int] = field(default_factory=dict)  # our column: the place of its time of day, if apart
    by_currency: dict[str, dict[str, int]] = field(default_factory=dict)  # our column: a place for each currency
    amount_number: int = 0  # of a row with amounts in several currencies, the one to read
    notes: list[str] = field(default_factory=list)

    @property
    def used_places(self) -> set[int]:
        amounts = (place for places in self.by_currency.values() for place in places.values())
        return {*self.positions.values(), *self.time_positions.values(), *amounts}

    @property
    def ignored(self) -> list[str]:
        used = self.used_places
        return [unmarked(name) for place, name in enumerate(self.header) if name and place not in used]

    @property
    def missing(self) -> list[Column]:
        known = {*self.positions, *self.constants}
        lacking = [column for column in self.kind.columns if column.required and column.name not in known]
        if any(column.type in (Type.CURRENCY, Type.ASSET) for column in lacking):
            stated = {
                self.currency_column(name)
                for name in self._figures()
                if name in self.by_currency or self.heading(name).currency
            }
            return [column for column in lacking if column.name not in stated]
        return lacking

    def heading(self, name: str) -> Heading:
        """What the header says of one of our columns."""
        heading = heading_of(self.header[self.positions[name]])
        if name in self.by_currency:
            return replace(heading, currency=None)
        if name in self.time_positions:
            return replace(heading, zone=heading_of(self.header[self.time_positions[name]]).zone or heading.zone)
        if len(self.kind.dated_by) == 2 and heading.zone is None:
            day, time = self.kind.dated_by
            if name == time and day in self.time_positions:
                return replace(heading, zone=self.heading(day).zone)
        return heading

    def _figures(self) -> list[str]:
        return [column.name for column in self.kind.columns if column.type in NUMERIC and column.name in self.positions]

    def currency_column(self, figure: str) -> str | None:
        """The kind's column that says what that one is counted in."""
        names = [column.name for column in self.kind.columns]
        return next((name for name in (_OWN_CURRENCY.get(figure), "currency", "asset") if name in names), None)

    def currency_columns(self) -> set[str | None]:
        return set(map(self.currency_column, self._figures()))

    def passes(self) -> list["Layout"]:
        """Where a row may be a deposit in each of several currencies, a layout for each."""
        if not self.kind.repeats_without or "amount" not in self.by_currency:
            return [self]
        return [replace(self, amount_number=number) for number in range(len(self.by_currency["amount"]))]

    def fits(self, cells: Sequence[str | None]) -> bool:
        """Whether they look like one of its rows: every required cell is filled, and figures and dates have digits."""
        required = [column for column in self.kind.columns if column.required and column.name in self.positions]
        if not any(column.type in NUMERIC or column.type in _TIMED for column in required):
            return False
        for column in required:
            places = self.by_currency.get(column.name, {"": self.positions[column.name]}).values()
            text = "".join(cells[place] or "" for place in places if place < len(cells))
            needs_digits = column.type in NUMERIC or column.type in _TIMED
            if not text or (needs_digits and not any(map(str.isdigit, text))):
                return False
        return True


@cache
def _spellings(*names: str) -> tuple[str, ...]:
    return tuple(map(fold, names))


@lru_cache(maxsize=256)
def _places(header: tuple[str, ...]) -> dict[str, int]:
    """`Precio (S/)` is `Precio`, unless a plainer header already is."""
    places: dict[str, int] = {}
    for place, cell in enumerate(header):
        places.setdefault(fold(cell), place)
    for place, cell in enumerate(header):
        if not cell[:1].isdigit():
            places.setdefault(heading_of(cell).name, place)
    places.pop("", None)
    return places


def match_header(kind: Kind, line: int, cells: Sequence[str | None], feed: Feed, constants: dict[str, str]) -> Layout:
    """The row as a header of that kind, however few of its columns it has."""
    layout = Layout(kind, line, [(cell or "").strip() for cell in cells], {}, constants)
    places = _places(tuple(layout.header))

    def free(*names: str) -> int | None:
        found = [places[each] for each in _spellings(*names) if each in places]
        return next((place for place in found if place not in layout.used_places), None) if found else None

    for column in kind.columns if feed.columns else ():
        theirs = feed.columns.get(column.name, "")
        day, plus, time = theirs.partition(" + ")
        names_two_columns = plus and fold(day) in places and fold(time) in places
        if names_two_columns and column.type is Type.MOMENT:
            layout.positions[column.name], layout.time_positions[column.name] = places[fold(day)], places[fold(time)]
        elif fold(theirs) in places:
            layout.positions[column.name] = places[fold(theirs)]
    for column in kind.columns:
        if column.name not in feed.columns and (place := free(column.name, *column.aliases)) is not None:
            layout.positions[column.name] = place
    if not layout.positions:
        return layout

    for column in kind.columns:
        if column.type is Type.MOMENT and column.name not in layout.time_positions:
            _match_date_and_time(layout, column, feed)
        elif column.type in NUMERIC and column.name not in feed.columns:
            _match_currencies(layout, column)
    _apply_headings(layout)
    return layout


def _match_date_and_time(layout: Layout, moment: Column, feed: Feed) -> None:
    """`Fecha` beside `Hora`, or `Fecha de abono` beside `Hora de abono`, where no other pair could be meant."""
    used = layout.used_places
    names = {place: heading_of(cell).name for place, cell in enumerate(layout.header) if place not in used}
    times = [place for place, name in names.items() if _TIME_HEADER.search(name)]
    dates = [place for place, name in names.items() if _DATE_HEADER.search(name)]
    if len(times) != 1 or feed.columns.get(moment.name) == "":
        return
    if moment.name in layout.positions:
        dates = [layout.positions[moment.name]] if names[times[0]] in ("hora", "time") else []
    elif len(dates) > 1:
        dates = [place for place in dates if names[place] in _ANY_DATE]
    elif not dates and moment.required:
        # A bare `Fecha` is the row's own date before it is that of a trade which the row may name.
        for column in layout.kind.columns:
            place = layout.positions.get(column.name)
            if place is not None and not column.required and heading_of(layout.header[place]).name in _ANY_DATE:
                dates = [layout.positions.pop(column.name)]
    elif not dates and "date" in layout.positions:
        dates = [layout.positions["date"]]
    if len(dates) == 1:
        layout.positions[moment.name], layout.time_positions[moment.name] = dates[0], times[0]


def _match_currencies(layout: Layout, column: Column) -> None:
    """`Monto S/` beside `Monto US$`; or, for an amount, `Soles` beside `Dólares`."""
    own = layout.positions.get(column.name)
    may_go_unnamed = column.name == "amount" and column.required and len(layout.positions) >= 2
    if own is None and not may_go_unnamed:
        return
    if own is not None and not heading_of(layout.header[own]).currency:
        return
    names = ("",) if own is None else _spellings(column.name, *column.aliases)
    headings = {place: heading_of(cell) for place, cell in enumerate(layout.header)}
    alike = {place: each for place, each in headings.items() if each.currency and each.name in names}
    places = {str(heading.currency): place for place, heading in alike.items()}
    if places:
        layout.positions.setdefault(column.name, min(places.values()))
    if len({heading.scale for heading in alike.values()}) > 1:
        raise FileRefused(f"its columns for {column.name} are in different scales", layout.header_line, column.name)
    if len(places) > 1:
        layout.by_currency[column.name] = places


def _apply_headings(layout: Layout) -> None:
    kind = layout.kind
    if len(kind.dated_by) == 2 and all(name in layout.positions for name in kind.dated_by):
        day, time = kind.dated_by
        if layout.heading(day).zone:  # the market's date then depends on the time
            layout.time_positions[day] = layout.positions[time]
    for column in kind.columns:
        if column.name not in layout.positions:
            continue
        heading, header = layout.heading(column.name), unmarked(layout.header[layout.positions[column.name]])
        is_figure, counts_in_lots = column.type in NUMERIC, heading.in_lots and "unit" in kind.schema
        if counts_in_lots:
            layout.constants = {"unit": "lot"} | layout.constants
        misplaced = (
            (heading.scale and not is_figure)
            or (heading.currency and not is_figure)
            or (heading.zone and column.type not in _TIMED)
            or (heading.in_lots and not counts_in_lots)
        )
        is_a_spelling = fold(header) in _spellings(column.name, *column.aliases)
        if (heading.not_understood or misplaced) and not is_a_spelling:
            layout.notes.append(f"the header {header[:60]!r} was read as {column.name}; its remark is not understood")
