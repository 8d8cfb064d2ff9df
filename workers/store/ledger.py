"""The append-only double-entry ledger. A book is one service's accounts; a page is what one step posted to it.

It refuses any entry that would take an account past its bound (`contracts.accounts`). The check is made on the step's
snapshot, and a step commits only if no other has written to that book since.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date, datetime
from decimal import Decimal
from typing import Any, NamedTuple, cast

import polars as pl

from contracts.accounts import described, describing
from contracts.money import MONEY_DTYPE, to_cents
from workers.store.balances import ACCOUNT as ACCOUNT
from workers.store.balances import PAGE as PAGE
from workers.store.balances import (
    balances_of,
    breaches,
    carried_balances,
    carry_forward,
    describe,
    moves_towards_a_bound,
    since_carried,
)
from workers.store.draft import Part, Span
from workers.store.segments import conformed
from workers.store.snapshot import Snapshot, stack

FINAL = "f"  # ends the key of a final page
_LEG = {name: dtype for name, dtype in PAGE.items() if name != "seq"}

NATURE_OF_OLD_POSTINGS: list[Callable[[str], pl.Expr]] = []  # for a book; the upgrade declares it


class Account(NamedTuple):
    account: str
    participant: str | None = None
    holder: str | None = None


class BoundBroken(ValueError):
    """A posting that the chart of accounts does not allow. Nothing of its step is committed."""


class Ledger:
    def __init__(self, snapshot: Snapshot, now: datetime) -> None:
        self._snapshot, self.now = snapshot, now
        self._pages: dict[str, list[pl.DataFrame]] = {}
        self._loose: dict[str, list[dict[str, Any]]] = {}
        self._entries, self._mark = 0, ""
        # Per book: its latest parts, and the balances after them.
        self._known: dict[str, tuple[object, pl.DataFrame]] = {}

    def post(self, book: str, memo: str, legs: pl.DataFrame) -> None:
        """Post legs with the columns account, asset and amount, and perhaps participant, holder and reference.

        They are one entry, or one per reference. Each must add up to zero in every asset.
        """
        entry = pl.col("reference").rank("dense").fill_null(0) if "reference" in legs.columns else pl.lit(0)
        self._add(book, legs.with_columns(**describing(memo), at=self.now), entry)

    def post_linked(self, book: str, legs: pl.DataFrame) -> None:
        """One entry whose legs have their own `memo` and value time, `at`. Bounds apply to what they add up to."""
        self._add(book, legs, pl.lit(0))

    def _add(self, book: str, legs: pl.DataFrame, entry: pl.Expr) -> None:
        if legs.is_empty():
            return
        memo, amounts = legs["memo"][0], legs["amount"]
        if amounts.dtype.is_float() or (amounts.dtype != MONEY_DTYPE and (amounts.cast(MONEY_DTYPE) != amounts).any()):
            raise ValueError(f"{book}: '{memo}' has an amount that is not a whole number of cents")
        legs = legs.filter(pl.col("amount") != 0)
        if legs.is_empty():
            return
        page = conformed(legs.with_columns(entry=entry + self._entries + 1), _LEG)
        unbalanced = unbalanced_entries(page)
        if not unbalanced.is_empty():
            raise ValueError(f"{book}: '{memo}' does not balance: {unbalanced.head(3).rows()}")
        self._entries = cast(int, page["entry"].max())
        self._pages.setdefault(book, []).append(page)

    def move(self, book: str, memo: str, source: str, target: str, amounts: pl.DataFrame) -> None:
        """Move each row's amount of its asset between two accounts of its participant."""
        if amounts.is_empty():
            return
        out = amounts.with_columns(-pl.col("amount"), account=pl.lit(source))
        self.post(book, memo, pl.concat([out, amounts.with_columns(account=pl.lit(target))]))

    def transfer(
        self,
        book: str,
        memo: str,
        source: Account,
        target: Account,
        asset: str,
        amount: Decimal | int,
        reference: str | None = None,
    ) -> None:
        """One entry of two legs."""
        if to_cents(amount):
            self._entries += 1
            entry = {"at": self.now, "entry": self._entries, **described(memo), "reference": reference, "asset": asset}
            self._loose.setdefault(book, []).extend(
                entry | account._asdict() | {"amount": Decimal(signed)}
                for account, signed in ((source, -amount), (target, amount))
            )

    def postings(self, book: str, first: date | None = None, last: date | None = None) -> pl.DataFrame:
        """The book's postings whose value time is on those days, this step's included."""
        self.flush()
        pages = self._snapshot.dated_parts("ledger", book, first, last)
        if first is None and last is None:
            return self._read(book, pages)
        on_those_days = pl.col("at").dt.date().is_between(first or date.min, last or date.max)
        return self._snapshot.derived(
            ("postings", first, last),
            pages,
            lambda: self._read(book, pages).filter(on_those_days),
        )

    def _read(self, book: str, pages: list[Part]) -> pl.DataFrame:
        postings = stack(self._snapshot.frames(pages, PAGE), PAGE)
        return with_natures(self._snapshot, book, postings)

    def balances(self, book: str, first: date | None = None, last: date | None = None) -> pl.DataFrame:
        """Account, participant, holder, asset and balance, where it is not zero. With days, of their postings alone."""
        if first or last:
            return balances_of(self.postings(book, first, last))
        self.flush()
        return self._balances(book)

    def lacking(self, book: str, legs: pl.DataFrame) -> pl.DataFrame:
        """Account, participant, holder, asset and the `amount` by which these legs would take it past its bound."""
        entry = conformed(legs.with_columns(entry=0), _LEG)
        broken = breaches(book, self.balances(book), entry)
        return broken.select(*ACCOUNT, amount=-pl.col("balance"))

    @contextmanager
    def final(self) -> Iterator[None]:
        """What is posted within goes on pages of its own, which no restatement takes back."""
        self.flush()
        outer, self._mark = self._mark, FINAL
        try:
            yield
            self.flush()
        finally:
            self._mark = outer

    def flush(self) -> None:
        """Check what has been posted against the bounds, and hand it to the draft."""
        draft = self._snapshot.draft
        for book, legs in self._loose.items():
            self._pages.setdefault(book, []).append(pl.DataFrame(legs, schema=_LEG))
        waiting, self._pages, self._loose = self._pages, {}, {}
        for book, pages in waiting.items():
            page = stack(pages, _LEG).sort("entry", *ACCOUNT, maintain_order=True)
            page.insert_column(0, pl.Series("seq", [draft.seq], pl.Int64).new_from_index(0, page.height))
            self._refuse_breaches(book, page)
            carry_forward(self._snapshot, book, self.now)
            first, last = cast(datetime, page["at"].min()), cast(datetime, page["at"].max())
            draft.put("ledger", book, f"{draft.seq:09d}.{page['entry'][0]:09d}{self._mark}", page, Span(first, last))

    def _balances(self, book: str) -> pl.DataFrame:
        parts = since_carried(self._snapshot, book)
        if book not in self._known or self._known[book][0] != parts:
            self._known[book] = parts, carried_balances(self._snapshot, book)
        return self._known[book][1]

    def _refuse_breaches(self, book: str, page: pl.DataFrame) -> None:
        if not moves_towards_a_bound(book, page):
            return
        for breach in breaches(book, self._balances(book), page).head(1).iter_rows(named=True):
            memo = page.filter(entry=breach["entry"])["memo"][0]
            raise BoundBroken(f"{book}: '{memo}' would leave {describe(breach)}")


def unbalanced_entries(postings: pl.DataFrame) -> pl.DataFrame:
    totals = postings.lazy().group_by("entry", "asset").agg(pl.col("amount").sum())
    return totals.filter(pl.col("amount") != 0).collect(engine="in-memory")


def with_natures(snapshot: Snapshot, book: str, postings: pl.DataFrame) -> pl.DataFrame:
    """Earlier format versions stored none."""
    if not snapshot.database.inherited_through:
        return postings
    return postings.with_columns(nature=pl.coalesce("nature", *(derive(book) for derive in NATURE_OF_OLD_POSTINGS)))
