"""Brings pending trades into line with mandates and requests for early settlement, before they are netted."""

from datetime import date
from functools import cached_property

import polars as pl

from contracts.kinds.cavali import EARLY_SETTLEMENTS, MANDATE_CONFIRMATIONS, SETTLEMENT_MANDATES, SHARE_ALLOCATIONS
from contracts.kinds.trading import SETTLERS, TRADES
from workers.netting.flows import INSTRUCTIONS, NETTING
from workers.netting.securities.early import BROKERS, all_have_asked
from workers.netting.securities.mandates import with_answers, with_settlers
from workers.netting.securities.steps.intake import join_cycle
from workers.netting.securities.steps.obligations import rewrite_pending
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.registry import step
from workers.runtime.toolkit.settlement_day import is_among, last_cut_off, on_each_day, own_cut_off


class Instructions:
    """Rows count from their own time, so it does not matter how long before that they came."""

    def __init__(self, books: Context) -> None:
        self._books = books

    @cached_property
    def mandates(self) -> pl.DataFrame:
        return with_answers(
            *(self._books.rows(kind, future=True) for kind in (SETTLEMENT_MANDATES, MANDATE_CONFIRMATIONS))
        )

    @property
    def go_by_holder(self) -> bool:
        return bool(self.mandates["holder"].is_not_null().any())

    def with_settlers(self, trades: pl.DataFrame, until: pl.Expr) -> pl.DataFrame:
        if self.mandates.is_empty() or trades.is_empty():
            return trades.with_columns(pl.lit(None, pl.String).alias(name) for name in SETTLERS)
        first = trades.select(pl.min("trade_date")).item() if self.go_by_holder else date.max
        return with_settlers(
            trades, self.mandates, self._books.rows(SHARE_ALLOCATIONS, first=first, future=True), until
        )

    def with_early_settlement(self, trades: pl.DataFrame) -> pl.DataFrame:
        """Set `brought_forward` where both brokers have asked, and whoever by then settles for them."""
        books = self._books
        requests = books.rows(EARLY_SETTLEMENTS, first=trades.select(pl.min("trade_date")).item(), future=True)
        is_named = is_among(trades, requests) | trades["brought_forward"].is_not_null()
        if not is_named.any():
            return trades
        named = trades.filter(is_named)
        named = self.with_settlers(named, pl.lit(all_have_asked(named, requests, BROKERS)))
        agreed = pl.lit(all_have_asked(named, requests, [*BROKERS, *SETTLERS]))
        in_time = agreed <= last_chance(books, named)
        named = named.with_columns(brought_forward=pl.when(in_time).then(agreed))
        placed = join_cycle(books, named, pl.max_horizontal("effective", pl.lit(books.now)))
        return pl.concat([trades.filter(~is_named), placed.select(trades.columns)])

    def followed(self, trades: pl.DataFrame) -> pl.DataFrame:
        """Who settles a trade is fixed at the cut-off of the first process that takes it."""
        put_off, free = trades.filter("is_put_off"), trades.filter(~pl.col("is_put_off"))
        if free.is_empty():
            return trades
        free = self.with_early_settlement(free)
        return pl.concat([self.with_settlers(free, own_cut_off(self._books, free)), put_off])


def last_chance(books: Context, trades: pl.DataFrame) -> pl.Expr:
    """For each trade, the cut-off of the last process before its agreed day."""
    return on_each_day(trades["due_date"], lambda day: last_cut_off(books, books.calendar.add(day, -1)))


def _has_instructions(books: Context) -> bool:
    return books.has_rows(SETTLEMENT_MANDATES) or books.has_rows(EARLY_SETTLEMENTS)


@step(NETTING, 15, wanted=_has_instructions)
def follow_instructions(books: Context) -> None:
    if not _has_instructions(books):
        return
    since, instructions = books.run.since, Instructions(books)
    kinds = (kind for kind in INSTRUCTIONS if kind is not SHARE_ALLOCATIONS or instructions.go_by_holder)
    has_new = any(part.seq > since for kind in kinds for part in books.input_parts(kind))
    parts = [part for part in books.input_parts(TRADES) if has_new or part.seq > since]
    rewrite_pending(books, parts, instructions.followed)
