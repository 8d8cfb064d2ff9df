"""Withdraws trades from a process: reads what the rule needs, a segment at a time, and calls it."""

from collections.abc import Iterator
from datetime import date
from functools import cached_property

import polars as pl

from contracts.allocation import PART, made_whole
from contracts.calendar import DAY
from contracts.kinds.cavali import SHARE_ALLOCATIONS, WITHDRAWAL_CHOICES
from contracts.kinds.trading import TRADE_KEY, TRADES
from contracts.money import NUMBER_DTYPE, cents
from contracts.ordering import newest_first
from contracts.reports.securities import FAILED_TRADES, SHORTFALLS, WITHDRAWALS
from workers.netting.securities.criteria import RANKS, Purchases, in_marking_order, ranks
from workers.netting.securities.explain import explain_withdrawal
from workers.netting.securities.explain_criteria import explain_criterion
from workers.netting.securities.fronts import withdraw_in_passes
from workers.netting.securities.multilateral import HOLDING
from workers.netting.securities.steps.optimal_cycle import withdraw_optimally
from workers.netting.securities.steps.positions import TRADE_COLUMNS
from workers.netting.securities.steps.process import Process
from workers.runtime.toolkit.closes import closes
from workers.runtime.toolkit.register import with_holders
from workers.runtime.toolkit.settlement_day import is_among
from workers.store.snapshot import stack


class Candidates:
    """A process's trades as withdrawal and blocking need them: with their holders and, for CAVALI, their ranks."""

    def __init__(self, process: Process, positions: pl.DataFrame, left_out: pl.DataFrame) -> None:
        self.process, self._books = process, process.books
        self._registered = positions.drop_nulls("holder")["asset"].unique()
        self._immovable = left_out["instrument"].unique()

    def pieces(self) -> Iterator[pl.DataFrame]:
        return map(self.with_holders, self.whole_trades())

    def whole_trades(self, wanted: pl.Expr | None = None) -> Iterator[pl.DataFrame]:
        by_criteria = self.process.is_one_of_two
        for piece in self.process.pieces([*TRADE_COLUMNS, "price"] if by_criteria else TRADE_COLUMNS):
            piece = piece.drop("process") if wanted is None else piece.drop("process").filter(wanted)
            if len(self._immovable):
                piece = piece.filter(~pl.col("instrument").is_in(self._immovable.implode()))
            if piece.height:
                yield self._ranked(piece) if by_criteria else piece

    def with_holders(self, trades: pl.DataFrame) -> pl.DataFrame:
        """In their order, with the holders of those that move in the register."""
        if self._registered.is_empty():
            return trades
        is_registered, trades = pl.col("instrument").is_in(self._registered.implode()), trades.with_row_index("place")
        held = with_holders(self._books, trades.filter(is_registered))
        return (
            pl.concat([held, trades.filter(~is_registered)], how="diagonal")
            .sort("place", maintain_order=True)
            .drop("place")
        )

    @cached_property
    def most_further_parts(self) -> int:
        """How many more rows than trades there can be. Each allocation adds at most one."""
        return sum(part.rows for part in self._books.input_parts(SHARE_ALLOCATIONS, first=self._first_trade_date))

    @cached_property
    def _first_trade_date(self) -> date:
        parts = self._books.input_parts(TRADES, due=self.process.day)
        return min((part.first_at.date() for part in parts if part.first_at), default=self.process.day)

    @cached_property
    def choices(self) -> pl.DataFrame:
        return self._books.rows(WITHDRAWAL_CHOICES, first=self._first_trade_date, last=self.process.day)

    @cached_property
    def last_closes(self) -> pl.DataFrame:
        """Today's session has not closed. A trade's own day has a close, so only today's trades look further back."""
        books, eve = self._books, self.process.day - DAY
        known = closes(books, self._first_trade_date, eve)
        securities = self.process.sums.filter(pl.col("debt").is_null())["asset"]
        if not securities.is_in(known["instrument"].implode()).all():
            known = closes(books, None, eve)
        return known.unique("instrument", keep="last", maintain_order=True)

    @cached_property
    def _reference_table(self) -> pl.Series:
        return self._books.instruments().filter("reference_table")["instrument"]

    def _ranked(self, trades: pl.DataFrame) -> pl.DataFrame:
        instrument, known = pl.col("instrument"), self.last_closes
        close = instrument.replace_strict(known["instrument"], known["close"], default=None, return_dtype=NUMBER_DTYPE)
        in_table = instrument.is_in(self._reference_table.implode())
        return trades.with_columns(
            **ranks(self._chose(trades, "buyer"), self._chose(trades, "seller"), in_table, close)
        )

    def _chose(self, trades: pl.DataFrame, side: str) -> pl.Expr:
        if self.choices.is_empty():
            return pl.lit(False)
        rows = trades.select(*TRADE_KEY, participant=side).with_row_index()
        named = rows.join(self.choices, on=["trade_id", "participant"], suffix="_named")
        is_meant = (
            pl.col("trade_date_named")
            .eq(pl.col("trade_date"))
            .fill_null(pl.col("trade_date") <= pl.col("at").dt.date())
        )
        return pl.lit(rows["index"].is_in(named.filter(is_meant)["index"].implode()))


def withdraw_from(candidates: Candidates, sums: pl.DataFrame, positions: pl.DataFrame) -> pl.DataFrame:
    """The trades that leave, each with its round, cause and criterion. A funded process reads no trade."""
    process, books = candidates.process, candidates.process.books
    if not (positions["slack"] < 0).any():
        return pl.DataFrame(schema={name: TRADES.schema[name] for name in TRADE_COLUMNS})
    sizes = sums.group_by(HOLDING).agg(pl.col("deliveries", "delivered").sum())
    sizes = sizes.with_columns(pl.col("deliveries") + candidates.most_further_parts)
    is_optimal = books.config.withdrawal == "optimal"
    trades, cycle, by_rule = withdraw_in_passes(
        candidates.pieces, positions.join(sizes, on=HOLDING, maintain_order="left"), whole=is_optimal
    )
    result = withdraw_optimally(books, trades, cycle, by_rule) if is_optimal else by_rule
    withdrawn = trades[result.trades["index"]].hstack(result.trades.drop("index"))
    if PART in withdrawn.columns:  # where several holders marked one trade, a defaulter answers for it
        withdrawn = made_whole(withdrawn.sort("round", "cause", maintain_order=True))
    withdrawn = withdrawn.drop("buyer_holder", "seller_holder", PART, "whole_quantity", "whole_amount", strict=False)
    process.publish(SHORTFALLS, result.shortfalls.with_columns(settlement_date=process.day))
    if result is by_rule and process.focus(WITHDRAWALS, FAILED_TRADES):
        row = books.trace.row
        explain_withdrawal(
            books, row, withdrawn, result.shortfalls, positions, process.number if process.is_one_of_two else None
        )
        if process.is_one_of_two:
            explain_criterion(books, row, withdrawn, candidates.choices, candidates.last_closes)
    return withdrawn


def purchases_to_cover(
    candidates: Candidates, buyers: pl.Series, withdrawn: pl.DataFrame, nets: pl.DataFrame
) -> pl.DataFrame:
    """Those buyers' settled purchases, in the order in which the fund covers them. `nets` are what has settled."""
    pieces = candidates.whole_trades(pl.col("buyer").is_in(buyers.implode()) & (pl.col("buyer") != pl.col("seller")))
    purchases = newest_first(
        stack((each.filter(~is_among(each, withdrawn)) for each in pieces), TRADES.schema, TRADE_COLUMNS)
    )
    if RANKS[0] not in purchases.columns or purchases.is_empty():
        return candidates.with_holders(purchases)
    sellers = nets.select(seller="participant", currency="asset", seller_net=cents("net").cast(pl.Int64))
    purchases = purchases.join(sellers, on=["seller", "currency"], how="left", maintain_order="left")
    ordered = []
    for own in purchases.sort(RANKS[0], descending=True, maintain_order=True).partition_by("buyer", "currency"):
        columns = own.select(
            cents("amount").cast(pl.Int64), pl.col("seller").rank("dense"), pl.col("seller_net").fill_null(0), RANKS[0]
        )
        ordered.append(own[in_marking_order(Purchases(*(column.to_numpy() for column in columns)))])
    return candidates.with_holders(pl.concat(ordered))
