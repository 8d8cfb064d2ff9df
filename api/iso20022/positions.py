"""The securities cycle as the messages see it: each participant's side of a trade, or of its net in a security."""

import re
from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from itertools import chain
from typing import NamedTuple

import polars as pl

from api.iso20022.documents import Tree, fitted
from contracts.money import cents, money
from contracts.reports.securities import CYCLES
from workers.netting.securities.steps.process import FIRST_SETTLED_SUMS
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.settlement_day import (
    pieces_due,
    pieces_in_process,
    pieces_settled,
    processes_on,
    processes_run,
)
from workers.store.snapshot import Snapshot

_KEY = ["participant", "instrument", "currency"]
_ISIN = re.compile(r"[A-Z]{2}[A-Z0-9]{9}[0-9]")


class Position(NamedTuple):
    """Positive for what the participant receives."""

    participant: str
    instrument: str
    currency: str
    quantity: int
    cash: Decimal

    @property
    def movement(self) -> str:
        return "DELI" if self.quantity < 0 else "RECE"


class Securities:
    def __init__(self, books: Context) -> None:
        listed = books.instruments()
        self._isins = dict(listed.select("instrument", "isin").drop_nulls().iter_rows())
        self._debt = set(listed.filter(pl.col("class") == "debt")["instrument"])

    def id(self, position: Position) -> Tree:
        isin = self._isins.get(position.instrument, "")
        own = {"Id": fitted(position.instrument), "Tp": {"Cd": "TIKR"}}
        return {"ISIN": isin if _ISIN.fullmatch(isin) else None, "OthrId": own}

    def quantity(self, position: Position) -> Tree:
        return {"FaceAmt" if position.instrument in self._debt else "Unit": abs(position.quantity)}


def cycles(books: Context, day: date | None) -> Iterator[tuple[date, bool, Context]]:
    """Each cycle's day, whether it has closed, and the books as they stood when it last changed."""
    for key, part in books.snapshot.parts("report", CYCLES.name).items():
        if part.rows and day in (None, date.fromisoformat(key)):
            closed = books.stored(CYCLES, key)["status"][0] == "closed"
            yield date.fromisoformat(key), closed, Context(Snapshot(books.snapshot.database, part.seq), books.now)


def processes(books: Context, day: date | None) -> Iterator[tuple[date, int, bool, Context]]:
    """Each process's day and number, whether it has run, and the books as they stood then, or stand now."""
    firsts = books.snapshot.parts("state", FIRST_SETTLED_SUMS)
    for due, _, then in cycles(books, day):
        done = processes_run(books, due)
        for number in sorted({*done, *range(1, processes_on(books, due) + 1)} if 2 not in done else done):
            first = firsts.get(str(due)) if number == 1 else None
            yield (
                due,
                number,
                number in done,
                Context(Snapshot(books.snapshot.database, first.seq), books.now) if first else then,
            )


def nets(
    books: Context, day: date, participant: str | None, settled: bool = False, process: int | None = None
) -> list[Position]:
    """Of the trades of a day or of one process, or only of those that settled. Their cash adds up to the net."""
    columns, sums = ["buyer", "seller", "instrument", "currency", "quantity", "amount"], []
    if settled:
        numbers = [process] if process else processes_run(books, day)
        pieces: Iterator[pl.DataFrame] = chain.from_iterable(
            pieces_settled(books, day, each, columns) for each in numbers
        )
    else:
        pieces = pieces_in_process(books, day, process, columns) if process else pieces_due(books, day, columns)
    for trades in pieces:
        for side, sign in (("buyer", 1), ("seller", -1)):
            groups = trades.rename({side: "participant"}).group_by(_KEY)
            sums.append(groups.agg(pl.sum("quantity") * sign, cash=cents("amount").sum() * -sign))
    if not sums:
        return []
    net = pl.concat(sums).group_by(_KEY).sum().filter((pl.col("quantity") != 0) | (pl.col("cash") != 0))
    net = net.filter(participant=participant) if participant else net
    return [Position(*row) for row in net.with_columns(money("cash")).sort(_KEY).iter_rows()]
