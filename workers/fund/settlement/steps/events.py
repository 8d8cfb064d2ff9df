"""The fund's events and the board's decisions: checked at intake, then applied at their own time."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from contracts.amending import Restatable
from contracts.kinds.cavali import COVERAGE_REQUIREMENTS
from contracts.kinds.fund import FAILS, FUND_DECISIONS, FUND_EVENTS
from contracts.money import plain
from contracts.reports.fund import FUND_SHARES, FUND_SIZE, FUND_USES
from contracts.reports.securities import FAILED_TRADES
from workers.fund.settlement.accounts import NotDone, income_shares, shared
from workers.fund.settlement.steps.claims import Claims
from workers.fund.settlement.steps.contributions import bill_entrant, is_below_minimum, take_payment
from workers.fund.settlement.steps.dissolved import keep_dissolution
from workers.fund.settlement.steps.receipts import PAID_IN, apply_receipt, book_receipt, receipt_of
from workers.fund.settlement.steps.repayments import take_repayment, take_sale
from workers.fund.settlement.steps.sizing import SIZING
from workers.fund.settlement.steps.successions import dissolve, hand_over
from workers.fund.settlement.steps.treasury import BILLING_BOOK, BOOK, SERVICE, Movement, Treasury
from workers.fund.settlement.steps.write_offs import take_recovery, write_off
from workers.fund.settlement.waterfall import cost_draws
from workers.runtime.restating import restatable
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import Flow
from workers.runtime.toolkit.intake_context import IntakeContext, refuse
from workers.runtime.toolkit.registry import prepare, step

Row = Mapping[str, Any]
EVENTS = Flow(
    "fund_events",
    SERVICE,
    "Settlement fund events",
    on_rows=(FUND_EVENTS, FUND_DECISIONS),
    after=("securities",),
    restated=Restatable.FUND,
)
_TO_ONE = {
    "opening": Movement.OPENING,
    "direct_contribution": Movement.DIRECT,
    "fine": Movement.FINE,
    "penalty": Movement.PENALTY,
}
_TO_ALL = {
    "cavali_contribution": Movement.CAVALI,
    "income": Movement.INCOME,
    "fee": Movement.FEE,
    "expense": Movement.EXPENSE,
}
_PAYMENTS = {"payment": take_payment, "repayment": take_repayment}
_ORDER = [*_TO_ONE, "application", *_PAYMENTS, "sale", "recovery", *_TO_ALL, "claim"]  # within one instant


def _require(rows: pl.DataFrame, sort: str, column: str, needed: pl.Expr) -> pl.DataFrame:
    return refuse(rows, needed & pl.col(column).is_null(), column, pl.format(f"`{{}}` needs the {column}", sort))


@restatable(Restatable.FUND, SERVICE, latest=(FAILED_TRADES,))
def has_fund(books: Context) -> bool:
    has_entries = any(books.snapshot.parts("ledger", book) for book in (BOOK, BILLING_BOOK))
    return (
        has_entries
        or books.has_rows(FAILS)
        or books.has_rows(COVERAGE_REQUIREMENTS)
        or bool(books.snapshot.parts("report", FUND_SIZE.name))
    )


@prepare(FUND_EVENTS)
def check_events(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    event, by_trade = pl.col("event"), pl.col("trade_id").is_not_null()
    for_all = event.is_in(list(_TO_ALL))
    rows = _require(rows, "event", "participant", ~for_all)
    named = for_all & pl.col("participant").is_not_null()
    rows = refuse(rows, named, "participant", pl.format("`{}` is shared among all accounts; leave this empty", event))
    rows = refuse(rows, by_trade & (event != "claim"), "trade_id", "only a claim names a trade")
    rows = _require(rows, "event", "amount", (event != "application") & ~by_trade)
    given = (event == "application") & pl.col("amount").is_not_null()
    rows = refuse(rows, given, "amount", "an entrant's contribution is worked out from the others'; leave this empty")
    rows = refuse(rows, (event == "claim") & (pl.col("amount") == 0), "amount", "a claim must be for more than zero")
    names_what_was_sold = pl.col("instrument").is_not_null() | pl.col("quantity").is_not_null()
    rows = refuse(rows, names_what_was_sold & (event != "sale"), "quantity", "only a sale names securities")
    rows = _require(
        _require(rows, "event", "instrument", names_what_was_sold), "event", "quantity", names_what_was_sold
    )
    reason = "the fund covers only exchange trades that CAVALI settles (arts. 9 and 10)"
    return refuse(rows, pl.col("venue") != "exchange", "venue", reason)


@prepare(FUND_DECISIONS)
def check_decisions(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    decision, percent = pl.col("decision"), pl.col("percent")
    extension, reorganised = decision == "extension", decision.is_in(["merger", "split"])
    rows = _require(
        rows, "decision", "participant", extension | reorganised | decision.is_in(["withdrawal", "write_off"])
    )
    rows = _require(rows, "decision", "successor", reorganised)
    rows = _require(rows, "decision", "percent", decision == "split")
    rows = refuse(rows, pl.col("successor") == pl.col("participant"), "successor", "it is the participant itself")
    rows = refuse(rows, percent > 100, "percent", "it is more than 100")
    neither = extension & percent.is_null() & pl.col("multiple").is_null()
    rows = refuse(rows, neither, "multiple", "an extension needs a multiple, a percent or both")
    for day in rows["at"].dt.date().unique():
        most, that_day = books.parameter("fund.extended_global_limit", day), pl.col("at").dt.date() == day
        reason = f"the board may raise the global limit to {plain(most)}% at most (art. 10)"
        rows = refuse(rows, extension & that_day & (percent > most), "percent", reason)
    return rows


@step(EVENTS, revision=2)
def apply_events(books: Context) -> None:
    fund, events, decisions = Treasury(books), books.new_rows(FUND_EVENTS), books.new_rows(FUND_DECISIONS)
    events = events.sort(pl.col("event").cast(pl.Enum(_ORDER)), "event_id")
    for moment in sorted({*events["at"], *decisions["at"]}):  # rows that came late keep their own order
        claims = Claims(fund)
        for event in events.filter(at=moment).iter_rows(named=True):
            try:
                _apply_event(fund, event, claims)
            except NotDone as reason:
                books.decline(FUND_EVENTS, event, reason)
                _refused(fund, f"{event['event']} {event['event_id']}", reason)
        claims.cover()
        acts = decisions.filter(pl.col("decision") != "extension", at=moment).sort("decision_id")
        for rows in acts.partition_by("decision", "participant"):
            try:
                _apply_decision(fund, rows)
            except NotDone as reason:
                books.decline(FUND_DECISIONS, rows.row(0, named=True), reason)
                _refused(fund, f"{rows['decision'][0]} {', '.join(rows['decision_id'])}", reason)
    if "dissolution" in decisions["decision"]:
        keep_dissolution(books)
    if row := books.trace.focus(FUND_USES, FUND_SHARES):
        books.trace.inputs("The claim", events.filter(event_id=row["use_id"]))


def _refused(fund: Treasury, what: str, reason: NotDone) -> None:
    """Whatever raises NotDone does so before it has changed anything."""
    fund.attention("fund_event_refused", f"The fund's {what} was not done: {reason}.")


def _apply_event(fund: Treasury, event: Row, claims: Claims) -> None:
    books, sort, event_id = fund.books, event["event"], event["event_id"]
    if sort in PAID_IN:
        book_receipt(books, event)
    if fund.status.dissolved:
        raise NotDone("the fund has been dissolved")
    currency = event["currency"] or books.config.currency
    if sort == "claim":
        claims.add(event)
    elif sort == "application":
        bill_entrant(fund, event_id, event["participant"])
    elif sort in _PAYMENTS:
        _PAYMENTS[sort](fund, event_id, event["participant"], currency, event["amount"])
    elif sort == "sale":
        sold = {event["instrument"]: event["quantity"]} if event["quantity"] else None
        take_sale(fund, event_id, event["participant"], currency, event["amount"], sold)
    elif sort == "recovery":
        take_recovery(fund, event_id, receipt_of(books, event), event["amount"])
    else:
        _move_money(fund, event, currency)


def _move_money(fund: Treasury, event: Row, currency: str) -> None:
    sort, amount = event["event"], event["amount"]
    if sort in _TO_ONE:
        changes = {(event["participant"], currency): amount}
    elif sort == "cavali_contribution":
        changes = shared(amount, currency, dict.fromkeys(fund.members(), 1))
    elif sort == "income":
        changes = income_shares(amount, currency, fund.balances, fund.exchange())
    else:
        changes = cost_draws(amount, currency, fund.balances, fund.exchange(currency))
    fund.post((_TO_ONE | _TO_ALL)[sort], changes, event["event_id"])
    if sort in _TO_ONE:
        apply_receipt(fund.books, receipt_of(fund.books, event), amount)


def _apply_decision(fund: Treasury, rows: pl.DataFrame) -> None:
    """The rows of one split, a successor in each, are one decision."""
    books, first = fund.books, rows.row(0, named=True)
    reference, decision, participant = first["decision_id"], first["decision"], first["participant"]
    if fund.status.dissolved:
        raise NotDone("the fund has been dissolved")
    if decision in ("suspension", "resumption"):
        fund.status.suspended_by_board = decision == "suspension"
        fund.save_status()
        if fund.status.suspended_by_board and is_below_minimum(fund):
            fund.attention("fund_below_minimum", "The board's suspension waits until the fund has reached its minimum.")
    elif decision == "sizing":
        books.schedule(SIZING, books.now)
    elif decision == "dissolution":
        dissolve(fund, reference)
    elif decision == "write_off":
        write_off(fund, reference, participant)
    elif decision == "withdrawal":
        hand_over(fund, reference, participant, None)
    else:
        parts = rows.group_by("successor").agg(pl.col("percent").fill_null(100).sum()).sort("successor")
        hand_over(fund, reference, participant, dict(parts.iter_rows()))
