"""Notes a table's corrections, and the rows that count together with them, for the trial of its file."""

import polars as pl

from contracts.kinds import Kind
from workers.runtime.toolkit.intake_context import IntakeContext


class Groups:
    def __init__(self, books: IntakeContext, kind: Kind, label: str) -> None:
        self._books, self._kind, self._table = books, kind, f"{kind.name}/{label}"

    def without_held_back(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Rows that a trial has refused get its reason as their error, and those that it leaves out are dropped."""
        held = self._held()
        if not held:
            return rows
        reason = pl.col("line").replace_strict(held, default=None, return_dtype=pl.String)
        column = pl.when(self._kind.is_cancelled() & reason.is_not_null()).then(
            pl.lit(self._kind.cancelled_by, pl.String)
        )
        rows = rows.with_columns(error=reason, error_column=column)
        return rows.filter(~pl.col("line").is_in(list(held)) | pl.col("error").is_not_null())

    def _held(self) -> dict[int, str | None]:
        return {line: reason for (table, line), reason in self._books.held_back.items() if table == self._table}

    def still_in(self, rows: pl.DataFrame) -> pl.DataFrame:
        return rows.filter(~pl.col("line").is_in(list(self._held())))

    def hold_back_refused(self, cancellations: pl.DataFrame) -> None:
        """A new row may have been let in to take the place of a row that now stays, so the file is drafted again."""
        if self._books.facts.options.correct and self._kind.correctable.near:
            refused = cancellations.drop_nulls("error").select("line", "error")
            self._books.held_back |= {(self._table, line): reason for line, reason in refused.iter_rows()}

    def note_refused(self, rows: pl.DataFrame) -> None:
        """They matter only to the rows that count together with them."""
        together = self._kind.correctable.together
        if together and rows.height and set(together) <= set(rows.columns):
            corrects = pl.lit(self._books.facts.options.correct) | self._kind.is_cancelled()
            self._note(rows.with_columns(_corrects=corrects, _replaces_at=None), stored=False, to_try=False)

    def note_stored(self, rows: pl.DataFrame, earlier: pl.DataFrame, to_try: bool) -> None:
        """`earlier` holds the rows that they replace."""
        if earlier.is_empty() and not self._kind.correctable.together:
            return
        in_effect = earlier.filter(pl.col("effective") <= self._books.now)
        rows = rows.with_columns(
            _corrects=pl.col("line").is_in(earlier["by_line"].implode()),
            _replaces_at=pl.when(pl.col("line").is_in(in_effect["by_line"].implode())).then("effective"),
        )
        self._note(rows if self._kind.correctable.together else rows.filter("_corrects"), stored=True, to_try=to_try)

    def _note(self, rows: pl.DataFrame, stored: bool, to_try: bool) -> None:
        kind = self._kind
        group = [pl.col(name).cast(pl.String).fill_null("") for name in kind.correctable.together or ("line",)]
        owner = kind.sender or "participant"
        noted = rows.select(
            "line",
            table=pl.lit(self._table),
            kind=pl.lit(kind.name),
            group=pl.concat_str(group, separator="\0"),
            owner=pl.col(owner) if owner in rows.columns else pl.lit(None, pl.String),
            corrects="_corrects",
            stored=pl.lit(stored),
            to_try=pl.col("_corrects") & to_try,
            replaces_at=pl.col("_replaces_at").cast(pl.Datetime("us")),  # when it undoes a row that has taken effect
        )
        self._books.correcting.append(noted)
