"""Finds the step that published a row, and has that very step give its account of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl

from contracts.messages import StepFacts
from contracts.reports import Report
from contracts.trace import Trace
from workers.audit.rerun import facts_of, rerun
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import FLOWS, VIEWS
from workers.store.draft import Part
from workers.store.tables import Journal


@dataclass
class Explanation:
    report: Report
    row: Mapping[str, Any]
    origin: str  # which work produced the row
    trace: Trace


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
    trace.sources = [(title, _with_file_names(books, rows)) for title, rows in trace.sources]
    return Explanation(report, row, origin, trace)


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


def _with_file_names(books: Context, rows: pl.DataFrame) -> pl.DataFrame:
    rows = rows.drop("seq", "superseded", "effective", strict=False)
    rows = rows.select(name for name in rows.columns if rows[name].null_count() < rows.height)
    if "file" not in rows.columns or "line" not in rows.columns or not rows.schema["file"].is_integer():
        return rows
    names = {id: books.file_name(id) for id in rows["file"].unique().drop_nulls()}
    named = pl.col("file").replace_strict(names, default=None, return_dtype=pl.String)
    return rows.select(named, "line", pl.exclude("file", "line"))
