"""The guarantee trust (fideicomiso de garantía): what it holds for each position.

Every change goes through `Trust`, which posts it to the ledger. It is a fact, and no restatement runs it again.
Amounts are in hundredths.
"""

from collections.abc import Iterable, Mapping
from datetime import date, datetime
from decimal import Decimal
from enum import StrEnum
from typing import Any

import polars as pl
from pydantic import BaseModel

from contracts.accounts import MARGIN, PLEDGED_AT_OPENING, RELEASED_AT_END, RETURNING, THROUGH_REGISTER, TRUST
from contracts.causes import COLLATERAL_RETURN
from contracts.money import cents, money, show_amount
from contracts.reports.collateral import COLLATERAL_MOVEMENTS
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.funding import FUNDS, HOLDING, OUTSIDE, assume, book_deposits, draw_credit, unlimited
from workers.runtime.toolkit.register import Register, with_own_holder
from workers.store.draft import Span, entry_key
from workers.store.segments import conformed
from workers.store.snapshot import stack
from workers.valuation.margins.explain_trust import explain_movement
from workers.valuation.margins.positions import POSITION, opening_pledges, position_key
from workers.valuation.margins.steps.paying import pay_owners
from workers.valuation.margins.steps.registered import mirror_trust

BOOK = MARGIN
OWNED = [*POSITION, *HOLDING]
# A line is further collateral unless it is `opening`. An opening pledge that is `funded` came in as margin funding.
# Any other is declared: its contract says how much it is, and its line is only what has been retired from that.
PLEDGES: dict[str, pl.DataType] = {
    **dict.fromkeys(OWNED, pl.String()),
    **dict.fromkeys(("opening", "funded"), pl.Boolean()),
    "held": pl.Int64(),
}
LINE = [name for name in PLEDGES if name != "held"]
IS_DECLARED = pl.col("opening") & ~pl.col("funded")
CALL_AMOUNTS = ("call", "in_securities", "in_cash", "open")
_OPENING, _MOVES = "trust_pledges", "trust_moves"  # state frames: the `opening` lines, and every change of a line
_MOVE = PLEDGES | {"at": pl.Datetime("us"), "way": pl.String()}


class Way(StrEnum):
    """How a line of the trust changes."""

    PUT_UP = "put_up"
    RETURNED = "returned"
    REALISED = "realised"
    BY_ISSUER = "by_issuer"


class CashReturn(BaseModel):
    due: date  # by the calendar of the day of the request
    participant: str
    request_id: str
    currency: str
    amount: Decimal
    deadline: str | None = None  # a `Deadline`, as text


class TrustState(BaseModel):
    call_days: list[date] = []  # books of format versions 1 and 2 kept their open calls by day
    returns: list[CashReturn] = []
    holds_contracts: bool = False
    holds_pools: bool = False
    moves_kept_from: datetime | None = None  # in upgraded books, whose earlier moves are not in `moves_since`


def trust_state(books: Context) -> TrustState:
    return books.recall(TrustState, "") or TrustState()


def pledge_lines(rows: Iterable[Mapping[str, Any]]) -> pl.DataFrame:
    return pl.DataFrame([{"opening": False, "funded": False} | dict(row) for row in rows], schema=PLEDGES)


def as_lines(rows: pl.DataFrame, opening: bool = False, funded: bool = False) -> pl.DataFrame:
    return conformed(rows.with_columns(opening=opening, funded=funded), PLEDGES)


def added_up(*lines: pl.DataFrame) -> pl.DataFrame:
    return pl.concat(each.select(list(PLEDGES)) for each in lines).group_by(LINE, maintain_order=True).sum()


def negated(lines: pl.DataFrame) -> pl.DataFrame:
    return lines.with_columns(-pl.col("held"))


def with_amounts(rows: pl.DataFrame, *columns: str) -> pl.DataFrame:
    return rows.with_columns(money(column).alias(column) for column in columns)


def declared_pledges(contracts: pl.DataFrame, lines: pl.DataFrame) -> pl.DataFrame:
    """What is left of those contracts' opening pledges, but for the funded ones, given the trust's `lines`."""
    terms, opening = as_lines(opening_pledges(contracts), opening=True), lines.filter("opening")
    if opening.is_empty():
        return terms
    terms = terms.join(opening.filter("funded"), on=OWNED, how="anti", maintain_order="left")
    retired = opening.filter(IS_DECLARED).select(*OWNED, retired="held")
    left = terms.join(retired, on=OWNED, how="left", maintain_order="left")
    return left.with_columns((pl.col("held") + pl.col("retired").fill_null(0)).clip(0)).drop("retired")


def moves_since(books: Context, moment: datetime) -> pl.DataFrame:
    """The signed lines that have moved from that moment on, each with its `at` and `way`."""
    return stack(books.recall_frames(_MOVES, first=moment.date()), _MOVE).filter(pl.col("at") >= moment)


class Trust:
    def __init__(self, books: Context) -> None:
        self._books, self.state = books, trust_state(books)
        stored = stack([conformed(each, PLEDGES) for each in books.recall_frames(_OPENING)], PLEDGES).filter("opening")
        self._opening = self._opening_before = stored.with_columns(pl.col("funded").fill_null(False))
        self._moves: list[pl.DataFrame] = []
        self._told: set[tuple[Any, ...]] = set()
        self.register = Register(books)

    @property
    def _balances(self) -> pl.DataFrame:
        return self._books.ledger.balances(BOOK).filter(account=TRUST).with_columns(held=cents("balance"))

    @property
    def pledges(self) -> pl.DataFrame:
        """Every line. A funded pledge keeps its own, even with nothing left, until its contract ends."""
        position = pl.col("holder").str.splitn(" ", 2).struct.rename_fields(POSITION).struct.unnest()
        by_contract = as_lines(self._balances.drop_nulls("holder").with_columns(position))
        further = added_up(by_contract, negated(as_lines(self._opening.filter("funded"))))
        return pl.concat([further.filter(pl.col("held") != 0), self._opening]).sort(LINE)

    def held(self, product: str, contract: str, participant: str) -> dict[str, int]:
        """What the participant has in a position beyond the opening pledge."""
        own = self.pledges.filter(product=product, contract=contract, participant=participant, opening=False)
        return dict(own.select("asset", "held").iter_rows())

    @property
    def unsaved_moves(self) -> pl.DataFrame:
        return stack(self._moves, _MOVE)

    def pledges_before(self, moment: datetime) -> pl.DataFrame:
        """The lines as they were just before that moment."""
        since = pl.concat([moves_since(self._books, moment), self.unsaved_moves]).filter(pl.col("at") >= moment)
        return added_up(self.pledges, negated(since)).filter(pl.col("held") != 0)

    def funds(self, wanted: pl.DataFrame) -> pl.DataFrame:
        """For each participant and asset: what is `available` to put in, and whether it is `assumed` to have any."""
        books, funded = self._books, book_deposits(self._books, BOOK)
        found = wanted.select(HOLDING).unique(maintain_order=True)
        found = found.with_columns(assumed=unlimited(books, BOOK, found))
        put_up = found.filter(~self.is_registered()).join(funded, on=HOLDING, how="left", maintain_order="left")
        registered = found.filter(self.is_registered())
        if registered.height:
            free = self.register.deliverable(with_own_holder(books, registered), funded)
            put_up = pl.concat([put_up, free.select(put_up.columns)])
        return put_up.with_columns(cents("available").cast(pl.Int64).clip(0).fill_null(0))

    def is_registered(self) -> pl.Expr:
        return pl.col("asset").is_in(self.register.instruments)

    def _counterpart(self, account: str) -> pl.Expr:
        """Registered securities come from the register and go back to it."""
        crosses = self.is_registered() & (account in (FUNDS, OUTSIDE))
        return pl.when(crosses).then(pl.lit(THROUGH_REGISTER)).otherwise(pl.lit(account))

    def take_in(self, lines: pl.DataFrame, reason: str) -> None:
        """From the participants' funding or their free securities, which the caller has checked."""
        totals = lines.group_by(HOLDING).agg(amount=money(pl.sum("held"))).sort(HOLDING)
        assumed = self.funds(lines).filter("assumed", ~self.is_registered())
        assume(self._books, BOOK, totals.join(assumed, on=HOLDING, how="semi"))
        self.register.prepare_delivery(BOOK, with_own_holder(self._books, totals.filter(self.is_registered())))
        draw_credit(self._books, BOOK, totals)
        self.move(lines, reason, FUNDS, Way.PUT_UP)

    def give_out(self, lines: pl.DataFrame, reason: str, account: str = OUTSIDE, way: Way = Way.RETURNED) -> None:
        self.move(negated(lines), reason, account, way)

    def move(
        self, lines: pl.DataFrame, reason: str, account: str, way: Way = Way.BY_ISSUER, at: datetime | None = None
    ) -> None:
        """Add signed lines to the trust, against an account of their owners. `at` is when they count from."""
        books, lines = self._books, added_up(lines).filter(pl.col("held") != 0).sort(LINE)
        if lines.is_empty():
            return
        is_paid = account in (OUTSIDE, RETURNING)
        assert not (is_paid and lines.filter(IS_DECLARED).height), "a pledge that never came in is never paid out"
        rows = lines.with_columns(amount=money("held"))
        own = rows.with_columns(account=pl.lit(TRUST), holder=pl.when(~IS_DECLARED).then(position_key()))
        other = rows.with_columns(-pl.col("amount"), account=self._counterpart(account))
        legs = pl.concat([own, other], how="diagonal")
        pay_owners(books, COLLATERAL_RETURN.column(*POSITION), reason, legs)
        self._note(lines, reason, way, at)
        if account in (FUNDS, OUTSIDE):
            mirror_trust(books, self.register)

    def give_back(self, lines: pl.DataFrame, reason: str) -> None:
        """Return all those lines to their owners. `hold_opening` then returns what is left of a declared pledge."""
        self.give_out(lines.filter(~IS_DECLARED), reason)
        self._note(negated(lines.filter(IS_DECLARED)), reason, Way.RETURNED)
        self._opening = self._opening.join(lines, on=LINE, how="anti", maintain_order="left")

    def _note(self, lines: pl.DataFrame, reason: str, way: Way, at: datetime | None = None) -> None:
        opening = added_up(self._opening, lines.filter("opening"))
        self._opening = opening.filter(pl.col("funded") | (pl.col("held") != 0)).sort(LINE)
        self._moves.append(conformed(lines.with_columns(at=at or self._books.now, way=pl.lit(way.value)), _MOVE))
        self.record(lines, reason)

    def record(self, lines: pl.DataFrame, reason: str) -> None:
        books, movements = self._books, lines.group_by(OWNED).agg(amount=money(pl.sum("held")))
        books.publish(COLLATERAL_MOVEMENTS, movements.with_columns(at=books.now, reason=pl.lit(reason)))
        row = books.trace.focus(COLLATERAL_MOVEMENTS)
        if row and row["reason"] == reason:
            explain_movement(books, row)

    def hold_opening(self, contracts: pl.DataFrame, releasing: bool = False, only: pl.Expr | bool = True) -> None:
        """Bring the ledger up to those contracts' declared pledges, added up by owner and asset, or else down too."""
        books, held = self._books, pl.col("held").cast(pl.Int128)
        pledges = declared_pledges(contracts, self._opening)
        posted = self._balances.filter(pl.col("holder").is_null()).with_columns(held=0 - held)
        lines = pl.concat(frame.select(*HOLDING, held) for frame in (pledges, posted))
        change = lines.group_by(HOLDING).agg(amount=money(pl.sum("held"))).filter(only).sort(HOLDING)
        for memo, amounts in (
            (PLEDGED_AT_OPENING, change.filter(pl.col("amount") > 0)),
            (RELEASED_AT_END, change.filter(pl.col("amount") < 0, releasing)),
        ):
            other = amounts.with_columns(-pl.col("amount"), account=self._counterpart(OUTSIDE))
            books.ledger.post(BOOK, memo, pl.concat([other, amounts.with_columns(account=pl.lit(TRUST))]))
        for participant, code, lacking in sorted(set(mirror_trust(books, self.register).rows()) - self._told):
            self._told.add((participant, code, lacking))
            text = f"{participant} lacks {show_amount(lacking, code)} free in the register for its contracts' pledges."
            books.notify(participant, "pledge_lacking", text)
            books.attention("pledge_lacking", text)

    def save(self) -> None:
        books = self._books
        if not self._opening.equals(self._opening_before):
            books.save_frame(_OPENING, "", self._opening)
        if (moves := self.unsaved_moves).height:
            first, last = moves.select(first=pl.min("at"), last=pl.max("at")).row(0)
            books.save_frame(_MOVES, f"{entry_key(books.snapshot.draft.seq)}.0", moves, Span(first, last))
        is_pooled = pl.col("holder").str.starts_with("rlt ").fill_null(False)
        self.state.holds_pools = self._balances.filter(is_pooled).height > 0
        self.state.holds_contracts = self._balances.filter(~is_pooled).height + self._opening.height > 0
        if self.state != trust_state(books):
            books.save("", self.state)
