"""What came of a file's rows once they took effect. A row can be well formed, go in, and still be refused."""

import re
from dataclasses import dataclass, field
from typing import Any, Literal

import polars as pl
from sqlmodel import col, select

from contracts.columns import Type
from contracts.kinds import Kind, all_kinds
from contracts.reports import Report
from contracts.reports.general import ATTENTION, FILES, NOTICES, file_key
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import FLOWS
from workers.store.snapshot import stack
from workers.store.tables import Journal, Run

_MOST_ROWS = 1000
_REFUSAL = "_refused"  # how the subject of a notice or an item of attention ends


@dataclass
class Outcome:
    """`scheduled` rows are dated ahead; `waiting` ones are due, and their work has not ended."""

    state: Literal["done", "refused", "scheduled", "waiting"] = "done"
    results: list[dict[str, Any]] = field(default_factory=list)  # participant (none for operators), subject and text


def is_refusal(line: dict[str, Any]) -> bool:
    return bool(line["subject"].endswith(_REFUSAL))


def outcome_of(books: Context, file_id: int, kinds: list[str]) -> Outcome:
    """For a file that was taken in, and whose new rows are of those kinds."""
    outcome, states = Outcome(), set[str]()
    for kind in (all_kinds()[name] for name in kinds):
        flows = [flow.name for flow in FLOWS.values() if kind in flow.on_rows]
        if not flows:
            continue
        rows = _rows_of(books, kind, file_id)
        runs = _runs_for(books, flows, rows)
        for run in runs:
            if run.status != "done":
                is_ahead = run.status == "scheduled" and run.trigger != "late" and run.due and run.due > books.now
                states.add("scheduled" if is_ahead else "waiting")
        outcome.results += _about(kind, rows, _said_by(books, runs))
    if any(map(is_refusal, outcome.results)):
        outcome.state = "refused"
    elif states:
        outcome.state = "waiting" if "waiting" in states else "scheduled"
    return outcome


def _rows_of(books: Context, kind: Kind, file_id: int) -> pl.DataFrame:
    taken = books.snapshot.parts("report", FILES.name)
    seq = taken[max(key for key in taken if key <= file_key(file_id))].seq
    parts = [part for part in books.input_parts(kind) if part.first_seq == seq]
    return stack(books.snapshot.frames(parts, kind.schema), kind.schema).filter(file=file_id).head(_MOST_ROWS)


def _runs_for(books: Context, flows: list[str], rows: pl.DataFrame) -> list[Run]:
    """Of each flow and moment, the run to which these rows were new."""
    if rows.is_empty():
        return []
    moments, seq = rows["effective"].drop_nulls().unique().to_list(), rows["seq"][0]
    query = select(Run).where(col(Run.flow).in_(flows), col(Run.due).in_(moments), Run.since < seq)
    with books.snapshot.database.read() as session:
        booked = session.exec(query.where(Run.trigger != "time").order_by(col(Run.id)))
        return list({(run.flow, run.due): run for run in booked}.values())


def _said_by(books: Context, runs: list[Run]) -> list[dict[str, Any]]:
    entries: set[int] = set()
    with books.snapshot.database.read() as session:
        for run in runs:
            of_run = col(Journal.job).like(f"run/{run.id}/%")
            entries.update(session.exec(select(Journal.seq).where(Journal.seq > run.since, of_run)))
    return said_in(books, entries)


def said_in(books: Context, entries: set[int]) -> list[dict[str, Any]]:
    """What those journal entries told the operators and the participants."""

    def lines(report: Report) -> list[dict[str, Any]]:
        parts = [part for part in books.snapshot.parts("report", report.name).values() if part.seq in entries]
        return stack(books.snapshot.frames(parts, report.schema), report.schema).to_dicts()

    return [
        {"participant": line.get("participant"), "subject": line["subject"], "text": line["text"]}
        for line in [*lines(ATTENTION), *lines(NOTICES)]
    ]


def _about(kind: Kind, rows: pl.DataFrame, lines: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """One run serves every file of its instant, so a refusal counts only if it names one of these rows."""
    naming = [column.name for column in kind.columns if column.type is Type.ID and column.required]
    if not naming or not lines:
        return lines
    ids = "|".join(map(re.escape, rows[naming[0]].unique()))
    named = re.compile(rf"(?<![\w,.-])(?:{ids})(?![\w-]|[,.]\d)")
    return [line for line in lines if not is_refusal(line) or named.search(line["text"])]
