"""The append-only double-entry ledger. A book is one service's accounts; a page is what one step posted to it."""

from datetime import date, datetime
from decimal import Decimal
from typing import Any, NamedTuple

import polars as pl

from contracts.money import MONEY_DTYPE, cents, money, to_cents
from workers.store.draft import Span
from workers.store.snapshot import Snapshot, stack

ACCOUNT = ("account", "participant", "holder", "asset")
_LEG: dict[str, pl.DataType] = {
    "entry": pl.Int64(),
    "memo": pl.String(),
    "reference": pl.String(),
    **dict.fromkeys(ACCOUNT, pl.String()),
    "amount": MONEY_DTYPE,
}
PAGE: dict[str, pl.DataType] = {"seq": pl.Int64(), "at": pl.Datetime("us"), **_LEG}


class Account(NamedTuple):
    account: str
    participant: str | None = None
    holder: str | None = None


class Ledger:
    def __init__(self, snapshot: Snapshot, now: datetime) -> None:
        self._snapshot, self.now = snapshot, now
        self._pages: dict[str, list[pl.DataFrame]] = {}
        self._loose: dict[str, list[dict[str, Any]]] = {}
        self._entries = 0

    def post(self, book: str, memo: str, legs: pl.DataFrame) -> None:
        """Post legs with the columns account, asset and amount, and perhaps participant, holder and reference.

        They are one entry, or one per reference. Each must add up to zero in every asset.
        """
        if legs["amount"].dtype.is_float() or (legs["amount"].cast(MONEY_DTYPE) != legs["amount"]).any():
            raise ValueError(f"{book}: '{memo}' has an amount that is not a whole number of cents")
        legs = legs.filter(pl.col("amount") != 0)
        if legs.is_empty():
            return
        entry = pl.col("reference").rank("dense").fill_null(0) if "reference" in legs.columns else pl.lit(0)
        page = legs.with_columns(entry=entry + self._entries + 1, memo=pl.lit(memo))
        page = page.with_columns(pl.lit(None).alias(name) for name in _LEG if name not in page.columns)
        page = page.select(pl.col(name).cast(dtype) for name, dtype in _LEG.items())
        if page["amount"].has_nulls() or not (unbalanced := unbalanced_entries(page)).is_empty():
            raise ValueError(f"{book}: '{memo}' does not balance: {unbalanced.head(3).rows()}")
        self._entries = page.select(pl.col("entry").max()).item()
        self._pages.setdefault(book, []).append(page)

    def move(self, book: str, memo: str, source: str, target: str, amounts: pl.DataFrame) -> None:
        """Move each row's amount of its asset between two accounts of its participant."""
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
            entry = {"entry": self._entries, "memo": memo, "reference": reference, "asset": asset}
            self._loose.setdefault(book, []).extend(
                entry | account._asdict() | {"amount": Decimal(signed)}
                for account, signed in ((source, -amount), (target, amount))
            )

    def postings(self, book: str, first: date | None = None, last: date | None = None) -> pl.DataFrame:
        """The book's postings on those days, this step's included."""
        self.flush()
        pages = [part for part in self._snapshot.parts("ledger", book).values() if part.dated_within(first, last)]
        return stack(self._snapshot.frames(pages, PAGE), PAGE)

    def balances(self, book: str, first: date | None = None, last: date | None = None) -> pl.DataFrame:
        """Account, participant, holder, asset and balance, where it is not zero."""
        return balances_of(self.postings(book, first, last))

    def flush(self) -> None:
        """Hand what has been posted to the draft."""
        draft = self._snapshot.draft
        for book, legs in self._loose.items():
            self._pages.setdefault(book, []).append(pl.DataFrame(legs, schema=_LEG))
        for book, pages in self._pages.items():
            page = pl.concat(pages).with_columns(seq=pl.lit(draft.seq, pl.Int64), at=pl.lit(self.now, PAGE["at"]))
            key = f"{draft.seq:09d}.{page['entry'].min()!s:0>9}"
            draft.put("ledger", book, key, page.select(list(PAGE)).sort("entry", *ACCOUNT), Span(self.now, self.now))
        self._pages, self._loose = {}, {}


def unbalanced_entries(postings: pl.DataFrame) -> pl.DataFrame:
    return postings.group_by("entry", "asset").agg(pl.col("amount").sum()).filter(pl.col("amount") != 0)


def balances_of(postings: pl.DataFrame) -> pl.DataFrame:
    totals = postings.group_by(ACCOUNT).agg(balance=cents("amount").sum()).filter(pl.col("balance") != 0)
    return totals.with_columns(money("balance")).sort(ACCOUNT)
