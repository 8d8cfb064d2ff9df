"""Breaches on the terminal, each with the rows behind it."""

from collections.abc import Iterable

import polars as pl

from api.cli.terminal import show_lines, show_table
from api.shared.cells import table_title
from workers.audit.verify import Finding


def show_breaches(breaches: Iterable[Finding]) -> None:
    for breach in breaches:
        show_lines([("Inherited breach" if breach.is_inherited else "Does not hold", breach.text)])
        for table, rows in breach.rows.items():
            print(f"  {table_title(table)}")
            show_table(pl.DataFrame(rows), numeric=["amount"], indent=2)
