"""Repos, forwards and loans in one shape, since one system of guarantees serves them all (Sección 5)."""

from datetime import date, datetime, timedelta

import polars as pl
from pydantic import BaseModel

from contracts import limits
from contracts.kinds import Kind
from contracts.kinds.collateral import FORWARDS, REPOS, SECURITIES_LOANS
from contracts.money import NUMBER_DTYPE, cents
from workers.runtime.toolkit.context import Context
from workers.store.snapshot import stack
from workers.valuation.contract_spans import ContractSpan, MovedEnd

POSITION = ["product", "contract"]
KINDS = {"repo": REPOS, "rlt": REPOS, "forward": FORWARDS, "loan": SECURITIES_LOANS}
_TERMS = ["start_date", "end_date", "instrument", "currency", "compliance", "margin", "extra_guarantee", "effective"]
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
    start_date: date | None = None  # while the trust retains its guarantee
    released_at: datetime | None = None  # when it stopped doing so, if that was later

    def is_held_at(self, moment: datetime) -> bool:
        return self.start_date is not None or moment <= (self.released_at or self.at)


def position_key() -> pl.Expr:
    return pl.format("{} {}", *POSITION)


def all_contracts(books: Context) -> pl.DataFrame:
    """Every contract with its `status`, a cancelled one too."""
    contracts = pl.concat(
        books.rows(kind, cancelled=True).select("start_date", "end_date", "status", **shape)
        for kind, shape in _SHAPES.items()
    )
    return contracts.with_columns(_end_date(books.recall_all(MovedEnd)))


def keys_of(kind: Kind) -> pl.Expr:
    """The `position_key` of each of that kind's rows."""
    return pl.format("{} {}", *(_SHAPES[kind][name] for name in POSITION))


def _end_date(moved: dict[str, MovedEnd]) -> pl.Expr:
    if not moved:
        return pl.col("end_date")
    ends = {key: each.end_date for key, each in moved.items()}
    return position_key().replace_strict(ends, default=pl.col("end_date"), return_dtype=pl.Date).alias("end_date")


def last_cut_off(books: Context, moment: datetime | None = None) -> date:
    """The latest business day whose afternoon cut-off has passed. Contracts that were due by then have ended."""
    moment = moment or books.now
    day = moment.date()
    is_past_cut_off = books.calendar.is_business_day(day) and moment > books.moment("margins.closes", day)
    return day if is_past_cut_off else books.calendar.add(day, -1)


def held_in_trust(books: Context) -> pl.DataFrame:
    """The contracts whose opening pledges the trust has now: it takes and returns those at its afternoon cut-off."""
    day = last_cut_off(books)
    return with_retained(books, live_contracts(books, day, day + timedelta(1)))


def held_at(books: Context, moment: datetime, only: pl.Expr) -> pl.DataFrame:
    """Those of them that it had at a past moment, as their rows now stand."""
    day, defaults = last_cut_off(books, moment), books.recall_all(DefaultedContract)
    gone = [key for key, each in defaults.items() if not each.is_held_at(moment)]
    retained = [key for key, each in defaults.items() if each.at < moment and each.is_held_at(moment)]
    first = limits.FIRST_DATE if retained else day + timedelta(1)
    is_held = ((pl.col("end_date") > day) | position_key().is_in(retained)) & ~position_key().is_in(gone)
    return agreed_contracts(books, day, first, only & is_held).collect()


def with_retained(books: Context, live: pl.DataFrame) -> pl.DataFrame:
    """Add the defaulted contracts whose guarantee stays in trust."""
    starts = {key: each.start_date for key, each in books.recall_all(DefaultedContract).items() if each.start_date}
    if not starts:
        return live
    retained = agreed_contracts(books, books.today, min(starts.values()), position_key().is_in(list(starts)))
    return pl.concat([live, retained.collect()])


def live_contracts(books: Context, started_by: date, ending_from: date, only: pl.Expr | None = None) -> pl.DataFrame:
    """Contracts begun by one day and not ended before another. `quantity` and `amount` are in hundredths."""
    contracts, defaulted = agreed_contracts(books, started_by, ending_from, only), books.recall_all(DefaultedContract)
    return (contracts.filter(~position_key().is_in(list(defaulted))) if defaulted else contracts).collect()


def agreed_contracts(books: Context, started_by: date, ending_from: date, only: pl.Expr | None = None) -> pl.LazyFrame:
    """The same with those that have been defaulted on."""
    spans, moved, frames = books.recall_all(ContractSpan), books.recall_all(MovedEnd), []
    rolled_over = [each.start_date for each in moved.values() if each.end_date >= ending_from]
    for kind, shape in _SHAPES.items():
        columns = [*(column.name for column in kind.columns), "effective"]
        pieces = [stack([], kind.schema, columns)]
        if span := spans.get(kind.name):
            first = min([ending_from - timedelta(span.longest_days), *rolled_over])
            pieces += books.pieces(kind, columns, first=first, last=started_by)
        for piece in pieces:
            live = piece.lazy().select(*_TERMS, pl.col("quantity") * 100, cents("amount").cast(pl.Int64), **shape)
            live = live.with_columns(_end_date(moved)).filter(pl.col("end_date") >= ending_from)
            frames.append(live if only is None else live.filter(only))
    return pl.concat(frames)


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
