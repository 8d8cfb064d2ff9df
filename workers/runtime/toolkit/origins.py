"""Names the file that each row came in."""

import polars as pl

from contracts.reports.general import FILES
from workers.runtime.toolkit.context import Context


def with_file_names(books: Context, rows: pl.DataFrame) -> pl.DataFrame:
    """The same rows, with the file's name in `file` in place of its id."""
    from_files = books.stored(FILES).select("file_id", "file").unique("file_id")
    named = pl.col("file").replace_strict(
        from_files["file_id"], from_files["file"], default=None, return_dtype=pl.String
    )
    return rows.with_columns(named)
