"""Where a new version of a trade goes. What a process has decided about the trade stands (Cap. VII, arts. 6 and 9)."""

from datetime import date, datetime

import polars as pl

from contracts.accounts import SECURITIES
from contracts.causes import EXECUTION_EXCESS, PRICE_DIFFERENCE
from contracts.kinds.trading import RESOLUTIONS, TRADE_KEY, TRADES
from contracts.reports.cavali import EXECUTION_SHARES
from contracts.reports.securities import FAILED_TRADES
from workers.netting.securities.steps.executions import BY_RESOLUTION
from workers.netting.securities.steps.instructions import Instructions
from workers.netting.securities.steps.intake import join_cycle
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.intake_context import IntakeContext, refuse
from workers.runtime.toolkit.registry import admit, states
from workers.runtime.toolkit.settlement_day import is_among, last_cut_off, on_each_day, own_cut_off, put_off
from workers.store.snapshot import stack

_PARTIES = ("buyer", "seller")


def with_outcomes(books: Context, versions: pl.DataFrame, now: datetime) -> pl.DataFrame:
    """Add to stored versions the `outcome` that the processes have given: `put_off`, `settled`, `failed` or none.

    A version that cancelled its trade has the outcome that the trade had then. History has the outcome `history`.
    """
    days, until = versions["settlement_date"].unique(), pl.when(TRADES.is_cancelled()).then("effective").otherwise(now)
    failed = books.stored(FAILED_TRADES).filter(pl.col("status") != "settled_gross")
    passed = stack((put_off(books, day).select(*TRADE_KEY, "settlement_date") for day in days), TRADES.schema)
    marked = versions.join(passed.with_columns(_passed=True), on=passed.columns, how="left", maintain_order="left")
    is_over = on_each_day(days, lambda day: last_cut_off(books, day)) < until
    outcome = (
        pl.when(own_cut_off(books, versions) >= until)
        .then(None)
        .when(pl.col("settlement_date") < (books.run.start or date.min))
        .then(pl.lit("history"))
        .when(is_among(versions, failed))
        .then(pl.lit("failed"))
        .when(pl.col("_passed") & ~is_over)
        .then(pl.when(on_each_day(days, lambda day: last_cut_off(books, day)) >= now).then(pl.lit("put_off")))
        .otherwise(pl.lit("settled"))
    )
    return marked.with_columns(outcome=outcome).drop("_passed")


def _earlier(books: IntakeContext, versions: pl.DataFrame) -> pl.DataFrame:
    return with_outcomes(books, versions, books.facts.opens or datetime.min)


@states(TRADES)
def trade_states(books: IntakeContext, trades: pl.DataFrame) -> pl.Series:
    trades = _earlier(books, trades)
    is_failed = pl.col("outcome") == "failed"
    undone = trades.filter(is_failed, TRADES.is_cancelled())
    state = (
        pl.when(is_failed, TRADES.is_cancelled(), is_among(trades, undone.filter(_was_executed(books, undone))))
        .then(pl.lit("execution_undone"))
        .when(is_failed)
        .then(pl.lit("failed"))
        .when(pl.col("debt"), outcome="settled")
        .then(pl.lit("bond_settled"))
    )
    return trades.select(state).to_series()


@states(TRADES)
def executed_in_market(books: IntakeContext, trades: pl.DataFrame) -> pl.Series:
    """Such an execution names its instrument, and its price says nothing of another. A resolution names none."""
    shares = books.stored(EXECUTION_SHARES).filter(pl.col("execution_id") != BY_RESOLUTION)
    return trades.select(pl.when(is_among(trades, shares)).then(pl.lit("executed_in_market"))).to_series()


def _was_executed(books: Context, trades: pl.DataFrame) -> pl.Expr:
    if trades.is_empty():
        return pl.lit(False)
    billed = books.dues.movements(SECURITIES)["cause"].unique().implode()
    decided = books.rows(RESOLUTIONS).filter(action="execute", service=SECURITIES)["trade_id"].implode()
    had_a_bill = (ground.column(*TRADE_KEY).is_in(billed) for ground in (PRICE_DIFFERENCE, EXECUTION_EXCESS))
    return pl.any_horizontal(*had_a_bill, pl.col("trade_id").is_in(decided))


@admit(TRADES)
def place_in_a_cycle(books: IntakeContext, trades: pl.DataFrame) -> pl.DataFrame:
    """A trade stays in the process that has taken it. One that only waits for the second may move to a later day."""
    trades = join_cycle(books, trades, pl.col("effective"))
    if books.earlier.is_empty():
        return trades
    taken = _earlier(books, books.earlier).drop_nulls("outcome")
    kept = ("settlement_date", "process", "brought_forward", *_PARTIES, *(f"{party}_settler" for party in _PARTIES))
    were = taken.select("outcome", *(pl.col(name).alias(f"was_{name}") for name in kept), line="by_line")
    trades = trades.join(were, on="line", how="left", maintain_order="left")
    if not books.facts.options.correct:
        reason = pl.format(
            "the trade was in the cycle of {} and has settled; --correct would reverse it", "was_settlement_date"
        )
        trades = refuse(trades, pl.col("outcome") == "settled", "status", reason)
    moves_on = (pl.col("outcome") == "put_off") & (pl.col("due_date") > pl.col("was_settlement_date"))
    stays = pl.col("outcome").is_not_null() & ~moves_on
    placed = trades.with_columns(pl.when(stays).then(f"was_{name}").otherwise(name).alias(name) for name in kept[:3])
    return _with_settlers(books, placed, stays).drop(were.drop("line").columns)


def _with_settlers(books: Context, trades: pl.DataFrame, stays: pl.Expr) -> pl.DataFrame:
    """Who settles was fixed at the cut-off. For a corrected party it is whoever would have settled for it then."""
    if not trades.select(stays.any()).item():
        return trades
    derived = Instructions(books).with_settlers(trades, own_cut_off(books, trades))
    return derived.with_columns(
        pl.when(stays)
        .then(
            pl.when(pl.col(party) == pl.col(f"was_{party}")).then(f"was_{party}_settler").otherwise(f"{party}_settler")
        )
        .alias(f"{party}_settler")
        for party in _PARTIES
    )
