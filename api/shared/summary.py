"""What a person wants to know after a run: what came in, what was refused, what settled and what needs attention."""

from collections.abc import Iterator
from typing import Any

import polars as pl
from sqlmodel import select

from contracts.reports import Report
from contracts.reports.general import ATTENTION, FILES, REJECTIONS
from contracts.wording import plural
from workers.ingest.doors.outcomes import is_refusal
from workers.runtime.engine.scheduler import coming
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import FLOWS
from workers.runtime.toolkit.registry import SUMMARIES
from workers.store.database import Database
from workers.store.snapshot import stack
from workers.store.tables import Attempt, File, Run

Line = tuple[str, str]
_SHOWN = 6


def since(books: Context, report: Report, seq: int) -> pl.DataFrame:
    """What was published after that journal entry."""
    parts = (part for part in books.snapshot.parts("report", report.name).values() if part.seq > seq)
    return stack(books.snapshot.frames(parts, report.schema), report.schema)


def intake_lines(files: pl.DataFrame, rejections: pl.DataFrame) -> Iterator[Line]:
    for (kind,), rows in files.drop_nulls("kind").partition_by("kind", as_dict=True).items():
        accepted, repeated, replaced, rejected = rows.select(
            pl.col("accepted", "repeated", "replaced", "rejected").sum()
        ).row(0)
        source = rows["file"][0] if rows.height == 1 else plural(rows.height, "file")
        counts = [f"{kind}: {plural(accepted, 'new row')} from {source}"]
        if repeated:
            counts.append(f"{repeated:,} already held")
        if replaced:
            counts.append(f"{replaced:,} earlier replaced")
        if rejected:
            counts.append(f"{rejected:,} rejected")
        yield "Read", ", ".join(counts)
    notes = files.select("file", note=pl.col("notes").str.split("; ")).explode("note").filter(pl.col("note") != "")
    grouped = notes.group_by("note", maintain_order=True).agg(pl.col("file").first(), pl.len())
    grouped = grouped.sort(pl.col("note").str.contains("^(learnt|columns not used)"), maintain_order=True)
    for note, file, count in grouped.head(_SHOWN + 2).iter_rows():
        where = f"{file} and {count - 1} more" if count > 1 else file
        yield "Note", f"{where}: {note}"
    if grouped.height > _SHOWN + 2:
        yield "Note", f"and {grouped.height - _SHOWN - 2:,} more, in the files report"
    yield from rejection_lines(rejections, _SHOWN)


def rejection_lines(rejections: pl.DataFrame, most: int) -> Iterator[Line]:
    for row in rejections.head(most).iter_rows(named=True):
        column = f", {row['column']}" if row["column"] else ""
        yield "Refused", f"{row['file']}, line {row['line']}{column}: {row['reason']}"
    if rejections.height > most:
        yield "Refused", f"and {rejections.height - most:,} more"


def receipt_lines(receipt: dict[str, Any]) -> Iterator[Line]:
    waits = {"pending": "is in the database, and waits for intake", "held": "waits for a second operator's approval"}
    if receipt["status"] != "taken":
        state = waits.get(receipt["status"], f"is {receipt['status']}")
        yield "Received", f"{receipt['name']} (file {receipt['file_id']}) {state}"
        return
    files = FILES.conform(row | {"file": receipt["name"], "file_id": receipt["file_id"]} for row in receipt["read"])
    yield from intake_lines(files, REJECTIONS.conform(row | {"file": receipt["name"]} for row in receipt["rejections"]))
    yield from (("Refused", line["text"]) for line in receipt["results"] if is_refusal(line))


def service_lines(books: Context) -> Iterator[Line]:
    for _, summarise in SUMMARIES:
        yield from summarise(books)


def parked_lines(database: Database) -> Iterator[Line]:
    with database.read() as session:
        for run in session.exec(select(Run).where(Run.status == "parked")):
            yield "Parked", f"run {run.id}, {FLOWS[run.flow].title} of {run.due:%Y-%m-%d %H:%M}: {run.error}"
        for file in session.exec(select(File).where(File.status == "parked")):
            attempt = session.get(Attempt, f"file/{file.id}")
            yield "Parked", f"{file.name} could not be taken in: {attempt.error if attempt else ''}"


def run_summary(books: Context, seq: int) -> Iterator[Line]:
    database = books.snapshot.database
    yield from intake_lines(since(books, FILES, seq), since(books, REJECTIONS, seq))
    yield from service_lines(books)
    attention = since(books, ATTENTION, seq)
    for at, text in attention.select("at", "text").head(_SHOWN).iter_rows():
        yield "Attention", f"{at:%Y-%m-%d %H:%M}  {text}"
    if attention.height > _SHOWN:
        yield "Attention", f"and {attention.height - _SHOWN:,} more, in the attention report"
    if parked := list(parked_lines(database)):
        yield from parked
        yield "Parked", "nothing of it is half done; once the cause is mended, `cuadre retry` frees it"
    if books.run.start:
        upcoming = "".join(f"; next is {flow.title} on {due:%Y-%m-%d at %H:%M}" for due, flow in coming(database, 1))
        yield "Clock", f"{books.now:%Y-%m-%d %H:%M} in {books.config.timezone}{upcoming}"
