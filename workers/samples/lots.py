"""Two low-priced shares: one trades in lots and fractions, and the market director puts the other on the list."""

from collections.abc import Iterator
from datetime import datetime, time

import numpy as np
import polars as pl

from contracts.money import money, unscaled
from workers.netting.securities.multilateral import net_positions, partial_sums
from workers.netting.securities.terms import trade_amount_cents
from workers.samples import Plan, sample

_LISTED, _FRACTION, _JOINING = "ZINCC1", "ZINCC1F", "AZUCARC1"


@sample("lots")
def lots(plan: Plan) -> Iterator[tuple[str, pl.DataFrame]]:
    random, calendar, lot = plan.random("lots"), plan.config.calendar, 10
    codes = [(_LISTED, lot, None, True), (_FRACTION, 1, _LISTED, None), (_JOINING, 1, None, False)]
    yield (
        "instruments-lots.csv",
        pl.DataFrame(codes, ["instrument", "lot_size", "fraction_of", "reference_table"], orient="row"),
    )
    first, size, members = plan.dates[0], max(plan.trades // 50 // plan.days, 2), pl.Series(plan.members)
    for day in plan.dates:
        fraction = random.random(size) < 0.2
        buyers, sellers = random.integers(plan.participants, size=(2, size))
        trades = pl.select(
            trade_id=pl.format("L{}", pl.int_range(1, size + 1)),
            trade_date=day,
            time=pl.Series(np.sort(random.integers(9 * 3600, 16 * 3600, size)) * 10**9).cast(pl.Time),
            instrument=pl.Series(np.where(fraction, _FRACTION, _LISTED)),
            buyer=members.gather(buyers),
            seller=members.gather(sellers),
            quantity=pl.Series(np.where(fraction, random.integers(1, lot, size), random.integers(1, 500, size))),
            price=unscaled(pl.lit(pl.Series(np.where(fraction, 21, random.integers(205, 220, size)))), 2),
            unit=pl.Series(np.where(fraction, "share", "lot")),
        )
        yield "trades-lots.csv", trades
        due = calendar.add(day, 2)
        settling = trades.with_columns(settlement_date=due, debt=False, currency=pl.lit(plan.config.currency))
        settling = settling.with_columns(
            pl.when(pl.col("unit") == "lot").then(pl.col("quantity") * lot).otherwise("quantity"),
            amount=money(trade_amount_cents()),
            instrument=pl.lit(_LISTED),
        )
        owed = net_positions(partial_sums(settling)).filter(pl.col("net") < 0)
        at = datetime.combine(due, time(10, 30))
        yield "funding-lots.csv", owed.select(at=at, participant="participant", asset="asset", amount=-pl.col("net"))

    eve = calendar.add(first, 4)  # the last session before the director's notice runs out
    yield (
        "lot_decisions.csv",
        pl.DataFrame([{"at": datetime.combine(first, time(17)), "action": "include", "instrument": _JOINING}]),
    )
    yield "prices-lots.csv", pl.DataFrame([{"date": first, "instrument": _JOINING, "price": "0.24"}])
    yield (
        "price_limits.csv",
        pl.DataFrame([{"date": first, "instrument": _JOINING, "lower_limit": "0.20", "upper_limit": "0.28"}]),
    )
    if eve in plan.dates:
        yield (
            "open_orders.csv",
            pl.DataFrame([{"date": eve, "order_id": 1, "participant": plan.members[0], "instrument": _JOINING}]),
        )
