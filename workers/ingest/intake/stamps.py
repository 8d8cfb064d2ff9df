"""The server says when a participant's row came. That time is no part of the row: sent again, it is the same one."""

import polars as pl

from contracts.correctable import SPENT
from contracts.kinds import Kind
from workers.runtime.toolkit.intake_context import IntakeContext
from workers.runtime.toolkit.registry import checks_of

STAMP = "at"


def with_first_stamps(books: IntakeContext, kind: Kind, rows: pl.DataFrame) -> pl.DataFrame:
    """Give a row the time of the standing row that it repeats, corrects or cancels, so that the two match.

    An operator, who gives times itself, can cancel a participant's row without knowing when it was stamped.
    """
    if kind.sender is None or STAMP not in kind.compared_columns:
        return rows
    is_stamped = books.facts.options.sender is not None
    unsure = rows if is_stamped else rows.filter(kind.is_cancelled())
    if unsure.is_empty():
        return rows
    key = [name for name in kind.matched_by if name not in (STAMP, kind.cancelled_by)]
    terms = [name for name in kind.compared_columns.values() if name not in (STAMP, kind.cancelled_by)]
    standing = books.rows(kind, cancelled=True).join(unsure, on=key, how="semi", nulls_equal=True)
    standing = standing.sort(STAMP, "seq", "line")

    def stamps(of: pl.DataFrame, among: pl.DataFrame, on: list[str]) -> pl.DataFrame:
        latest = among.unique(on, keep="last").select(*on, _stamp=STAMP)
        return of.join(latest, on=on, nulls_equal=True).select("line", "_stamp")

    cancels, others = unsure.filter(kind.is_cancelled()), unsure.filter(~kind.is_cancelled())
    in_force = standing.unique(key, keep="last", maintain_order=True).filter(~kind.is_cancelled())
    found = [
        cancels.join(standing, on=[*key, STAMP], how="semi", nulls_equal=True).select("line", _stamp=STAMP),
        stamps(cancels, standing, terms),
        stamps(others, _unspent(books, kind, in_force), terms),
    ]
    if books.facts.options.correct and is_stamped:
        found.append(stamps(unsure, in_force, key))
    first = pl.concat(found).unique("line", keep="first")
    rows = rows.join(first, on="line", how="left", maintain_order="left")
    return rows.with_columns(pl.coalesce("_stamp", STAMP).alias(STAMP)).drop("_stamp")


def _unspent(books: IntakeContext, kind: Kind, rows: pl.DataFrame) -> pl.DataFrame:
    for states_of in checks_of(kind).states:
        if rows.height:
            rows = rows.filter(rows.with_columns(_state=states_of(books, rows))["_state"].ne_missing(SPENT))
    return rows
