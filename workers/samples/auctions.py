"""Sovereign bonds: an issue and a buyback, holdings with a coupon in the week, a few trades, a pledge and a strip."""

from collections.abc import Iterator
from datetime import datetime, time
from decimal import Decimal

import numpy as np
import polars as pl

from contracts.calendar import add_months
from contracts.money import unscaled
from workers.samples import Plan, sample

_OLD, _NEW, _FACE = "SOBERANO8A", "SOBERANO15A", 1000
_PUBLIC = ("CAJA01", "CAJA02", "CAJA03")


def bids(plan: Plan, auction: str, count: int, bonds: int) -> pl.DataFrame:
    """Competitive bids for about twice that many bonds in all, and three without a yield."""
    random = plan.random(auction)
    competitive = pl.select(
        bidder=pl.Series(plan.members).gather(random.integers(plan.participants, size=count)),
        bonds=pl.Series(np.ceil(random.exponential(2 * bonds / count, count)).astype(np.int64)),
        rate=unscaled(pl.lit(pl.Series(np.round(random.normal(6400, 60, count)).astype(np.int64))), 3),
    )
    public = pl.DataFrame({"bidder": _PUBLIC, "bonds": random.integers(1, bonds // 20, len(_PUBLIC))})
    rows = pl.concat([competitive, public], how="diagonal").rename({"rate": "yield"})
    return rows.select(pl.lit(auction).alias("auction_id"), pl.int_range(1, pl.len() + 1).alias("bid_id"), pl.all())


@sample("auction")
def auctions(plan: Plan) -> Iterator[tuple[str, pl.DataFrame]]:
    calendar, first, last, members = plan.config.calendar, plan.dates[0], plan.dates[-1], plan.members
    count = max(plan.trades // 50, 4)
    bonds, settles = max(count * 100, 100_000), calendar.add(first, 1)
    yield "participants-auctions.csv", pl.DataFrame({"participant": _PUBLIC, "type": "public"})
    old = {
        "instrument": _OLD,
        "coupon": "6.15",
        "maturity": add_months(plan.dates[plan.days // 2], 96),
        "strippable": True,
    }
    new = {"instrument": _NEW, "maturity": add_months(settles, 180), "issue_date": settles}
    yield "instruments-bonds.csv", pl.DataFrame([old, new]).with_columns(pl.lit("debt").alias("class"), frequency=2)
    held = pl.DataFrame({"date": first, "participant": members, "instrument": _OLD, "quantity": 3 * bonds * _FACE})
    yield "holdings.csv", held
    yield "bond_quotes.csv", pl.DataFrame({"instrument": _OLD, "settlement_date": plan.dates, "yield": "6.4"})

    calls = [("ISSUE1", first, "issue", _NEW), ("BUYBACK1", last, "buyback", _OLD)]
    announced = pl.DataFrame(calls, ["auction_id", "date", "operation", "instrument"], orient="row").with_columns(
        settlement_date=pl.Series([calendar.add(day, 1) for day in (first, last)]),
        announced_on=pl.Series([calendar.add(day, -2) for day in (first, last)]),
        reference_amount=bonds * _FACE,
    )
    yield "auctions.csv", announced
    offers = bids(plan, "ISSUE1", count, bonds)
    yield "bids.csv", offers
    yield "bids.csv", bids(plan, "BUYBACK1", count, bonds).drop_nulls("yield")
    decision = {"at": datetime.combine(first, time(12, 30)), "auction_id": "ISSUE1", "amount": bonds * _FACE * 9 // 10}
    yield "auction_decisions.csv", pl.DataFrame([decision])
    # The keenest bidders, as many as there are defaulters, bring nothing.
    absent = (
        offers.drop_nulls("yield").sort("yield", "bid_id")["bidder"].unique(maintain_order=True).head(plan.defaulters)
    )
    funds = offers.filter(~pl.col("bidder").is_in(absent.implode())).group_by(participant="bidder", maintain_order=True)
    cash = funds.agg(amount=pl.col("bonds").sum() * (_FACE * 11 // 10)).with_columns(asset=pl.lit(plan.config.currency))
    yield "funding-auctions.csv", cash.with_columns(at=datetime.combine(settles, time(10)), service=pl.lit("auction"))

    buyer, seller, face, due = members[0], members[1], 500 * _FACE, calendar.add(first, 2)
    trade = {"trade_id": "B1", "trade_date": first, "instrument": _OLD, "buyer": buyer, "seller": seller}
    yield "trades-bonds.csv", pl.DataFrame([trade | {"quantity": face, "price": Decimal("98.45")}])
    side = {"trade_date": first, "trade_id": "B1", "participant": buyer, "side": "buy", "holder": "CLIENT1"}
    yield "trade_holders.csv", pl.DataFrame([side])
    legs = {"participant": [buyer, seller], "asset": [plan.config.currency, _OLD], "amount": [face * 102 // 100, face]}
    yield "funding-bonds.csv", pl.DataFrame(legs).with_columns(at=datetime.combine(due, time(10, 45)))
    orders = {"order_id": [1, 2], "action": ["pledge", "strip"], "participant": members[-1], "instrument": _OLD}
    yield "custody_orders.csv", pl.DataFrame(orders).with_columns(at=datetime.combine(first, time(15)), quantity=face)
