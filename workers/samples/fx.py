"""Currency trades among the brokers, with their deposits, some allocations, and a day on which a few fall short."""

from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from decimal import Decimal

import numpy as np
import polars as pl

from contracts.money import cents, money, unscaled
from workers.netting.currencies.bilateral import bilateral_positions, countervalue_cents, needs_of
from workers.netting.currencies.steps.day import CYCLES
from workers.samples import Plan, sample
from workers.samples.securities import long_tail

_OPENS = 9 * 3600


@sample("fx")
def fx(plan: Plan) -> Iterator[tuple[str, pl.DataFrame]]:
    """A tenth as many trades as there are in shares."""
    yield from currency_days(plan, max(plan.trades // 10 // plan.days, 1))


def currency_days(plan: Plan, daily: int) -> Iterator[tuple[str, pl.DataFrame]]:
    random = plan.random("fx")
    for index, day in enumerate(plan.dates):
        closes = [plan.config.setting(f"fx.feed_{feed}", day).value for feed in CYCLES]
        trades = _trades(plan, random, day, closes[-1], daily, index * daily + 1)
        yield "fx_trades.csv", trades
        feed = pl.sum_horizontal(pl.col("time") > close for close in closes).cast(pl.Int64) + 1
        priced = trades.with_columns(money(cents("quantity")), feed=feed, amount=money(countervalue_cents()))
        positions = bilateral_positions(priced)
        payers = needs_of(positions).filter(currency=plan.config.currency).sort("needs", "participant", descending=True)
        short = payers["participant"].head(plan.defaulters if index == plan.days // 2 else 0)
        for number, close in zip(CYCLES, closes, strict=True):
            at = datetime.combine(day, close) + timedelta(minutes=15)
            yield "funding-fx.csv", _funding(plan, needs_of(positions.filter(feed=number)), at, short)
        kept = trades.filter(pl.col("time") <= closes[0], pl.col("buyer").is_in(short.implode())).gather_every(2)
        if kept.height:
            at = datetime.combine(day, closes[0]) + timedelta(minutes=20)
            yield "nominations.csv", kept.select(at=at, participant="buyer", trade_id="trade_id")
        clients = trades.gather_every(10)
        holder = pl.format("CLIENT{}", pl.col("trade_id") % 97)
        yield (
            "allocations.csv",
            clients.select(
                "trade_date", "trade_id", participant="buyer", holder=holder, amount=pl.col("quantity") // 2
            ),
        )


def _trades(plan: Plan, random: np.random.Generator, day: date, close: time, size: int, first_id: int) -> pl.DataFrame:
    members, last = pl.Series(plan.members), close.hour * 3600 + close.minute * 60
    buyers, sellers = random.choice(plan.participants, (2, size), p=long_tail(plan.participants))
    sellers = np.where(buyers == sellers, (sellers + 1) % plan.participants, sellers)
    euros = random.random(size) < 0.15
    ticks = np.where(euros, 41_300, 35_400) * np.exp(random.normal(0, 0.002, size))
    return pl.select(
        trade_id=pl.int_range(first_id, first_id + size),
        trade_date=day,
        time=pl.Series(np.sort(random.integers(_OPENS, last, size)) * 10**9).cast(pl.Time),
        buyer=members.gather(buyers),
        seller=members.gather(sellers),
        fx_currency=pl.Series(["USD", "EUR"]).gather(euros.astype(np.int64)),
        quantity=pl.Series(np.ceil(random.lognormal(5, 1, size)).astype(np.int64) * 100),
        price=unscaled(pl.lit(pl.Series(ticks.astype(np.int64))), 4),
        currency=pl.lit(plan.config.currency),
    )


def _funding(plan: Plan, needs: pl.DataFrame, at: datetime, short: pl.Series) -> pl.DataFrame:
    """After each announcement all pay in what they need and a fifth more, but the short bring 90% of their soles."""
    lacks = pl.col("participant").is_in(short.implode()) & (pl.col("currency") == plan.config.currency)
    share = pl.when(lacks).then(Decimal("0.9")).otherwise(Decimal("1.2"))
    amount = (pl.col("needs") * share).ceil().cast(pl.Int64)
    return needs.select(pl.lit(at).alias("at"), "participant", asset="currency", amount=amount, service=pl.lit("fx"))
