"""Whether any repo, forward or loan is live, known without reading a row."""

from datetime import date

from pydantic import BaseModel

from workers.runtime.toolkit.context import Context


class ContractSpan(BaseModel):
    """Kept for each kind, so that a day with no contract reads no rows, and no day reads those long ended."""

    first_start: date
    last_end: date
    longest_days: int


def any_live(books: Context, started_by: date, ending_from: date) -> bool:
    spans = books.recall_all(ContractSpan).values()
    return any(span.first_start <= started_by and ending_from <= span.last_end for span in spans)
