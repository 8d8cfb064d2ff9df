"""Takes all of a file's tables into the books: its sheets, the files of a zip, the sections under each header."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import polars as pl

from contracts import limits
from contracts.configuration import Feed
from contracts.errors import FileRefused
from workers.ingest.cells.layout import HeaderChanges, Layout
from workers.ingest.formats.table import Table
from workers.ingest.intake.repeats import EqualRows
from workers.ingest.intake.rows import Outcome, TableIntake
from workers.ingest.intake.sheets import Sheet, located, sheet_of, sheets_to_read
from workers.runtime.toolkit.intake_context import IntakeContext

Resolver = Callable[[IntakeContext, list[Table]], list[Table]]
_RESOLVERS: dict[type, Resolver] = {}


def resolves(source: type) -> Callable[[Resolver], Resolver]:
    """Given all of a file's tables that have such a `source`, the function gives those to take in their place."""

    def register(resolver: Resolver) -> Resolver:
        _RESOLVERS[source] = resolver
        return resolver

    return register


def in_standard_style(feed: Feed) -> Feed:
    """A message's numbers and dates have one spelling, so no evidence need be sought for it."""
    return feed.model_copy(update={"decimal": ".", "date_order": "dmy"})


def take_tables(books: IntakeContext, tables: list[Table], outcomes: list[Outcome]) -> None:
    """Adds to `outcomes` as it goes, so that after a FileRefused the last one says what was being read."""
    while True:
        sheets, notes = sheets_to_read(books, tables)
        equal_rows: defaultdict[tuple[str | None, str], EqualRows] = defaultdict(EqualRows)
        try:
            for sheet in _resolved(books, sheets):
                table, layout = sheet.table, sheet.layout
                outcomes.append(Outcome(layout.kind.name, table.format))
                _check_allowed(books, layout)
                named = len(sheets) > 1 or table.member is not None
                outcomes[-1] = _take(books, sheet, equal_rows[table.member, layout.kind.name], named)
        except HeaderChanges as change:
            books.discard()
            books.forget_lookups()
            outcomes.clear()
            tables = _with_sections(tables, table, change)
        else:
            outcomes[0].notes += notes
            return


def _resolved(books: IntakeContext, sheets: list[Sheet]) -> Iterator[Sheet]:
    """Lazily, so that messages are read against the reference rows that came before them in the same file."""
    done: set[type] = set()
    for sheet in sheets:
        source = type(sheet.table.source)
        if source not in _RESOLVERS:
            yield sheet
        elif source not in done:
            done.add(source)
            alike = [each.table for each in sheets if isinstance(each.table.source, source)]
            yield from (sheet_of(books, table) for table in _RESOLVERS[source](books, alike))


def _take(books: IntakeContext, sheet: Sheet, equal_rows: EqualRows, named: bool) -> Outcome:
    table, (first, *others) = sheet.table, sheet.layout.passes()
    try:
        with _correcting(books, table.corrects):
            outcome = TableIntake(books, table, first, equal_rows=equal_rows).take(sheet.feed)
            for layout in others:
                outcome.add(TableIntake(books, table, layout, equal_rows=equal_rows).take(sheet.feed))
    except HeaderChanges:
        raise
    except FileRefused as refusal:
        raise located(refusal, table) if named else refusal from None
    books.forget_lookups()
    if named and table.label:
        reason = pl.format("in {}: {}", pl.lit(table.label), "error")
        outcome.rejections = [frame.with_columns(error=reason) for frame in outcome.rejections]
    if table.member:
        outcome.read_as = f"{table.member}: {outcome.read_as}"
    return outcome


@contextmanager
def _correcting(books: IntakeContext, correcting: bool) -> Iterator[None]:
    facts = books.facts
    if correcting:
        books.facts = facts.model_copy(update={"options": facts.options.model_copy(update={"correct": True})})
    try:
        yield
    finally:
        books.facts = facts


def _with_sections(tables: list[Table], cut: Table, change: HeaderChanges) -> list[Table]:
    """The tables, with the one whose header changes cut before each new header."""
    if cut.section is None or len(tables) + len(change.lines) > limits.TABLES:
        raise change
    starts, ends = [1, *change.lines], [*change.lines, None]
    first, *others = (
        replace(cut.section(start, end), member=cut.member, feed=cut.feed)
        for start, end in zip(starts, ends, strict=True)
    )
    first.notes, first.is_section = list(cut.notes), cut.is_section
    for line, section in zip(change.lines, others, strict=True):
        section.is_section = True
        section.notes.append(f"the rows after line {line} were read by the header on that line")
    place = next(place for place, table in enumerate(tables) if table is cut)
    return [*tables[:place], first, *others, *tables[place + 1 :]]


def _check_allowed(books: IntakeContext, layout: Layout) -> None:
    allowed = books.facts.options.allowed_kinds
    if allowed is not None and layout.kind.name not in allowed:
        raise FileRefused(
            f"it holds {layout.kind.name}, and its sender may send only {', '.join(allowed) or 'nothing'}"
        )
