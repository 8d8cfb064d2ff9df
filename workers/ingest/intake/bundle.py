"""Takes many short files of one bulk kind in one pass, since a pass costs about the same for 1,000 rows as for 100,000.

Each file still has its own layout and style decided. A bundle stands only if every row of it is new and good, so it
changes no result: any other file goes in by itself.
"""

import contextlib
import io
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import accumulate, takewhile
from typing import NamedTuple

import numpy as np

from contracts.configuration import Feed
from contracts.errors import FileRefused
from contracts.messages import FileFacts
from contracts.reports.general import FILES
from workers.ingest.cells.layout import Layout, find_layout
from workers.ingest.cells.style import StyleFinder
from workers.ingest.formats.delimited import Block, read_together
from workers.ingest.formats.detection import read_tables
from workers.ingest.formats.table import Table
from workers.ingest.intake.rows import LINES_A_FILE, Outcome, TableIntake, described
from workers.runtime.toolkit.intake_context import IntakeContext
from workers.store.files import short_files
from workers.store.snapshot import Snapshot

_FIRST_STRIDE, _GROWTH = 8, 4
_MOST_ROWS = 300_000


class _Opened(NamedTuple):
    file: FileFacts
    feed: Feed
    table: Table
    layout: Layout
    block: Block

    @property
    def shape(self) -> object:
        layout = self.layout
        return layout.kind, layout.header, layout.positions, layout.constants, layout.notes, self.block.separator


def _stride(books: IntakeContext) -> int:
    """How many files to try. It grows while files are clean, so that little work is thrown away when they are not."""
    aside = Snapshot(books.snapshot.database, books.snapshot.seq)  # it changes no result, so it is not in the read set
    newest = next(reversed(aside.parts("report", FILES.name).values()), None)
    if newest is None:
        return _FIRST_STRIDE
    files = aside.load(newest, FILES.schema, ["repeated", "replaced", "rejected"])
    return 1 if any(column.sum() for column in files) else max(_FIRST_STRIDE, files.height * _GROWTH)


def _opened(books: IntakeContext, files: Sequence[FileFacts]) -> Iterator[_Opened]:
    """Up to the first that is not one block of delimited text, of a bulk kind."""
    contents, rows = short_files(books.snapshot.database, [file.digest for file in files]), 0
    for file, content in zip(files, contents, strict=True):
        if content.startswith((b"\x1f\x8b", b"PK", b"PAR1")):  # these unpack, and so may not be short at all
            return
        feed = books.feed_for(file.name)
        try:
            tables = read_tables(partial(io.BytesIO, content), len(content), feed)
            if len(tables) != 1 or not (table := tables[0]).separator:
                return
            layout = find_layout(table, file.name, feed, books.facts.options.kind, {})
            block = next(chunks := table.body(layout.header_line, len(layout.header)), None)
            allowed = books.facts.options.allowed_kinds
            if allowed is not None and layout.kind.name not in allowed:
                return
            if not layout.kind.bulk or not isinstance(block, Block) or next(chunks, None) or table.notes:
                return
        except FileRefused:
            return
        if (rows := rows + block.lines) > _MOST_ROWS:
            return
        yield _Opened(file, feed, table, layout, block)


def take_bundle(books: IntakeContext) -> list[tuple[FileFacts, Outcome]]:
    """The job's own file and as many of those after it as can go in with it; nothing if there are none."""
    offered = books.facts.files[: _stride(books)] if books.facts.following else ()
    if len(offered) < 2:
        return []
    opened = _opened(books, offered)
    first = next(opened, None)
    bundle = [first, *takewhile(lambda each: each.shape == first.shape, opened)] if first else []
    while len(bundle) > 1:
        with contextlib.suppress(FileRefused):
            if outcomes := _take_if_clean(books, bundle):
                return [(each.file, outcome) for each, outcome in zip(bundle, outcomes, strict=True)]
        books.discard()
        bundle = bundle[: len(bundle) // 2]
    return []


def _take_if_clean(books: IntakeContext, bundle: list[_Opened]) -> list[Outcome]:
    first, heights = bundle[0], [each.block.lines for each in bundle]
    if (read := read_together([each.block for each in bundle])) is None:
        return []
    lines = read["line"] + np.repeat(np.arange(len(bundle)) * LINES_A_FILE, heights)
    cells = read.with_columns(lines).rechunk()
    style, *others = {
        StyleFinder(each.layout, each.feed, each.table.separator, books.config.timezone).decide(
            cells.slice(end - each.block.lines, each.block.lines), ()
        )
        for each, end in zip(bundle, accumulate(heights), strict=True)
    }
    if others:
        return []
    intake = TableIntake(books, first.table, first.layout, [each.file.file_id for each in bundle])
    whole = intake.take_chunks([lambda: cells], style)
    if whole.accepted != cells.height or whole.replaced:
        return []
    notes = intake.reading_notes(style)
    return [
        Outcome(
            whole.kind, described(each.table, style), each.block.lines, notes=whole.notes if each is first else notes
        )
        for each in bundle
    ]
