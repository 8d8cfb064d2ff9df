"""What a law and a breach are, and the one sum that most laws come down to."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any

import polars as pl

from contracts.accounts import Nature
from workers.auditor.books import Books, Source

Row = dict[str, Any]
EXACT = pl.Decimal(38, 2)
IS_DELIVERY = Nature.SETTLED_NET.is_posted() | Nature.SETTLED_GROSS.is_posted()


@dataclass(frozen=True)
class Breach:
    subject: Row  # what it is about, by the names of columns
    text: str
    size: Decimal  # by how much the law is missed
    # The tables that were compared. A large one is given as what finds its rows for a subject.
    evidence: Mapping[str, pl.DataFrame | Callable[[Row], pl.DataFrame]] = field(repr=False, compare=False)
    payments: Row | None = None  # what the payments that it puts in doubt have in common
    law: str = ""

    @property
    def key(self) -> str:
        """The same in every run that finds it. It holds no amount."""
        return "/".join(str(value or "") for value in self.subject.values())

    @property
    def rows(self) -> dict[str, pl.DataFrame]:
        """The rows behind it, by the name of their table."""
        found = {
            name: rows(self.subject) if callable(rows) else matching(rows, self.subject)
            for name, rows in self.evidence.items()
        }
        return {name: rows for name, rows in found.items() if rows.height}


@dataclass(frozen=True)
class Law:
    number: int
    query: Callable[[Books], Iterator[Breach]]
    sources: tuple[Source, ...]
    waits: bool

    @property
    def name(self) -> str:
        return self.query.__name__

    def breaches(self, books: Books) -> list[Breach]:
        if (self.waits and books.progress.is_mid_work) or books.first_day(*self.sources) is None:
            return []
        return [replace(breach, law=self.name) for breach in self.query(books)]


def law(number: int, *sources: Source, waits: bool = True) -> Callable[[Callable[[Books], Iterator[Breach]]], Law]:
    """Declare a query, which is asked when one of its sources has changed.

    One that `waits` sets rows against what came of them, so it is not asked while their steps have yet to run.
    """
    return lambda query: Law(number, query, sources, waits)


def matching(rows: pl.DataFrame, cells: Row) -> pl.DataFrame:
    """The rows that agree with those cells, in the columns that they have."""
    return rows.filter(
        pl.lit(True), *(pl.col(name).eq_missing(cell) for name, cell in cells.items() if name in rows.columns)
    )


def sums(key: Sequence[str], unless: pl.Expr, **sides: pl.DataFrame | list[pl.DataFrame]) -> list[Row]:
    """Each side's `amount`, added up by the key, wherever the sums fail the test. `subject` has the key's cells."""
    amounts = [
        rows.lazy().select(*key, pl.col("amount").cast(EXACT), side=pl.lit(name))
        for name, side in sides.items()
        for rows in (side if isinstance(side, list) else [side])
        if rows.height
    ]
    if not amounts:
        return []
    each_side = (pl.col("amount").filter(pl.col("side") == name).sum().alias(name) for name in sides)
    failing = pl.concat(amounts).group_by(key).agg(each_side).filter(~unless).collect(engine="in-memory")
    return [row | {"subject": {name: row[name] for name in key}} for row in failing.sort(key).iter_rows(named=True)]


def differences(key: Sequence[str], **sides: pl.DataFrame | list[pl.DataFrame]) -> list[Row]:
    """The same for two sides that must be equal. `gap` is the first less the second."""
    one, other = sides
    return [row | {"gap": row[one] - row[other]} for row in sums(key, pl.col(one) == pl.col(other), **sides)]


def negated(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.with_columns(-pl.col("amount"))


def by_participant(dues: pl.DataFrame) -> pl.DataFrame:
    """A row for each `participant` in a due. Its `amount` is positive for the creditor."""
    creditors = dues.with_columns(participant="creditor")
    debtors = dues.with_columns(-pl.col("amount"), participant="debtor")
    return pl.concat([creditors, debtors]).drop_nulls("participant")


def total(rows: pl.DataFrame) -> Decimal:
    return Decimal(rows["amount"].sum())


def with_trade(dues: pl.DataFrame) -> pl.DataFrame:
    """Dues whose source is a trade, with its `trade_date` and `trade_id`."""
    key = pl.col("cause").str.splitn("/", 3).struct
    return dues.with_columns(trade_date=key[1].str.to_date("%F"), trade_id=key[2])
