"""Blocks the securities that stand behind what the settlement fund lends in a cycle (Cap. IX, art. 9)."""

import polars as pl

from contracts.accounts import BLOCKED, CUSTODY, PROCEEDS, REGISTER, SECURITIES
from contracts.kinds.trading import TRADE_KEY
from contracts.money import MONEY_DTYPE, round_half_up, show_amount
from workers.netting.securities.cover import covered_purchases, value_blocked
from workers.runtime.toolkit.context import Context

_MEMO = "securities blocked for the settlement fund"


def _held_as(asset: str, holder: str) -> pl.Expr:
    return pl.concat_str(asset, holder, separator="\n", ignore_nulls=True)


def block_covered(books: Context, purchases: pl.DataFrame, received: pl.DataFrame, draws: pl.DataFrame) -> pl.DataFrame:
    """Block, for each draw, purchases that the participant really receives. Returns them, with `blocked`.

    `purchases` are settled trades, newest first. `received` has participant, holder, asset and a positive `amount`.
    Only registered securities have a `holder` there, and a `buyer_holder` in their trades.
    """
    if "buyer_holder" not in purchases.columns:
        purchases = purchases.with_columns(buyer_holder=pl.lit(None, pl.String))
    purchases = purchases.with_columns(held_as=_held_as("instrument", "buyer_holder"))
    covered = [purchases.clear().with_columns(blocked=pl.lit(0, pl.Int64), covered=pl.lit(0, MONEY_DTYPE))]
    receivable: dict[str, dict[str, int]] = {}
    for participant, currency, drawn in draws.iter_rows():
        own = received.filter(participant=participant).select(
            _held_as("asset", "holder"), pl.col("amount").cast(pl.Int64)
        )
        left = receivable.setdefault(participant, dict(own.rows()))
        bought = purchases.filter(pl.col("seller") != participant, buyer=participant, currency=currency)
        covered.append(covered_purchases(bought, drawn, left))
        unsecured = drawn - round_half_up(value_blocked(covered[-1]))
        if unsecured > 0:
            amount = show_amount(unsecured, currency)
            text = f"{participant} receives too little to block for {amount} of the fund's cover, which stands."
            books.attention("cover_unsecured", text)
    taken = pl.concat(covered)
    blocked = taken.select(
        participant="buyer", holder="buyer_holder", asset="instrument", amount=pl.col("blocked").cast(MONEY_DTYPE)
    )
    books.ledger.move(SECURITIES, _MEMO, PROCEEDS, BLOCKED, blocked.filter(pl.col("holder").is_null()))
    books.ledger.move(REGISTER, _MEMO, CUSTODY, BLOCKED, blocked.drop_nulls("holder"))
    sums = ("quantity", "amount", "blocked", "covered")  # one holder may have bought from several
    by_holder = taken.group_by(*TRADE_KEY, "buyer_holder", maintain_order=True)
    by_holder_sums = by_holder.agg(pl.exclude(sums).first(), pl.col(sums).sum())
    return by_holder_sums.rename({"buyer_holder": "holder"})
