"""Where currency trades stand at the clock: their status, their holders, and what the open cycle still lacks."""

from collections.abc import Iterator
from datetime import date

import polars as pl

from contracts.kinds.fx import ALLOCATIONS, FX_TRADES
from contracts.kinds.reference import PARTICIPANTS
from contracts.money import show_amount
from contracts.reference import with_versions
from contracts.reports import Rows
from contracts.reports import fx as reports
from contracts.wording import plural
from workers.netting.currencies.allocation import SIDE, final_holders, sides_of
from workers.netting.currencies.explain import explain_trade
from workers.netting.currencies.shortfalls import at_risk
from workers.netting.currencies.steps.cycles import calls_of
from workers.netting.currencies.steps.day import CYCLES, TRADE_KEY, Cycle, deposits, not_among, outcomes, progress_of
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.registry import summary, view


def open_cycle(books: Context) -> Cycle | None:
    """The cycle whose feed has been announced and whose cut-off is still to come."""
    progress = progress_of(books, books.today)
    return Cycle(books, progress.announced, progress.assume_funded) if progress.announced > progress.closed else None


def _in_these_books(books: Context, columns: list[str], cancelled: bool = False) -> pl.DataFrame:
    """A trade that was due before the books' first day is history."""
    trades = books.rows(FX_TRADES, ["settlement_date", *columns], cancelled=cancelled)
    return trades.filter(pl.col("settlement_date") >= (books.run.start or date.min))


@view(reports.FX_STATUS)
def fx_status(books: Context) -> Rows:
    if not books.has_rows(FX_TRADES):
        return []
    if row := books.trace.focus(reports.FX_STATUS):
        explain_trade(books, row)
        return []
    trades = _in_these_books(books, [*TRADE_KEY, "feed", "buyer", "seller", "status"], cancelled=True)
    trades = trades.join(outcomes(books), on=TRADE_KEY, how="left", maintain_order="left")
    stands = pl.col("status") != "cancelled"
    status = pl.when(stands).then(pl.col("outcome").fill_null("pending")).otherwise(pl.lit("annulled"))
    return trades.with_columns(status=status, cycle=pl.when(stands).then("cycle"))


@view(reports.FX_ALLOCATIONS)
def fx_allocations(books: Context) -> Rows:
    if not books.has_rows(FX_TRADES):
        return []
    trades = _in_these_books(books, [*TRADE_KEY, "buyer", "seller", "quantity"])
    days = trades["trade_date"].unique()
    closed = pl.Series([day for day in days if books.now >= books.moment("fx.allocation_deadline", day)], dtype=pl.Date)
    sides = with_versions(sides_of(trades), "trade_date", books.rows(PARTICIPANTS), "participant", ["rut"])
    rut = pl.when(pl.col("trade_date").is_in(closed.implode())).then(pl.coalesce("rut", "participant"))
    allocations = books.rows(ALLOCATIONS)
    if row := books.trace.focus(reports.FX_ALLOCATIONS):
        side = {name: row[name] for name in SIDE}
        quantity, own = sides.filter(**side)["quantity"].item(), allocations.filter(**side)
        books.trace.say(f"{row['participant']} had {quantity:,} to allocate, and allocated {own['amount'].sum():,}.")
        books.trace.reading(
            "What is left at the deadline goes to the participant's RUT, or its code if none is listed."
        )
        books.trace.inputs("Its allocations", own)
    return final_holders(sides.with_columns(rut=rut), allocations)


@view(reports.FX_CALLS)
def fx_calls(books: Context) -> Rows:
    announced, cycle = books.stored(reports.FX_CALLS), open_cycle(books)
    if row := books.trace.focus(reports.FX_CALLS):
        needs, has = (show_amount(row[name], row["currency"]) for name in ("needs", "available"))
        books.trace.say(f"Its debit positions in cycle {row['cycle']} add up to {needs}, and it had {has} for them.")
    if cycle is None or cycle.trades.is_empty():
        return announced
    if row and (row["settlement_date"], row["cycle"]) == (books.today, cycle.number):
        own = {"payer": row["participant"], "currency": row["currency"]}
        books.trace.inputs("Its debit positions", cycle.positions.filter(**own))
        books.trace.inputs("Its deposits", deposits(books).filter(participant=own["payer"], asset=own["currency"]))
    earlier = announced.filter((pl.col("settlement_date") != books.today) | (pl.col("cycle") != cycle.number))
    return pl.concat([earlier, reports.FX_CALLS.conform(calls_of(cycle))])


@view(reports.FX_AT_RISK)
def fx_at_risk(books: Context) -> Rows:
    cycle = open_cycle(books)
    if cycle is None or cycle.trades.is_empty():
        return []
    lost = at_risk(cycle.sets, cycle.is_last, cycle.nominators)
    return cycle.ordered[lost["index"]].hstack(lost).with_columns(settlement_date=books.today, cycle=cycle.number)


@summary(20)
def summarise_currencies(books: Context) -> Iterator[tuple[str, str]]:
    if not books.has_rows(FX_TRADES):
        return
    cycles, failed = books.stored(reports.FX_CYCLES), books.stored(reports.FX_FAILED_TRADES)
    settled = cycles.select(pl.col("settled").sum()).item()
    if cycles.height:
        each = cycles.group_by("cycle").agg(pl.col("settled").sum()).sort("cycle").iter_rows()
        text = (
            f"{plural(settled, 'trade')} settled ({', '.join(f'{count:,} in cycle {cycle}' for cycle, count in each)})"
        )
        waiting = failed.filter(status="failed").height
        lost = f"{failed.height:,} failed, {waiting:,} awaiting a decision" if failed.height else "none failed"
        yield "Currencies", f"{text}; {lost}"
    days = _in_these_books(books, [])["settlement_date"].unique()
    if open_days := [day for day in days if day >= books.today and progress_of(books, day).closed < CYCLES[-1]]:
        due = _in_these_books(books, TRADE_KEY).filter(pl.col("settlement_date").is_in(open_days))
        if pending := not_among(due, outcomes(books, min(open_days))).height:
            yield "Currencies", f"{plural(pending, 'trade')} pending, the first due on {min(open_days)}"
