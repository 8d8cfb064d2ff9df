"""The ingest worker's one job: take a file into the books, or say why not."""

import io
from collections.abc import Callable
from typing import IO

import polars as pl

from contracts.configuration import Feed
from contracts.errors import FileRefused
from contracts.messages import FileFacts
from contracts.reports.general import FILES, REJECTIONS, file_key
from workers.ingest.cells.layout import Layout, UnknownLayout, find_layout
from workers.ingest.formats.detection import read_tables
from workers.ingest.formats.table import Table
from workers.ingest.intake.bundle import take_bundle
from workers.ingest.intake.rows import Outcome, TableIntake
from workers.runtime.toolkit.intake_context import IntakeContext
from workers.runtime.toolkit.registry import INTAKE
from workers.store.files import StoredFile
from workers.store.tables import File


def take_stored_file(books: IntakeContext) -> None:
    database, bundle = books.snapshot.database, take_bundle(books)
    books.facts = books.facts.model_copy(update={"following": tuple(file for file, _ in bundle[1:])})
    if bundle:
        _report(books, bundle)
        return
    with database.read() as session:
        size = session.get_one(File, books.facts.file_id).size
    take_file(books, lambda: io.BufferedReader(StoredFile(database, books.facts.digest, books.progress)), size)


INTAKE.append(take_stored_file)


def take_file(books: IntakeContext, open_file: Callable[[], IO[bytes]], size: int) -> None:
    facts, feed = books.facts, books.feed_for(books.facts.name)
    outcomes: list[Outcome] = []
    try:
        layouts, notes = _layouts(books, read_tables(open_file, size, feed), feed)
        for table, layout in layouts:
            outcomes.append(Outcome(layout.kind.name, table.format))
            _check_allowed(books, layout)
            outcome = outcomes[-1] = TableIntake(books, table, layout).take(feed)
            if len(layouts) > 1:
                named = pl.lit(f"in {table.sheet}: ") + pl.col("error")
                outcome.rejections = [frame.with_columns(error=named) for frame in outcome.rejections]
            books.forget_lookups()
        outcomes[0].notes += notes
    except FileRefused as refusal:
        books.discard()
        last = outcomes[-1] if outcomes else Outcome()
        row = {"line": [refusal.line or 1], "error": [f"the whole file is refused: {refusal.reason}"]}
        rejection = pl.DataFrame(row).with_columns(error_column=pl.lit(refusal.column, pl.String))
        outcomes = [Outcome(last.kind, last.read_as, rejections=[rejection])]
    if facts.options.strict and any(outcome.rejected for outcome in outcomes):
        books.discard()
        note = "nothing was taken in, because --strict refuses a file with any bad row"
        outcomes = [Outcome(each.kind, each.read_as, rejections=each.rejections, notes=[note]) for each in outcomes]
    _report(books, [(facts, outcome) for outcome in outcomes])


def _layouts(books: IntakeContext, tables: list[Table], feed: Feed) -> tuple[list[tuple[Table, Layout]], list[str]]:
    """The sheets that hold rows of a known kind, reference data first, and a note on each of the others."""
    options = books.facts.options
    given = {"at": books.facts.present.isoformat()} if options.sender else {}
    found, unknown = [], []
    for table in tables:
        try:
            layout = find_layout(table, books.facts.name, feed, options.kind, given, options.sender)
            found.append((table, layout))
        except UnknownLayout as refusal:
            unknown.append((table, refusal))
    # A sheet that is nearly right is a mistake to report; one that is nothing like a kind is a cover or a note.
    if near := [refusal for table, refusal in unknown if refusal.near or not found]:
        raise max(near, key=lambda refusal: refusal.near)
    if not found:
        raise FileRefused("it is empty")
    notes = [f"{table.sheet} holds no known kind and was left out" for table, _ in unknown]
    return sorted(found, key=lambda pair: pair[1].kind.rank), notes


def _check_allowed(books: IntakeContext, layout: Layout) -> None:
    allowed = books.facts.options.allowed_kinds
    if allowed is not None and layout.kind.name not in allowed:
        raise FileRefused(
            f"it holds {layout.kind.name}, and its sender may send only {', '.join(allowed) or 'nothing'}"
        )


def _report(books: IntakeContext, outcomes: list[tuple[FileFacts, Outcome]]) -> None:
    facts = books.facts
    origin = {"file": facts.name, "sender": facts.options.sender}
    counts = ("kind", "accepted", "repeated", "replaced", "rejected", "read_as")
    rows = [
        origin
        | {name: getattr(each, name) for name in counts}
        | {"file": file.name, "file_id": file.file_id, "notes": "; ".join(each.notes)}
        for file, each in outcomes
    ]
    books.publish(FILES, rows, key=file_key(facts.file_id))
    if frames := [frame for _, outcome in outcomes for frame in outcome.rejections]:
        rejections = pl.concat(frames).rename({"error": "reason", "error_column": "column"})
        named = rejections.with_columns(pl.lit(value, pl.String).alias(name) for name, value in origin.items())
        books.publish(REJECTIONS, named, key=file_key(facts.file_id))
