"""Read-only SQL over the reports, the ledger among them.

The query runs in a process of its own, on copies of the reports that it names. So it cannot reach the books, and it
can be stopped whatever it is doing.
"""

import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import polars as pl

from api.shared.output import worded
from api.shared.reading import read_report
from contracts.columns import Type
from contracts.errors import UsageError
from contracts.reports import Report, all_reports
from workers.runtime.toolkit.context import Context

SECONDS, MEMORY_MIB = 10, 1024
_RUNNER = Path(__file__).with_name("sql_runner.py")


def _table(books: Context, report: Report) -> pl.DataFrame:
    """A figure that the books hold as text becomes a number, so that it adds up and sorts."""
    figures = [column.name for column in report.columns if column.type is Type.FIGURE]
    return worded(report, read_report(books, report)).with_columns(
        pl.col(figures).cast(pl.Decimal(38, 10), strict=False)
    )


def query(books: Context, statement: str, seconds: float = SECONDS, memory_mib: int = MEMORY_MIB) -> pl.DataFrame:
    """The time limit is on the query itself, once its reports are read."""
    words = set(re.findall(r"\w+", statement.lower()))
    with tempfile.TemporaryDirectory(prefix="cuadre-sql-") as scratch:
        folder, tables = Path(scratch).resolve(), {}
        named = [report for report in all_reports().values() if report.name in words]
        for report in named or all_reports().values():  # with none named, it may be asking which there are
            rows = _table(books, report) if named else report.conform([])
            tables[report.name] = str(folder / f"{report.name}.parquet")
            rows.write_parquet(tables[report.name])
        answer = folder / "answer"
        job = {"statement": statement, "tables": tables, "answer": str(answer), "memory_mib": memory_mib}
        try:
            done = subprocess.run(
                [sys.executable, "-P", str(_RUNNER)],
                input=json.dumps(job | {"seconds": seconds}),
                capture_output=True,
                text=True,
                errors="replace",
                timeout=seconds,
                cwd=folder,
            )
        except subprocess.TimeoutExpired:
            raise UsageError(f"the query was stopped after {seconds:g} seconds; --timeout allows more") from None
        if done.returncode:
            raise UsageError(_refusal(done.stdout, memory_mib))
        return pl.read_parquet(answer.read_bytes())


def _refusal(printed: str, memory_mib: int) -> str:
    """The runner prints nothing when the system has ended it."""
    if printed.startswith("Catalog Error: Table"):
        return f"{printed.splitlines()[0]} `cuadre report` lists the tables"
    return printed.strip() or f"the query was stopped at {memory_mib:,} MiB of memory; --memory allows more"
