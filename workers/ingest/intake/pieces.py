"""Takes a large file of a bulk kind in two stages: any workers read its pieces, and one then admits them.

Reading checks and encodes each piece as if all its rows were new. Admission only has to find that this was so, and
that nothing which the reading looked at has changed. If not, the file is taken in whole, as replay always takes it.
"""

from collections.abc import Callable, Iterator
from datetime import date, datetime
from typing import IO

import polars as pl
from pydantic import BaseModel

from contracts import limits
from contracts.errors import FileRefused
from workers.ingest.cells.style import Style
from workers.ingest.formats.detection import read_tables
from workers.ingest.formats.table import Chunk
from workers.ingest.intake.identity import Identities
from workers.ingest.intake.learning import Codes
from workers.ingest.intake.rows import Batch, Outcome, TableIntake
from workers.ingest.intake.sheets import Sheet, sheets_to_read
from workers.runtime.toolkit.intake_context import IntakeContext
from workers.store.draft import Booking, Draft, Part, Span
from workers.store.pieces import end_reading_if_whole, keep_piece, pieces_of, positions_read
from workers.store.reads import Reads
from workers.store.snapshot import Snapshot, stack
from workers.store.threads import side_by_side

_READ_WHOLE = (b"PK", b"\xd0\xcf")  # zips and workbooks, which every reader would have to unpack


class Reading(BaseModel):
    """What reading found out about the file as a whole."""

    style: Style
    format: str
    notes: list[str]


class Encoded(BaseModel):
    """A frame that waits in the blob table."""

    digest: str
    rows: int


class ReadBatch(Encoded):
    span: Span
    codes: Codes
    all_differ: bool
    is_segment: bool  # its rows have passed the checks of admission too, and are encoded as the books keep them
    bookings: list[Booking] = []


class ReadPiece(BaseModel):
    saw: int
    reads: Reads
    opens: datetime | None
    start: date | None
    rejections: Encoded | None
    left_out: list[int]
    batches: list[ReadBatch]


class _AllNew(Identities):
    def stored_versions(self, rows: pl.DataFrame, span: Span) -> pl.DataFrame:
        return stack([], self._kind.schema | {"part": pl.String()})


def _only_sheet(books: IntakeContext, open_file: Callable[[], IO[bytes]], size: int) -> Sheet | None:
    """Nothing unless the file is one plain table of a bulk kind, which its sender may send."""
    if books.facts.options.correct or open_file().read(2) in _READ_WHOLE:
        return None
    tables = read_tables(open_file, size, books.feed_for(books.facts.name), books.feed_for)
    sheets, notes = sheets_to_read(books, tables)
    if notes or len(sheets) != 1:
        return None
    sheet, allowed = sheets[0], books.facts.options.allowed_kinds
    table, kind = sheet.table, sheet.layout.kind
    is_plain = table.source is None and table.member is None and not table.corrects and len(sheet.layout.passes()) == 1
    is_allowed = allowed is None or kind.name in allowed
    return sheet if is_plain and is_allowed and kind.bulk and not kind.repeats_without else None


def read_pieces(
    books: IntakeContext, open_file: Callable[[], IO[bytes]], size: int, claim: Callable[[int], bool]
) -> bool:
    """Read those pieces that this worker can claim. False if the file cannot be taken in pieces."""
    try:
        sheet = _only_sheet(books, open_file, size)
        return sheet is not None and _read_sheet(books, sheet, claim)
    except FileRefused:  # admission will say why
        return False


def _read_sheet(books: IntakeContext, sheet: Sheet, claim: Callable[[int], bool]) -> bool:
    database, file_id = books.snapshot.database, books.facts.file_id
    intake = TableIntake(books, sheet.table, sheet.layout.passes()[0])
    if (opened := intake.open(sheet.feed)) is None:
        return False
    style, chunks = opened
    already_read, positions = positions_read(database, file_id), []
    # On a snapshot of its own: admission looks for repeated rows again, so new segments do not outdate the reading.
    in_books = Identities(IntakeContext(Snapshot(database, books.snapshot.seq), books.facts), sheet.layout.kind)

    def claimed() -> Iterator[tuple[int, Chunk]]:
        for position, chunk in enumerate(chunks):
            positions.append(position)
            if position not in already_read and claim(position):
                yield position, chunk

    def read(claimed_chunk: tuple[int, Chunk]) -> int:
        position, chunk = claimed_chunk
        bad, left_out, batches = intake.read(chunk, style)
        aside = IntakeContext(Snapshot(database, books.snapshot.seq), books.facts)
        draft = aside.snapshot.draft
        encoded = [_as_segment(aside, sheet, batch, in_books) or _as_it_is(draft, file_id, batch) for batch in batches]
        aside.snapshot.reads.add(books.snapshot.reads)
        piece = ReadPiece(
            saw=books.snapshot.seq,
            reads=aside.snapshot.reads,
            opens=books.facts.opens,
            start=books.facts.start,
            rejections=_set_aside(draft, file_id, bad) if bad.height else None,
            left_out=left_out,
            batches=encoded,
        )
        digests = [each.digest for each in (*piece.batches, piece.rejections) if each]
        keep_piece(database, draft, file_id, position, digests, piece.model_dump_json())
        return bad.height

    rejected = 0
    for count in side_by_side(read, claimed()):
        rejected += count
        if rejected > limits.REJECTIONS:
            return False
    found = Reading(style=style, format=sheet.table.format, notes=sheet.table.notes)
    end_reading_if_whole(database, file_id, len(positions), found.model_dump_json())
    return True


def _as_segment(aside: IntakeContext, sheet: Sheet, batch: Batch, in_books: Identities) -> ReadBatch | None:
    """Nothing unless every row is new and is admitted, by checks that neither write nor look at rows of its kind."""
    kind, snapshot = sheet.layout.kind, aside.snapshot
    if batch.cancels or not batch.all_differ or in_books.stored_versions(batch.rows, batch.span).height:
        return None
    intake = TableIntake(aside, sheet.table, sheet.layout, identities=_AllNew(aside, kind))
    intake.store(batch)
    aside.flush()
    parts, bookings = list(snapshot.draft.parts.values()), list(snapshot.draft.bookings)
    wrote_more = len(parts) != 1 or bool(snapshot.draft.records) or snapshot.draft.pinned
    aside.discard()
    if wrote_more or intake.outcome.accepted != batch.rows.height or ("input", kind.name) in snapshot.reads.segments:
        return None
    return ReadBatch(
        digest=parts[0].digest,
        rows=parts[0].rows,
        span=parts[0].span,
        codes=batch.codes,
        all_differ=True,
        is_segment=True,
        bookings=bookings,
    )


def _as_it_is(draft: Draft, file_id: int, batch: Batch) -> ReadBatch:
    kept = _set_aside(draft, file_id, batch.rows)
    return ReadBatch(
        digest=kept.digest,
        rows=kept.rows,
        span=batch.span,
        codes=batch.codes,
        all_differ=batch.all_differ,
        is_segment=False,
    )


def _set_aside(draft: Draft, file_id: int, frame: pl.DataFrame) -> Encoded:
    """With the file's number in it, so that a copy of the file has blobs of its own to drop."""
    return Encoded(digest=draft.keep(frame.with_columns(_of_file=pl.lit(file_id))), rows=frame.height)


def _taken_back(snapshot: Snapshot, kept: Encoded) -> pl.DataFrame:
    return snapshot.load(Part(0, "state", "", "", kept.digest, kept.rows, *Span())).drop("_of_file")


def admit_pieces(
    books: IntakeContext, open_file: Callable[[], IO[bytes]], size: int, reading: Reading
) -> Outcome | None:
    """Nothing, with nothing drafted, if what was read ahead no longer holds."""
    snapshot = books.snapshot
    pieces = [ReadPiece.model_validate_json(facts) for facts in pieces_of(snapshot.database, books.facts.file_id)]
    sheet = _only_sheet(books, open_file, size) if pieces and _still_hold(books, pieces) else None
    if sheet is None:
        return None
    intake = TableIntake(books, sheet.table, sheet.layout.passes()[0])
    try:
        are_all_in = all(_admit(snapshot, intake, piece) for piece in pieces)
    except FileRefused:  # taking it whole refuses it too, and says where
        are_all_in = False
    if not are_all_in:
        books.discard()
        return None
    sheet.table.format, sheet.table.notes = reading.format, reading.notes
    return intake.conclude(reading.style, [line for piece in pieces for line in piece.left_out])


def _admit(snapshot: Snapshot, intake: TableIntake, piece: ReadPiece) -> bool:
    snapshot.reads.add(piece.reads)
    if piece.rejections:
        intake.outcome.reject(_taken_back(snapshot, piece.rejections))
    for batch in piece.batches:
        if not batch.is_segment:
            intake.store(Batch(_taken_back(snapshot, batch), batch.all_differ, batch.span, batch.codes))
        elif not intake.adopt(batch.digest, batch.rows, batch.span, batch.codes, batch.bookings):
            return False
    return True


def _still_hold(books: IntakeContext, pieces: list[ReadPiece]) -> bool:
    if any((piece.opens, piece.start) != (books.facts.opens, books.facts.start) for piece in pieces):
        return False
    reads, oldest = Reads(), min(piece.saw for piece in pieces)
    for piece in pieces:
        reads.add(piece.reads)
    with books.snapshot.database.engine.connect() as connection:
        return reads.first_conflict(connection, oldest, books.snapshot.seq) is None
