"""The minimum and target size (monto mínimo y objetivo; Cap. IX, art. 2 and DV 03 3.2)."""

from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

import polars as pl

from contracts.money import round_half_up


class Size(NamedTuple):
    minimum: Decimal
    target: Decimal
    worst_day: date
    worst_loss: float  # that day's sum of MI x FP x N
    usual_loss: float  # the sum over securities of MPDI x FP x N


def size(fails: pl.DataFrame, risk_days: Mapping[str, int], usable_percent: Decimal) -> Size:
    """`fails` has one row per date and instrument, with `debt`, `value` in the home currency and `fluctuation`."""
    days = pl.when("debt").then(risk_days["debt"]).otherwise(risk_days["equity"])
    losses = fails.sort("date", "instrument").with_columns(loss=pl.col("value") * pl.col("fluctuation") * days)
    daily = losses.group_by("date").agg(pl.col("loss").sum()).sort("loss", "date", descending=True)
    worst_day, worst = daily.row(0)
    usual = losses.group_by("instrument").agg(pl.col("loss").mean()).sort("instrument")["loss"].to_numpy().sum()
    minimum, target = (round_half_up(Fraction(loss) * 100 / Fraction(usable_percent)) for loss in (worst, usual))
    return Size(minimum, target, worst_day, worst, usual)
