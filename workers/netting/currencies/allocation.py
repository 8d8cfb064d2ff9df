"""Allocation to final holders (asignación; art. 23, DV 12)."""

import polars as pl

from contracts.money import cents, money

SIDE = ["trade_date", "trade_id", "participant"]


def sides_of(trades: pl.DataFrame) -> pl.DataFrame:
    """What each party has to allocate, as `quantity`. In a trade with itself it has both sides."""
    own = pl.col("buyer") == pl.col("seller")
    both = (
        pl.when(own).then(pl.col("quantity") + pl.col("quantity")).otherwise("quantity").cast(trades["quantity"].dtype)
    )
    return pl.concat(
        [
            trades.select("trade_date", "trade_id", participant="buyer", quantity=both),
            trades.filter(~own).select("trade_date", "trade_id", participant="seller", quantity="quantity"),
        ]
    )


def final_holders(sides: pl.DataFrame, allocations: pl.DataFrame) -> pl.DataFrame:
    """Each side's holders and amounts. What is left goes to its `rut`, unless that is empty: there is still time.

    Allocations that a correction of the trade has left too large, or with no party to it, lapse.
    """
    touched = sides["trade_id"].is_in(allocations["trade_id"].implode())  # few are, and only they need the joins
    whole = [*SIDE, pl.col("rut").alias("holder"), pl.col("quantity").alias("amount")]
    untouched, sides = sides.filter(~touched).select(whole), sides.filter(touched)
    given = allocations.select(*SIDE, "holder", "amount")
    totals = given.group_by(SIDE).agg(allocated=cents("amount").sum())
    valid = sides.join(totals, on=SIDE).filter(pl.col("allocated") <= cents("quantity"))
    remainders = valid.select(*SIDE, holder="rut", amount=money(cents("quantity") - pl.col("allocated")))
    named = pl.concat([given.join(valid, on=SIDE, how="semi"), remainders.filter(pl.col("amount") > 0)])
    named = named.group_by(*SIDE, "holder").agg(money(cents("amount").sum()))
    return pl.concat([untouched, named, sides.join(valid, on=SIDE, how="anti").select(whole)]).drop_nulls("holder")
