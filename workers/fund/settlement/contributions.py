"""What is paid into the fund: daily contributions (Cap. IX, art. 4 and DV 04) and an entrant's direct ones (art. 3)."""

from collections.abc import Callable, Iterable
from datetime import date
from decimal import Decimal
from fractions import Fraction

import polars as pl

from contracts.money import NUMBER_SCALE, cents, divide_half_up, money, round_half_up
from workers.fund.settlement.accounts import Holding, NotDone, summed


def daily_contributions(turnover: pl.DataFrame, rate: Decimal, debt_fee: Decimal, fee_currency: str) -> pl.DataFrame:
    """From a day's settled turnover: a percent of equity purchases plus sales, and a fee for each side of a debt trade.

    Each is rounded once per participant and currency.
    """

    def times(column: pl.Expr, factor: Decimal) -> pl.Expr:
        return money(divide_half_up(column.cast(pl.Int128) * int(factor * NUMBER_SCALE), NUMBER_SCALE))

    sides = turnover.with_columns(
        settled=cents("purchases") + cents("sales"), trades=pl.col("purchase_trades") + pl.col("sale_trades")
    )
    equity = sides.filter(~pl.col("debt")).select(
        "participant",
        "currency",
        "trades",
        money("settled"),
        amount=times(pl.col("settled"), rate / 100),
        basis=pl.lit("equity"),
    )
    debt = sides.filter("debt").group_by("participant").agg(pl.col("trades").sum())
    debt = debt.with_columns(
        currency=pl.lit(fee_currency), amount=times(pl.col("trades"), debt_fee * 100), basis=pl.lit("debt")
    )
    return pl.concat([equity, debt], how="diagonal").filter(pl.col("amount") > 0)


def entrant_contribution(
    direct: Iterable[tuple[date, Holding, Decimal]], applied_on: date, index: Callable[[date], Decimal | None]
) -> dict[str, Decimal]:
    """Per currency, what a member that made all those direct contributions has paid, indexed by wholesale prices."""

    def level(day: date) -> Fraction:
        value = index(day)
        if value is None or value <= 0:
            raise NotDone(f"there is no IPM (wholesale price index) for {day}")
        return Fraction(value)

    indexed = summed(
        (holding, round_half_up(Fraction(amount) * level(applied_on) / level(day))) for day, holding, amount in direct
    )
    owed: dict[str, Decimal] = {}
    for (_, currency), amount in indexed.items():
        owed[currency] = max(amount, owed.get(currency, amount))
    return owed
