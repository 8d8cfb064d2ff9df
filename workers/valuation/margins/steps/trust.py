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

from contracts.accounts import MARGIN, PLEDGED_AT_OPENING, RELEASED_AT_END, THROUGH_REGISTER, TRUST
from contracts.causes import COLLATERAL_RETURN
from contracts.lifecycles import CALL
from contracts.money import cents, money, show_amount
from contracts.reports.collateral import COLLATERAL_CALLS, COLLATERAL_MOVEMENTS
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.funding import FUNDS, HOLDING, OUTSIDE, assume, book_deposits, draw_credit, unlimited
from workers.runtime.toolkit.payments import pay_out
from workers.runtime.toolkit.register import Register, with_own_holder
from workers.store.segments import conformed
from workers.store.snapshot import stack
from workers.valuation.margins.explain_trust import explain_call, explain_movement
from workers.valuation.margins.positions import POSITION, position_key
from workers.valuation.margins.steps.registered import mirror_trust

BOOK = MARGIN
# `opening` marks what an issuer has retired from a contract's opening pledge.
PLEDGES: dict[str, pl.DataType] = {
    **dict.fromkeys([*POSITION, *HOLDING], pl.String()),
    "opening": pl.Boolean(),
    "held": pl.Int64(),
}
CALL_AMOUNTS = ("call", "in_securities", "in_cash", "open")
_RETIRED = "trust_pledges"  # a state frame of the `opening` lines; the ledger has all the others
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
        self._retired = stack(books.recall_frames(_RETIRED), PLEDGES).filter("opening")
        self._retired_before = self._retired
        self.register = Register(books)

    @property
    def _balances(self) -> pl.DataFrame:
        return self._books.ledger.balances(BOOK).filter(account=TRUST).with_columns(held=cents("balance"))

    @property
    def pledges(self) -> pl.DataFrame:
        """What each position has beyond its opening pledge, and what has been retired from that."""
        position = pl.col("holder").str.splitn(" ", 2).struct.rename_fields(POSITION).struct.unnest()
        added = self._balances.drop_nulls("holder").with_columns(position, opening=False)
        return pl.concat([conformed(added, PLEDGES), self._retired]).sort(_LINE)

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
        """For each participant and asset: what is `available` to put in, and whether it is `assumed` to have any."""
        books, funded = self._books, book_deposits(self._books, BOOK)
        found = wanted.select(HOLDING).unique(maintain_order=True)
        found = found.with_columns(assumed=unlimited(books, BOOK, found))
        put_up = found.filter(~self._is_registered()).join(funded, on=HOLDING, how="left", maintain_order="left")
        registered = found.filter(self._is_registered())
        if registered.height:
            free = self.register.deliverable(with_own_holder(books, registered), funded)
            put_up = pl.concat([put_up, free.select(put_up.columns)])
        return put_up.with_columns(cents("available").cast(pl.Int64).clip(0).fill_null(0))

    def _is_registered(self) -> pl.Expr:
        return pl.col("asset").is_in(self.register.instruments)

    def _counterpart(self, account: str) -> pl.Expr:
        """Registered securities come from the register and go back to it."""
        crosses = self._is_registered() & (account in (FUNDS, OUTSIDE))
        return pl.when(crosses).then(pl.lit(THROUGH_REGISTER)).otherwise(pl.lit(account))

    def take_in(self, lines: pl.DataFrame, reason: str) -> None:
        """From the participants' funding or their free securities, which the caller has checked."""
        totals = lines.group_by(HOLDING).agg(amount=money(pl.sum("held"))).sort(HOLDING)
        assumed = self.funds(lines).filter("assumed", ~self._is_registered())
        assume(self._books, BOOK, totals.join(assumed, on=HOLDING, how="semi"))
        self.register.prepare_delivery(BOOK, with_own_holder(self._books, totals.filter(self._is_registered())))
        draw_credit(self._books, BOOK, totals)
        self.move(lines, reason, FUNDS)

    def give_out(self, lines: pl.DataFrame, reason: str, account: str = OUTSIDE) -> None:
        self.move(lines.with_columns(-pl.col("held")), reason, account)

    def move(self, lines: pl.DataFrame, reason: str, account: str) -> None:
        """Add signed lines to the trust, against an account of their owners."""
        lines = lines.filter(pl.col("held") != 0).select(list(PLEDGES))
        if lines.is_empty():
            return
        retired = pl.concat([self._retired, lines.filter("opening")]).group_by(_LINE).agg(pl.sum("held"))
        self._retired = retired.filter(pl.col("held") != 0).sort(_LINE)
        rows = lines.group_by(_LINE).agg(amount=money(pl.sum("held")))
        other = rows.with_columns(-pl.col("amount"), account=self._counterpart(account))
        holder = pl.when(~pl.col("opening")).then(position_key())
        legs = pl.concat([rows.with_columns(account=pl.lit(TRUST), holder=holder), other], how="diagonal")
        pay_out(self._books, BOOK, COLLATERAL_RETURN.column(*POSITION), reason, legs)
        self.record(rows, reason)
        if account in (FUNDS, OUTSIDE):
            mirror_trust(self._books, self.register)

    def forget_retired(self, positions: pl.DataFrame) -> None:
        """Of contracts that have ended: `hold_opening` then returns only what is left of their opening pledges."""
        self._retired = self._retired.join(positions, on=POSITION, how="anti", maintain_order="left")

    def record(self, movements: pl.DataFrame, reason: str) -> None:
        self._books.publish(COLLATERAL_MOVEMENTS, movements.with_columns(at=self._books.now, reason=pl.lit(reason)))
        row = self._books.trace.focus(COLLATERAL_MOVEMENTS)
        if row and row["reason"] == reason:
            explain_movement(self._books, row)

    def hold_opening(self, pledges: pl.DataFrame) -> None:
        """Bring the ledger to the opening pledges of the live contracts, added up by owner and asset."""
        books, held = self._books, pl.col("held").cast(pl.Int128)
        posted = self._balances.filter(pl.col("holder").is_null()).with_columns(held=0 - held)
        lines = pl.concat(frame.select(*HOLDING, held) for frame in (pledges, self._retired, posted))
        change = lines.group_by(HOLDING).agg(amount=money(pl.sum("held"))).sort(HOLDING)
        for memo, amounts in (
            (PLEDGED_AT_OPENING, change.filter(pl.col("amount") > 0)),
            (RELEASED_AT_END, change.filter(pl.col("amount") < 0)),
        ):
            other = amounts.with_columns(-pl.col("amount"), account=self._counterpart(OUTSIDE))
            books.ledger.post(BOOK, memo, pl.concat([other, amounts.with_columns(account=pl.lit(TRUST))]))
        self.state.holds_contracts = bool(pledges.height)
        for participant, code, lacking in mirror_trust(books, self.register).iter_rows():
            text = f"{participant} lacks {show_amount(lacking, code)} free in the register for its contracts' pledges."
            books.notify(participant, "pledge_lacking", text)
            books.attention("pledge_lacking", text)

    def move_calls(self, chosen: pl.DataFrame, move: str) -> None:
        """Make a move of the call's lifecycle on those that date, product and contract name."""
        after = {state: CALL.after(state, move) for state in chosen["status"].unique()}
        moved = chosen.select("date", *POSITION, pl.col("status").replace(after))
        self.calls = self.calls.update(moved, on=["date", *POSITION])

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
        if not self._retired.equals(self._retired_before):
            books.save_frame(_RETIRED, "", self._retired)
        self.state.holds_pools = bool((self.pledges["product"] == "rlt").any())
        days = {*self.state.call_days, *self.calls["date"].unique()}
        for day in sorted(days):
            books.publish(COLLATERAL_CALLS, with_amounts(self.calls.filter(date=day), *CALL_AMOUNTS), key=day)
        self.state.call_days = sorted(self.open_calls["date"].unique())
        books.save("", self.state)
        if row := books.trace.focus(COLLATERAL_CALLS):
            explain_call(books, row)
