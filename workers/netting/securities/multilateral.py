"""Multilateral netting (compensación multilateral): one net per participant and asset.

Trades are summed into partials that add up in any order, so segments can be netted side by side.
"""

import numpy as np
import polars as pl

from contracts.factors import Integers, factorise
from contracts.money import cents, money

NETTED = ["settlement_date", "instrument", "buyer", "seller", "quantity", "currency", "amount", "debt"]
HOLDING = ["participant", "asset"]
_KEY = ["settlement_date", "participant", "asset", "debt", "priced_in"]
_SUMS = ["received", "delivered", "receipts", "deliveries", "against"]
PARTIAL: dict[str, pl.DataType] = {
    "settlement_date": pl.Date(),
    "participant": pl.String(),
    "asset": pl.String(),
    "debt": pl.Boolean(),  # for cash, whether it pays for debt; empty for securities
    "priced_in": pl.String(),  # for securities, the trades' currency
    # Hundredths, then counts of trades. `against` is the net cash that a security brings in, in hundredths.
    **dict.fromkeys(_SUMS, pl.Int64()),
}


def partial_sums(trades: pl.DataFrame) -> pl.DataFrame:
    """What each participant receives and delivers of each asset, in key order within cash and within securities."""
    if trades.is_empty():
        return pl.DataFrame(schema=PARTIAL)
    days, day = factorise(trades["settlement_date"])
    people, both = factorise(pl.concat([trades["buyer"], trades["seller"]]))
    buyer, seller = (day * len(people) + side for side in np.split(both, 2))
    securities, security = factorise(trades["instrument"])
    currencies, currency = factorise(trades["currency"])
    cash = trades.select(cents("amount").cast(pl.Int64)).to_series().to_numpy()

    def sums(
        receiver: Integers,
        deliverer: Integers,
        assets: pl.DataFrame,
        asset: Integers,
        amounts: Integers,
        paid: Integers | None = None,
    ) -> pl.DataFrame:
        keys, totals = _sum_both_sides(
            receiver * assets.height + asset, deliverer * assets.height + asset, amounts, paid
        )
        holder, held = np.divmod(keys, assets.height)
        named = {
            "settlement_date": days.gather(holder // len(people)),
            "participant": people.gather(holder % len(people)),
        }
        return pl.DataFrame(named | assets[held].to_dict() | dict(zip(_SUMS, totals, strict=True)), schema=PARTIAL)

    cash_assets = currencies.to_frame("asset").join(
        pl.DataFrame({"debt": [False, True]}), how="cross", maintain_order="left_right"
    )
    cash_assets = cash_assets.with_columns(priced_in=pl.lit(None, pl.String))
    security_assets = securities.to_frame("asset").with_columns(debt=pl.lit(None, pl.Boolean))
    security_assets = security_assets.join(currencies.to_frame("priced_in"), how="cross", maintain_order="left_right")
    priced = security * len(currencies) + currency if len(currencies) > 1 else security
    return pl.concat(
        [
            sums(seller, buyer, cash_assets, currency * 2 + trades["debt"].to_numpy(), cash),
            sums(buyer, seller, security_assets, priced, trades["quantity"].to_numpy() * 100, cash),
        ]
    )


def _sum_both_sides(
    receiver: Integers, deliverer: Integers, amounts: Integers, paid: Integers | None
) -> tuple[Integers, list[Integers]]:
    """The keys that occur, with the sums of each. Where keys are dense, nothing is hashed or sorted."""
    size = int(max(receiver.max(), deliverer.max())) + 1
    keys = np.arange(size) if size <= 8 * len(amounts) else np.unique(np.concatenate([receiver, deliverer]))
    sides = [side if len(keys) == size else np.searchsorted(keys, side) for side in (receiver, deliverer)]
    totals = [np.zeros(len(keys), np.int64) for _ in sides]
    for side, total in zip(sides, totals, strict=True):
        if int(amounts.max()) * len(amounts) >= 2**62 and np.bincount(side, amounts).max() >= 2**62:
            raise OverflowError("one participant's trades in one asset add up to more than the books can hold")
        np.add.at(total, side, amounts)
    receipts, deliveries = (np.bincount(side, minlength=len(keys)) for side in sides)
    against = np.zeros(len(keys), np.int64)
    if paid is not None:
        np.subtract.at(against, sides[0], paid)
        np.add.at(against, sides[1], paid)
    used = np.flatnonzero(receipts + deliveries)
    return keys[used], [total[used] for total in (*totals, receipts, deliveries, against)]


def merged(partials: list[pl.DataFrame], less: pl.DataFrame | None = None) -> pl.DataFrame:
    """Partials added up, and perhaps one taken away. None of them may repeat a key."""
    frames = [_with_every_column(frame) for frame in partials if frame.height]
    frames += [] if less is None or less.is_empty() else [_with_every_column(less).with_columns(-pl.col(_SUMS))]
    if len(frames) < 2:
        return frames[0] if frames else pl.DataFrame(schema=PARTIAL)
    return summed(pl.concat(frames))


def _with_every_column(partial: pl.DataFrame) -> pl.DataFrame:
    """Format versions 1 and 2 stored neither `priced_in` nor `against`."""
    lacking = (pl.lit(None, dtype).alias(name) for name, dtype in PARTIAL.items() if name not in partial.columns)
    return partial.with_columns(lacking).select(list(PARTIAL))


def summed(partials: pl.DataFrame) -> pl.DataFrame:
    """One row for each key, from rows that may repeat it. Keys with no trade left are dropped."""
    amounts = pl.col("received", "delivered").cast(pl.Int128).sum().cast(pl.Int64)
    sums = partials.group_by(_KEY).agg(amounts, pl.col("receipts", "deliveries", "against").sum())
    return sums.filter(pl.col("receipts") + pl.col("deliveries") != 0)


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
