"""Notices at intake that a row changes the past, and books the restatements that follow from it."""

from collections.abc import Callable, Collection
from datetime import date, datetime, time

import polars as pl
from pydantic import BaseModel

from contracts import limits
from contracts.amending import Restatable
from contracts.kinds import Kind
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import FLOWS
from workers.runtime.toolkit.intake_context import IntakeContext
from workers.store.draft import Booking

BEGINNING = datetime.combine(limits.FIRST_DATE, time.min)
# For each part that can be restated: whether these books use it at all. It must read no rows.
IN_USE: dict[Restatable, Callable[[Context], bool]] = {}


class RestatementDue(BaseModel):
    """Saved under the part's name until its restatement has run."""

    since: datetime
    kinds: list[str]


def restatement_flow(part: Restatable) -> str:
    return f"restate_{part}"


def restate_from(books: Context, part: Restatable, since: datetime, kind: Kind) -> None:
    """Have that part of the books worked out again from that moment, before the clock moves on."""
    due = books.recall(RestatementDue, part) or RestatementDue(since=since, kinds=[])
    books.save(part, RestatementDue(since=min(since, due.since), kinds=sorted({*due.kinds, kind.name})))
    books.snapshot.draft.bookings.append(Booking(restatement_flow(part), "arrival", None))


def restate_if_in_use(books: Context, part: Restatable, since: datetime, kind: Kind) -> None:
    if IN_USE[part](books):
        restate_from(books, part, since, kind)


def note_the_past(
    books: IntakeContext, kind: Kind, rows: pl.DataFrame, earlier: pl.DataFrame, known: Callable[[], Collection[str]]
) -> pl.DataFrame:
    """Set `counts_from` on admitted rows, and book a restatement if any of them should have counted already.

    `earlier` holds the rows that they replace, with `by_line`. `known` gives the codes that the books have met, since
    a reference row about any other has no past.
    """
    opens, amending = books.facts.opens, kind.amending
    if opens is None or not amending.restates:
        return rows.with_columns(counts_from=pl.lit(None, pl.Datetime("us")))
    own = _own_time(kind)
    rows = rows.with_columns(_used=_first_used(books, kind, rows))
    is_backdated = pl.col("_used") < opens
    if amending.counts_on_arrival is not None:
        is_backdated &= ~amending.counts_on_arrival
    if "valid_from" in kind.schema:
        is_backdated &= pl.col(kind.identity[0]).is_in(pl.Series(sorted(known()), dtype=pl.String).implode())
    rows = rows.with_columns(counts_from=pl.when(is_backdated).then(own))
    changed = [rows.drop_nulls("counts_from").select("counts_from", "_used")]
    if earlier.height:
        counted = pl.coalesce("counts_from", "effective", pl.lit(BEGINNING))
        earlier = earlier.with_columns(counts_from=counted, _used=_first_used(books, kind, earlier))
        rows = _in_place_of(rows, earlier, own)
        changed += [each.drop_nulls("counts_from").select("counts_from", "_used") for each in (earlier, rows)]
    since = pl.concat(changed).filter(pl.col("_used") <= opens)["counts_from"].min()
    if isinstance(since, datetime):
        for part in amending.restates:
            if _starts_a_flow_of(part, kind, rows) or IN_USE[part](books):
                restate_from(books, part, min(since, opens), kind)
    return rows.drop("_used")


def _own_time(kind: Kind) -> pl.Expr:
    if "valid_from" in kind.schema:
        return pl.col("valid_from").cast(pl.Datetime("us")).fill_null(BEGINNING)
    if kind.amending.matters_from:
        return pl.col(kind.amending.matters_from).cast(pl.Datetime("us"))
    return kind.own_time().fill_null(BEGINNING)


def _first_used(books: Context, kind: Kind, rows: pl.DataFrame) -> pl.Expr:
    """The moment until which a row is in time."""
    until = kind.amending.in_time_until
    if until is None:
        return _own_time(kind)

    def moment(day: date) -> datetime:
        return datetime.combine(day, until) if isinstance(until, time) else books.moment(until, day)

    days = rows[kind.dated_by[0]].unique()
    if len(days) == 1:
        return pl.lit(moment(days[0]))
    return pl.col(days.name).replace_strict(days, [moment(day) for day in days])


def _in_place_of(rows: pl.DataFrame, earlier: pl.DataFrame, own: pl.Expr) -> pl.DataFrame:
    """A correction is as timely as the row that it replaces."""
    came_late = pl.when(pl.col("counts_from") > own).then("counts_from").otherwise(BEGINNING)
    replaced = earlier.group_by(line="by_line").agg(_not_before=came_late.min())
    rows = rows.join(replaced, on="line", how="left", maintain_order="left")
    as_replaced = pl.when(pl.col("_not_before").is_not_null()).then(pl.max_horizontal(own, "_not_before"))
    return rows.with_columns(counts_from=pl.coalesce("counts_from", as_replaced)).drop("_not_before")


def _starts_a_flow_of(part: Restatable, kind: Kind, rows: pl.DataFrame) -> bool:
    flows = (flow for flow in FLOWS.values() if flow.restated is part and kind in flow.on_rows)
    return any(flow.moments_of(kind, rows) for flow in flows)


def runs_started_by(kind: Kind, rows: pl.DataFrame) -> list[Booking]:
    """The runs that newly stored rows ask for."""
    bookings = []
    for flow in FLOWS.values():
        if kind in flow.on_arrival:
            bookings.append(Booking(flow.name, "arrival", None))
        if kind in flow.on_rows:
            moments = flow.moments_of(kind, rows)
            bookings += [Booking(flow.name, "late" if is_late else "rows", moment) for moment, is_late in moments]
    return bookings
