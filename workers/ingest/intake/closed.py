"""Holds each correction and cancellation to what its kind declares: which columns, and until which state."""

import polars as pl

from contracts.correctable import Final
from contracts.kinds import Kind
from workers.runtime.toolkit.intake_context import IntakeContext, refuse
from workers.runtime.toolkit.registry import checks_of


def refuse_what_is_closed(books: IntakeContext, kind: Kind, rows: pl.DataFrame) -> pl.DataFrame:
    """`books.earlier` holds the rows that these would replace."""
    if books.earlier.is_empty():
        return rows
    declared, changes = kind.correctable, _changes(kind, rows, books.earlier)
    closed = changes.filter(~pl.col("column").is_in([*kind.correctable_columns, str(kind.cancelled_by)]))
    reason = pl.format("the {} of such a row cannot be corrected; {}", "column", pl.lit(declared.way_out.value))
    rows = _refuse_changes(rows, closed.with_columns(reason=reason))
    for states_of in checks_of(kind).states:
        states = books.earlier.select("by_line", state=states_of(books, books.earlier))
        for final in declared.until:
            reached = changes.join(states.filter(state=final.state), on="by_line", how="semi")
            closed = reached.filter(~pl.col("column").is_in(final.still))
            rows = _refuse_changes(rows, closed.with_columns(reason=_too_late(kind, final)))
    return rows


def _too_late(kind: Kind, final: Final) -> pl.Expr:
    when, way_out = pl.lit(final.when), pl.lit((final.way_out or kind.correctable.way_out).value)
    return pl.format("{}, so the {} of this row stands; {}", when, "column", way_out)


def _changes(kind: Kind, rows: pl.DataFrame, earlier: pl.DataFrame) -> pl.DataFrame:
    """`by_line` and `column`, for each cell that differs. A cancellation changes nothing but the row's status."""
    stored_as = kind.compared_columns
    were = earlier.select("by_line", *(pl.col(stored).alias(f"_{stored}") for stored in stored_as.values()))
    pairs = rows.join(were, left_on="line", right_on="by_line", maintain_order="left")
    cells = []
    for name, stored in stored_as.items():
        counts = pl.lit(name == kind.cancelled_by) | ~kind.is_cancelled()
        differs = pl.col(stored).ne_missing(pl.col(f"_{stored}"))
        cells.append(pl.when(counts & differs).then(pl.lit(name)))
    changes = pairs.select(by_line="line", column=pl.concat_list(cells))
    return changes.explode("column").drop_nulls("column")


def _refuse_changes(rows: pl.DataFrame, changes: pl.DataFrame) -> pl.DataFrame:
    first = changes.unique("by_line", keep="first", maintain_order=True)
    for (column,), alike in first.partition_by("column", as_dict=True).items():
        rows = refuse(rows, pl.col("line").is_in(alike["by_line"].implode()), str(column), alike["reason"][0])
    return rows
