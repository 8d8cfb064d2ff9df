"""For programs: each participant's net in a security, as the trades stand now. Messages come from the outbox."""

import re
from datetime import date
from decimal import Decimal
from typing import NamedTuple

import polars as pl

from api.iso20022.documents import Tree, fitted
from contracts.money import money
from workers.outbox.inherited import cycles as cycles
from workers.outbox.inherited import nets_from_trades
from workers.outbox.inherited import processes as processes
from workers.outbox.nets import NET_KEY
from workers.runtime.toolkit.context import Context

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


def nets(
    books: Context, day: date, participant: str | None, settled: bool = False, process: int | None = None
) -> list[Position]:
    """Of the trades of a day or of one process, or only of those that settled. Their cash adds up to the net."""
    found = nets_from_trades(books, day, settled, process).sort(NET_KEY)
    found = found.filter(participant=participant) if participant else found
    return [Position(*row) for row in found.with_columns(money("cash_cents")).iter_rows()]
