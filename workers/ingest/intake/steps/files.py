"""The ingest worker's one job: take a file into the books, or say why not."""

import io
from collections.abc import Callable
from typing import IO

import polars as pl

from contracts.errors import FileRefused
from contracts.messages import FileFacts
from contracts.reports.general import FILES, REJECTIONS, file_key
from workers.ingest.formats.detection import read_tables
from workers.ingest.intake.bundle import take_bundle
from workers.ingest.intake.pieces import Reading, admit_pieces, read_pieces
from workers.ingest.intake.rows import Outcome
from workers.ingest.intake.tables import take_tables
from workers.ingest.intake.whole import taken_whole
from workers.runtime.toolkit.intake_context import IntakeContext
from workers.runtime.toolkit.registry import INTAKE, READ_AHEAD
from workers.store.files import StoredFile
from workers.store.pieces import NOT_IN_PIECES, end_reading
from workers.store.tables import File


def take_stored_file(books: IntakeContext) -> None:
    database, bundle = books.snapshot.database, take_bundle(books)
    books.facts = books.facts.model_copy(update={"following": tuple(file for file, _ in bundle[1:])})
    if bundle:
        _report(books, bundle)
        return
    with database.read() as session:
        file = session.get_one(File, books.facts.file_id)
    is_first_time = books.recorded is None
    reading = Reading.model_validate_json(file.reading) if file.reading and is_first_time else None
    take_file(books, _opener(books), file.size, reading)


def read_stored_file(books: IntakeContext, claim: Callable[[int], bool]) -> None:
    database, file_id = books.snapshot.database, books.facts.file_id
    with database.read() as session:
        size = session.get_one(File, file_id).size
    if not read_pieces(books, _opener(books), size, claim):
        with database.write(durable=False) as session:
            end_reading(session, file_id, NOT_IN_PIECES)


INTAKE.append(take_stored_file)
READ_AHEAD.append(read_stored_file)


def _opener(books: IntakeContext) -> Callable[[], IO[bytes]]:
    return lambda: io.BufferedReader(StoredFile(books.snapshot.database, books.facts.digest, books.progress))


def take_file(
    books: IntakeContext, open_file: Callable[[], IO[bytes]], size: int, reading: Reading | None = None
) -> None:
    """With `reading`, its pieces have been read ahead."""
    facts, outcomes = books.facts, taken_whole(books, lambda: _draft(books, open_file, size, reading))
    if facts.options.strict and any(outcome.rejected for outcome in outcomes):
        books.discard()
        note = "nothing was taken in, because --strict refuses a file with any bad row"
        outcomes = [Outcome(each.kind, each.read_as, rejections=each.rejections, notes=[note]) for each in outcomes]
    _report(books, [(facts, outcome) for outcome in outcomes])


def _draft(
    books: IntakeContext, open_file: Callable[[], IO[bytes]], size: int, reading: Reading | None
) -> list[Outcome]:
    feed = books.feed_for(books.facts.name)
    outcomes: list[Outcome] = []
    try:
        if reading and (admitted := admit_pieces(books, open_file, size, reading)):
            outcomes.append(admitted)
        else:
            take_tables(books, read_tables(open_file, size, feed, books.feed_for), outcomes)
    except FileRefused as refusal:
        books.discard()
        books.forget_lookups()
        last = outcomes[-1] if outcomes else Outcome()
        row = {"line": [refusal.line or 1], "error": [f"the whole file is refused: {refusal.reason}"]}
        rejection = pl.DataFrame(row).with_columns(error_column=pl.lit(refusal.column, pl.String))
        outcomes = [Outcome(last.kind, last.read_as, rejections=[rejection])]
    return outcomes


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
