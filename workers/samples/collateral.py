"""A Costa Rican debt market: six months of trades and vendors' prices, ratings, and the contracts that they guarantee.

On the second day one corporate bond falls sharply, so that the next morning brings margin calls.
"""

from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from contracts.money import unscaled
from workers.samples import Plan, sample
from workers.samples.securities import long_tail

Files = Iterator[tuple[str, pl.DataFrame]]
_PIECE = 500_000
_MOST_PRICES = 500_000  # of each vendor; a large market gets a shorter history, down to the 30 days that margins need
_FALLS = 2  # the first corporate bond
_TENORS = (180, 360, 1080, 1800, 3600)


class Sort(NamedTuple):
    stem: str
    asset_class: str
    family: str
    margin_group: int
    volatility_group: int
    rating: str | None
    guarantee: float  # about what its repos are given


_SORTS = (
    Sort("TP", "debt", "government", 1, 1, "AA+(cri)", 0.13),
    Sort("BEM", "debt", "government", 1, 1, None, 0.13),
    Sort("BONO", "debt", "corporate", 3, 2, "A(cri)", 0.17),
    Sort("CDP", "debt", "certificates", 2, 2, "BBB-(cri)", 0.2),
    Sort("FONDO", "fund", "funds", 7, 3, "AAf(cri)", 0.33),
)


def usd_crc(plan: Plan, days: list[date]) -> pl.DataFrame:
    level = 505 * np.exp(np.cumsum(plan.random("USD/CRC").normal(0, 0.002, len(days))))
    return pl.DataFrame({"date": days, "series": "USD/CRC", "value": _rounded(level, 2)})


def _rounded(values: NDArray[np.float64], places: int) -> pl.Series:
    return pl.select(unscaled(pl.lit(pl.Series(np.round(values * 10**places).astype(np.int64))), places)).to_series()


@sample("collateral", markets=("CR",))
def collateral(plan: Plan) -> Files:
    random, first = plan.random("collateral"), plan.dates[0]
    count = max(plan.instruments, len(_SORTS) * 2)
    history = min(max(_MOST_PRICES // count, 22), 130)
    days = [*plan.config.calendar.between(first - timedelta(200), first - timedelta(1))[-history:], *plan.dates]
    days += [plan.config.calendar.add(days[-1], lag) for lag in (1, 2)]  # while the week's share trades settle
    instruments = _instruments(random, count, first)
    moves = random.normal(0, 0.003, (len(days), count))
    moves[min(history + 1, len(days) - 1), _FALLS] = -0.15
    levels = 100 * np.exp(np.cumsum(moves, axis=0))

    yield "instruments-collateral.csv", instruments.drop("rating", "guarantee")
    yield "rates-collateral.csv", usd_crc(plan, days)
    rated = instruments.drop_nulls("rating")
    yield "ratings.csv", rated.select("instrument", "rating", date=first - timedelta(60), agency=pl.lit("fitch"))
    for day, prices in zip(days, levels, strict=True):
        for vendor in ("VECTOR", "VECTOR2"):
            quoted = _rounded(prices * np.exp(random.normal(0, 0.0005, count)), 4)
            yield (
                "prices-collateral.csv",
                instruments.select("instrument", date=day, price=quoted, source=pl.lit(vendor)),
            )
    yield "yield_curves.csv", _curves(random, days)
    yield "trades-collateral.csv", _past_trades(plan, random, instruments, days[: history - 2], levels)
    for done in range(0, max(plan.trades // 10, 10), _PIECE):
        size = min(_PIECE, max(plan.trades // 10, 10) - done)
        yield "repos.csv", repos(plan, random, instruments, levels[history], done + 1, size)
    yield from _other_contracts(plan, instruments, levels[history])


def _instruments(random: np.random.Generator, count: int, first: date) -> pl.DataFrame:
    sorts = pl.DataFrame(_SORTS, Sort._fields, orient="row")[np.arange(count) % len(_SORTS)]
    number, debt, stem = pl.int_range(count) // len(_SORTS) + 1, pl.col("asset_class") == "debt", pl.col("stem")
    issuer = stem.replace_strict({"TP": "HACIENDA", "BEM": "BCCR"}, default=pl.format("EMISOR{}", number))
    return sorts.select(
        pl.format("{}{}", stem, number).alias("instrument"),
        pl.col("asset_class").alias("class"),
        "family",
        "margin_group",
        "volatility_group",
        "rating",
        "guarantee",
        currency=pl.when(number % 3 == 0).then(pl.lit("USD")).otherwise(pl.lit("CRC")),
        issuer=issuer,
        treasury=pl.when(stem == "BEM").then(pl.lit("HACIENDA")),
        market_maker=(stem == "TP") & (number <= 2),
        maturity=pl.when(debt).then(first + pl.duration(days=pl.lit(pl.Series(random.integers(400, 3500, count))))),
        coupon=pl.when(debt).then(_rounded(random.integers(24, 32, count) / 4, 2)),
    )


def _curves(random: np.random.Generator, days: list[date]) -> pl.DataFrame:
    shifts = np.cumsum(random.normal(0, 0.03, len(days)))
    yields = (shifts[:, None] + np.linspace(6, 7, len(_TENORS))).ravel()
    dates = [day for day in days for _ in _TENORS]
    return pl.DataFrame(
        {"date": dates, "currency": "CRC", "tenor_days": _TENORS * len(days), "yield": _rounded(yields, 4)}
    )


def _parties(plan: Plan, random: np.random.Generator, size: int) -> tuple[pl.Series, pl.Series]:
    one, members = random.choice(plan.participants, size, p=long_tail(plan.participants)), pl.Series(plan.members)
    return members.gather(one), members.gather((one + random.integers(1, plan.participants, size)) % plan.participants)


def _past_trades(
    plan: Plan, random: np.random.Generator, instruments: pl.DataFrame, days: list[date], levels: NDArray[np.float64]
) -> pl.DataFrame:
    """They all settled before the first day, and serve only the index."""
    size = min(max(plan.trades, 500), 100_000)
    weights = long_tail(instruments.height) ** 2
    which, when = (
        random.choice(instruments.height, size, p=weights / weights.sum()),
        np.sort(random.integers(0, len(days), size)),
    )
    buyers, sellers = _parties(plan, random, size)
    return instruments[which].select(
        trade_id=pl.format("D{}", pl.int_range(1, size + 1)),
        trade_date=pl.Series(days).gather(when),
        instrument="instrument",
        buyer=buyers,
        seller=sellers,
        quantity=_quantities(random, size),
        price=_rounded(levels[when, which], 2),
    )


def _quantities(random: np.random.Generator, size: int) -> pl.Expr:
    lots = pl.when(pl.col("class") != "debt").then(10).when(pl.col("currency") == "USD").then(1000).otherwise(500_000)
    return lots * pl.Series(random.integers(1, 100, size))


def repos(
    plan: Plan,
    random: np.random.Generator,
    instruments: pl.DataFrame,
    prices: NDArray[np.float64],
    first_id: int,
    size: int,
) -> pl.DataFrame:
    """Opened on the first day with about the guarantee that they need; a few settle in the other currency."""
    which = random.choice(instruments.height, size, p=long_tail(instruments.height))
    borrowers, lenders = _parties(plan, random, size)
    rows = instruments[which].with_columns(quantity=_quantities(random, size), crossed=random.random(size) < 0.05)
    crossed = pl.col("crossed") & (pl.col("currency") == "USD")
    value = pl.col("quantity") * pl.Series(prices[which]) / pl.when(pl.col("class") == "debt").then(100).otherwise(1)
    lent = value * (1 - pl.col("guarantee")) * pl.when(crossed).then(430).otherwise(1)
    return rows.select(
        repo_id=pl.format("R{}", pl.int_range(first_id, first_id + size)),
        start_date=plan.dates[0],
        end_date=pl.Series([plan.config.calendar.add(plan.dates[0], days) for days in (3, 5, 10, 20)]).gather(
            random.integers(0, 4, size)
        ),
        borrower=borrowers,
        lender=lenders,
        instrument="instrument",
        quantity="quantity",
        currency=pl.when(crossed).then(pl.lit("CRC")).otherwise("currency"),
        amount=lent.cast(pl.Int64),
        rate=_rounded(random.integers(16, 22, size) / 4, 2),
    )


def _other_contracts(plan: Plan, instruments: pl.DataFrame, prices: NDArray[np.float64]) -> Files:
    """One RLT, one forward and one loan on the busiest bond, with deposits in advance and funding for the calls."""
    start, (one, other), bond, face = plan.dates[0], plan.members[:2], instruments["instrument"][0], 100_000_000
    end, value = plan.config.calendar.add(start, 15), int(face * prices[0] / 100)
    terms = {"start_date": start, "end_date": end, "instrument": bond, "quantity": face, "currency": "CRC"}
    loan = {"borrower": one, "lender": other, **terms, "amount": value}
    yield "repos-rlt.csv", pl.DataFrame([{"repo_id": "RLT1", **loan, "rate": 4, "type": "rlt"}])
    yield "forwards.csv", pl.DataFrame([{"forward_id": "F1", "buyer": one, "seller": other, **terms, "amount": value}])
    yield "securities_loans.csv", pl.DataFrame([{"loan_id": "L1", **loan, "amount": value * 115 // 100}])
    at = datetime.combine(start, time(10))
    deposits = pl.DataFrame({"at": at, "participant": [one, other], "asset": [bond, "CRC"], "amount": face // 10})
    asked = deposits.with_columns(request_id=1, action=pl.lit("deposit"), product=pl.lit("rlt"))
    yield "collateral_requests.csv", asked
    ample = max(plan.trades, 1000) * 10**6
    cash = [
        {"at": datetime.combine(day, time(11)), "participant": member, "asset": currency, "amount": amount}
        for day in plan.dates[1:]
        for member in plan.members
        for currency, amount in (("CRC", ample), ("USD", ample // 500))
    ]
    funding = pl.concat([deposits, pl.DataFrame(cash, schema=deposits.columns)], how="vertical_relaxed")
    yield "funding-margin.csv", funding.with_columns(service=pl.lit("margin"))
