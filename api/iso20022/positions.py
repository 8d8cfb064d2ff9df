"""The securities cycle as the messages see it: each participant's side of a trade, or of its net in a security."""

import re
from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from typing import NamedTuple

import polars as pl

from api.iso20022.documents import Tree, fitted
from contracts.kinds.trading import TRADES
from contracts.money import cents, money
from contracts.reports.securities import CYCLES, WITHDRAWALS
from workers.runtime.toolkit.context import Context
from workers.store.snapshot import Snapshot

_KEY = ["participant", "instrument", "currency"]
_TRADE = ["trade_date", "trade_id"]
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


def nets(books: Context, day: date, participant: str | None, settled: bool = False) -> list[Position]:
    """Of the day's trades, or only of those that were not withdrawn. Their cash adds up to the participant's net."""
    withdrawn, sums = books.stored(WITHDRAWALS, day), []
    columns = [*_TRADE, "buyer", "seller", "instrument", "currency", "quantity", "amount"]
    for piece in books.pieces(TRADES, columns, due=day):
        trades = piece.join(withdrawn, on=_TRADE, how="anti") if settled else piece
        for side, sign in (("buyer", 1), ("seller", -1)):
            groups = trades.rename({side: "participant"}).group_by(_KEY)
            sums.append(groups.agg(pl.sum("quantity") * sign, cash=cents("amount").sum() * -sign))
    if not sums:
        return []
    net = pl.concat(sums).group_by(_KEY).sum().filter((pl.col("quantity") != 0) | (pl.col("cash") != 0))
    net = net.filter(participant=participant) if participant else net
    return [Position(*row) for row in net.with_columns(money("cash")).sort(_KEY).iter_rows()]
