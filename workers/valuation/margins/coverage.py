"""What each position owes and what covers it: Sección 5 and 9, and for RLT Sección 11. Amounts are in hundredths."""

from collections.abc import Callable, Mapping
from datetime import date
from decimal import Decimal

import polars as pl

from contracts.money import NUMBER_DTYPE
from workers.valuation.margins.margin_call import interest, percent_of, tolerance_on
from workers.valuation.margins.positions import POSITION, pool_currency

# Adds value, cover, tolerance, guarantee and problem to lines of asset, held and currency.
Valuer = Callable[[pl.DataFrame], pl.DataFrame]
_AGREED = ("compliance", "margin")


def contract_value(day: date, year_days: int) -> pl.Expr:
    """The agreed amount and its interest to the day."""
    days = (day - pl.col("start_date")).dt.total_days()
    return pl.col("amount") + interest(pl.col("amount"), pl.col("rate"), days, year_days)


def contract_positions(
    contracts: pl.DataFrame,
    pledges: pl.DataFrame,
    valued: Valuer,
    day: date,
    year_days: int,
    barred: Mapping[str, str] | None = None,
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Each repo, forward and loan with its owed, cover and tolerance; and the valued lines of its further collateral.

    A repo's borrower and a forward's buyer owe the contract's value, against the underlying less its guarantee.
    A loan's borrower owes the lent securities at their base price plus the guarantee, against cash.
    Further collateral that is `barred`, each with the reason, covers nothing.
    """
    loan, held, cash = pl.col("product") == "loan", pl.col("quantity"), pl.col("amount")
    retired, added = pledges.filter("opening"), pledges.filter(~pl.col("opening"))
    if retired.height:
        contracts = contracts.join(retired.select(*POSITION, "held"), on=POSITION, how="left", maintain_order="left")
        contracts = contracts.with_columns(change=pl.col("held").fill_null(0))
        held, cash = held + pl.when(loan).then(0).otherwise("change"), cash + pl.col("change")
    guarantee = pl.col("value") - pl.col("cover")
    own = valued(contracts.with_columns(asset="instrument", held=held.clip(0), at_base=loan)).with_columns(
        owed=pl.when(loan).then(pl.col("value") + guarantee).otherwise(contract_value(day, year_days)),
        cover=pl.when(loan).then(cash).otherwise("cover"),
        exposed=pl.col("cover") + pl.col("tolerance"),
        problem=pl.when(pl.col("held") > 0).then("problem"),
    )
    terms = own.select(*POSITION, "instrument", "currency", *_AGREED)
    lines = valued(added.join(terms if added.height else terms.clear(), on=POSITION, maintain_order="left"))
    if barred:
        reason = pl.col("asset").replace_strict(barred, default=None, return_dtype=pl.String)
        counted = pl.when(reason.is_null()).then(pl.col("cover", "tolerance")).otherwise(0).name.keep()
        lines = lines.with_columns(counted, problem=pl.coalesce(reason, "problem"))
    same = pl.col("asset") == pl.col("instrument")
    sums = lines.with_columns(exposed=pl.when(same).then(pl.col("cover") + pl.col("tolerance")).otherwise(0))
    return _plus(own, sums, ["cover", "tolerance", "exposed"]), lines


def _plus(positions: pl.DataFrame, lines: pl.DataFrame, columns: list[str]) -> pl.DataFrame:
    if lines.is_empty():
        return positions
    sums = lines.group_by(POSITION).agg(pl.col(columns).sum().name.prefix("more_"))
    joined = positions.join(sums, on=POSITION, how="left", maintain_order="left")
    added = joined.with_columns(pl.col(name) + pl.col(f"more_{name}").fill_null(0) for name in columns)
    return added.select(positions.columns)


def rlt_exposures(
    contracts: pl.DataFrame, valued: Valuer, day: date, year_days: int, percents: tuple[Decimal, Decimal] | None
) -> pl.DataFrame:
    """A row for each side. Both post the market's percentage, and the one that the price is against adds its loss."""
    compliance, margin = percents or (Decimal(0), Decimal(0))
    rows = valued(contracts.with_columns(asset="instrument", held="quantity", at_base=True)).with_columns(
        contract_value=contract_value(day, year_days),
        market_value="value",
        guarantee=pl.lit(min(compliance + margin, Decimal(100)), NUMBER_DTYPE),
        problem=pl.col("problem").fill_null(
            pl.lit(None if percents else "there are too few prices to fix the RLT guarantee", pl.String)
        ),
    )
    gap = pl.col("contract_value") - pl.col("market_value")
    sides = pl.concat(
        [
            rows.with_columns(side=pl.lit("borrower"), loss=gap.clip(0)),
            rows.with_columns(side=pl.lit("lender"), loss=(-gap).clip(0), participant="counterparty"),
        ]
    )
    return sides.with_columns(
        required=percent_of(pl.col("contract_value"), pl.col("guarantee")) + pl.col("loss"),
        tolerance=tolerance_on(pl.col("contract_value"), pl.lit(margin, NUMBER_DTYPE)),
        pool=pl.format("{}/{}", "participant", "currency"),
    )


def pool_positions(exposures: pl.DataFrame, pledges: pl.DataFrame, valued: Valuer) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Each participant's RLT pool in each currency, and its valued lines. What was deposited in advance is in it."""
    lines = valued(pledges.with_columns(currency=pool_currency(pl.col("contract"))))
    sides = exposures.filter(pl.col("problem").is_null()).group_by(
        "product", "participant", "currency", contract="pool"
    )
    needs = sides.agg(pl.max("start_date", "guarantee"), pl.sum("tolerance"), owed=pl.sum("required"))
    key = [*POSITION, "participant", "currency"]
    pools = needs.join(lines.group_by(key).agg(pl.sum("cover")), on=key, how="full", coalesce=True)
    return pools.with_columns(pl.col("owed", "cover", "tolerance").fill_null(0)).sort(POSITION), lines
