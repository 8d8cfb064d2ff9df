"""Checks at intake for the guarantee system's kinds, and the marks that let idle days pass it by."""

from datetime import date

import polars as pl
from pydantic import BaseModel

from contracts import limits
from contracts.amending import CANCELLED, Restatable
from contracts.collateral import CollateralInUse
from contracts.kinds import Kind
from contracts.kinds.collateral import (
    COLLATERAL_REQUESTS,
    CORPORATE_ACTIONS,
    FORWARDS,
    PLACEMENTS,
    RATINGS,
    REPOS,
    RLT_DEFAULTS,
    SECURITIES_LOANS,
)
from contracts.kinds.reference import INSTRUMENTS, PRICES
from contracts.kinds.trading import FUNDING
from contracts.money import cents, currencies
from contracts.reference import with_versions
from workers.runtime.restating import restatable
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.intake_context import IntakeContext, refuse
from workers.runtime.toolkit.registry import Check, admit, prepare
from workers.valuation.contract_spans import ContractSpan
from workers.valuation.groups import BILATERAL
from workers.valuation.margins.eligibility import EXCLUSIONS
from workers.valuation.margins.proceeds import INCOME
from workers.valuation.margins.steps.trust import BOOK
from workers.valuation.prices.base_price import SESSION
from workers.valuation.ratings.steps.grading import with_grades
from workers.valuation.security import NOT_TRADABLE

_LONGEST_TERM_DAYS = 18_300
_HIGHEST_RATE = 1000


class MarginFunded(BaseModel):
    """Saved under each day that has `margin` funding."""


def _in_use_if(test: pl.Expr) -> Check:
    def note(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
        if rows.select(test.any()).item() and books.recall(CollateralInUse, "") is None:
            books.save("", CollateralInUse())
        return rows

    return note


admit(PRICES)(_in_use_if(pl.col("source") != SESSION))
admit(INSTRUMENTS)(_in_use_if(pl.col("family").is_not_null() | pl.col("margin_group").is_not_null()))
for _kind in (RATINGS, PLACEMENTS, REPOS, FORWARDS, SECURITIES_LOANS, COLLATERAL_REQUESTS):
    admit(_kind)(_in_use_if(pl.lit(True)))


@admit(FUNDING)
def note_margin_funding(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    for day in rows.filter(service=BOOK)["at"].dt.date().unique():
        books.save(day.isoformat(), MarginFunded())
    return rows


@prepare(RATINGS)
def check_symbol(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    graded = with_grades(books, rows, rows.select(pl.max("date")).item())
    scale = pl.format(" {}-term", "term").fill_null("")
    reason = pl.format("'{}' is not a{} symbol of {}", "rating", scale, "agency")
    return refuse(graded, pl.col("grade").is_null(), "rating", reason).drop("grade")


def _listed(books: IntakeContext, rows: pl.DataFrame, column: str) -> pl.Expr:
    """That column of each contract's underlying, as listed on its first day."""
    terms = rows.select("instrument", "start_date")
    return pl.lit(with_versions(terms, "start_date", books.instrument_versions, "instrument", [column])[column])


@prepare(REPOS)
@prepare(FORWARDS)
@prepare(SECURITIES_LOANS)
def check_contract(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    rows = rows.with_columns(pl.when(status=CANCELLED).then("status"))  # any other is stored as empty
    days = (pl.col("end_date") - pl.col("start_date")).dt.total_days()
    rows = refuse(rows, days <= 0, "end_date", "it is not after the start date")
    rows = refuse(rows, days > _LONGEST_TERM_DAYS, "end_date", "it is more than 50 years after the start date")
    too_large = cents("amount") >= limits.TRADE_AMOUNT * 100
    rows = refuse(rows, too_large, "amount", f"it is past the limit of {limits.TRADE_AMOUNT:,}")
    rows = refuse(rows, pl.col("instrument") == pl.col("currency"), "instrument", "it is the contract's own currency")
    for name in ("compliance", "margin", "extra_guarantee"):
        if rows[name].null_count() < rows.height:
            rows = refuse(rows, pl.col(name) > 100, name, "it is more than 100 percent")
            if name != "extra_guarantee":
                tabled = _listed(books, rows, "margin_group").ne_missing(BILATERAL)
                reason = "only an underlying of margin group 6 has agreed levels; see extra_guarantee"
                rows = refuse(rows, pl.col(name).is_not_null() & tabled, name, reason)
    return rows


@prepare(REPOS, 60)
def check_repo(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    odd = ~pl.col("rate").is_between(-100, _HIGHEST_RATE)
    rows = refuse(rows, odd, "rate", f"it is not from -100 to {_HIGHEST_RATE} percent")
    if (rows["type"] == "rlt").any():
        outside = (pl.col("type") == "rlt") & _listed(books, rows, "market_maker").ne_missing(True)
        rows = refuse(rows, outside, "instrument", "an RLT's underlying must be listed as a market-maker issue")
    return rows


@prepare(REPOS, 70)
@prepare(FORWARDS, 70)
def check_underlying(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    """The underlying is the contract's collateral, so it must be one that can be sold (Sección 2 a)."""
    if not books.instrument_versions["rlt_excluded"].is_in(NOT_TRADABLE).any():
        return rows
    excluded = _listed(books, rows, "rlt_excluded")
    reason = pl.format("{} is not eligible: {}", "instrument", excluded.replace(EXCLUSIONS))
    return refuse(rows, excluded.is_in(NOT_TRADABLE) & pl.col("status").is_null(), "instrument", reason)


@prepare(SECURITIES_LOANS, 60)
def check_loan(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    lacking = (pl.col("type") == "forced") & pl.col("buyer").is_null()
    return refuse(rows, lacking, "buyer", "a forced loan names the buyer whose cash guarantees it")


def _note_span(kind: Kind) -> Check:
    def note(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
        longest = (pl.col("end_date") - pl.col("start_date")).dt.total_days().max().alias("days")
        first, last, days = rows.select(pl.min("start_date"), pl.max("end_date"), longest).row(0)
        known = books.recall(ContractSpan, kind.name) or ContractSpan(
            first_start=date.max, last_end=date.min, longest_days=0
        )
        span = ContractSpan(
            first_start=min(first, known.first_start),
            last_end=max(last, known.last_end),
            longest_days=max(days, known.longest_days),
        )
        books.save(kind.name, span)
        return rows

    return note


for _kind in (REPOS, FORWARDS, SECURITIES_LOANS):
    admit(_kind, 90)(_note_span(_kind))


@prepare(COLLATERAL_REQUESTS)
def check_request(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    rlt, swap, cash = pl.col("product") == "rlt", pl.col("action") == "substitute", sorted(currencies())
    rows = refuse(rows, ~rlt & pl.col("contract").is_null(), "contract", "it is empty")
    rows = refuse(
        rows, rlt & ~pl.col("contract").is_in(cash), "contract", "for rlt it is the pool's currency, or empty"
    )
    rows = refuse(rows, swap & ~rlt, "action", "only RLT collateral is substituted; deposit, then withdraw")
    for name in ("new_asset", "new_amount"):
        rows = refuse(rows, swap & pl.col(name).is_null(), name, "a substitution needs it")
        rows = refuse(rows, ~swap & pl.col(name).is_not_null(), name, "only a substitution has it")
    for amount in ("amount", "new_amount"):
        too_large = cents(amount) >= limits.TRADE_AMOUNT * 100
        rows = refuse(rows, too_large, amount, f"it is past the limit of {limits.TRADE_AMOUNT:,}")
    return rows


@prepare(CORPORATE_ACTIONS)
def check_action(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    income, retired, new = pl.col("event").is_in(INCOME), pl.col("retired"), pl.col("new_instrument")
    rows = refuse(rows, income & retired.is_not_null(), "retired", "a coupon or a dividend retires nothing")
    rows = refuse(rows, ~income & retired.is_null(), "retired", "an amortisation or an option needs it")
    rows = refuse(rows, retired > 100, "retired", "it is more than 100 percent")
    rows = refuse(rows, new.is_not_null() & (pl.col("event") != "option"), "new_instrument", "only an option has it")
    rows = refuse(rows, new.is_null() != pl.col("ratio").is_null(), "ratio", "it goes together with new_instrument")
    return refuse(
        rows, pl.col("cash").is_null() & new.is_null(), "cash", "the event yields neither cash nor securities"
    )


@prepare(RLT_DEFAULTS)
def check_default(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    rows = rows.with_columns(pl.when(pl.col("product") != "rlt").then("product"))  # an RLT is stored as empty
    unnamed = pl.col("product").is_not_null() & pl.col("contract").is_null()
    rows = refuse(rows, unnamed, "contract", "a default on a repo, a forward or a loan names it")
    return refuse(rows, pl.col("participant") == pl.col("beneficiary"), "beneficiary", "it is the defaulter itself")


@restatable(Restatable.COLLATERAL, "margins")
def has_guarantee_system(books: Context) -> bool:
    return bool(books.parameter("valuation.always")) or books.recall(CollateralInUse, "") is not None
