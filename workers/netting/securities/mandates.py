"""Settling through another participant (encargo de liquidación; Reglamento Interno de CAVALI, Cap. VII, art. 7, 2)."""

import polars as pl

from contracts.allocation import SIDE, SIDES, standing_allocations
from contracts.kinds.trading import TRADE_KEY, TRADES

MANDATE = ["participant", "mandate_id"]


def with_answers(mandates: pl.DataFrame, confirmations: pl.DataFrame) -> pl.DataFrame:
    """Add when each was `confirmed`, and when it was `ended` or declined. One that names its own broker needs neither.

    Only the participant that it names can answer, and only once it has been given.
    """
    answers = confirmations.select(
        "mandate_id", "accepts", participant="broker", settles_through="participant", answered="effective"
    )
    answers = answers.join(mandates, on=[*MANDATE, "settles_through"]).filter(pl.col("answered") >= pl.col("effective"))
    accepted = pl.col("answered").filter("accepts").min()
    is_refusal = ~pl.col("accepts") & (pl.col("answered") >= accepted).fill_null(True)
    outcomes = answers.group_by(MANDATE).agg(confirmed=accepted, ended=pl.col("answered").filter(is_refusal).min())
    is_own = pl.col("participant") == pl.col("settles_through")
    mandates = mandates.join(outcomes, on=MANDATE, how="left", maintain_order="left")
    return mandates.with_columns(confirmed=pl.when(is_own).then("effective").otherwise("confirmed"))


def with_settlers(
    trades: pl.DataFrame, mandates: pl.DataFrame, allocations: pl.DataFrame, until: pl.Expr
) -> pl.DataFrame:
    """Set `buyer_settler` and `seller_settler` by the mandates `with_answers` that were confirmed by `until`.

    One for the trade goes before one for its holder, and that before one for all; then the last to be confirmed.
    """
    confirmed, numbered = mandates.drop_nulls("confirmed"), trades.with_row_index().with_columns(until=until)
    for side, party in SIDES.items():
        theirs = numbered.filter(pl.col(party).is_in(confirmed["participant"].implode()))
        sides = theirs.select(
            "index", *TRADE_KEY, "quantity", "until", participant=party, side=pl.lit(side), made=TRADES.own_time()
        )
        found = _settlers(sides, confirmed, allocations)
        settler = pl.col("index").replace_strict(
            found["index"], found["settles_through"], default=None, return_dtype=pl.String
        )
        numbered = numbered.with_columns(settler.alias(f"{party}_settler"))
    return numbered.drop("index", "until")


def _settlers(sides: pl.DataFrame, mandates: pl.DataFrame, allocations: pl.DataFrame) -> pl.DataFrame:
    """No trade settles in part, so a holder's mandate takes only a side that is wholly that holder's."""
    terms = ["participant", "mandate_id", "settles_through", "confirmed", "ended"]
    sole = standing_allocations(sides, allocations).filter(pl.col("quantity") == pl.col("whole"))
    for_all = mandates.filter(pl.col("trade_id").is_null(), pl.col("holder").is_null())
    narrowest_last = [
        sides.join(for_all.select(terms), on="participant"),
        sides.join(sole.select(*SIDE, "holder"), on=SIDE).join(
            mandates.select(*terms, "holder"), on=["participant", "holder"]
        ),
        sides.join(mandates.select(*terms, *TRADE_KEY), on=["participant", *TRADE_KEY]),
    ]
    found = pl.concat((each.with_columns(scope=scope) for scope, each in enumerate(narrowest_last)), how="diagonal")
    found = found.filter(pl.col("confirmed") <= pl.col("until")).sort("scope", "confirmed", "mandate_id")
    # Whoever has confirmed answers for a trade until it settles, so ending a mandate frees it only of later ones.
    is_in_force = (pl.col("made") <= pl.col("ended")).fill_null(True)
    return (
        found.filter(is_in_force)
        .unique("index", keep="last")
        .filter(pl.col("settles_through") != pl.col("participant"))
    )
