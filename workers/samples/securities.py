"""Share trades as an exchange sees them: a few large brokers and busy shares, and a long tail of both."""

from collections.abc import Iterator
from datetime import date, datetime, time
from decimal import Decimal

import numpy as np
import polars as pl
from numpy.typing import NDArray

from contracts.money import money, unscaled
from workers.netting.securities.multilateral import merged, net_positions, partial_sums
from workers.netting.securities.terms import trade_amount_cents
from workers.samples import Plan, sample

_PIECE = 500_000
_OPENS, _SESSION = 9 * 3600, 7 * 3600
_STEMS = ("ANDES", "COSTA", "SELVA", "MINAS", "PESCA", "AGRO", "LUZ", "CEMEN", "BANCO", "TEXTIL")


def share_codes(plan: Plan) -> list[str]:
    return [f"{_STEMS[index % len(_STEMS)]}C{index // len(_STEMS) + 1}" for index in range(plan.instruments)]


def long_tail(count: int) -> NDArray[np.float64]:
    weights = 1 / np.arange(1, count + 1) ** 0.8
    return np.asarray(weights / weights.sum())


@sample("securities", markets=("PE", "CR"))
def securities(plan: Plan) -> Iterator[tuple[str, pl.DataFrame]]:
    random = plan.random("securities")
    currencies = ["USD" if index % 7 == 6 else plan.config.currency for index in range(plan.instruments)]
    shares = pl.DataFrame({"instrument": share_codes(plan), "currency": currencies})
    names = [f"Sample broker {number}" for number in range(1, plan.participants + 1)]
    members = pl.DataFrame({"participant": plan.members, "name": names, "type": "broker"})
    yield "participants.csv", members.with_columns(keeps_proceeds=True) if plan.procedure == "cavali" else members
    yield "instruments.csv", shares.with_columns(pl.lit("equity").alias("class"))
    levels = np.exp(random.normal(1.8, 0.8, plan.instruments)) + 0.5
    next_id = 1
    for index, day in enumerate(plan.dates):
        levels = levels * np.exp(random.normal(0, 0.012, plan.instruments))
        count, due = (plan.trades + plan.days - 1 - index) // plan.days, plan.config.calendar.add(day, 2)
        sums = merged([])
        for done in range(0, count, _PIECE):
            size = min(_PIECE, count - done)
            seconds = _OPENS + (_SESSION * (done + np.sort(random.random(size)) * size) / count).astype(np.int64)
            trades = _trades(plan, random, shares, levels, day, seconds, next_id)
            next_id += size
            yield "trades.csv", trades
            priced = trades.with_columns(settlement_date=due, debt=False).with_columns(
                amount=money(trade_amount_cents())
            )
            sums = merged([sums, partial_sums(priced)])
        if count:
            yield "funding.csv", _funding(plan, net_positions(sums), due, fail=index == plan.days // 2)


def _trades(
    plan: Plan,
    random: np.random.Generator,
    shares: pl.DataFrame,
    levels: NDArray[np.float64],
    day: date,
    seconds: NDArray[np.int64],
    first_id: int,
) -> pl.DataFrame:
    size, members = len(seconds), pl.Series(plan.members)
    which = random.choice(plan.instruments, size, p=long_tail(plan.instruments))
    buyers, sellers = random.choice(plan.participants, (2, size), p=long_tail(plan.participants))
    ticks = np.maximum(levels[which] * np.exp(random.normal(0, 0.006, size)) * 1000, 1).astype(np.int64)
    return pl.select(
        trade_id=pl.int_range(first_id, first_id + size),
        trade_date=day,
        time=pl.Series(seconds * 10**9).cast(pl.Time),
        instrument=shares["instrument"].gather(which),
        buyer=members.gather(buyers),
        seller=members.gather(sellers),
        quantity=pl.Series(np.ceil(random.lognormal(4, 1.2, size)).astype(np.int64) * 5),
        price=unscaled(pl.lit(pl.Series(ticks)), 3),
        currency=shares["currency"].gather(which),
    )


def _funding(plan: Plan, nets: pl.DataFrame, day: date, fail: bool) -> pl.DataFrame:
    """Each puts up its net and a fifth more, except that on one day the largest payers bring 90% of their cash."""
    owed = nets.filter(pl.col("net") < 0).with_columns(owed=-pl.col("net"))
    cash = owed.filter(asset=plan.config.currency).sort("owed", "participant", descending=True)
    short = pl.col("participant").is_in(cash["participant"].head(plan.defaulters * fail).implode())
    share = pl.when(short & (pl.col("asset") == plan.config.currency)).then(Decimal("0.9")).otherwise(Decimal("1.2"))
    amount = (pl.col("owed") * share).ceil().cast(pl.Int64)
    return owed.select(pl.lit(datetime.combine(day, time(11))).alias("at"), "participant", "asset", amount=amount)
