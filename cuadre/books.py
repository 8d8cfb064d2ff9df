"""What `import cuadre` offers."""

import os
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path
from typing import Any, Literal, Self

import polars as pl

from api import language as languages
from api.cli.batch import Batch, Result, run_batch
from api.cli.closing import close_run, home_of
from api.shared import sql
from api.shared.explanations import chosen_row, laid_out
from api.shared.moments import parse_day, parse_moment
from api.shared.output import worded
from api.shared.reading import books_as_of, filtered, read_report
from contracts.messages import FileOptions
from contracts.reports import all_reports, report_named
from workers.audit.explain import explain
from workers.audit.verify import Verified, verify
from workers.runtime.engine.clock import books_now
from workers.runtime.engine.crew import Crew
from workers.runtime.engine.home import open_books
from workers.runtime.toolkit.context import Context
from workers.store.write_ahead_log import fold_log

Place = str | os.PathLike[str]
Moment = str | date  # ISO text, a datetime in market time, or a date, which stands for its end
Cell = str | int | Decimal | date
Language = Literal["en", "es"]


def _written(cell: Cell) -> str:
    if isinstance(cell, bool):
        return str(cell).lower()
    return cell.isoformat() if isinstance(cell, date) else str(cell)


class Books:
    """One set of books, to be read. Each call sees them as they stand then."""

    def __init__(self, home: Place | None = None, language: Language = "en") -> None:
        self._database, self._language = open_books(Path(home) if home else None), language

    @property
    def now(self) -> datetime:
        """Where the business clock stands, in market time."""
        return books_now(self._database).now

    def reports(self) -> dict[str, str]:
        """Each report's name, and what it holds."""
        return {name: languages.say(report.about, self._language) for name, report in all_reports().items()}

    def report(self, name: str, /, *, as_of: Moment | None = None, **where: Cell) -> pl.DataFrame:
        """A report, with amounts as exact decimals. Other keywords keep the rows with that value in that column."""
        chosen, books = report_named(name), self._at(as_of)
        rows = filtered(chosen, read_report(books, chosen), {column: _written(cell) for column, cell in where.items()})
        with languages.speaking(self._language):
            return worded(chosen, rows)

    def sql(
        self, query: str, *, as_of: Moment | None = None, seconds: float = sql.SECONDS, memory_mib: int = sql.MEMORY_MIB
    ) -> pl.DataFrame:
        """Read-only SQL in DuckDB's dialect. Each report is a table."""
        with languages.speaking(self._language):
            return sql.query(self._at(as_of), query, seconds, memory_mib)

    def explain(self, name: str, /, **key: Cell) -> dict[str, Any]:
        """How the one row with those values came about: `steps`, `inputs`, `parameters` and `readings`."""
        chosen, books = report_named(name), self._at(None)
        rows = filtered(chosen, read_report(books, chosen), {column: _written(cell) for column, cell in key.items()})
        row = chosen_row(chosen, rows, [])
        with languages.speaking(self._language):
            return laid_out(explain(books, chosen, row), most_rows=1000)

    def verify(self, *, replay: bool = False) -> Verified:
        """Check the hash chain and the ledger and, with `replay`, every result. Raises Difference."""
        return verify(self._database, replay)

    def close(self) -> None:
        self._database.close()
        if self._database.embedded:
            fold_log(Path(str(self._database.engine.url.database)))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def _at(self, moment: Moment | None) -> Context:
        if moment is None:
            return books_now(self._database)
        zone = books_now(self._database).config.timezone
        return books_as_of(self._database, parse_moment(_written(moment), "as_of", zone))


class Run(Books):
    """The books after a run, and how it went."""

    def __init__(self, home: Place | None, language: Language, result: Result) -> None:
        super().__init__(home, language)
        self.rejected: bool = result.rejected  # whether rows were set aside; the report `rejections` says why
        self.parked: bool = result.parked  # whether a step could not finish
        self.summary: list[tuple[str, str]] = [
            (languages.say(label, language), languages.say(text, language)) for label, text in result.lines
        ]


def open(home: Place | None = None, *, language: Language = "en") -> Books:
    """The books in a home folder, or in the database that CUADRE_DATABASE_URL names."""
    return Books(home, language)


def run(
    *paths: Place,
    home: Place | None = None,
    out: Place = "cuadre-out",
    start: Moment | None = None,
    until: Moment | None = None,
    assume_funded: bool = False,
    config: Place | None = None,
    kind: str | None = None,
    correct: bool = False,
    strict: bool = False,
    decimal: Literal[".", ","] | None = None,
    language: Language = "en",
) -> Run:
    """Take in files and folders, drive the clock and write the reports, as `cuadre run` does with the same options.

    Raises UsageError if nothing could be done, and Unavailable if a server stopped the work.
    """
    batch = Batch(
        paths=[Path(path) for path in paths],
        out=Path(out),
        home=Path(home) if home else None,
        config=Path(config) if config else None,
        first_day=parse_day(_written(start), "start") if start else None,
        until=_written(until) if until else None,
        assume_funded=assume_funded,
        options=FileOptions(kind=kind, correct=correct, strict=strict, decimal=decimal),
    )
    with languages.speaking(language), close_run(batch), Crew() as crew:
        result = run_batch(batch, crew)
    return Run(home_of(batch), language, result)
