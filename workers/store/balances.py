"""Balances from postings. They are carried forward every few pages, so their cost does not grow with the books' age."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

import polars as pl

from contracts.accounts import direction_of_bound
from contracts.money import MONEY_DTYPE, cents, money
from workers.store.draft import Part, Span
from workers.store.snapshot import Snapshot, stack

ACCOUNT = ("account", "participant", "holder", "asset")
PAGE: dict[str, pl.DataType] = {
    "seq": pl.Int64(),
    "at": pl.Datetime("us"),
    "entry": pl.Int64(),
    "memo": pl.String(),
    "reference": pl.String(),
    **dict.fromkeys(ACCOUNT, pl.String()),
    "amount": MONEY_DTYPE,
    "nature": pl.String(),
}
CARRIED = "balances"  # a state frame for each book: its balances after the pages of all earlier journal entries
_SUMMED = [*ACCOUNT, "amount"]
_CARRIED_AFTER_PAGES = 12
_STREAMED_ABOVE = 100_000  # postings; the streaming engine groups many faster, and starts more slowly


def balances_of(postings: pl.DataFrame) -> pl.DataFrame:
    totals = postings.lazy().group_by(ACCOUNT).agg(balance=cents("amount").sum()).filter(pl.col("balance") != 0)
    totals = totals.with_columns(money("balance")).sort(ACCOUNT)
    return totals.collect(engine="streaming" if postings.height > _STREAMED_ABOVE else "in-memory")


def since_carried(snapshot: Snapshot, book: str) -> tuple[Part | None, list[Part]]:
    """The balances that were last carried forward, if any were, and the pages after them."""
    carried = snapshot.parts("state", f"{CARRIED}/{book}").get("")
    return carried, snapshot.parts_since("ledger", book, carried.seq if carried else 0)


def _added_up(snapshot: Snapshot, carried: Part | None, pages: list[Part]) -> pl.DataFrame:
    def add_up() -> pl.DataFrame:
        frames = list(snapshot.frames(pages, PAGE, _SUMMED))
        if carried:
            frames.append(snapshot.load(carried).rename({"balance": "amount"}))
        return balances_of(stack(frames, PAGE, _SUMMED))

    return snapshot.derived(CARRIED, [carried, *pages] if carried else pages, add_up)


def carried_balances(snapshot: Snapshot, book: str) -> pl.DataFrame:
    """Account, participant, holder, asset and balance, where it is not zero."""
    return _added_up(snapshot, *since_carried(snapshot, book))


def carry_forward(snapshot: Snapshot, book: str, now: datetime) -> None:
    carried, pages = since_carried(snapshot, book)
    earlier = [page for page in pages if page.seq < snapshot.draft.seq]
    if len(earlier) >= _CARRIED_AFTER_PAGES:
        snapshot.draft.put("state", f"{CARRIED}/{book}", "", _added_up(snapshot, carried, earlier), Span(now, now))


def moves_towards_a_bound(book: str, postings: pl.DataFrame) -> bool:
    return postings.select((cents("amount") * direction_of_bound(book) < 0).any()).item() is True


def breaches(book: str, before: pl.DataFrame, postings: pl.DataFrame) -> pl.DataFrame:
    """Each `entry` that moves an account past its bound, or further past it, with the `balance` that it leaves."""
    bounded = postings.lazy().with_columns(direction=direction_of_bound(book)).filter(pl.col("direction") != 0)
    moves = bounded.group_by("entry", *ACCOUNT, "direction").agg(cents("amount").sum())
    moves = moves.join(before.lazy(), on=ACCOUNT, how="left", nulls_equal=True)
    moved = pl.col("amount")
    if postings["entry"].n_unique() > 1:
        moves, moved = moves.sort("entry"), moved.cum_sum().over(ACCOUNT)
    moves = moves.with_columns(balance=cents("balance").fill_null(0) + moved)
    is_the_wrong_way = pl.col("amount") * pl.col("direction") < 0
    is_past_bound = pl.col("balance") * pl.col("direction") < 0
    broken = moves.filter(is_the_wrong_way, is_past_bound).select("entry", *ACCOUNT, money("balance"))
    return broken.sort("entry", *ACCOUNT).collect(engine="in-memory")


def describe(breach: Mapping[str, Any]) -> str:
    owner = " ".join(filter(None, (breach["participant"], breach["holder"]))) or "the house"
    return f"the {breach['account']} account of {owner} at {breach['balance']:,} {breach['asset']}"
