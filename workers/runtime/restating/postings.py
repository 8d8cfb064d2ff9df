"""Brings the ledger to what a rerun posted. Entries are reversed and posted again; a payment that has left stands."""

from collections.abc import Sequence
from typing import NamedTuple

import polars as pl

from contracts.accounts import ADJUSTMENTS, ASSUMED, OUTSIDE, REVERSED, is_payment
from contracts.money import cents, money
from workers.runtime.restating.history import History
from workers.runtime.restating.rerun import Rerun
from workers.runtime.toolkit.adjustments import RAISED, as_far_as_allowed, with_difference_ids
from workers.runtime.toolkit.context import Context
from workers.store.balances import ACCOUNT, PAGE
from workers.store.draft import Part
from workers.store.snapshot import Snapshot, stack

DIFFERENCES = "restated_postings"  # a state frame: what a restatement's rerun posted, less what had been posted
_POSTING = ["book", "at", "memo", "reference", *ACCOUNT]
_SCHEMA = {name: (PAGE | {"book": pl.String()})[name] for name in (*_POSTING, "amount")}
_PAYMENT = ["book", "memo", "reference", "participant", "holder", "asset"]


class Reposted(NamedTuple):
    books: list[str]
    reversed: int
    posted: int
    paid_now: pl.DataFrame  # payments that were due and had never been made


def _summed(rows: pl.DataFrame, key: Sequence[str]) -> pl.DataFrame:
    totals = rows.group_by(key).agg(cents("amount").sum()).filter(pl.col("amount") != 0)
    return totals.with_columns(money("amount")).sort(key)


def unreversed(rows: pl.DataFrame, memo: str) -> pl.DataFrame:
    """With each reversal under the memo of what it undid, so that the two add up to nothing."""
    return rows.with_columns(pl.col(memo).str.strip_suffix(REVERSED))


def reversals_and_new(then: pl.DataFrame, now: pl.DataFrame, key: Sequence[str], memo: str) -> pl.DataFrame:
    """Wherever the `amount` under a key differs: the reversal of what it was, newest first, and then what it is."""
    then, now, row = _summed(then, key), _summed(now, key), [*key, "amount"]
    wrong = then.join(now, on=row, how="anti", nulls_equal=True, maintain_order="left")
    right = now.join(then, on=row, how="anti", nulls_equal=True, maintain_order="left")
    reversals = wrong.reverse().with_columns(-pl.col("amount"), pl.col(memo) + REVERSED)
    return pl.concat([reversals, right])


def _pages(snapshot: Snapshot, parts: list[Part]) -> list[pl.DataFrame]:
    pages = (part for part in parts if part.shelf == "ledger")
    return [snapshot.load(page, PAGE).with_columns(book=pl.lit(page.name)).select(list(_SCHEMA)) for page in pages]


def _as_posted(books: Context, history: History) -> pl.DataFrame:
    """What the part has posted since the restatement's start, as earlier restatements left it."""
    frames = []
    for entry in history.own:
        if entry.is_restatement:
            frames += [books.snapshot.load(part) for part in entry.parts if part.is_of("state", DIFFERENCES)]
        else:
            frames += _pages(books.snapshot, entry.parts)
    posted = stack(frames, _SCHEMA).filter(pl.col("memo") != RAISED)
    return _summed(with_difference_ids(books, posted), _POSTING)


def _has_moved() -> pl.Expr:
    """Whether a posting stands for money that really crossed: a payment out, or funding that was assumed."""
    return is_payment() | ((pl.col("account") == OUTSIDE) & (pl.col("memo") == ASSUMED))


def repost(books: Context, history: History, rerun: Rerun) -> Reposted:
    """If no earlier payment changes, those that are new are made now. Otherwise every difference is an adjustment."""
    then = _as_posted(books, history)
    now = _summed(stack(_pages(rerun.snapshot, list(rerun.written.values())), _SCHEMA), _POSTING)
    differences = _summed(pl.concat([now, then.with_columns(-pl.col("amount"))]), _POSTING)
    if differences.is_empty():
        return Reposted([], 0, 0, differences)
    books.save_frame(DIFFERENCES, f"{books.snapshot.draft.seq:09d}", differences)

    entries = reversals_and_new(then.filter(~_has_moved()), now.filter(~_has_moved()), _POSTING, "memo")
    paid, due = then.filter(_has_moved()), now.filter(_has_moved())
    owed = _summed(pl.concat([due, paid.with_columns(-pl.col("amount"))]), _PAYMENT).with_columns(at=books.now)
    all_are_new = owed.join(paid, on=_PAYMENT, how="semi", nulls_equal=True).is_empty()
    if all_are_new:
        payments = owed.with_columns(account=pl.lit(OUTSIDE))
    else:
        payments = owed.drop("holder").with_columns(account=pl.lit(ADJUSTMENTS))
    legs = pl.concat([entries, payments], how="diagonal")
    changed = sorted(legs["book"].unique())
    for book in changed:
        as_far_as_allowed(books, book, legs.filter(book=book))
    reversed_count = entries.filter(pl.col("memo").str.ends_with(REVERSED)).height
    return Reposted(changed, reversed_count, legs.height - reversed_count, owed if all_are_new else owed.clear())
