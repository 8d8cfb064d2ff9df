"""Reads a report for a person: as of a moment, filtered and in order."""

from collections.abc import Mapping
from datetime import date, datetime

import polars as pl
from sqlmodel import col, func, select

from api.shared.output import as_text
from contracts.columns import Type
from contracts.errors import UsageError
from contracts.reports import Report
from contracts.reports.general import LEDGER
from workers.runtime.engine.clock import books_now
from workers.runtime.steps.general_reports import ledger_between
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import VIEWS
from workers.store.database import Database
from workers.store.snapshot import Snapshot, stack
from workers.store.tables import Journal


def books_as_of(database: Database, moment: datetime | None) -> Context:
    """The books before any work that is timed after that moment."""
    if moment is None:
        return books_now(database)
    with database.read() as session:
        later = session.exec(select(func.min(Journal.seq)).where(col(Journal.at) > moment)).one()
    return books_now(database, Snapshot(database, None if later is None else later - 1), at=moment)


def read_report(books: Context, report: Report, first: date | None = None, last: date | None = None) -> pl.DataFrame:
    """With days, segments that have no row on them are not read. `filtered` drops the other rows outside them."""
    if report is LEDGER:
        rows = ledger_between(books, first, last)
    elif report.name in VIEWS or not (first or last):
        rows = books.published(report)
    else:
        parts = books.snapshot.parts("report", report.name).values()
        days = (first or date.min, last or date.max)
        chosen = (part for part in parts if part.first_due is None or part.due_within(*days))
        rows = stack(books.snapshot.frames(chosen, report.schema), report.schema)
    return rows.sort(report.key, maintain_order=True)


def filtered(
    report: Report, rows: pl.DataFrame, where: Mapping[str, str], first: date | None = None, last: date | None = None
) -> pl.DataFrame:
    """Rows whose cells, as written, equal those in `where`, and whose first date column is within the days."""
    if unknown := [name for name in where if name not in report.schema]:
        raise UsageError(f"{report.name} has no column {unknown[0]!r}; its columns are {', '.join(report.schema)}")
    if first or last:
        dated = next((column.name for column in report.columns if column.type in (Type.DATE, Type.MOMENT)), None)
        if dated is None:
            raise UsageError(f"{report.name} has no dates to filter by")
        rows = rows.filter(pl.col(dated).cast(pl.Date).is_between(first or date.min, last or date.max))
    if not where:
        return rows
    matches = [pl.col(name).fill_null("") == value for name, value in where.items()]
    return rows.filter(as_text(report, rows).select(pl.all_horizontal(matches)).to_series())


def pairs(texts: list[str], flag: str) -> dict[str, str]:
    if bad := [text for text in texts if "=" not in text]:
        raise UsageError(f"{flag} takes NAME=VALUE, not {bad[0]!r}")
    return {name.strip(): value.strip() for name, _, value in (text.partition("=") for text in texts)}
