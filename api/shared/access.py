"""Reports, explanations and receipts for one caller: filtered, and in its language."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import polars as pl

from api.language import say
from api.shared.disclosure import Disclosure, participant_columns
from api.shared.explanations import chosen_row, laid_out
from contracts.access import Caller
from contracts.reports import Report
from workers.audit.explain import explain
from workers.ingest.doors.receiving import receipt_of
from workers.runtime.engine.clock import books_now
from workers.runtime.toolkit.context import Context
from workers.store.database import Database
from workers.store.tables import File

__all__ = ["explanation_for", "participant_columns", "receipt_for", "rows_for"]
_PLACE = "_place"


def rows_for(
    books: Context, caller: Caller, report: Report, first: date | None = None, last: date | None = None
) -> pl.DataFrame:
    return Disclosure(books, caller).read(report, first, last)


def explanation_for(
    books: Context, caller: Caller, report: Report, keys: Sequence[str], most_rows: int
) -> dict[str, Any]:
    disclosure = Disclosure(books, caller)
    rows = disclosure.unfiltered(report)
    seen = dict(chosen_row(report, disclosure.rows(report, rows.with_row_index(_PLACE)), keys))
    explanation = explain(books, report, rows.row(seen.pop(_PLACE), named=True))
    return laid_out(disclosure.explanation(explanation, seen), most_rows)


def receipt_for(database: Database, caller: Caller, file: File) -> dict[str, Any]:
    def said(lines: list[Mapping[str, Any]], *names: str) -> list[dict[str, Any]]:
        return [{**line, **{name: say(line[name]) for name in names}} for line in lines]

    receipt = receipt_of(database, file)
    if not caller.is_staff:
        receipt = Disclosure(books_now(database), caller).receipt(receipt)
    return receipt | {
        "error": receipt["error"] and say(receipt["error"]),
        "read": said(receipt["read"], "read_as", "notes"),
        "rejections": said(receipt["rejections"], "reason"),
        "results": said(receipt["results"], "text"),
    }
