"""What becomes of a failed currency trade (DV 13, 4), and of one that is corrected after its last cycle."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from contracts.kinds.fx import FX_TRADES
from contracts.kinds.trading import RESOLUTIONS
from contracts.money import show_amount
from contracts.reports.fx import FX_ADJUSTMENTS, FX_FAILED_TRADES
from workers.netting.currencies.bilateral import legs_of, payments_of
from workers.netting.currencies.explain import explain_trade
from workers.netting.currencies.steps.cycles import pay
from workers.netting.currencies.steps.day import BOOK, CYCLES, TRADE_KEY, Cycle, outcomes
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import Flow
from workers.runtime.toolkit.registry import step

RESOLUTION = Flow("fx_resolution", BOOK, "Decisions on failed currency trades", on_rows=(RESOLUTIONS,))
CORRECTION = Flow("fx_correction", BOOK, "Corrections of currency trades", on_arrival=(FX_TRADES,))
_TERMS = ("buyer", "seller", "fx_currency", "quantity", "currency", "amount")

Row = Mapping[str, Any]


@step(RESOLUTION)
def resolve_failed(books: Context) -> None:
    decisions = books.new_rows(RESOLUTIONS).filter(service=BOOK).sort("at", "trade_id", "action")
    for decision in decisions.iter_rows(named=True):
        if obstacle := _resolve(books, decision):
            what = f"{decision['action']} of currency trade {decision['trade_id']}"
            books.attention("resolution_refused", f"{what} was not done: {obstacle}.")
    if row := books.trace.focus(FX_FAILED_TRADES):
        explain_trade(books, row)


def _resolve(books: Context, decision: Row) -> str | None:
    """Returns why it could not be done, if so."""
    named = books.stored(FX_FAILED_TRADES).filter(trade_id=decision["trade_id"])
    named = named.filter(trade_date=decision["trade_date"]) if decision["trade_date"] else named
    trade = named.filter(status="failed")
    if trade.is_empty():
        return f"it is already {named['status'][-1]}" if named.height else "no such trade has failed"
    if trade.height > 1:
        return "several failed trades have that id; give its trade_date"
    gross = decision["action"] == "settle_gross"
    if gross and (obstacle := _settle_gross(books, trade)):
        return obstacle
    failed, status = trade.row(0, named=True), "settled_gross" if gross else "annulled"
    _update(books, failed, {"status": status, "resolution": decision["action"], "resolved_at": books.now})
    news = "has settled gross, which cures its failure" if gross else "is annulled, and its obligations are void"
    for told in {failed["buyer"], failed["seller"], books.parameter("fx.venue")}:
        books.notify(told, status, f"Currency trade {failed['trade_id']} of {failed['trade_date']} {news}.")
    return None


def _settle_gross(books: Context, trade: pl.DataFrame) -> str | None:
    cycle = Cycle(books, CYCLES[-1], books.run.assume_funded)
    cycle.trades = trade
    payments = payments_of(trade.with_columns(reference=pl.format("{} {}", *TRADE_KEY)), "reference")
    cover = cycle.cover(payments)
    lacking = cover.filter(pl.col("to_pay") > 0).select("participant", "to_pay", "currency").rows()
    if lacking:
        return " and ".join(f"{who} lacks {show_amount(amount, currency)} today" for who, amount, currency in lacking)
    pay(books, "gross payment against payment", payments, cover)
    return None


def _update(books: Context, failed: Row, changes: Row) -> None:
    day, changed = failed["settlement_date"], FX_FAILED_TRADES.conform([{**failed, **changes}])
    others = books.stored(FX_FAILED_TRADES, day).join(changed, on=TRADE_KEY, how="anti")
    books.publish(FX_FAILED_TRADES, pl.concat([others, changed]), key=day)


@step(CORRECTION)
def adjust_corrected(books: Context) -> None:
    """A failed trade takes its new terms. What has settled changes only by a reversing entry."""
    replaced = books.replaced_rows(FX_TRADES)
    if replaced.is_empty():
        return
    decided, new = outcomes(books), books.new_rows(FX_TRADES).join(replaced, on=TRADE_KEY, how="semi")
    failed = books.stored(FX_FAILED_TRADES).filter(status="failed").join(replaced, on=TRADE_KEY, how="semi")
    for trade in failed.iter_rows(named=True):
        version = new.filter(trade_date=trade["trade_date"], trade_id=trade["trade_id"]).select(_TERMS)
        cancelled = {"status": "annulled", "resolution": "cancelled", "resolved_at": books.now}
        _update(books, trade, version.row(0, named=True) if version.height else cancelled)

    settled = decided.filter(pl.col("outcome").is_in(["settled", "settled_gross"]))
    undone, redone = (
        legs_of(payments_of(trades.join(settled, on=TRADE_KEY, how="semi"), *TRADE_KEY), *TRADE_KEY)
        for trades in (replaced.filter(pl.col("status") != "cancelled"), new)
    )
    undone = undone.with_columns(-pl.col("amount"))
    for memo, legs in (("reversal of a settled trade", undone), ("settled trade as corrected", redone)):
        entries = legs.with_columns(account=pl.lit("adjustments"), reference=pl.format("{} {}", *TRADE_KEY))
        books.ledger.post(BOOK, memo, entries)
    nets = pl.concat([undone, redone]).group_by(*TRADE_KEY, "participant", "asset").agg(net=pl.col("amount").sum())
    owed = nets.filter(pl.col("net") != 0)
    books.publish(FX_ADJUSTMENTS, owed.with_columns(at=books.now))
    for participant in owed["participant"].unique():
        books.notify(participant, "adjustment", "A currency trade was corrected after it settled; see fx_adjustments.")
    if owed.height:
        books.attention(
            "adjustment", "Corrections of settled currency trades leave amounts to move; see fx_adjustments."
        )
