"""What books of format versions 1 and 2 tell only by a posting's memo or reference."""

import polars as pl

from contracts import accounts
from contracts.accounts import REVERSED, Nature

MEMO = pl.col("memo").str.strip_suffix(REVERSED)
_TRADE_CORRECTED = ("reversal of a settled trade", "settled trade as corrected")
_TRUST_WAS_PAID = r"^(amortisation|redemption|call)\sof\s(.+):\scash\sreceived$"
_NATURES = {
    "deposit": Nature.DEPOSIT.value,
    "delivery against payment": Nature.SETTLED_NET.value,
    "gross delivery against payment": Nature.SETTLED_GROSS.value,
    "bond trade settled": Nature.REGISTERED_TRADE.value,
    "gross payment against payment": Nature.EXCHANGED_GROSS.value,
    "assumed funding": Nature.ASSUMED.value,
    "unused funding returned": Nature.RETURNED.value,
    "released as contracts end": Nature.RELEASED.value,
    "bonds redeemed": Nature.REDEEMED.value,
}


def with_natures(postings: pl.DataFrame) -> pl.DataFrame:
    exchange = pl.when(MEMO.str.starts_with("payment against payment")).then(pl.lit(Nature.EXCHANGED_NET.value))
    pledged = pl.when(MEMO.str.starts_with("pledged as contracts open")).then(pl.lit(Nature.PLEDGED.value))
    named = MEMO.replace_strict(_NATURES, default=None)
    return postings.with_columns(nature=pl.coalesce("nature", named, exchange, pledged))


def receipts(postings: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
    """What came into a fund from outside, under the `reference` of its row."""
    came_in = postings.filter(account=accounts.OUTSIDE).filter((pl.col("amount") < 0) != (pl.col("memo") != MEMO))
    return came_in.with_columns(-pl.col("amount"))


def trade_corrections(postings: pl.DataFrame) -> pl.DataFrame:
    """What each participant is owed after a settled trade was corrected, with `trade_date` and `trade_id`."""
    named = pl.col("reference").str.extract_groups(r"^(?<trade_date>\d{4}-\d\d-\d\d) (?<trade_id>.+)$")
    corrections = postings.filter(pl.col("memo").is_in(_TRADE_CORRECTED)).with_columns(named.struct.unnest())
    return corrections.drop_nulls("trade_id").with_columns(pl.col("trade_date").str.to_date("%F"))


def principal_paid_to_the_trust(postings: pl.DataFrame) -> pl.DataFrame:
    """With its `event` and `instrument`."""
    event, instrument = (MEMO.str.extract(_TRUST_WAS_PAID, group) for group in (1, 2))
    paid = postings.filter(account=accounts.ISSUER).with_columns(event=event, instrument=instrument)
    return paid.drop_nulls("event").with_columns(-pl.col("amount"))
