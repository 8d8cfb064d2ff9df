"""Bilateral netting (neteo bilateral; DV 13, 2). A netting set is one feed and one pair of participants.

The buyer pays `amount` of `currency`, and the seller pays `quantity` of `fx_currency`.
"""

import polars as pl

from contracts.money import NUMBER_SCALE, cents, divide_half_up, money, scaled

NETTED = ["feed", "buyer", "seller", "fx_currency", "quantity", "currency", "amount"]
PURSE = ["participant", "currency"]


def countervalue_cents() -> pl.Expr:
    """Quantity x price, rounded half up per trade."""
    return divide_half_up(cents("quantity") * scaled("price"), NUMBER_SCALE)


def payments_of(trades: pl.DataFrame, *kept: str) -> pl.DataFrame:
    """Two rows a trade, with payer, receiver, currency and amount."""
    return pl.concat(
        [
            trades.select(*kept, payer="buyer", receiver="seller", currency="currency", amount="amount"),
            trades.select(*kept, payer="seller", receiver="buyer", currency="fx_currency", amount="quantity"),
        ]
    )


def legs_of(payments: pl.DataFrame, *kept: str) -> pl.DataFrame:
    """Two rows a payment, with participant, asset and the amount that it receives."""
    sides = (("payer", -pl.col("amount")), ("receiver", pl.col("amount")))
    return pl.concat(payments.select(*kept, participant=who, asset="currency", amount=sum) for who, sum in sides)


def bilateral_positions(trades: pl.DataFrame) -> pl.DataFrame:
    """Feed, payer, receiver, currency and amount. Zero nets are left out, and so a trade with oneself is."""
    pairs = trades.group_by("feed", "buyer", "seller", "fx_currency", "currency").agg(
        pl.col("quantity", "amount").sum()
    )
    gross = payments_of(pairs, "feed").with_columns(cents("amount"))
    back = gross.select("feed", payer="receiver", receiver="payer", currency="currency", amount=pl.col("amount") * -1)
    key = ["feed", "payer", "receiver", "currency"]
    nets = pl.concat([gross, back]).group_by(key).agg(pl.col("amount").sum())
    return nets.filter(pl.col("amount") > 0).with_columns(money("amount")).sort(key)


def needs_of(positions: pl.DataFrame) -> pl.DataFrame:
    """Participant, currency and `needs`: the sum of its debit positions. Credits from other sets do not count."""
    return positions.group_by(participant="payer", currency="currency").agg(needs=pl.col("amount").sum()).sort(PURSE)
