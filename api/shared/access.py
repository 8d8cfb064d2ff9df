"""Reports and explanations as one caller may see them. HTTP and the console read through here and nowhere else."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import polars as pl

from api.shared.explanations import chosen_row, laid_out
from api.shared.reading import read_report
from contracts.access import MASK, Caller
from contracts.columns import Type
from contracts.kinds import all_kinds
from contracts.reports import Report, all_reports
from workers.audit.explain import explain
from workers.ingest.doors.receiving import Denied
from workers.ingest.intake.learning import KnownCodes
from workers.runtime.toolkit.context import Context

_PLACE = "_place"


def rows_for(books: Context, caller: Caller, report: Report) -> pl.DataFrame:
    if not caller.may_read(report):
        raise Denied(f"{report.name} is not open to the role {caller.role}")
    if caller.role == "issuer":
        caller = replace(caller, participant=books.parameter("bonds.issuer"))
    return caller.visible(report, read_report(books, report))


def explanation_for(
    books: Context, caller: Caller, report: Report, keys: Sequence[str], most_rows: int
) -> dict[str, Any]:
    if not caller.may_read(report):
        raise Denied(f"{report.name} is not open to the role {caller.role}")
    rows = read_report(books, report)
    seen = dict(chosen_row(report, caller.visible(report, rows.with_row_index(_PLACE)), keys))
    explanation = explain(books, report, rows.row(seen.pop(_PLACE), named=True))
    if not caller.is_staff and not (caller.role == "issuer" and report.issuer_sees):
        known = books.recall(KnownCodes, "participants") or KnownCodes()
        others = sorted(set(known.codes) - {caller.participant}, key=len, reverse=True)
        trace, explanation.row = explanation.trace, seen
        trace.steps = _own_steps(trace.steps, others)
        sources = ((title, _own_rows(frame, caller.participant, others)) for title, frame in trace.sources)
        trace.sources = [
            (title, frame) for title, frame in sources if frame.height and _own_steps([title], others) == [title]
        ]
    return laid_out(explanation, most_rows)


def _own_steps(steps: list[str], others: list[str]) -> list[str]:
    """A step that names another participant is withheld whole, since its figures are that participant's."""
    names = re.compile(rf"(?<![\w.,:-])(?:{'|'.join(map(re.escape, others))})(?![\w%]|[.,:-]\d)") if others else None
    kept: list[str] = []
    for step in steps:
        withheld = "A step about another participant is withheld."
        if not (names and names.search(step)):
            kept.append(step)
        elif kept[-1:] != [withheld]:
            kept.append(withheld)
    return kept


def _own_rows(rows: pl.DataFrame, own: str | None, others: list[str]) -> pl.DataFrame:
    """Rows that name the caller, with others masked; or all the rows, where they name no participant at all."""
    naming = [name for name in rows.columns if name in participant_columns() and rows.schema[name] == pl.String]
    if not naming:
        return rows
    rows = rows.filter(pl.any_horizontal(pl.col(naming) == pl.lit(own, pl.String)))
    return rows.with_columns(pl.col(naming).replace(others, MASK))


@cache
def participant_columns() -> frozenset[str]:
    declared = [*(kind.columns for kind in all_kinds().values()), *(each.columns for each in all_reports().values())]
    return frozenset(column.name for columns in declared for column in columns if column.type is Type.PARTICIPANT)
