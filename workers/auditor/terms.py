"""What the trades that have settled ask of each participant, from their rows."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property

import polars as pl

from contracts.accounts import FX, SECURITIES
from contracts.causes import CURRENCY_TRADE, TRADE, Ground
from contracts.kinds import Kind
from contracts.kinds.fx import FX_TRADES
from contracts.kinds.trading import SETTLERS, TRADE_KEY, TRADES
from contracts.reports import Report
from contracts.reports.fx import FX_FAILED_TRADES
from contracts.reports.securities import FAILED_TRADES, OBLIGATIONS
from workers.auditor import inherited
from workers.auditor.books import IS_STATED, Books, ledger
from workers.auditor.laws import EXACT, by_participant, negated, with_trade
from workers.store.draft import Part
from workers.store.snapshot import stack

LARGE_DAY = 100_000  # trades
NET = ["day", "participant", "asset"]
_GROSS = "settled_gross"


@dataclass(frozen=True)
class Market:
    book: str
    trades: Kind
    bought: str  # the column that names what is bought
    failed: Report
    corrected: Ground


SECURITIES_MARKET = Market(SECURITIES, TRADES, "instrument", FAILED_TRADES, TRADE)
CURRENCIES = Market(FX, FX_TRADES, "fx_currency", FX_FAILED_TRADES, CURRENCY_TRADE)


@dataclass
class Terms:
    books: Books
    market: Market
    first: date
    has_run: set[date]  # the days with a cycle. One that has closed should have had its cycle too
    waits: pl.Expr | None  # of a day that is half done: the trades that are for a later cycle

    def nets(self) -> list[pl.DataFrame]:
        return [_nets(piece, self.market.bought) for piece in self._settled()]

    def of_a_large_day(self) -> list[pl.DataFrame] | None:
        """The everyday audit does not read a large day again if it moved its reported obligations, less what failed."""
        is_everyday = self.books.since and self.market.trades is TRADES and not self.books.corrected_parts(TRADES)
        if not is_everyday or sum(part.rows for part in self._parts) <= LARGE_DAY:
            return None
        in_cycle = pl.col("settlement_date").is_in(self._cycle_days)
        obligations = self.books.report(OBLIGATIONS, self.first).filter(in_cycle)
        failed = self._failed.filter(in_cycle).with_columns(day="settlement_date")
        gross = self._gross.with_columns(day=pl.col("resolved_at").dt.date())
        return [
            obligations.with_columns(day="settlement_date", amount="net"),
            negated(_nets(failed, self.market.bought)),
            _nets(gross, self.market.bought),
        ]

    def owed_after_corrections(self) -> pl.DataFrame:
        """What each participant is due for trades that changed after they had settled, with the `day` that they did."""
        books, market = self.books, self.market
        stated = books.movements(self.first, market.book).filter(market.corrected.is_of(), IS_STATED)
        found = [by_participant(with_trade(stated))] if stated.height else []
        if books.snapshot.database.inherited_through:
            found.append(inherited.trade_corrections(books.postings(self.first, market.book)))
        owed = [each.select("at", *TRADE_KEY, "participant", "asset", "amount") for each in found if each.height]
        if not owed or not self._parts:
            return pl.DataFrame()
        all_owed = pl.concat(owed)
        versions = books.snapshot.frames(self._parts, market.trades.schema, [*TRADE_KEY, "settlement_date"])
        days = pl.concat(self._with_day(each.join(all_owed, on=TRADE_KEY, how="semi")) for each in versions)
        return all_owed.join(days.select(*TRADE_KEY, "day").unique(TRADE_KEY, keep="last"), on=TRADE_KEY)

    def sides(self, subject: dict[str, object]) -> pl.DataFrame:
        """The settled trades that make up one net."""
        parties = [name for name in ("buyer", "seller", *SETTLERS) if name in self.market.trades.schema]
        is_its = pl.any_horizontal(pl.col(parties).eq_missing(subject["participant"]))
        is_in_it = pl.any_horizontal(pl.col(self.market.bought, "currency") == subject["asset"])
        found = [piece.filter(is_its, is_in_it, day=subject["day"]) for piece in self._settled("file", "line")]
        return pl.concat(found) if found else pl.DataFrame()

    def _settled(self, *others: str) -> Iterator[pl.DataFrame]:
        kind = self.market.trades
        names = (*TRADE_KEY, "settlement_date", "buyer", "seller", *SETTLERS, self.market.bought, "quantity")
        columns = [name for name in (*names, "currency", "amount", "process", "feed", *others) if name in kind.schema]
        for piece in self.books.pieces(kind, self._parts, columns):
            settled = self._with_day(piece)
            yield settled if self.waits is None else settled.filter(~self.waits)

    def _with_day(self, trades: pl.DataFrame) -> pl.DataFrame:
        """Those that settled since `first`, each with its `day`: its cycle's, or that of its gross settlement."""
        in_cycle = trades.filter(pl.col("settlement_date").is_in(self._cycle_days)).with_columns(day="settlement_date")
        if self._failed.height:
            in_cycle = in_cycle.join(self._failed, on=TRADE_KEY, how="anti")
        if self._gross.is_empty():
            return in_cycle
        gross = self._gross.select(*TRADE_KEY, day=pl.col("resolved_at").dt.date())
        return pl.concat([in_cycle, trades.join(gross, on=TRADE_KEY)])

    @cached_property
    def _cycle_days(self) -> list[date]:
        today = self.books.progress.today
        days = (self.first + timedelta(offset) for offset in range((today - self.first).days + 1))
        return [day for day in days if day < today or day in self.has_run]

    def _due_on(self, days: list[date]) -> list[Part]:
        parts = self.books.parts(self.market.trades) if days else []
        return [part for part in parts if any(part.due_within(day, day) for day in days)]

    @cached_property
    def _parts(self) -> list[Part]:
        return self._due_on([*self._cycle_days, *self._gross["settlement_date"].unique()])

    @cached_property
    def _failed(self) -> pl.DataFrame:
        """All that can have been due in a cycle since `first`, or were resolved since."""
        report, made = self.market.failed, (part.first_at for part in self._due_on(self._cycle_days))
        oldest = min((moment.date() for moment in made if moment), default=self.first)
        parts = self.books.parts(report, min(oldest, self.first))
        since = min((page.seq for page in self.books.parts(ledger(self.market.book), self.first)), default=None)
        if since is not None:
            parts = list(dict.fromkeys([*parts, *self.books.snapshot.parts_since("report", report.name, since)]))
        return stack(self.books.snapshot.frames(parts, report.schema), report.schema)

    @cached_property
    def _gross(self) -> pl.DataFrame:
        return self._failed.filter(pl.col("resolved_at").dt.date() >= self.first, status=_GROSS)


def _nets(trades: pl.DataFrame, bought: str) -> pl.DataFrame:
    """The buyer gets the quantity and pays the amount, and the seller the reverse. A settler stands for its broker."""
    legs = []
    for side, sign in (("buyer", 1), ("seller", -1)):
        party = pl.coalesce(name for name in (f"{side}_settler", side) if name in trades.columns).alias("participant")
        totals = trades.group_by("day", party, bought, "currency").agg(pl.sum("quantity", "amount").cast(EXACT) * sign)
        legs.append(totals.select("day", "participant", asset=bought, amount="quantity"))
        legs.append(totals.select("day", "participant", asset="currency", amount=-pl.col("amount")))
    return pl.concat(legs)
