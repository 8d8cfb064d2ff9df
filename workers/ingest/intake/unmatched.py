"""Corrections and cancellations that match no row. One that is near a row is a slip, and would count twice."""

from datetime import timedelta

import polars as pl

from contracts.correctable import Near
from contracts.kinds import Kind
from workers.runtime.toolkit.intake_context import IntakeContext, refuse
from workers.store.snapshot import stack


def refuse_unmatched(books: IntakeContext, kind: Kind, rows: pl.DataFrame, sent: pl.DataFrame) -> pl.DataFrame:
    """`sent` has all the file's rows. A standing row that the file repeats, corrects or cancels is near no other."""
    is_unmatched = ~pl.col("line").is_in(books.earlier["by_line"].implode())
    is_suspect = is_unmatched & (kind.is_cancelled() | books.facts.options.correct)
    suspects = rows.filter(is_suspect)
    if suspects.is_empty():
        return rows
    # A venue lists a trade that it annulled before it ever sent it. That row is kept, and bars the trade's id.
    may_stand_alone = not kind.amending.has_row_status and not books.facts.options.correct
    match = pl.lit(", ".join(name for name in kind.matched_by if name != kind.cancelled_by))
    for near in kind.correctable.near:
        found = _near_rows(books, kind, _all_terms(kind) if may_stand_alone else near, suspects, sent)
        names = {id: books.file_name(id) for id in found["_file"].unique()}
        found = found.select("line", "_line", _name=pl.col("_file").replace_strict(names, return_dtype=pl.String))
        rows = rows.join(found, on="line", how="left", maintain_order="left")
        reason = pl.format(
            "it matches no row, but is near line {} of {}; to change that line, repeat its {}; "
            "send a row that is really new without --correct",
            "_line",
            "_name",
            match,
        )
        rows = refuse(rows, pl.col("_line").is_not_null(), _slipped(kind, near), reason).drop("_line", "_name")
    if may_stand_alone:
        return rows
    reason = pl.format("it cancels nothing: no standing row has the same {}", match)
    return refuse(rows, is_unmatched & kind.is_cancelled(), str(kind.cancelled_by), reason)


def _all_terms(kind: Kind) -> Near:
    """Ids start afresh each day at some venues, so only a row with the same terms is the one that was meant."""
    dates = (*kind.dated_by, kind.due_by)
    return Near(tuple(column.name for column in kind.columns if column.required and column.name not in dates))


def _slipped(kind: Kind, near: Near) -> str:
    return next((name for name in kind.matched_by if name not in near.columns), kind.matched_by[0])


def _near_rows(books: IntakeContext, kind: Kind, near: Near, rows: pl.DataFrame, sent: pl.DataFrame) -> pl.DataFrame:
    """For each `line` that has one, the `_file` and `_line` of the latest standing row that is near it."""
    match = [name for name in kind.matched_by if name != kind.cancelled_by]
    columns = list(dict.fromkeys([*near.columns, *match, *kind.dated_by[:1], "file", "line", "seq"]))
    ours, first, last = rows.select("line", *near.columns), None, None
    if near.days is not None:
        day, span = pl.col(kind.dated_by[0]).cast(pl.Date), timedelta(days=near.days)
        ours = rows.select("line", *near.columns, _day=day)
        first, last = rows.select(first=day.min() - span, last=day.max() + span).row(0)
    pieces = books.pieces(kind, columns, first=first, last=last)
    standing = stack((piece.join(ours, on=near.columns, how="semi") for piece in pieces), kind.schema, columns)
    standing = standing.filter(pl.col("seq") < books.snapshot.draft.seq)
    standing = standing.join(sent, on=match, how="anti", nulls_equal=True).rename({"file": "_file", "line": "_line"})
    pairs = ours.join(standing, on=near.columns)
    if near.days is not None:
        pairs = pairs.filter((day - pl.col("_day")).abs() <= span)
    return pairs.sort("_file", "_line").unique("line", keep="last").select("line", "_file", "_line")
