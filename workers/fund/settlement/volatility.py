"""A security's price fluctuation, FP (Cap. IX, DV 03 3.1)."""

import polars as pl


def corrected_closes(closes: pl.DataFrame, actions: pl.DataFrame) -> pl.DataFrame:
    """Instrument, date and `log_price`, in that order, without the jumps that splits and dividends cause.

    Closes from an action's date on are scaled up, which gives the same returns as scaling the earlier ones down.
    A dividend as large as the close before it leaves the instrument with no prices.
    """
    prices = closes.select("instrument", "date", pl.col("close").cast(pl.Float64)).sort("instrument", "date")
    if actions.is_empty():
        return prices.select("instrument", "date", log_price=pl.col("close").log())
    terms = actions.select("instrument", "date", pl.col("ratio", "dividend").cast(pl.Float64)).sort(
        "instrument", "date"
    )
    terms = terms.join_asof(prices, on="date", by="instrument", allow_exact_matches=False, check_sortedness=False)
    jump = pl.col("ratio").fill_null(1).log() - (1 - pl.col("dividend").fill_null(0) / pl.col("close")).log()
    jumps = terms.drop_nulls("close").select("instrument", "date", jump=jump.cum_sum().over("instrument"))
    prices = prices.join_asof(jumps, on="date", by="instrument", check_sortedness=False)
    prices = prices.select("instrument", "date", log_price=pl.col("close").log() + pl.col("jump").fill_null(0))
    return prices.filter(pl.col("log_price").is_finite().all().over("instrument"))


def intervals(prices: pl.DataFrame, horizon: int, deviations: float) -> pl.DataFrame:
    """For each instrument and span j up to the horizon: the mean and deviation of its j-day returns, and

    `fluctuation` = |mean| x horizon / j + deviations x deviation x sqrt(horizon / j).
    An instrument with too few closes for a deviation at every span is left out.
    """
    spans = []
    for span in range(1, horizon + 1):
        same = pl.col("instrument") == pl.col("instrument").shift(span)
        returns = prices.select("instrument", change=pl.when(same).then(pl.col("log_price").diff(span)))
        moments = returns.group_by("instrument").agg(
            span=pl.lit(span), closes=pl.len(), mean=pl.col("change").mean(), deviation=pl.col("change").std()
        )
        spans.append(moments.filter(pl.col("closes") >= least_closes(horizon)))
    scale = horizon / pl.col("span")
    width = pl.col("mean").abs() * scale + deviations * pl.col("deviation") * scale.sqrt()
    return pl.concat(spans).with_columns(fluctuation=width).sort("instrument", "span")


def least_closes(horizon: int) -> int:
    return horizon + 2


def fluctuations(by_span: pl.DataFrame) -> pl.DataFrame:
    """Each instrument's widest interval."""
    widest = by_span.sort("instrument", "fluctuation", descending=[False, True], maintain_order=True)
    return widest.unique("instrument", keep="first", maintain_order=True)
