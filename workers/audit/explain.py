"""Finds the step that published a row, and has that very step give its account of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from contracts.kinds import Kind, all_kinds
from contracts.messages import StepFacts
from contracts.reports import Report
from contracts.reports.general import FILES
from contracts.trace import Trace
from workers.audit.explain_cash import ACCOUNTS
from workers.audit.rerun import facts_of, rerun
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import FLOWS, VIEWS
from workers.runtime.toolkit.origins import with_file_names
from workers.store.draft import Part
from workers.store.tables import Journal


@dataclass
class Explanation:
    report: Report
    row: Mapping[str, Any]
    origin: str  # which work produced the row
    trace: Trace
    kinds: dict[str, list[Kind]] = field(default_factory=dict)  # by the title of a table of inputs: its files' kinds


def explain(books: Context, report: Report, row: Mapping[str, Any]) -> Explanation:
    trace, origin = Trace(report, row), "It is worked out from the books when the report is read."
    database = books.snapshot.database
    if report.name in VIEWS:
        Context(books.snapshot, books.now, books.run, trace=trace).published(report)
    # A version that only carried the row over has nothing to say of it, so the search goes on to earlier ones.
    for part in _versions_with(books, report, row):
        if trace.steps:
            break
        with database.read() as session:
            entry = session.get_one(Journal, part.seq)
        trace = Trace(report, row)
        rerun(database, entry, trace)
        origin = _described(entry)
    if not trace.steps and report.name in ACCOUNTS:
        ACCOUNTS[report.name](Context(books.snapshot, books.now, books.run, trace=trace), row)
    files = books.stored(FILES)
    kinds = {title: _kinds_behind(files, rows) for title, rows in trace.sources}
    trace.sources = [(title, _as_shown(books, rows)) for title, rows in trace.sources]
    return Explanation(report, row, origin, trace, kinds)


def _versions_with(books: Context, report: Report, row: Mapping[str, Any]) -> list[Part]:
    """The unbroken run of versions, up to the standing one, that hold the row as it is now. Newest first."""
    snapshot = books.snapshot

    def holds(part: Part) -> bool:
        rows = snapshot.load(part, report.schema)
        return not rows.join(wanted, on=wanted.columns, how="semi", nulls_equal=True).is_empty()

    wanted = pl.DataFrame([dict(row)], schema=report.schema)
    standing = next(filter(holds, reversed(snapshot.parts("report", report.name).values())), None)
    if standing is None:
        return []
    held = []
    for part in reversed(snapshot.database.catalogue.versions("report", report.name, standing.seq)):
        if part.key != standing.key:
            continue
        if not holds(part):
            break
        held.append(part)
    return held


def _described(entry: Journal) -> str:
    facts = facts_of(entry)
    if not isinstance(facts, StepFacts):
        return f"It was recorded when a file was taken in (journal entry {entry.seq})."
    title = FLOWS[facts.run.flow].title
    return f"{title}, {facts.run.due:%Y-%m-%d %H:%M} (run {facts.run.run_id}, journal entry {entry.seq})."


def _has_origin(rows: pl.DataFrame) -> bool:
    return "line" in rows.columns and "file" in rows.columns and rows.schema["file"].is_integer()


def _kinds_behind(files: pl.DataFrame, rows: pl.DataFrame) -> list[Kind]:
    if not _has_origin(rows):
        return []
    files = files.filter(pl.col("file_id").is_in(rows["file"].unique().implode()))
    return [all_kinds()[name] for name in files["kind"].drop_nulls().unique()]


def _as_shown(books: Context, rows: pl.DataFrame) -> pl.DataFrame:
    """Without empty columns and the books' own, and led by the file's name and the line."""
    rows = rows.drop("seq", "superseded", "effective", strict=False)
    rows = rows.select(name for name in rows.columns if rows[name].null_count() < rows.height)
    if not _has_origin(rows):
        return rows
    return with_file_names(books, rows).select("file", "line", pl.exclude("file", "line"))
