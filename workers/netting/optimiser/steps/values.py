"""What the optimiser weighs: each trade's value in one currency."""

import polars as pl

from contracts.money import NUMBER_SCALE, cents, divide_half_up
from workers.netting.optimiser.solver import Integers
from workers.runtime.toolkit.context import Context


def home_values(books: Context, trades: pl.DataFrame) -> tuple[Integers, list[str]]:
    """The amounts in hundredths of the home currency, and the currencies left unconverted for lack of a rate."""
    codes = trades["currency"].unique().sort()
    rates = [books.rates.exchange(code, books.config.currency, books.today) for code in codes]
    factors = [round((rate if rate and rate > 0 else 1) * NUMBER_SCALE) for rate in rates]
    factor = pl.col("currency").replace_strict(codes, factors, return_dtype=pl.Int128)
    values = trades.select(divide_half_up(cents("amount") * factor, NUMBER_SCALE).cast(pl.Int64)).to_series()
    return values.to_numpy(), [code for code, rate in zip(codes, rates, strict=True) if not rate or rate < 0]
