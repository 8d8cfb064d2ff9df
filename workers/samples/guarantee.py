"""FOGABONA: eighteen months of trades and vector prices in its four groups, stress events, and members' holdings."""

from collections.abc import Iterator
from datetime import date, datetime, time

import numpy as np
import polars as pl

from workers.samples import Plan, sample
from workers.samples.fund import past_days, random_walks
from workers.samples.securities import long_tail

# Each group's code, class, daily deviation and units in a trade.
_GROUPS = {
    1: ("SOBERANO", "debt", 0.002, 100_000),
    2: ("PRIVADO", "debt", 0.003, 50_000),
    3: ("ACCION", "equity", 0.012, 500),
    4: ("EUROBONO", "debt", 0.004, 80_000),
}
_EACH, _TRADES = 2, 500


@sample("guarantee", markets=("CR",))
def guarantee_fund(plan: Plan) -> Iterator[tuple[str, pl.DataFrame]]:
    random, members = plan.random("guarantee"), pl.Series(plan.members)
    days = past_days(plan, 18)
    for group, (stem, sort, deviation, units) in _GROUPS.items():
        codes = [f"{stem}{number}" for number in range(1, _EACH + 1)]
        yield "instruments-guarantee.csv", pl.DataFrame({"instrument": codes, "class": sort, "volatility_group": group})
        prices = random_walks(random, codes, days, 100, deviation)
        yield "prices-guarantee.csv", prices.with_columns(source=pl.lit("VECTOR"))
        settled = prices.filter(pl.col("date") < days[-3])  # so that none falls due in the plan's own days
        buyers, sellers = random.choice(plan.participants, (2, _TRADES), p=long_tail(plan.participants))
        yield (
            "trades-guarantee.csv",
            settled[np.sort(random.integers(0, settled.height, _TRADES))].select(
                trade_id=pl.format(f"H{group}-{{}}", pl.int_range(1, _TRADES + 1)),
                trade_date="date",
                instrument="instrument",
                buyer=members.gather(buyers),
                seller=members.gather(sellers),
                quantity=pl.Series(random.integers(1, 100, _TRADES) * units),
                price="price",
            ),
        )
    years = [days[0].year - back for back in (1, 4, 9)]
    events = {"stress_event": [f"SHOCK-{year}" for year in years], "fall": ["2.5", "4.0", "3.2"]}
    periods = {"first_day": [date(year, 3, 1) for year in years], "last_day": [date(year, 4, 30) for year in years]}
    yield "stress_events.csv", pl.DataFrame(events | periods)
    held = (long_tail(plan.participants) * 900).astype(np.int64) * 1000
    yield (
        "guarantee_payments.csv",
        pl.DataFrame({"payment_id": members, "participant": members, "amount": held}).with_columns(
            at=datetime.combine(plan.dates[0], time(8))
        ),
    )
