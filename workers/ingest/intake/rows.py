"""Takes one table's rows into the books: parse, prepare, set resent rows apart, admit, store."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice

import polars as pl

from contracts import limits
from contracts.configuration import Feed
from workers.ingest.cells.layout import Layout
from workers.ingest.cells.parsing import parse_chunk
from workers.ingest.cells.style import Style, StyleFinder
from workers.ingest.formats.table import Chunk, Table
from workers.ingest.intake.closed import refuse_what_is_closed
from workers.ingest.intake.groups import Groups
from workers.ingest.intake.identity import Identities, span_of
from workers.ingest.intake.learning import Codes, KnownCodes, codes_in, learn, refuse_unlisted
from workers.ingest.intake.outcome import ERRORS
from workers.ingest.intake.outcome import Outcome as Outcome
from workers.ingest.intake.repeats import EqualRows
from workers.ingest.intake.stamps import with_first_stamps
from workers.ingest.intake.stated_currency import check_stated_currency
from workers.ingest.intake.unmatched import refuse_unmatched
from workers.runtime.toolkit.intake_context import IntakeContext, refuse
from workers.runtime.toolkit.past import note_the_past, runs_started_by
from workers.runtime.toolkit.registry import Check, checks_of
from workers.store.draft import Booking, Part, Span, entry_key
from workers.store.threads import side_by_side

LINES_A_FILE = 2**32
_LISTED_LINES = 20


@dataclass
class Batch:
    """Good rows, all active or all cancellations, with what can be worked out before the books are consulted."""

    rows: pl.DataFrame
    all_differ: bool
    span: Span
    codes: Codes
    cancels: bool = False
    beside: pl.DataFrame | None = None  # the active rows or the cancellations that were read with it


def described(table: Table, style: Style | None) -> str:
    has_decimal_commas = style is not None and style.decimal == ","
    return f"{table.format}, decimal commas" if has_decimal_commas else table.format


def _some(lines: pl.Series) -> str:
    return ", ".join(map(str, lines.head(_LISTED_LINES))) + (", ..." if len(lines) > _LISTED_LINES else "")


def _replaced_by(rows: pl.DataFrame, earlier: pl.DataFrame) -> pl.DataFrame:
    return earlier.filter(pl.col("by_line").is_in(rows["line"].implode())) if earlier.height else earlier


class TableIntake:
    def __init__(
        self,
        books: IntakeContext,
        table: Table,
        layout: Layout,
        file_ids: Sequence[int] = (),
        equal_rows: EqualRows | None = None,
        identities: Identities | None = None,
    ) -> None:
        """With `file_ids` the rows are several files', whose lines are numbered LINES_A_FILE apart."""
        self._books, self._table, self._layout = books, table, layout
        self._kind, self._file_ids = layout.kind, file_ids
        self._identities = identities or Identities(books, layout.kind)
        self.outcome = Outcome(layout.kind.name)
        self._seen: Codes = {}
        self._equal_rows = equal_rows or EqualRows()
        self._groups = Groups(books, layout.kind, table.label)
        self._replaced_nothing: list[pl.Series] = []  # the lines of a correcting file that are new rows

    def take(self, feed: Feed) -> Outcome:
        if (opened := self.open(feed)) is None:
            return Outcome(self._kind.name, self._table.format, notes=self.reading_notes(None) + self._table.notes)
        style, chunks = opened
        return self.take_chunks(chunks, style)

    def open(self, feed: Feed) -> tuple[Style, Iterable[Chunk]] | None:
        """How its cells are written, and its rows in chunks. Nothing if it has no rows."""
        chunks = self._chunks()
        if (first := next(chunks, None)) is None:
            return None
        opening = first()
        finder = StyleFinder(self._layout, feed, self._table.separator, self._books.config.timezone)
        style = finder.decide(opening, (chunk() for chunk in self._later_chunks()))
        pieces: Iterable[Chunk] = chain([lambda: opening], chunks)
        if not self._kind.bulk:
            whole = pl.concat([chunk().select(opening.columns) for chunk in pieces])
            pieces = [lambda: whole]
        return style, pieces

    def take_chunks(self, chunks: Iterable[Chunk], style: Style) -> Outcome:
        skipped = []
        for bad, left_out, batches in side_by_side(lambda chunk: self.read(chunk, style), chunks):
            self.outcome.reject(bad)
            skipped += left_out
            for batch in batches:
                self.store(batch)
        return self.conclude(style, skipped)

    def conclude(self, style: Style, skipped: list[int]) -> Outcome:
        """Once every row is stored. `skipped` has the lines of totals and repeated headers."""
        outcome = self.outcome
        outcome.read_as, outcome.notes = described(self._table, style), self.reading_notes(style)
        if skipped:
            outcome.notes.append(f"totals or repeated headers left out at line {', '.join(map(str, skipped[:5]))}")
        if count := self._equal_rows.across_sheets:
            outcome.notes.append(f"rows that equal one on another sheet were taken as separate ones: {count:,}")
        if self._replaced_nothing and len(lines := pl.concat(self._replaced_nothing).sort()):
            outcome.notes.append(f"new rows, which replaced nothing: {len(lines):,}, at line {_some(lines)}")
        outcome.notes += self._table.notes + learn(self._books, self._kind, self._seen)
        return outcome

    def reading_notes(self, style: Style | None) -> list[str]:
        ignored = ", ".join(name[:40] for name in self._layout.ignored[:12])
        return list(
            filter(
                None, [style.note if style else None, ignored and f"columns not used: {ignored}", *self._layout.notes]
            )
        )

    def _chunks(self) -> Iterator[Chunk]:
        return self._table.body(self._layout.header_line, len(self._layout.header))

    def _later_chunks(self) -> Iterator[Chunk]:
        yield from islice(self._chunks(), 1, None)

    def read(self, chunk: Chunk, style: Style) -> tuple[pl.DataFrame, list[int], list[Batch]]:
        kind = self._kind
        rows, left_out, distinct = parse_chunk(chunk(), self._layout, style)
        height = rows.height
        rows = rows.with_columns(pl.lit(None, dtype).alias(name) for name, dtype in kind.derived.items())
        bad = []
        distinct = distinct if kind.bulk else {}  # a check of another kind may put other codes in the rows
        checks: tuple[Check, ...] = (
            self._check_sender,
            self._check_dates,
            lambda books, rows: check_stated_currency(books, kind, rows),
            *(each for _, each in checks_of(kind).prepare),
            lambda books, rows: refuse_unlisted(books, kind, rows, distinct if rows.height == height else {}),
        )
        for check in checks:
            bad.append(self._bad(rows))
            rows = rows.filter(pl.col("error").is_null()) if bad[-1].height else rows
            rows = check(self._books, rows) if rows.height else rows
        bad.append(self._bad(rows))
        rows = rows.filter(pl.col("error").is_null()) if bad[-1].height else rows
        if kind.repeats_without:
            rows = self._equal_rows.numbered(kind, rows)
        groups = {False: rows}  # by whether they are cancellations
        if kind.cancelled_by and (cancelled := rows.select(kind.is_cancelled()).to_series()).any():
            groups = {False: rows.filter(~cancelled), True: rows.filter(cancelled)}
        batches = [
            Batch(
                group,
                self._identities.all_differ(group),
                span_of(kind, group),
                codes_in(kind, group, distinct if group.height == height else None),
                cancels,
                groups.get(not cancels),
            )
            for cancels, group in groups.items()
            if group.height
        ]
        return pl.concat(bad), left_out, batches

    def _bad(self, rows: pl.DataFrame) -> pl.DataFrame:
        bad = rows.filter(pl.col("error").is_not_null())
        self._groups.note_refused(bad)
        return bad.select(ERRORS)

    def _check_sender(self, books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
        """A participant speaks for itself alone, and the server says when."""
        sender, column = books.facts.options.sender, self._kind.sender
        if sender is None or column is None:
            return rows
        if "at" in rows.columns:
            rows = rows.with_columns(at=pl.lit(books.facts.present, pl.Datetime("us")))
        return refuse(rows, pl.col(column) != sender, column, f"{sender} may send only its own rows")

    def _check_dates(self, books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
        if not self._kind.dated_by:
            return rows
        column = self._kind.dated_by[0]
        ahead = limits.ACTIVITY_AHEAD if self._kind.activity else limits.OTHER_ROWS_AHEAD
        day = pl.col(column).cast(pl.Date)
        reason = pl.format(f"{{}} is more than {ahead.days} days ahead, which is likely a slip", day)
        return refuse(rows, day > books.facts.present.date() + ahead, column, reason)

    def _admitted(self, batch: Batch) -> tuple[pl.DataFrame, pl.DataFrame]:
        """The rows that are new and pass every check, and the standing rows that they replace."""
        books, kind, outcome = self._books, self._kind, self.outcome
        sent = with_first_stamps(books, kind, batch.rows)
        is_as_read = sent is batch.rows
        apart = self._identities.sort(
            sent, batch.all_differ and is_as_read, batch.span if is_as_read else span_of(kind, sent)
        )
        outcome.repeated += apart.repeated
        outcome.reject(apart.conflicts)
        new = apart.new.with_columns(
            file=pl.lit(books.facts.file_id, pl.Int64),
            seq=pl.lit(books.snapshot.draft.seq, pl.Int64),
            superseded=pl.lit(None, pl.Int64),
            effective=pl.max_horizontal(kind.own_time(), self._opens(apart.new)),
        )
        rows = new = outcome.reject(self._groups.without_held_back(new))
        checks: list[Check] = [lambda books, rows: refuse_what_is_closed(books, kind, rows)]
        if self._table.kind is None:  # a message format matches its own rows, against the books
            in_file = sent if batch.beside is None else pl.concat([sent, batch.beside])
            checks.append(lambda books, rows: refuse_unmatched(books, kind, rows, self._groups.still_in(in_file)))
        for check in (*checks, *(each for _, each in checks_of(kind).admit)):
            books.earlier = _replaced_by(rows, apart.earlier)
            checked = check(books, rows) if rows.height else rows
            if batch.cancels and batch.beside is not None:
                self._groups.hold_back_refused(checked)
            rows = outcome.reject(checked)
        if kind.correctable.together:
            self._groups.note_refused(sent.join(apart.conflicts, on="line", how="semi"))
            self._groups.note_refused(new.join(rows, on="line", how="anti"))
        return rows, _replaced_by(rows, apart.earlier)

    def store(self, batch: Batch) -> None:
        books, kind, outcome = self._books, self._kind, self.outcome
        draft = books.snapshot.draft
        rows, earlier = self._admitted(batch)
        if rows.is_empty():
            return
        if books.facts.options.correct and self._table.kind is None:
            self._replaced_nothing.append(rows.join(earlier, left_on="line", right_on="by_line", how="anti")["line"])
        booked = len(draft.bookings)
        rows = note_the_past(
            books, kind, rows, earlier, lambda: (books.recall(KnownCodes, kind.name) or KnownCodes()).codes
        )
        # A feed's cancellation of a trade of today is everyday work, and a bank's reversal is a fact.
        is_routine = kind.bulk and not books.facts.options.correct and len(draft.bookings) == booked
        self._groups.note_stored(rows, earlier, to_try=not is_routine and not self._table.corrects)
        self._supersede(earlier)
        if self._file_ids:
            files = pl.Series(self._file_ids).gather(rows["line"] // LINES_A_FILE)
            rows = rows.with_columns(pl.col("line") % LINES_A_FILE, file=files)
        rows = rows.select(pl.col(name).cast(dtype) for name, dtype in kind.schema.items())
        span = span_of(kind, rows, batch.span.id_range if rows.height == batch.rows.height else None)
        draft.put("input", kind.name, self._next_key(), rows, span)
        outcome.accepted += rows.height
        outcome.replaced += earlier.height
        self._note_codes(batch.codes if rows.height == batch.rows.height else codes_in(kind, rows))
        draft.bookings += runs_started_by(kind, rows)

    def adopt(self, digest: str, rows: int, span: Span, codes: Codes, bookings: list[Booking]) -> bool:
        """Store a segment that was encoded ahead. False if one of its rows turns out not to be new."""
        draft = self._books.snapshot.draft
        part = Part(draft.seq, "input", self._kind.name, self._next_key(), digest, rows, *span)
        if self._identities.repeats_any(part):
            return False
        draft.parts[part.address] = part
        draft.bookings += bookings
        self.outcome.accepted += rows
        self._note_codes(codes)
        return True

    def _opens(self, rows: pl.DataFrame) -> pl.Expr:
        """The earliest time at which each row can take effect: files that go in together keep their own."""
        facts = self._books.facts
        each_file = [file.opens or facts.opens for file in facts.files[: len(self._file_ids)]]
        if len(set(each_file)) < 2:
            return pl.lit(facts.opens, pl.Datetime("us"))
        return pl.lit(pl.Series(each_file, dtype=pl.Datetime("us")).gather(rows["line"] // LINES_A_FILE))

    def _next_key(self) -> str:
        draft = self._books.snapshot.draft
        written = [part for part in draft.parts.values() if part.seq == draft.seq]
        return f"{entry_key(draft.seq)}.{len(written):05d}"

    def _note_codes(self, found: Codes) -> None:
        for name, codes in found.items():
            self._seen.setdefault(name, set()).update(codes)

    def _supersede(self, earlier: pl.DataFrame) -> None:
        """Both versions are kept: the earlier row's segment is written again with that row marked."""
        snapshot, kind = self._books.snapshot, self._kind
        place = pl.col("file") * LINES_A_FILE + pl.col("line")
        for (key,), replaced in sorted(earlier.partition_by("part", as_dict=True).items()):
            part = snapshot.parts("input", kind.name)[str(key)]
            marked = pl.when(place.is_in(replaced.select(place).to_series().implode())).then(snapshot.draft.seq)
            frame = snapshot.load(part, kind.schema).with_columns(pl.coalesce("superseded", marked))
            snapshot.draft.put("input", kind.name, part.key, frame, part.span)
