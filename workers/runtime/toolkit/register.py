"""The register of securities (registro contable), which the cycle, auctions, coupons, collateral and the fund share.

Where the books hold a bond's whole register, from its issue or from opening balances, that alone says who has what
(Reglamento de Bonos Soberanos, 1.6). Of other registered securities more may be held elsewhere, and a funding row
brings those in; it is taken to include what the register already holds.
"""

import re
from collections.abc import Iterable
from datetime import date
from functools import cached_property

import polars as pl
from pydantic import BaseModel

from contracts.accounts import CUSTODY, FUNDS, ISSUER, ISSUER_STOCK, OUTSIDE, POSITIONS, REGISTER
from contracts.allocation import SIDE, SIDES, in_parts, standing_allocations
from contracts.custody import STRIP_CODE, own_holder
from contracts.kinds.bonds import BOND_CALLS, HOLDINGS, TRADE_HOLDERS
from contracts.kinds.cavali import SHARE_ALLOCATIONS
from contracts.kinds.trading import RESOLUTIONS, TRADE_KEY, TRADES
from contracts.money import MONEY_DTYPE, cents, money
from contracts.reports.securities import FAILED_TRADES
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.settlement_day import (
    BROKER_OF,
    CUT_OFFS,
    broker_of,
    pieces_due,
    pieces_settled,
    processes_run,
)
from workers.store.snapshot import stack

HELD_BY = ["participant", "holder", "asset"]
BROUGHT_IN = "brought into the register"


class IssueSeen(BaseModel):
    """Saved under a bond whose first issue was by an auction in these books."""


def own_holders(books: Context, participants: Iterable[str]) -> dict[str, str]:
    """Each participant's own holder code: its RUT, else its code."""
    ruts = dict(books.participants().select("participant", "rut").rows())
    return {participant: ruts.get(participant) or participant for participant in participants}


def with_own_holder(books: Context, rows: pl.DataFrame) -> pl.DataFrame:
    """Put each row under its participant's own holder code."""
    unnamed = rows.with_columns(holder=pl.lit(None, pl.String))
    return unnamed.with_columns(holder=own_holder("participant", books.participants())) if rows.height else unnamed


def bond_states(books: Context, day: date) -> pl.DataFrame:
    """Each listed bond's `instrument`, and its `state` in the bond's lifecycle on that day."""
    bonds = books.instruments(day).filter(pl.col("class") == "debt")
    calls = books.rows(BOND_CALLS, last=day, future=True)["instrument"] if bonds.height else bonds["instrument"]
    state = (
        pl.when(pl.col("instrument").is_in(calls.implode()))
        .then(pl.lit("called"))
        .when(pl.col("maturity") <= day)
        .then(pl.lit("redeemed"))
        .when(pl.col("issue_date") > day)
        .then(pl.lit("announced"))
        .otherwise(pl.lit("issued"))
    )
    return bonds.select("instrument", "issue_date", "maturity", state=state)


def immovable(books: Context, codes: Iterable[str] = ()) -> dict[str, str]:
    """The bonds and strips that cannot move today, each with its state: announced, redeemed or called.

    A strip need not be listed, so it counts only if it is among `codes`.
    """
    states = bond_states(books, books.today)
    bonds = dict(states.filter(pl.col("state") != "issued").select("instrument", "state").rows())
    strips = {}
    for code in filter(re.compile(STRIP_CODE).match, codes):
        bond, _, part = code.rpartition("-")
        if part != "P" and part <= f"C{books.today:%Y%m%d}" and bond in states["instrument"]:
            strips[code] = "redeemed"
        elif bond in bonds:
            strips[code] = bonds[bond]
    return bonds | strips


def settled_today(books: Context, chosen: pl.Expr, columns: list[str]) -> pl.DataFrame:
    """The chosen trades, as they stand now, that have settled today: in a process that has run, or gross.

    Each has its `settled_at`.
    """
    kept = [*columns, pl.col(f"^({'|'.join(BROKER_OF.values())}|settled_at)$")]
    frames, day = [], books.today
    for process in processes_run(books, day):
        pieces, at = pieces_settled(books, day, process, columns), books.moment(CUT_OFFS[process])
        frames += [piece.filter(chosen).with_columns(settled_at=at).select(kept) for piece in pieces]
    if books.has_rows(RESOLUTIONS, last=day):
        gross = books.stored(FAILED_TRADES).filter(pl.col("resolved_at").dt.date() == day, status="settled_gross")
        for due_on in sorted(gross["settlement_date"].unique()):
            due, times = pieces_due(books, due_on, columns), gross.select(*TRADE_KEY, settled_at="resolved_at")
            frames += [
                piece.filter(chosen).join(times, on=TRADE_KEY, maintain_order="left").select(kept) for piece in due
            ]
    return stack(frames, TRADES.schema, columns)


def with_holders(books: Context, trades: pl.DataFrame) -> pl.DataFrame:
    """Add `buyer_holder` and `seller_holder`: as allocated, else as `trade_holders` names, else the broker's own.

    A trade that several holders share becomes several rows; see `contracts.allocation.in_parts`.
    """
    first = trades.select(pl.min("trade_date")).item() or books.today
    named, participants = books.rows(TRADE_HOLDERS, first=first, future=True), books.participants()
    for side, party in SIDES.items():
        theirs = named.filter(side=side).select(*TRADE_KEY, "holder", broker="participant")
        trades = trades.with_columns(broker=broker_of(trades, party))
        trades = trades.join(theirs, on=[*TRADE_KEY, "broker"], how="left", maintain_order="left")
        trades = trades.with_columns(own_holder("broker", participants).alias(f"{party}_holder"))
        trades = trades.drop("holder", "broker")
    return _as_allocated(books, trades, first) if books.has_rows(SHARE_ALLOCATIONS, first=first) else trades


def _as_allocated(books: Context, trades: pl.DataFrame, first: date) -> pl.DataFrame:
    """An allocation counts until its trade settles (Reglamento Interno de CAVALI, Cap. VII, art. 6)."""
    allocations, numbered = books.rows(SHARE_ALLOCATIONS, first=first, future=True), trades.with_row_index()
    until = pl.col("settled_at") if "settled_at" in trades.columns else pl.lit(books.now)
    named = numbered.join(allocations, on=TRADE_KEY, how="semi").with_columns(until=until)
    named = named.with_columns(
        has_moved=_was_corrected_since(books, named) if "settled_at" in trades.columns else False
    )
    sides = pl.concat(
        named.select(
            "index",
            *TRADE_KEY,
            "quantity",
            "until",
            "has_moved",
            participant=broker_of(named, party),
            side=pl.lit(side),
        )
        for side, party in SIDES.items()
    )
    allocated = standing_allocations(sides, allocations).join(sides.select(*SIDE, "index"), on=SIDE)
    return in_parts(numbered, allocated).drop("index") if allocated.height else trades


def _was_corrected_since(books: Context, settled: pl.DataFrame) -> pl.Series:
    """For each trade, whether its standing version came after its `settled_at`. A restatement's own rows hide that."""
    first, last = settled.select(first=pl.min("trade_date"), last=pl.max("trade_date")).row(0)
    came = (books.present or books).rows(TRADES, [*TRADE_KEY, "effective"], first=first, last=last, future=True)
    both = settled.select(*TRADE_KEY, "settled_at").join(came, on=TRADE_KEY, how="left", maintain_order="left")
    return both["effective"] > both["settled_at"]


def holders_nets(trades: pl.DataFrame) -> pl.DataFrame:
    """For trades `with_holders`: participant, holder, asset and the `amount` that it receives net."""
    legs = pl.concat(
        trades.select(participant=party, holder=f"{party}_holder", asset="instrument", amount=pl.col("quantity") * sign)
        for party, sign in (("buyer", 1), ("seller", -1))
    )
    return legs.group_by(HELD_BY).agg(pl.sum("amount").cast(MONEY_DTYPE)).sort(HELD_BY)


class Register:
    """The register as one step finds it."""

    def __init__(self, books: Context) -> None:
        self._books = books

    @property
    def balances(self) -> pl.DataFrame:
        return self._books.ledger.balances(REGISTER)

    @cached_property
    def whole(self) -> list[str]:
        """The bonds and strips of which nobody can hold any outside it."""
        books = self._books
        whole = set(books.recall_all(IssueSeen))
        if books.has_rows(HOLDINGS, last=books.today):
            bonds = books.instruments().filter(pl.col("class") == "debt")["instrument"]
            whole |= set(books.rows(HOLDINGS, ["instrument"], last=books.today)["instrument"]) & set(bonds)
        strips = self._held.filter(self._held.str.contains(STRIP_CODE))
        return sorted(whole.union(strips))

    @cached_property
    def _held(self) -> pl.Series:
        if not self._books.snapshot.parts("ledger", REGISTER):
            return pl.Series([], dtype=pl.String)
        return self.balances.filter(pl.col("account").is_in([*POSITIONS, ISSUER_STOCK]))["asset"].unique()

    @cached_property
    def instruments(self) -> list[str]:
        """All whose deliveries go through it."""
        return sorted({*self._held, *self.whole})

    def deliverable(self, accounts: pl.DataFrame, funded: pl.DataFrame) -> pl.DataFrame:
        """To accounts (participant, holder, asset, and whether funding is `assumed`) add what each has `available`.

        `funded` has the participants' `available` funding. `assumed` is cleared where the register has the last word.
        """
        is_free = pl.col("account") == CUSTODY
        positions = self.balances.filter(pl.col("account").is_in(POSITIONS)).group_by(HELD_BY)
        held = positions.agg(free=cents("balance").filter(is_free).sum(), tied=cents("balance").filter(~is_free).sum())
        own = with_own_holder(self._books, funded)
        for other in (held, own.select(*HELD_BY, put_up=cents("available"))):
            accounts = accounts.join(other, on=HELD_BY, how="left", maintain_order="left")
        free, tied, put_up = (pl.col(name).fill_null(0) for name in ("free", "tied", "put_up"))
        may_bring_in = ~pl.col("asset").is_in(self.whole)
        most = pl.when(may_bring_in).then(pl.max_horizontal(free, put_up - tied)).otherwise(free)
        return accounts.with_columns(
            available=money(most.clip(0)), assumed=pl.col("assumed") & may_bring_in & (tied == 0)
        ).drop("free", "tied", "put_up")

    def prepare_delivery(self, service: str, deliveries: pl.DataFrame) -> None:
        """For positive amounts that are `deliverable`: bring in what is not free yet, and use up their funding."""
        ledger = self._books.ledger
        if deliveries.is_empty():
            return
        self.bring_in(deliveries)
        delivered = deliveries.group_by("participant", "asset").agg(pl.sum("amount"))
        put_up = ledger.balances(service).filter(account=FUNDS).join(delivered, on=["participant", "asset"])
        used = put_up.select("participant", "asset", amount=pl.min_horizontal("amount", "balance"))
        ledger.move(service, "funding served by the register", FUNDS, OUTSIDE, used)

    def bring_in(self, deliveries: pl.DataFrame) -> None:
        """Credit what each account lacks for its delivery, of securities that may be held outside the register."""
        ledger, partly_known = self._books.ledger, deliveries.filter(~pl.col("asset").is_in(self.whole))
        if partly_known.height:
            taken = partly_known.with_columns(-pl.col("amount"), account=pl.lit(CUSTODY))
            lacking = ledger.lacking(REGISTER, taken)
            issuer = lacking.select("asset", -pl.col("amount"), account=pl.lit(ISSUER))
            ledger.post(REGISTER, BROUGHT_IN, pl.concat([lacking, issuer], how="diagonal"))
