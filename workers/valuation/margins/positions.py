"""Repos, forwards and loans in one shape, since one system of guarantees serves them all (Sección 5)."""

from datetime import date, datetime, timedelta

import polars as pl
from pydantic import BaseModel

from contracts.kinds import Kind
from contracts.kinds.collateral import FORWARDS, REPOS, SECURITIES_LOANS
from contracts.money import NUMBER_DTYPE, cents
from workers.runtime.toolkit.context import Context
from workers.store.snapshot import stack
from workers.valuation.contract_spans import ContractSpan

POSITION = ["product", "contract"]
KINDS = {"repo": REPOS, "rlt": REPOS, "forward": FORWARDS, "loan": SECURITIES_LOANS}
_TERMS = ["start_date", "end_date", "instrument", "currency", "compliance", "margin", "extra_guarantee"]
_NO_RATE = pl.lit(0, NUMBER_DTYPE)
# `participant` answers for the guarantee; `pledger` owns what is pledged when the contract opens.
_SHAPES: dict[Kind, dict[str, pl.Expr]] = {
    REPOS: {
        "product": pl.when(pl.col("type") == "rlt").then(pl.lit("rlt")).otherwise(pl.lit("repo")),
        "contract": pl.col("repo_id"),
        "participant": pl.col("borrower"),
        "counterparty": pl.col("lender"),
        "pledger": pl.col("borrower"),
        "rate": pl.col("rate"),
    },
    FORWARDS: {
        "product": pl.lit("forward"),
        "contract": pl.col("forward_id"),
        "participant": pl.col("buyer"),
        "counterparty": pl.col("seller"),
        "pledger": pl.col("seller"),
        "rate": _NO_RATE,
    },
    SECURITIES_LOANS: {
        "product": pl.lit("loan"),
        "contract": pl.col("loan_id"),
        "participant": pl.col("borrower"),
        "counterparty": pl.col("lender"),
        "pledger": pl.when(pl.col("type") == "forced").then("buyer").otherwise("borrower"),
        "rate": _NO_RATE,
    },
}


class DefaultedContract(BaseModel):
    """Saved under its product and id. It has ended before its time."""

    at: datetime


def position_key() -> pl.Expr:
    return pl.format("{} {}", *POSITION)


def all_contracts(books: Context) -> pl.DataFrame:
    """Every contract with its `status`, a cancelled one too."""
    return pl.concat(
        books.rows(kind, cancelled=True).select("start_date", "end_date", "status", **shape)
        for kind, shape in _SHAPES.items()
    )


def last_cut_off(books: Context) -> date:
    """The latest business day whose afternoon cut-off has passed. Contracts that were due by then have ended."""
    is_past_cut_off = books.calendar.is_business_day(books.today) and books.now > books.moment("margins.closes")
    return books.today if is_past_cut_off else books.calendar.add(books.today, -1)


def held_in_trust(books: Context) -> pl.DataFrame:
    """The contracts whose opening pledges the trust has now: it takes and returns those at its afternoon cut-off."""
    day = last_cut_off(books)
    return live_contracts(books, day, day + timedelta(1))


def live_contracts(books: Context, started_by: date, ending_from: date, only: pl.Expr | None = None) -> pl.DataFrame:
    """Contracts begun by one day and not ended before another. `quantity` and `amount` are in hundredths."""
    spans, frames = books.recall_all(ContractSpan), []
    for kind, shape in _SHAPES.items():
        columns = [column.name for column in kind.columns]
        pieces = [stack([], kind.schema, columns)]
        if span := spans.get(kind.name):
            pieces += books.pieces(kind, columns, first=ending_from - timedelta(span.longest_days), last=started_by)
        for piece in pieces:
            live = piece.lazy().filter(pl.col("end_date") >= ending_from)
            live = live.select(*_TERMS, pl.col("quantity") * 100, cents("amount").cast(pl.Int64), **shape)
            frames.append(live if only is None else live.filter(only))
    contracts, defaulted = pl.concat(frames), list(books.recall_all(DefaultedContract))
    return (contracts.filter(~position_key().is_in(defaulted)) if defaulted else contracts).collect()


def opening_pledges(contracts: pl.DataFrame) -> pl.DataFrame:
    """What each contract puts in trust as it opens: the underlying or, for a loan, cash. An RLT puts nothing."""
    loan = pl.col("product") == "loan"
    return contracts.filter(pl.col("product") != "rlt").select(
        *POSITION,
        participant="pledger",
        asset=pl.when(loan).then("currency").otherwise("instrument"),
        held=pl.when(loan).then("amount").otherwise("quantity"),
    )


def pool_of(participant: str, currency: str) -> str:
    return f"{participant}/{currency}"


def pool_currency(pool: pl.Expr) -> pl.Expr:
    return pool.str.split("/").list.last()


def live_positions(contracts: pl.DataFrame) -> pl.DataFrame:
    """Product and contract of what these contracts keep open: themselves, or for an RLT the pools of both sides."""
    rlt = contracts.filter(product="rlt")
    pools = (
        rlt.select("product", contract=pl.format("{}/{}", side, "currency")) for side in ("participant", "counterparty")
    )
    return pl.concat([contracts.filter(pl.col("product") != "rlt").select(POSITION), *pools])
