"""What becomes of a failed currency trade (DV 13, 4), and of one that is corrected after its last cycle."""

from collections.abc import Mapping
from datetime import date
from typing import Any

import polars as pl

from contracts import causes
from contracts.accounts import Memo, Nature
from contracts.kinds.fx import FX_TRADES
from contracts.kinds.trading import RESOLUTIONS
from contracts.lifecycles import CURRENCY_TRADE, NotAllowed
from contracts.money import show_amount
from contracts.reports.fx import FX_FAILED_TRADES
from workers.netting.currencies.bilateral import legs_of, payments_of
from workers.netting.currencies.explain import explain_trade
from workers.netting.currencies.steps.cycles import call_again, pay
from workers.netting.currencies.steps.day import BOOK, CYCLES, TRADE_KEY, Cycle, not_among, outcomes
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import CONFIGURATION, Flow
from workers.runtime.toolkit.overdue import overdue
from workers.runtime.toolkit.registry import step
from workers.runtime.toolkit.trade_dues import owe_for_corrected

RESOLUTION = Flow("fx_resolution", BOOK, "Decisions on failed currency trades", on_rows=(RESOLUTIONS,))
CORRECTION = Flow("fx_correction", BOOK, "Corrections of currency trades", on_arrival=(FX_TRADES,))
NEW_HOLIDAY = Flow("fx_new_holiday", BOOK, "Currency trades due on a new holiday", on_arrival=(CONFIGURATION,))
_TERMS = ("buyer", "seller", "fx_currency", "quantity", "currency", "amount")

_UNDECIDED = {"status": "failed", "resolution": None, "resolved_at": None}
Row = Mapping[str, Any]


@step(RESOLUTION)
def resolve_failed(books: Context) -> None:
    replaced = books.replaced_rows(RESOLUTIONS).filter(service=BOOK)
    decisions = books.new_rows(RESOLUTIONS).filter(service=BOOK).sort("at", "trade_id", "action")
    for decision in decisions.iter_rows(named=True):
        corrected = replaced.filter(
            pl.col("action") != "settle_gross", at=decision["at"], trade_id=decision["trade_id"]
        )
        try:
            _resolve(books, decision, corrected["action"].to_list())
        except NotAllowed as reason:
            what = f"{decision['action']} of currency trade {decision['trade_id']}"
            books.decline(RESOLUTIONS, decision, reason)
            books.attention("resolution_refused", f"{what} was not done: {reason}.")
    if row := books.trace.focus(FX_FAILED_TRADES):
        explain_trade(books, row)


def _resolve(books: Context, decision: Row, undone: list[str]) -> None:
    """`undone` holds the action of the row that this one corrects."""
    named = books.stored(FX_FAILED_TRADES).filter(trade_id=decision["trade_id"])
    named = named.filter(trade_date=decision["trade_date"]) if decision["trade_date"] else named
    if named.is_empty():
        raise NotAllowed("no such trade has failed")
    trade = named.filter((pl.col("status") == "failed") | pl.col("resolution").is_in(undone))
    if trade.height > 1:
        raise NotAllowed("several failed trades have that id; give its trade_date")
    status = CURRENCY_TRADE.after("failed" if trade.height else named["status"][-1], decision["action"])
    if status == "settled_gross":
        _settle_gross(books, trade)
        news = "has settled gross, which cures its failure"
    else:
        news = "is annulled, and its obligations are void"
    failed = trade.row(0, named=True)
    _update(books, failed, {"status": status, "resolution": decision["action"], "resolved_at": books.now})
    for told in sorted({failed["buyer"], failed["seller"], books.parameter("fx.venue")}):
        books.notify(told, status, f"Currency trade {failed['trade_id']} of {failed['trade_date']} {news}.")


def _settle_gross(books: Context, trade: pl.DataFrame) -> None:
    cycle = Cycle(books, CYCLES[-1], books.run.assume_funded)
    cycle.trades = trade
    payments = payments_of(trade.with_columns(reference=pl.format("{} {}", *TRADE_KEY)), "reference")
    cover = cycle.cover(payments)
    lacking = cover.filter(pl.col("to_pay") > 0).select("participant", "to_pay", "currency").rows()
    if lacking:
        raise NotAllowed(
            " and ".join(f"{who} lacks {show_amount(amount, code)} today" for who, amount, code in lacking)
        )
    pay(books, Memo.of(Nature.EXCHANGED_GROSS, "gross payment against payment"), payments, cover)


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
    failed = books.stored(FX_FAILED_TRADES).filter(pl.col("status") != "settled_gross")
    for trade in failed.join(replaced, on=TRADE_KEY, how="semi").iter_rows(named=True):
        version = new.filter(trade_date=trade["trade_date"], trade_id=trade["trade_id"]).select(_TERMS)
        is_undecided = trade["status"] == "failed" or trade["resolution"] == "cancelled"
        if version.height:  # an operator's annulment stands, but can itself be corrected
            _update(books, trade, version.row(0, named=True) | (_UNDECIDED if is_undecided else {}))
        elif is_undecided:
            _update(books, trade, {"status": "annulled", "resolution": "cancelled", "resolved_at": books.now})

    settled = decided.filter(pl.col("outcome").is_in(["settled", "settled_gross"]))
    undone, redone = (
        legs_of(payments_of(trades.join(settled, on=TRADE_KEY, how="semi"), *TRADE_KEY), *TRADE_KEY)
        for trades in (replaced.filter(pl.col("status") != "cancelled"), new)
    )
    reason = "a currency trade was corrected after it settled"
    owe_for_corrected(books, BOOK, causes.CURRENCY_TRADE, undone, redone, reason)
    call_again(books)


@step(NEW_HOLIDAY)
def move_off_closed_days(books: Context) -> None:
    """A pending trade whose day has been closed joins the first feed of the next open day."""
    for part in books.input_parts(FX_TRADES):
        if not part.due_within(books.today, date.max):
            continue
        rows, due = books.snapshot.load(part, FX_TRADES.schema), pl.col("settlement_date")
        days = rows.filter(due >= books.today)["settlement_date"].unique()
        closed = {day: books.calendar.following(day) for day in days if not books.calendar.is_business_day(day)}
        stranded = not_among(rows.filter(due.is_in(list(closed))), outcomes(books, books.today))
        if stranded.is_empty():
            continue
        moved = stranded.with_columns(due.replace(closed), feed=pl.lit(CYCLES[0], pl.Int64))
        rows = pl.concat([rows.join(stranded, on=["file", "line"], how="anti"), moved]).sort("file", "line")
        span = part.span._replace(last_due=max(part.last_due or date.min, *closed.values()))
        books.snapshot.draft.put("input", FX_TRADES.name, part.key, rows, span)
        for day, later in sorted(closed.items()):
            text = f"{day} is no longer a business day, so currency trades due then settle on {later}."
            pending = stranded.filter(pl.col("superseded").is_null(), settlement_date=day)
            for participant in sorted({*pending["buyer"], *pending["seller"]}):
                books.notify(participant, "fx_moved", text)
            books.attention("fx_moved", text)


@overdue(CURRENCY_TRADE, BOOK)
def still_undecided(books: Context, day: str) -> str | None:
    ids = books.stored(FX_FAILED_TRADES, date.fromisoformat(day)).filter(status="failed")["trade_id"]
    if ids.is_empty():
        return None
    return f"Currency trades that failed on {day} and still await a decision: {len(ids):,}, the first being {ids[0]}."
