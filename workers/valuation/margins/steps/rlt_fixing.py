"""What the RLT market publishes each day, and the percentage that is fixed for the month (Sección 11)."""

from dataclasses import fields
from datetime import date, timedelta
from decimal import Decimal
from typing import NamedTuple

import polars as pl

from contracts.bonds.amortisation import on_original_face
from contracts.bonds.pricing import priced
from contracts.bonds.schedule import accrued_interest, with_period
from contracts.bonds.terms import with_bond_terms
from contracts.kinds.collateral import YIELD_CURVES
from contracts.kinds.reference import PRICES
from contracts.money import NUMBER_DTYPE
from contracts.reports.collateral import RLT_ELIGIBLE, RLT_GUARANTEE, RLT_VOLATILITIES
from workers.runtime.toolkit.bonds import listed_bonds
from workers.runtime.toolkit.context import Context
from workers.valuation.margins.eligibility import refusal_for_rlt
from workers.valuation.margins.rlt_guarantee import Model, guarantees, unified
from workers.valuation.prices.steps.pricing import PRICE_COLUMNS, quotes_of, securities
from workers.valuation.ratings.steps.grading import Grading
from workers.valuation.security import EXCEPTION


class Fixing(NamedTuple):
    compliance_in_force: Decimal
    margin_in_force: Decimal
    fixed_on: date


def _authorised(books: Context, day: date) -> pl.DataFrame:
    unmatured = pl.col("maturity").fill_null(date.max) > day
    return books.instruments(day).filter("market_maker", unmatured, pl.col("class") == "debt")


def _volatilities(books: Context, day: date, grading: Grading) -> pl.DataFrame:
    first, listed = day - timedelta(books.parameter("rlt.window_days", day)), _authorised(books, day)
    pieces = books.pieces(PRICES, PRICE_COLUMNS, first=first, last=day)
    own = [piece.join(listed, on="instrument", how="semi") for piece in pieces]
    vectors = quotes_of(books, pl.concat(own), day).drop_nulls("vector") if own else pl.DataFrame()
    if vectors.is_empty():
        return vectors
    newest = (
        vectors.sort("date").unique("instrument", keep="last").select("instrument", "vector", settlement_date="date")
    )
    issues = listed.select(
        "instrument",
        "currency",
        grade=pl.Series([grading.in_force[code].grade for code in listed["instrument"]], dtype=pl.String),
        days_left=(pl.col("maturity").fill_null(date.max) - day).dt.total_days(),
    ).join(_yields(books, newest), on="instrument", how="left")
    model = Model(*(books.parameter(f"rlt.{field.name}", day) for field in fields(Model)))
    return guarantees(issues, vectors, books.rows(YIELD_CURVES, first=first, last=day), model).with_columns(date=day)


def _yields(books: Context, prices: pl.DataFrame) -> pl.DataFrame:
    """The yield and modified duration at each clean vector price, for the bonds whose terms are known."""
    terms = listed_bonds(books)
    bonds = with_bond_terms(prices, "settlement_date", terms).filter(pl.col("fault").is_null())
    if bonds.is_empty():
        return pl.DataFrame(schema={"instrument": pl.String(), "yield": pl.Float64(), "duration": pl.Float64()})
    dirty = on_original_face("vector") * pl.col("face") / 100 + accrued_interest()
    bonds = with_period(bonds).with_columns(pl.lit(None, NUMBER_DTYPE).alias("yield"), dirty_price=dirty)
    return priced(bonds).select("instrument", pl.col("yield").cast(pl.Float64), duration="modified_duration")


def _fixing(books: Context, day: date, today: pl.DataFrame | None = None) -> Fixing | None:
    """The first business day's average; failing that, the average of the first day for which one is asked and found."""
    published = books.stored(RLT_GUARANTEE, first=day.replace(day=1), last=day)
    if published.height:
        return Fixing(*published.select(Fixing._fields).row(0))
    for candidate in sorted({min(books.calendar.first_of_month(day), day), day}):
        known = today if candidate == day else None
        rows = _volatilities(books, candidate, Grading(books, candidate)) if known is None else known
        if rows.height:
            return Fixing(*unified(rows), candidate)
    return None


def percents_in_force(books: Context, day: date) -> tuple[Decimal, Decimal] | None:
    """Compliance and margin, for the morning after that day."""
    fixing = _fixing(books, day)
    return (fixing.compliance_in_force, fixing.margin_in_force) if fixing else None


def publish_rlt(books: Context, grading: Grading) -> None:
    """Only a market with market-maker issues has an RLT wheel."""
    day = books.today
    if _authorised(books, day).is_empty():
        return
    classes, debt = books.parameter("rlt.eligible_classes"), books.instruments().filter(pl.col("class") == "debt")
    eligible = [each for each in securities(books, debt["instrument"], day) if not refusal_for_rlt(each, classes)]
    books.publish(RLT_ELIGIBLE, [each._asdict() | {"date": day} for each in eligible], key=day)
    if row := books.trace.focus(RLT_ELIGIBLE):
        why = "is in its grace period" if row["liquidity"] == EXCEPTION else f"is classed {row['liquidity']} this month"
        books.trace.say(f"{row['instrument']} is public debt, has not been excluded, and {why}.")
    rows = _volatilities(books, day, grading)
    fixing = _fixing(books, day, rows) if rows.height else None
    if fixing:
        compliance, margin = unified(rows)
        average = {"date": day, "instruments": rows.height, "compliance": compliance, "margin": margin}
        books.publish(RLT_VOLATILITIES, rows, key=day)
        books.publish(RLT_GUARANTEE, [average | fixing._asdict()], key=day)
        if books.trace.focus(RLT_GUARANTEE, RLT_VOLATILITIES):
            _explain(books, rows, fixing)


def _explain(books: Context, rows: pl.DataFrame, fixing: Fixing) -> None:
    trace = books.trace
    trace.say("An issue's risk is the larger of its price's volatility, and its duration times the sovereign yield's.")
    trace.say("Margin and compliance are that risk at the confidence level, over their horizons.")
    trace.say("Compliance adds the duration times the grade's spread. A component that lacks its data is left out.")
    compliance, margin = unified(rows)
    trace.say(f"The {rows.height} issues average {compliance}% of compliance and {margin}% of margin.")
    trace.say("In force: {}% and {}%, fixed on {}.".format(*fixing))
    trace.inputs("The issues", RLT_VOLATILITIES.conform(rows).with_columns(pl.col(pl.Float64).round(6)))
    trace.reading("The rulebook names EWMA and the components, but no formula and no constants.")
