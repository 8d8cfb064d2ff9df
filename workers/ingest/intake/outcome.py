"""What became of one table's rows."""

from dataclasses import dataclass, field

import polars as pl

from contracts import limits
from contracts.errors import FileRefused

ERRORS = ("line", "error", "error_column")


@dataclass
class Outcome:
    kind: str | None = None
    read_as: str = ""
    accepted: int = 0
    repeated: int = 0
    replaced: int = 0
    rejections: list[pl.DataFrame] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def rejected(self) -> int:
        return sum(frame.height for frame in self.rejections)

    def add(self, other: "Outcome") -> None:
        """Count a further pass over the same table."""
        self.accepted += other.accepted
        self.repeated += other.repeated
        self.replaced += other.replaced
        self.rejections += other.rejections
        self.notes += [note for note in other.notes if note not in self.notes]

    def reject(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Keep the rows that have an error, and return the others."""
        if rows["error"].null_count() == rows.height:
            return rows
        self.rejections.append(rows.filter(pl.col("error").is_not_null()).select(ERRORS))
        if self.rejected > limits.REJECTIONS:
            line, reason, column = self.rejections[0].row(0)
            raise FileRefused(f"more than {limits.REJECTIONS:,} rows are bad; the first: {reason}", line, column)
        return rows.filter(pl.col("error").is_null())
