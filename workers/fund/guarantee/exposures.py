"""Members' exposures, and from them FOGABONA's size and shares (BNV, Cap. 2, secs. 2.3 to 2.5 and 3)."""

from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import polars as pl

from contracts.money import ZERO, cents, round_half_up, split_amount
from workers.fund.guarantee.value_at_risk import GROUP

BALANCE_KEY = ["trade_date", "participant", GROUP, "currency"]


class Exposures(NamedTuple):
    calculated: Decimal
    single_largest: Decimal
    worst_day: date
    on_worst_day: dict[str, float]  # the largest net exposures
    totals: dict[str, float]  # each member's net exposures, added up over the days


def gross_balances(trades: pl.DataFrame) -> pl.DataFrame:
    """Purchases less sales in hundredths, with the count of purchases. Partials of any trades add up in any order."""
    key, amount = ["trade_date", GROUP, "currency"], cents("amount").sum()
    bought = trades.lazy().group_by(*key, participant="buyer").agg(net=amount, trades=pl.len())
    sold = trades.lazy().group_by(*key, participant="seller").agg(net=0 - amount)
    return pl.concat(pl.collect_all([bought, sold]), how="diagonal")


def net_exposures(balances: pl.DataFrame, largest: int) -> Exposures:
    """`balances` has BALANCE_KEY, `net`, `rate` and `var`. The sums run in a fixed order, so a replay is exact."""
    ordered = balances.sort(BALANCE_KEY)
    days, members = (ordered[name].unique().sort() for name in ("trade_date", "participant"))
    places = [known.search_sorted(ordered[known.name]).to_numpy() for known in (days, members)]
    gross = ordered.select(pl.col("net").cast(pl.Float64) / 100 * pl.col("rate") * pl.col("var")).to_series()
    net = np.zeros((len(days), len(members)))
    np.add.at(net, tuple(places), gross.to_numpy())
    daily = np.sort(np.abs(net), axis=1)[:, -largest:].sum(axis=1)
    worst = int(daily.argmax())
    return Exposures(
        round_half_up(Fraction(daily[worst])),
        round_half_up(Fraction(np.abs(net).max())),
        days[worst],
        {members[int(place)]: net[worst, place] for place in np.argsort(-np.abs(net[worst]), kind="stable")[:largest]},
        dict(zip(members, net.sum(axis=0), strict=True)),
    )


def smoothed(calculated: Decimal, previous: Decimal | None, weight: Decimal) -> Decimal:
    return calculated if previous is None else round_half_up(weight * calculated + (1 - weight) * previous)


def member_shares(amount: Decimal, totals: dict[str, float]) -> dict[str, Decimal] | None:
    """In proportion to each member's absolute total. Nothing if there is an amount but every total is zero."""
    exact = {member: abs(Fraction(total)) for member, total in totals.items()}
    # Less than a cent is the noise of summing floats.
    weights = {member: total if round_half_up(total) else 0 for member, total in exact.items()}
    return split_amount(amount, weights) if any(weights.values()) or amount == ZERO else None
