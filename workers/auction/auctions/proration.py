"""Sharing out whole bonds (3.2.4): pro rata at the margin, and in equal parts in the non-competitive tranche."""

from collections.abc import Sequence

import polars as pl


def pro_rata(total: pl.Expr | int, weights: str, over: Sequence[str] = ()) -> pl.Expr:
    """Split `total` by largest remainder within each group of rows; equal remainders go to the earlier row."""

    def grouped(expression: pl.Expr) -> pl.Expr:
        return expression.over(over) if over else expression

    exact, whole = pl.col(weights).cast(pl.Int128) * total, grouped(pl.col(weights).sum())
    floor, remainder = (exact // whole).cast(pl.Int64), (exact % whole).cast(pl.Int64)
    gets_one_more = grouped((-remainder).rank("ordinal")) <= total - grouped(floor.sum())
    return pl.when(gets_one_more).then(floor + 1).otherwise(floor)


def first_come(room: pl.Expr, wanted: str, over: str) -> pl.Expr:
    """What each row gets if its group's `room` is used up in row order."""
    before = pl.col(wanted).cum_sum().over(over) - pl.col(wanted)
    return pl.min_horizontal((room - before).clip(0), wanted)


def equal_parts(total: int, wanted: Sequence[int]) -> list[int]:
    """Equal parts, with what a small request leaves shared out again and again. The odd bonds go to the first."""
    left, level = total, 0
    for count, smallest in zip(range(len(wanted), 0, -1), sorted(wanted), strict=True):
        rise = min(smallest - level, left // count)
        level, left = level + rise, left - rise * count
        if level < smallest:
            break
    parts = []
    for each in wanted:
        if each > level and left > 0:
            parts.append(level + 1)
            left -= 1
        else:
            parts.append(min(each, level))
    return parts
