"""The bursatility index (índice de bursatilidad): BNV, Reglas, Título Segundo, Cap. 1, Sección 3 b."""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal

import polars as pl

from contracts.collateral import LEAST_LIQUID

TOP = 10
COMPONENTS = {"frequency": "trades", "presence": "days", "volume": "volume"}
_PLACES = 12  # so that a float's last bits never decide a class


@dataclass(frozen=True)
class Method:
    least_presence: Decimal  # percent
    weights: Mapping[str, Decimal]  # percent, by component
    family_weight: Decimal  # percent
    classes: Mapping[str, Decimal]  # the least index / 10 of each class


def log_ratio(value: pl.Expr, most: pl.Expr) -> pl.Expr:
    """ln(value) / ln(most), from 0 to 1. Where the most is 1, whose logarithm is 0, the ratio is 1."""
    ratio = pl.when(most > 1).then(value.clip(1).log() / most.log()).otherwise(1.0)
    return pl.when(value > 0).then(ratio).otherwise(0.0)


def _weighted(method: Method, within: str | None) -> pl.Expr:
    terms = []
    for component, column in COMPONENTS.items():
        value = pl.col(column).cast(pl.Float64)
        most = value.max().over(within) if within else value.max()
        terms.append(log_ratio(value, most) * float(method.weights[component] / 100))
    return pl.sum_horizontal(terms)


def class_of(index: pl.Expr, classes: Mapping[str, Decimal]) -> pl.Expr:
    found = pl.lit(LEAST_LIQUID)
    for name in sorted(classes, key=lambda name: classes[name]):
        found = pl.when(index >= float(classes[name] * TOP)).then(pl.lit(name)).otherwise(found)
    return found


def bursatility(totals: pl.DataFrame, method: Method) -> pl.DataFrame:
    """To each active instrument's family, trades, days and volume, add its presence, both indices, index and class."""
    most_days = int(totals.select(pl.col("days").max()).item() or 0)
    passed = totals.filter(pl.col("days") > int(most_days * method.least_presence / 100))
    second = passed.select("instrument", family_index=_weighted(method, "family"), total_index=_weighted(method, None))
    share = float(method.family_weight / 100)
    index = TOP * (share * pl.col("family_index") + (1 - share) * pl.col("total_index"))
    return (
        totals.join(second, on="instrument", how="left", maintain_order="left")
        .with_columns(presence=pl.col("days") / max(most_days, 1), index=index.round(_PLACES).clip(0, TOP).fill_null(0))
        .with_columns(class_of(pl.col("index"), method.classes).alias("class"))
    )
