"""Equal rows of one file, such as two deposits of one amount, are told apart by a count."""

import polars as pl

from contracts.kinds import Kind


class EqualRows:
    """The count runs on from one sheet of the file to the next."""

    def __init__(self) -> None:
        self._earlier: list[pl.DataFrame] = []
        self.across_sheets = 0  # rows of the last sheet that equal a row of an earlier one

    def numbered(self, kind: Kind, rows: pl.DataFrame) -> pl.DataFrame:
        """With `occurrence`, from 0, in the rows whose `repeats_without` column is empty."""
        names = [column.name for column in kind.columns]
        self._earlier.append(rows.select(names))
        count = pl.when(pl.col(str(kind.repeats_without)).is_null()).then(pl.int_range(pl.len()).over(names))
        in_file = pl.concat(self._earlier, how="vertical_relaxed").select(count).to_series().tail(rows.height)
        self.across_sheets = int((in_file > rows.select(count).to_series()).sum())
        return rows.with_columns(occurrence=in_file)
