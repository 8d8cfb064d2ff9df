"""Whether any repo, forward or loan is live, known without reading a row."""

from datetime import date

from pydantic import BaseModel

from workers.runtime.toolkit.context import Context


class ContractSpan(BaseModel):
    """Kept for each kind, so that a day with no contract reads no rows, and no day reads those long ended."""

    first_start: date
    last_end: date
    longest_days: int


class MovedEnd(BaseModel):
    """Saved under the product and id of a contract that has been rolled over or ended early."""

    start_date: date
    end_date: date


def any_live(books: Context, started_by: date, ending_from: date) -> bool:
    spans = books.recall_all(ContractSpan).values()
    if any(span.first_start <= started_by and ending_from <= span.last_end for span in spans):
        return True
    return bool(spans) and any(ending_from <= each.end_date for each in books.recall_all(MovedEnd).values())
