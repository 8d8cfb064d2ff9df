"""The settlement fund: accounts too small to cover the whole of the week's default, a claim, and two years of fails."""

from collections.abc import Iterator
from datetime import date, datetime, time
from decimal import Decimal
from math import sqrt

import numpy as np
import polars as pl

from contracts.calendar import DAY, add_months
from contracts.money import unscaled
from workers.samples import Plan, sample
from workers.samples.securities import long_tail, share_codes

_FAILING_SHARES = 12
_RATES = {"TAMN": "15.02", "TAMEX": "9.85", "USD/PEN": "3.55"}
_PORTFOLIO = (
    ("deposit", "BANCO-A", "A+", False, 28),
    ("deposit", "BANCO-B", "A", False, 17),
    ("debt", "MINERA-C", "AA-", False, 20),
    ("non_equity", "TESORO", None, True, 35),
)


def past_days(plan: Plan, months: int) -> list[date]:
    """The business days of so many months before the plan's first day."""
    return plan.config.calendar.between(add_months(plan.start.replace(day=1), -months), plan.start - DAY)


def random_walks(
    random: np.random.Generator, codes: list[str], days: list[date], level: int, step: float
) -> pl.DataFrame:
    """Date, instrument and price, to three decimals."""
    walks = level * np.exp(random.normal(0, step, (len(codes), len(days))).cumsum(axis=1))
    grid = pl.DataFrame({"instrument": codes}).join(
        pl.DataFrame({"date": days}), how="cross", maintain_order="left_right"
    )
    ticks = pl.Series(np.maximum(walks.ravel() * 1000, 1).astype(np.int64))
    return grid.select("date", "instrument", price=unscaled(pl.lit(ticks), 3))


@sample("fund")
def settlement_fund(plan: Plan) -> Iterator[tuple[str, pl.DataFrame]]:
    random = plan.random("fund")
    total = (
        round(1000 * sqrt(plan.trades / plan.days)) + 100 * plan.participants
    )  # nets grow with the root of the trades
    yield "fund_events.csv", _events(plan, total)
    positions = pl.DataFrame(_PORTFOLIO, ["asset_class", "issuer", "rating", "state", "amount"], orient="row")
    yield (
        "fund_investments.csv",
        positions.with_columns(
            pl.col("amount") * total // 100, date=plan.dates[0], position_id=pl.int_range(1, pl.len() + 1)
        ),
    )
    days, codes = past_days(plan, 24), share_codes(plan)[:_FAILING_SHARES]
    yield "rates-fund.csv", pl.DataFrame({"date": days[0], "series": list(_RATES), "value": list(_RATES.values())})
    yield "prices-fund.csv", random_walks(random, codes, days, 8, 0.015)
    fails = pl.DataFrame(
        {
            "date": pl.Series(days).gather(random.integers(0, len(days), 60)),
            "instrument": random.choice(codes, 60),
            "amount": (random.uniform(0.1, 1, 60) * total).astype(np.int64),
        }
    )
    yield "fails.csv", fails.unique(["date", "instrument"], keep="first").sort("date", "instrument")


def _events(plan: Plan, total: int) -> pl.DataFrame:
    first, last = plan.dates[0], plan.dates[-1]
    shares = long_tail(plan.participants)
    openings = {member: 100 + round(total * share) for member, share in zip(plan.members, shares, strict=True)}
    rows = [(first, 8, "opening", member, Decimal(amount)) for member, amount in openings.items()]
    debtor, claim = plan.members[-1], Decimal(openings[plan.members[-1]] * 3 // 2)
    penalty = plan.config.setting("fund.execution_penalty", first).value
    rows += [
        (first, 10, "claim", debtor, claim),
        (first, 16, "repayment", debtor, round(claim * (100 + penalty) / 100, 2)),
        (last, 16, "income", "", Decimal(total // 300)),
        (last, 17, "expense", "", Decimal(total // 3000)),
    ]
    return pl.DataFrame(
        {"event_id": f"F{number}", "at": datetime.combine(day, time(hour)), "event": event}
        | {"participant": member or None, "amount": amount.quantize(Decimal("0.01"))}
        for number, (day, hour, event, member, amount) in enumerate(rows, 1)
    )
