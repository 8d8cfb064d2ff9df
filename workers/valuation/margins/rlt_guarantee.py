"""The RLT guarantee from price and rate volatilities and rating spreads: Sección 11, "Porcentajes de Garantía".

The rulebook names the components and leaves the formula open. Ours, for each issue, in percent:

    risk       = the larger of the price's daily volatility, and the sovereign yield's times the modified duration
    margin     = z x risk x sqrt(margin days)
    compliance = z x risk x sqrt(compliance days) + modified duration x its grade's spread, if positive
"""

from dataclasses import dataclass
from decimal import Decimal
from math import sqrt
from statistics import NormalDist

import numpy as np
import polars as pl

from contracts.money import round_half_up


@dataclass(frozen=True)
class Model:
    decay: Decimal
    confidence: Decimal
    margin_days: int
    compliance_days: int
    least_returns: int


def ewma_volatility(changes: pl.Expr, model: Model) -> pl.Expr:
    """Of changes in date order, about a mean of zero. Each weighs `decay` times the next; the weights add up to 1."""
    changes = changes.drop_nulls()
    variance = (changes**2).ewm_mean(alpha=float(1 - model.decay), adjust=True).last()
    return pl.when(changes.len() >= model.least_returns).then(variance.sqrt())


def sovereign_yields(issues: pl.DataFrame, curves: pl.DataFrame) -> pl.DataFrame:
    """Each day's curve at each issue's `days_left`: linear between tenors and flat beyond them."""
    terms = issues.group_by("currency").agg("instrument", "days_left")
    points = curves.sort("tenor_days").group_by("currency", "date").agg("tenor_days", pl.col("yield").cast(pl.Float64))
    days = points.join(terms, on="currency").sort("date")
    yields = [np.interp(*row).tolist() for row in days.select("days_left", "tenor_days", "yield").iter_rows()]
    sovereign = pl.Series(yields, dtype=pl.List(pl.Float64))
    return days.select("date", "instrument", sovereign=sovereign).explode("instrument", "sovereign")


def guarantees(issues: pl.DataFrame, vectors: pl.DataFrame, curves: pl.DataFrame, model: Model) -> pl.DataFrame:
    """For issues with currency, grade, days_left, yield and duration. One with no volatility of price is left out."""
    returns = pl.col("vector").cast(pl.Float64).pct_change() * 100
    prices = vectors.sort("date").group_by("instrument").agg(price_volatility=ewma_volatility(returns, model))
    rates = sovereign_yields(issues, curves).group_by("instrument")
    moves = rates.agg(pl.last("sovereign"), rate_volatility=ewma_volatility(pl.col("sovereign").diff(), model))
    rows = issues.join(prices, on="instrument").join(moves, on="instrument", how="left").sort("instrument")
    rows = rows.with_columns(spread=(pl.col("yield") - pl.col("sovereign")).mean().over("grade"))
    duration, z = pl.col("duration"), NormalDist().inv_cdf(float(model.confidence / 100))
    risk = z * pl.max_horizontal("price_volatility", duration * pl.col("rate_volatility"))
    credit = (duration * pl.col("spread").clip(0)).fill_null(0)
    return rows.drop_nulls("price_volatility").with_columns(
        margin=(risk * sqrt(model.margin_days)).clip(0, 100),
        compliance=(risk * sqrt(model.compliance_days) + credit).clip(0, 100),
    )


def unified(rows: pl.DataFrame) -> tuple[Decimal, Decimal]:
    """The market's one compliance and margin: the plain averages, to two decimals."""
    compliance, margin = rows.select(pl.col("compliance", "margin").mean().round(10)).row(0)
    return round_half_up(Decimal(str(compliance))), round_half_up(Decimal(str(margin)))
