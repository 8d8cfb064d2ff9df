"""Released names whose work restatement now does. They stay so that programs which import them still run."""

import polars as pl
from pydantic import BaseModel


def accept_corrections(books: object, rows: pl.DataFrame) -> pl.DataFrame:
    """The checks that refused or followed up a correction have nothing left to do."""
    return rows


class AppliedEvent(BaseModel):
    """A record in books of format version 1."""

    event: str


class AppliedDecision(BaseModel):
    """A record in books of format version 1."""

    decision: str
