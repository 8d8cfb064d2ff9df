"""The guarantee trust (fideicomiso de garantía): what it holds for each position, and the calls that are open.

Every change goes through `Trust`, which posts it to the ledger. Amounts are in hundredths.
"""

from collections.abc import Iterable, Mapping
from datetime import date
from decimal import Decimal
from functools import cached_property
from typing import Any

import polars as pl
from pydantic import BaseModel

from contracts.money import cents, money
from contracts.reports.collateral import COLLATERAL_CALLS, COLLATERAL_MOVEMENTS
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.funding import FUNDS, HOLDING, OUTSIDE, book_deposits, unlimited
from workers.valuation.margins.explain_trust import explain_call, explain_movement
from workers.valuation.margins.positions import POSITION

BOOK, TRUST, RETURNING, CHARGES = "margin", "trust", "cash_to_return", "charges"
# `opening` marks what an issuer has retired from a contract's opening pledge.
PLEDGES: dict[str, pl.DataType] = {
    **dict.fromkeys([*POSITION, *HOLDING], pl.String()),
    "opening": pl.Boolean(),
    "held": pl.Int64(),
}
CALL_AMOUNTS = ("call", "in_securities", "in_cash", "open")
_PLEDGES, _OPENING = "trust_pledges", "trust_opening_pledges"
_LINE = [name for name in PLEDGES if name != "held"]


class CashReturn(BaseModel):
    due: date
    participant: str
    request_id: str
    currency: str
    amount: Decimal


class TrustState(BaseModel):
    call_days: list[date] = []  # those with a call still open
    returns: list[CashReturn] = []
    holds_contracts: bool = False
    holds_pools: bool = False


def trust_state(books: Context) -> TrustState:
    return books.recall(TrustState, "") or TrustState()


def pledge_lines(rows: Iterable[Mapping[str, Any]]) -> pl.DataFrame:
    return pl.DataFrame([{"opening": False} | dict(row) for row in rows], schema=PLEDGES)


def with_amounts(rows: pl.DataFrame, *columns: str) -> pl.DataFrame:
    return rows.with_columns(money(column).alias(column) for column in columns)


class Trust:
    def __init__(self, books: Context) -> None:
        self._books, self.state = books, trust_state(books)
        self.pledges = next(iter(books.recall_frames(_PLEDGES)), pl.DataFrame(schema=PLEDGES))
        self._moved = False

    @cached_property
    def calls(self) -> pl.DataFrame:
        """Every call of the days that still have one open, oldest first."""
        days = [self._books.stored(COLLATERAL_CALLS, day) for day in self.state.call_days]
        calls = pl.concat(days or [COLLATERAL_CALLS.conform([])])
        return calls.with_columns(cents(name).cast(pl.Int64) for name in CALL_AMOUNTS)

    @property
    def open_calls(self) -> pl.DataFrame:
        return self.calls.filter(pl.col("open") > 0, pl.col("status") != "lapsed")

    def held(self, product: str, contract: str, participant: str) -> dict[str, int]:
        """What the participant has in a position beyond the opening pledge."""
        own = self.pledges.filter(product=product, contract=contract, participant=participant, opening=False)
        return dict(own.select("asset", "held").iter_rows())

    def funds(self, wanted: pl.DataFrame) -> pl.DataFrame:
        """For each participant and asset: the `available` margin funding, and whether it is `assumed` to have any."""
        left = book_deposits(self._books, BOOK).with_columns(cents("available").cast(pl.Int64).clip(0))
        found = (
            wanted.select(HOLDING).unique(maintain_order=True).join(left, on=HOLDING, how="left", maintain_order="left")
        )
        return found.with_columns(pl.col("available").fill_null(0), assumed=unlimited(self._books, BOOK, found))

    def take_in(self, lines: pl.DataFrame, reason: str) -> None:
        """From the participants' funding, which the caller has checked."""
        assumed = lines.join(self.funds(lines).filter("assumed"), on=HOLDING)
        assumed = assumed.group_by(HOLDING).agg(amount=money(pl.sum("held")))
        self._books.ledger.move(BOOK, "assumed funding", OUTSIDE, FUNDS, assumed)
        self.move(lines, reason, FUNDS)

    def give_out(self, lines: pl.DataFrame, reason: str, account: str = OUTSIDE) -> None:
        self.move(lines.with_columns(-pl.col("held")), reason, account)

    def move(self, lines: pl.DataFrame, reason: str, account: str) -> None:
        """Add signed lines to the trust, against an account of their owners."""
        if (lines := lines.filter(pl.col("held") != 0).select(list(PLEDGES))).is_empty():
            return
        merged = pl.concat([self.pledges, lines]).group_by(_LINE).agg(pl.sum("held"))
        self.pledges, self._moved = merged.filter(pl.col("held") != 0).sort(_LINE), True
        assert self.pledges.select((pl.col("opening") | (pl.col("held") > 0)).all()).item(), "more left than was held"
        rows = lines.group_by(_LINE).agg(amount=money(pl.sum("held")))
        holder = pl.when(~pl.col("opening")).then(pl.format("{} {}", *POSITION))
        other = rows.group_by(HOLDING).agg(-pl.sum("amount")).with_columns(account=pl.lit(account))
        legs = rows.select(*HOLDING, "amount", account=pl.lit(TRUST), holder=holder)
        self._books.ledger.post(BOOK, reason, pl.concat([legs, other], how="diagonal"))
        self.record(rows, reason)

    def record(self, movements: pl.DataFrame, reason: str) -> None:
        self._books.publish(COLLATERAL_MOVEMENTS, movements.with_columns(at=self._books.now, reason=pl.lit(reason)))
        if (row := self._books.trace.focus(COLLATERAL_MOVEMENTS)) and row["reason"] == reason:
            explain_movement(self._books, row)

    def hold_opening(self, pledges: pl.DataFrame) -> None:
        """Bring the ledger to the opening pledges of the live contracts, added up by owner and asset."""
        books = self._books
        now = pledges.group_by(HOLDING).agg(pl.col("held").cast(pl.Int128).sum()).sort(HOLDING)
        change = now
        if before := books.recall_frames(_OPENING):
            if before[0].equals(with_amounts(now, "held")):
                return
            change = pl.concat([now, before[0].with_columns(cents(-pl.col("held")))]).group_by(HOLDING).sum()
        change = change.select(*HOLDING, amount=money("held"))
        books.ledger.move(BOOK, "pledged as contracts open", OUTSIDE, TRUST, change.filter(pl.col("amount") > 0))
        books.ledger.move(BOOK, "released as contracts end", OUTSIDE, TRUST, change.filter(pl.col("amount") < 0))
        books.save_frame(_OPENING, "", with_amounts(now, "held"))
        self.state.holds_contracts = bool(now.height)

    def credit(self, payments: pl.DataFrame, column: str, status: str = "met") -> None:
        """Set `paid` against the calls that date, product and contract name."""
        key, paid = ["date", *POSITION], pl.col("paid").fill_null(0)
        calls = self.calls.join(payments.group_by(key).agg(pl.sum("paid")), on=key, how="left", maintain_order="left")
        self.calls = calls.with_columns(
            pl.col(column) + paid,
            pl.col("open") - paid,
            status=pl.when(paid > 0, paid == pl.col("open")).then(pl.lit(status)).otherwise("status"),
        ).drop("paid")
        assert not (self.calls["open"] < 0).any(), "a call is never paid twice"

    def save(self) -> None:
        books = self._books
        if self._moved:
            books.save_frame(_PLEDGES, "", self.pledges)
            self.state.holds_pools = bool((self.pledges["product"] == "rlt").any())
        days = {*self.state.call_days, *self.calls["date"].unique()}
        for day in sorted(days):
            books.publish(COLLATERAL_CALLS, with_amounts(self.calls.filter(date=day), *CALL_AMOUNTS), key=day)
        self.state.call_days = sorted(self.open_calls["date"].unique())
        books.save("", self.state)
        if row := books.trace.focus(COLLATERAL_CALLS):
            explain_call(books, row)
