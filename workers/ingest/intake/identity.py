"""Sets new rows apart from resent, conflicting and correcting ones, by each kind's identity."""

import json
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from contracts.kinds import Kind
from workers.runtime.toolkit.intake_context import IntakeContext
from workers.store.draft import Part, Span
from workers.store.snapshot import stack

Hashes = NDArray[np.uint64]


@dataclass
class Sorted:
    new: pl.DataFrame
    conflicts: pl.DataFrame  # line, error, error_column
    earlier: pl.DataFrame  # standing rows that new ones replace, with `part` and `by_line`
    repeated: int


def span_of(kind: Kind, rows: pl.DataFrame, id_range: str | None = None) -> Span:
    own = kind.own_time()
    due = pl.col(kind.due_by) if kind.due_by else pl.lit(None, pl.Date)
    times = rows.select(own.min().alias("a"), own.max().alias("b"), due.min().alias("c"), due.max().alias("d")).row(0)
    return Span(*times)._replace(id_range=id_range or _id_range(kind, rows))


def _id_range(kind: Kind, rows: pl.DataFrame) -> str | None:
    """For each length of id, the least and the greatest. Feeds number their trades in order, so these rarely meet."""
    if not kind.bulk or not kind.identity or rows.schema[kind.identity[0]] != pl.String:
        return None
    ids = rows[kind.identity[0]]
    lengths = ids.str.len_bytes()
    if lengths.min() == lengths.max():
        return json.dumps({str(lengths[0]): [ids.min(), ids.max()]})
    each = ((length, ids.filter(lengths == length)) for length in lengths.unique().sort())
    return json.dumps({str(length): [some.min(), some.max()] for length, some in each})


def _may_share_ids(ours: dict[str, list[str]] | None, part: Part) -> bool:
    if ours is None or part.id_range is None:
        return True
    shared = ((ours[length], theirs) for length, theirs in json.loads(part.id_range).items() if length in ours)
    return any(one[0] <= other[1] and other[0] <= one[1] for one, other in shared)


class Identities:
    """Hashes only find candidates; every decision compares the values themselves."""

    def __init__(self, books: IntakeContext, kind: Kind) -> None:
        self._books, self._kind = books, kind
        content = [
            name for name in (*(each.name for each in kind.columns), *kind.derived) if name not in kind.not_compared
        ]
        self._identity = list(kind.identity or content)
        self._terms = [name for name in content if name not in self._identity]
        self._correcting = books.facts.options.correct
        self._match = list(kind.corrects_by) if self._correcting and kind.corrects_by else self._identity
        self._hashes: dict[str, Hashes] = {}

    def hashes(self, rows: pl.DataFrame) -> Hashes:
        return np.sort(rows.select(self._match).hash_rows().to_numpy())

    def all_differ(self, rows: pl.DataFrame) -> bool:
        """True only if no two rows share an identity. Ids that rise, as a feed's do, need no hashing."""
        if self._kind.bulk and (ids := rows[self._match[0]]).dtype == pl.String:
            numbers = ids.cast(pl.Int64, strict=False)
            if not numbers.has_nulls() and (np.diff(numbers.to_numpy()) > 0).all():
                return True
        hashes = self.hashes(rows)
        return not (hashes[1:] == hashes[:-1]).any()

    def sort(self, rows: pl.DataFrame, all_differ: bool, span: Span) -> Sorted:
        """`rows` are all active or all cancellations."""
        stored = self.stored_versions(rows, span)
        if stored.is_empty() and all_differ:
            return Sorted(rows, rows.clear(), stored.with_columns(by_line="line"), 0)
        everything, total = self._identity + self._terms, rows.height
        standing = stored.filter(pl.col("superseded").is_null())
        rows = rows.unique(everything, keep="first", maintain_order=True)
        kept = standing.join(rows, on=everything, how="semi", nulls_equal=True)
        rows = rows.join(standing if self._correcting else stored, on=everything, how="anti", nulls_equal=True)
        standing = standing.join(kept, on=["file", "line", "part"], how="anti")

        cancelled = self._kind.is_cancelled()
        # A cancellation names the same terms, though its time may be its own.
        same_trade = [name for name in everything if name not in (self._kind.cancelled_by, *self._kind.dated_by[1:])]
        if self._kind.cancelled_by and not self._correcting:
            rows = rows.join(standing.filter(cancelled), on=same_trade, how="anti", nulls_equal=True)
        rows = rows.sort("line")
        repeated = total - rows.height

        # A correction replaces rows of earlier files only; within its own file the first row stands.
        older = pl.col("seq") < self._books.snapshot.draft.seq
        replaces = rows.join(standing.filter(older), on=self._match, how="semi", nulls_equal=True)
        if not self._correcting:
            replaces = rows.filter(cancelled).join(standing, on=same_trade, how="semi", nulls_equal=True)
        elif self._kind.cancelled_by:
            replaces = pl.concat(
                [replaces, rows.filter(cancelled).join(standing, on=same_trade, how="semi", nulls_equal=True)]
            )
        others = rows.join(replaces, on="line", how="anti")
        clashes = self._clashes(others, pl.concat([standing, kept]))
        rows = rows.join(clashes, on="line", how="anti").sort("line")
        first = rows.unique(self._identity, keep="first", maintain_order=True)
        here = first.with_columns(file=pl.lit(self._books.facts.file_id, pl.Int64))
        conflicts = pl.concat([clashes, self._clashes(rows.join(first, on="line", how="anti"), here)])

        by = first.join(replaces, on="line", how="semi").select(*self._match, by_line="line")
        earlier = standing.join(by.unique(self._match, keep="first"), on=self._match, nulls_equal=True)
        return Sorted(first, conflicts, earlier, repeated)

    def repeats_any(self, segment: Part) -> bool:
        """Whether a stored version shares an identity with a row of a segment that is not yet in the books."""
        if not self._candidates(segment.span):
            return False
        rows = self._books.snapshot.load(segment, self._kind.schema, self._match)
        return not self.stored_versions(rows, segment.span).is_empty()

    def _candidates(self, span: Span) -> list[Part]:
        """The segments whose dates and ids may meet those of the span."""
        kind = self._kind
        dated = bool(kind.dated_by) and kind.dated_by[0] in self._match and span.first_at and span.last_at
        days = (span.first_at.date(), span.last_at.date()) if dated and span.first_at and span.last_at else (None, None)
        ours = json.loads(span.id_range) if span.id_range else None
        return [part for part in self._books.input_parts(kind, *days) if _may_share_ids(ours, part)]

    def stored_versions(self, rows: pl.DataFrame, span: Span) -> pl.DataFrame:
        """Every stored version, this file's included, that shares an identity with one of the rows."""
        kind, snapshot, parts = self._kind, self._books.snapshot, self._candidates(span)
        found, hashes = [], self.hashes(rows if parts else rows.clear())
        for part in parts:
            if part.key not in self._hashes:
                self._hashes[part.key] = self.hashes(snapshot.load(part, kind.schema, self._match))
            theirs = self._hashes[part.key]
            if (theirs[np.minimum(np.searchsorted(theirs, hashes), len(theirs) - 1)] == hashes).any():
                frame = snapshot.load(part, kind.schema).join(rows, on=self._match, how="semi", nulls_equal=True)
                found.append(frame.with_columns(part=pl.lit(part.key)))
        return stack(found, kind.schema | {"part": pl.String()})

    def _clashes(self, rows: pl.DataFrame, earlier: pl.DataFrame) -> pl.DataFrame:
        theirs = earlier.select(
            *self._identity, *(pl.col(name).alias(f"_{name}") for name in (*self._terms, "file", "line"))
        )
        met = rows.join(theirs, on=self._identity, nulls_equal=True).unique("line")
        terms = sorted(self._terms, key="at".__eq__)  # a time may differ only because the server stamped it
        differing = [pl.when(pl.col(name).ne_missing(pl.col(f"_{name}"))).then(pl.lit(name)) for name in terms]
        column = pl.coalesce(*differing, pl.lit(self._identity[0])).replace("due_date", "settlement_date")
        names = {id: self._books.file_name(id) for id in met["_file"].unique()}
        reason = pl.format(
            "line {} of {} has the same {} and another {}; that line stands (use --correct to replace it)",
            "_line",
            pl.col("_file").replace_strict(names, return_dtype=pl.String),
            pl.lit(" and ".join(name for name in self._identity if name != "valid_from")),
            column,
        )
        return met.select("line", error=reason, error_column=column)
