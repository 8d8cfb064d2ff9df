"""Multilateral netting (compensación multilateral): one net per participant and asset.

Trades are summed into partials that add up in any order, so segments can be netted side by side.
"""

import polars as pl

from contracts.money import cents, money

NETTED = ["settlement_date", "instrument", "buyer", "seller", "quantity", "currency", "amount", "debt"]
HOLDING = ["participant", "asset"]
_KEY = ["settlement_date", "participant", "asset", "debt"]
_SUMS = ["received", "delivered", "receipts", "deliveries"]
PARTIAL: dict[str, pl.DataType] = {
    "settlement_date": pl.Date(),
    "participant": pl.String(),
    "asset": pl.String(),
    "debt": pl.Boolean(),  # for cash, whether it pays for debt; empty for securities
    **dict.fromkeys(_SUMS, pl.Int64()),  # hundredths, then counts of trades
}


def partial_sums(trades: pl.DataFrame) -> pl.DataFrame:
    legs = trades.lazy().with_columns(shares=pl.col("quantity").cast(pl.Int128) * 100, cash=cents("amount"))

    def side(participant: str, asset: str, receives: bool) -> pl.LazyFrame:
        is_cash = asset == "currency"
        summed, counted = ("received", "receipts") if receives else ("delivered", "deliveries")
        keys = ["settlement_date", participant, asset, *(["debt"] if is_cash else [])]
        totals = legs.group_by(keys).agg(
            pl.col("cash" if is_cash else "shares").sum().alias(summed), pl.len().alias(counted)
        )
        return totals.rename({participant: "participant", asset: "asset"}).cast({summed: pl.Int64, counted: pl.Int64})

    sides = [
        side("buyer", "instrument", receives=True),
        side("seller", "instrument", receives=False),
        side("seller", "currency", receives=True),
        side("buyer", "currency", receives=False),
    ]
    return merged([pl.concat(pl.collect_all(sides), how="diagonal")])


def merged(partials: list[pl.DataFrame], less: pl.DataFrame | None = None) -> pl.DataFrame:
    frames = [pl.DataFrame(schema=PARTIAL), *(frame.select(list(PARTIAL)) for frame in partials)]
    frames += [] if less is None else [less.with_columns(-pl.col(_SUMS))]
    totals = pl.concat(frames).group_by(_KEY).agg(pl.col(_SUMS).cast(pl.Int128).sum().cast(pl.Int64))
    return totals.filter(pl.col("receipts") + pl.col("deliveries") != 0)


def net_positions(partial: pl.DataFrame) -> pl.DataFrame:
    """settlement_date, participant, asset and net, positive for what is received. Zero nets are left out."""
    net = (pl.col("received").cast(pl.Int128) - pl.col("delivered")).sum()
    nets = partial.group_by("settlement_date", *HOLDING).agg(net=net).filter(pl.col("net") != 0)
    return nets.with_columns(money("net")).sort("settlement_date", *HOLDING)


def cash_turnover(partial: pl.DataFrame) -> pl.DataFrame:
    return partial.filter(pl.col("debt").is_not_null()).select(
        "settlement_date",
        "participant",
        "debt",
        currency="asset",
        purchases=money("delivered"),
        sales=money("received"),
        purchase_trades="deliveries",
        sale_trades="receipts",
    )


def cycle_totals(partial: pl.DataFrame) -> pl.DataFrame:
    """Per date and currency: the trades, their gross amount, and what the net payers owe."""
    paying = cash_turnover(partial).group_by("settlement_date", "currency", "participant")
    each = paying.agg(pl.col("purchase_trades", "purchases", "sales").sum())
    owed = pl.col("purchases") - pl.col("sales")
    return each.group_by("settlement_date", "currency").agg(
        trades=pl.col("purchase_trades").sum(), gross=pl.col("purchases").sum(), net=owed.filter(owed > 0).sum()
    )


def legs_of(trades: pl.DataFrame, *kept: str) -> pl.DataFrame:
    """Four rows a trade, with participant, asset and the amount that it receives."""
    shares, cash = pl.col("quantity").cast(pl.Decimal(18, 2)), pl.col("amount")
    legs = (
        ("buyer", "instrument", shares),
        ("seller", "instrument", -shares),
        ("seller", "currency", cash),
        ("buyer", "currency", -cash),
    )
    return pl.concat(trades.select(*kept, participant=who, asset=what, amount=amount) for who, what, amount in legs)
