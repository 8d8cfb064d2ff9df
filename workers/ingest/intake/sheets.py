"""Chooses which of a file's tables hold rows to take, and says why each of the others does not."""

import re
from dataclasses import replace
from typing import NamedTuple

from contracts.columns import Type, fold
from contracts.configuration import Feed
from contracts.errors import FileRefused
from workers.ingest.cells.layout import Layout, UnknownLayout, find_layout
from workers.ingest.formats.table import Table
from workers.runtime.toolkit.intake_context import IntakeContext

_SUMMARY_NAME = re.compile("resumen|summary|^totales|^totals?(por|by|$)|consolidado|pivot|tabladinamica")


class Sheet(NamedTuple):
    table: Table
    layout: Layout
    feed: Feed


def sheet_of(books: IntakeContext, table: Table) -> Sheet:
    facts = books.facts
    feed = table.feed or books.feed_for(facts.name)
    given = {"at": facts.present.isoformat()} if facts.options.sender else {}
    name = table.member.rpartition("/")[2] if table.member else facts.name
    return Sheet(table, find_layout(table, name, feed, facts.options.kind, given, facts.options.sender), feed)


def located(refusal: FileRefused, table: Table) -> FileRefused:
    """The refusal, naming its sheet or its file within a zip."""
    if not table.label:
        return refusal
    return FileRefused(f"in {table.label}: {refusal.reason}", refusal.line, refusal.column)


def sheets_to_read(books: IntakeContext, tables: list[Table]) -> tuple[list[Sheet], list[str]]:
    """The tables that hold rows of a known kind, reference data first, and a note on each of the others."""
    by_file: dict[str | None, list[Table]] = {}
    for table in tables:
        if not table.left_out:
            by_file.setdefault(table.member, []).append(table)
    notes = [table.left_out for table in tables if table.left_out]
    sheets = [sheet for own in by_file.values() for sheet in _sheets_of_one_file(books, own, notes)]
    if not sheets:
        raise FileRefused(f"it has nothing to read: {notes[0]}" if notes else "it is empty")
    return sorted(sheets, key=lambda sheet: sheet.layout.kind.rank), notes


def _sheets_of_one_file(books: IntakeContext, tables: list[Table], notes: list[str]) -> list[Sheet]:
    found: list[Sheet] = []
    unknown: list[tuple[Table, UnknownLayout]] = []
    for table in tables:
        try:
            found.append(sheet_of(books, table))
        except UnknownLayout as refusal:
            if found and _continues(found[-1], table):
                found.append(_continuation(found[-1], table))
            else:
                unknown.append((table, refusal))
        except FileRefused as refusal:
            raise located(refusal, table) if len(tables) > 1 or table.member else refusal from None

    # Rows that have ids of their own are details, whatever their sheet is called, and cannot count twice.
    details = [sheet for sheet in found if not _is_summary(sheet.table) or _has_ids(sheet.layout)]
    if details:
        summaries = [
            table for table in tables if _is_summary(table) and all(table is not each.table for each in details)
        ]
        notes += [f"{table.label} is a summary and was left out" for table in summaries]
        found = details
        unknown = [(table, refusal) for table, refusal in unknown if not _is_summary(table)]

    # A sheet that is nearly right is a mistake to report; one that is nothing like a kind is a cover or a note.
    mistakes = [(table, refusal) for table, refusal in unknown if refusal.near or table.is_section or not found]
    if mistakes:
        table, nearest = max(mistakes, key=lambda mistake: mistake[1].near)
        raise located(nearest, table) if len(tables) > 1 or table.member else nearest
    notes += [f"{table.label} holds no known kind and was left out" for table, _ in unknown]
    return found


def _is_summary(table: Table) -> bool:
    return bool(_SUMMARY_NAME.search(fold(table.sheet or "")))


def _has_ids(layout: Layout) -> bool:
    return any(column.type is Type.ID and column.name in layout.kind.identity for column in layout.kind.columns)


def _continues(before: Sheet, table: Table) -> bool:
    """Whether a sheet with no header has rows of the sheet before it."""
    return not table.is_section and any(before.layout.fits(cells) for _, cells in table.head)


def _continuation(before: Sheet, table: Table) -> Sheet:
    """Lines of one cell at its top are titles."""
    first = next(line for line, cells in table.head if sum(map(bool, cells)) > 1 or before.layout.fits(cells))
    note = f"{table.label} has no header, and was read by that of {before.table.label}"
    return Sheet(table, replace(before.layout, header_line=first - 1, notes=[note]), before.feed)
