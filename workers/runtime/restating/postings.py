"""Brings the ledger to what a rerun posted. Our own accounts are reversed and posted again; nothing is paid."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

import polars as pl

from contracts.accounts import ADJUSTMENTS, OUTSIDE, PRICE_DIFFERENCE, REVERSED
from contracts.causes import Settled
from contracts.dues import Change, Movement
from contracts.money import cents, money
from workers.runtime.restating.history import History
from workers.runtime.restating.rerun import Rerun
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.shortfalls import as_far_as_allowed
from workers.store.balances import ACCOUNT, PAGE
from workers.store.draft import Part
from workers.store.ledger import FINAL, with_natures
from workers.store.snapshot import Snapshot, stack

DIFFERENCES = "restated_postings"  # a state frame: what a restatement's rerun posted, less what had been posted
_POSTING = ["book", "at", "memo", "nature", "reference", *ACCOUNT]
_SCHEMA = {name: (PAGE | {"book": pl.String()})[name] for name in (*_POSTING, "amount")}
_PARTY = ["book", "participant", "asset"]
# What a participant has paid, has been paid, owes or is owed. Its dues say how that divides.
_IS_WITH_PARTY = pl.col("account").is_in([OUTSIDE, ADJUSTMENTS, PRICE_DIFFERENCE]) & pl.col("participant").is_not_null()


class Reposted(NamedTuple):
    books: list[str]
    reversed: int
    posted: int


def _summed(rows: pl.DataFrame, key: Sequence[str]) -> pl.DataFrame:
    totals = rows.group_by(key).agg(cents("amount").sum()).filter(pl.col("amount") != 0)
    return totals.with_columns(money("amount")).sort(key)


def _wrong_and_right(then: pl.DataFrame, now: pl.DataFrame, key: Sequence[str], memo: str) -> list[pl.DataFrame]:
    then, now, row = _summed(then, key), _summed(now, key), [*key, "amount"]
    wrong = then.join(now, on=row, how="anti", nulls_equal=True, maintain_order="left")
    right = now.join(then, on=row, how="anti", nulls_equal=True, maintain_order="left")
    return [wrong.reverse().with_columns(-pl.col("amount"), pl.col(memo) + REVERSED), right]


def _pages(snapshot: Snapshot, parts: list[Part]) -> list[pl.DataFrame]:
    pages = (part for part in parts if part.shelf == "ledger" and not part.key.endswith(FINAL))
    return [snapshot.load(page, PAGE).with_columns(book=pl.lit(page.name)).select(list(_SCHEMA)) for page in pages]


def _as_posted(books: Context, history: History) -> pl.DataFrame:
    """What the part has posted since the restatement's start, as earlier restatements left it."""
    frames = []
    for entry in history.own:
        if entry.is_restatement:
            frames += [books.snapshot.load(part, _SCHEMA) for part in entry.parts if part.is_of("state", DIFFERENCES)]
        else:
            frames += _pages(books.snapshot, entry.parts)
    posted = stack(frames, _SCHEMA)
    return stack((with_natures(books.snapshot, each["book"][0], each) for each in posted.partition_by("book")), _SCHEMA)


def _owed_more(changes: Mapping[str, list[Movement]]) -> pl.DataFrame:
    rows: list[tuple[str, str, str, Decimal]] = [
        (book, party, due.asset, sign * (amount if change is Change.STATED else -amount))
        for book, movements in changes.items()
        for _, due, change, amount, *_ in movements
        if due.ground.settled is not Settled.BY_SERVICE
        for party, sign in due.sides
    ]
    return _summed(pl.DataFrame(rows, {name: _SCHEMA[name] for name in (*_PARTY, "amount")}, orient="row"), _PARTY)


def repost(books: Context, history: History, rerun: Rerun, changes: Mapping[str, list[Movement]]) -> Reposted:
    """`changes` are those of the dues. The rest of a participant's difference is in what it paid in."""
    then = _as_posted(books, history)
    now = stack(_pages(rerun.snapshot, list(rerun.written.values())), _SCHEMA)
    differences = _summed(pl.concat([now, then.with_columns(-pl.col("amount"))]), _POSTING)
    if differences.height:
        books.save_frame(DIFFERENCES, f"{books.snapshot.draft.seq:09d}", differences)
    wrong, right = _wrong_and_right(then.filter(~_IS_WITH_PARTY), now.filter(~_IS_WITH_PARTY), _POSTING, "memo")
    owed = _owed_more(changes)
    with_party = differences.filter(_IS_WITH_PARTY).select(owed.columns)
    paid_in = _summed(pl.concat([with_party, owed.with_columns(-pl.col("amount"))]), _PARTY)
    sides = [
        owed.with_columns(account=pl.lit(ADJUSTMENTS), memo=pl.lit("due as corrected"), at=books.now),
        paid_in.with_columns(account=pl.lit(OUTSIDE), memo=pl.lit("paid in as corrected"), at=books.now),
    ]
    legs = pl.concat([wrong, right, *sides], how="diagonal")
    changed = sorted(legs["book"].unique())
    for book in changed:
        as_far_as_allowed(books, book, legs.filter(book=book))
    return Reposted(changed, wrong.height, legs.height - wrong.height)
