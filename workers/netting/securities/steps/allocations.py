"""Allocations of trades to holders, and reallocations: their checks and their report (Cap. VII, arts. 3, 4 and 6)."""

from datetime import datetime

import polars as pl

from contracts.allocation import COUNTS_FROM, SIDE, SIDES, first_excess, standing_allocations
from contracts.custody import own_holder
from contracts.kinds.bonds import TRADE_HOLDERS
from contracts.kinds.cavali import SHARE_ALLOCATIONS
from contracts.kinds.trading import TRADE_KEY
from contracts.reports.cavali import TRADE_ALLOCATIONS
from contracts.reports.securities import FAILED_TRADES
from workers.netting.securities.steps.choices import has_line, named_trades
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import Flow
from workers.runtime.toolkit.intake_context import IntakeContext, refuse
from workers.runtime.toolkit.registry import admit, step, view
from workers.runtime.toolkit.settlement_day import (
    is_among,
    last_cut_off,
    on_each_day,
    own_cut_off,
    processes_run,
    put_off,
)

NEWS = Flow("share_allocations", "securities", "Allocations to holders", on_rows=(SHARE_ALLOCATIONS,), hourly=True)


def _sides(books: Context, rows: pl.DataFrame) -> pl.DataFrame:
    """Both sides of the trades that the rows name, with the moment `until` which each can be allocated.

    That is when it settled or otherwise ended, as far as is known by now.
    """
    trades = named_trades(books, rows)
    days = trades["settlement_date"].unique().sort()
    withdrawn = pl.concat([trades.select(TRADE_KEY).clear(), *(put_off(books, day).select(TRADE_KEY) for day in days)])
    failed = [books.stored(FAILED_TRADES, day) for day in days] or [FAILED_TRADES.conform([])]
    resolved = pl.concat(failed).select(*TRADE_KEY, "resolved_at", has_failed=True)
    second = on_each_day(days, lambda day: last_cut_off(books, day))
    trades = trades.with_columns(
        cut_off=pl.when(is_among(trades, withdrawn)).then(second).otherwise(own_cut_off(books, trades))
    )
    begun = [day for day in days if processes_run(books, day)]
    has_settled = pl.col("settlement_date").is_in(begun) & (pl.col("cut_off") < books.now)
    until = pl.when("has_failed").then("resolved_at").when(has_settled).then("cut_off").fill_null(datetime.max)
    trades = trades.join(resolved, on=TRADE_KEY, how="left").with_columns(until=until)
    return pl.concat(
        trades.select(*TRADE_KEY, "instrument", "quantity", "until", participant=party, side=pl.lit(side))
        for side, party in SIDES.items()
    )


@admit(SHARE_ALLOCATIONS)
def check_allocation(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    sides = _sides(books, rows).select(*SIDE, "until", whole="quantity")
    replaced = books.earlier.select(since=COUNTS_FROM, line="by_line")
    rows = rows.join(sides, on=SIDE, how="left", maintain_order="left")
    rows = rows.join(replaced, on="line", how="left", maintain_order="left")
    unknown = pl.format("{} is not on that side of such a trade", "participant")
    rows = refuse(rows, pl.col("whole").is_null(), "trade_id", unknown)
    rows = refuse(rows, pl.col("at").dt.date() < pl.col("trade_date"), "at", "it is before the trade date")
    is_new_or_own = pl.col("since").is_null() | (books.facts.options.sender is not None)
    is_late = is_new_or_own & (pl.col("effective") > pl.col("until"))
    rows = refuse(rows, is_late, "at", "it is late: the trade has settled or ended")
    rows = rows.with_columns(since=pl.coalesce("since", "effective"))
    return _refuse_excess(books, rows, sides).drop("until", "whole", "since")


def _refuse_excess(books: IntakeContext, rows: pl.DataFrame, sides: pl.DataFrame) -> pl.DataFrame:
    """Rows of one moment are taken together, so that one holder can give up what another gets."""
    columns = [*SIDE, "holder", "quantity", "whole", "since", "at"]
    stored = books.rows(SHARE_ALLOCATIONS, first=rows.select(pl.min("trade_date")).item()).join(sides, on=SIDE)
    stored = stored.join(books.earlier, on=["file", "line"], how="anti").with_columns(since=COUNTS_FROM)
    while True:
        new = rows.filter(pl.col("error").is_null(), ~SHARE_ALLOCATIONS.is_cancelled())
        excess = first_excess(pl.concat([stored.select(columns), new.select(columns)])).rename({"since": "moment"})
        before = new.join(excess, on=SIDE).filter(pl.col("since") <= pl.col("moment"))
        causes = before.filter(pl.col("since") == pl.max("since").over(SIDE))
        if causes.is_empty():
            return rows
        total = pl.col("line").replace_strict(causes["line"], causes["total"], default=None)
        reason = pl.format("the side's allocations would come to {}, and the trade is of {}", total, "whole")
        rows = refuse(rows, has_line(causes), "quantity", reason)


@step(NEWS)
def tell_of_late_allocations(books: Context) -> None:
    """One that was sent ahead of its own time may turn out to come after the trade has settled."""
    this_hour = books.now.replace(minute=0, second=0, microsecond=0)
    new = books.rows(SHARE_ALLOCATIONS, first=books.today, last=books.today).filter(pl.col("effective") >= this_hour)
    late = new.join(_sides(books, new).select(*SIDE, "until"), on=SIDE).filter(pl.col("until") < COUNTS_FROM)
    for participant, day, id in late.select("participant", *TRADE_KEY).unique().rows():
        text = f"Your allocation of trade {id} of {day} has no effect: the trade has settled or ended."
        books.notify(participant, "allocation_late", text)


@view(TRADE_ALLOCATIONS)
def trade_allocations(books: Context) -> pl.DataFrame:
    if not books.has_rows(SHARE_ALLOCATIONS):
        return TRADE_ALLOCATIONS.conform([])
    rows = books.rows(SHARE_ALLOCATIONS).filter(books.now >= COUNTS_FROM)
    sides = _sides(books, rows).join(rows, on=SIDE, how="semi")
    named = standing_allocations(sides, rows)
    deadline = on_each_day(named["trade_date"], lambda day: books.moment("cavali.allocation_deadline", day))
    basis = pl.when(pl.col("since") <= deadline).then(pl.lit("allocated")).otherwise(pl.lit("reallocated"))
    named = named.with_columns(basis=basis).join(sides.select(*SIDE, "instrument"), on=SIDE)
    rest = sides.join(named.group_by(SIDE).agg(allocated=pl.sum("quantity")), on=SIDE, how="left")
    rest = rest.join(books.rows(TRADE_HOLDERS).select(*SIDE, "holder"), on=SIDE, how="left").with_columns(
        quantity=pl.col("quantity") - pl.col("allocated").fill_null(0),
        holder=own_holder("participant", books.participants()),
        basis=pl.lit("remainder"),
    )
    if row := books.trace.focus(TRADE_ALLOCATIONS):
        this = {name: row[name] for name in SIDE}
        whole, left = sides.filter(**this)["quantity"].item(), rest.filter(**this)["quantity"].item()
        books.parameter("cavali.allocation_deadline", row["trade_date"])
        books.trace.say(f"Of the side's {whole:,}, {whole - left:,} are allocated and {left:,} remain with the broker.")
        books.trace.inputs("The side's allocations", rows.filter(**this))
        books.trace.reading("Each holder's latest row before the trade settles is the one that stands.")
    return pl.concat([named, rest.filter(pl.col("quantity") > 0)], how="diagonal")
