"""Claims after a forced execution: the price difference and the trade's late interest (Cap. IX, art. 9, DV 02 A)."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date, datetime
from decimal import Decimal
from typing import Any

import polars as pl
from pydantic import BaseModel

from contracts.amending import Restatable
from contracts.causes import FUND_CLAIM
from contracts.cover import SECURITIES_BOOK, difference_due, time_to_pay
from contracts.dues import MAKE_WAIVED, Change, Due
from contracts.kinds.fund import FUND_EVENTS
from contracts.kinds.trading import TRADE_KEY
from contracts.money import ZERO, show_amount
from contracts.reports.cavali import TRADE_DEFAULTS
from contracts.reports.fund import FUND_SHARES, FUND_USES
from contracts.reports.securities import FAILED_TRADES
from workers.fund.settlement.accounts import NotDone
from workers.fund.settlement.limits import Claim
from workers.fund.settlement.steps.receipts import held_repayments, receipt_of
from workers.fund.settlement.steps.repayments import take_repayment
from workers.fund.settlement.steps.treasury import SERVICE, Treasury, has_accounts, interest_in, interest_series
from workers.fund.settlement.steps.uses import Request, lend
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.dues import WORLD, apply, summed
from workers.runtime.toolkit.flows import Flow
from workers.runtime.toolkit.payments import pay
from workers.runtime.toolkit.registry import step
from workers.runtime.toolkit.settlement_day import review_defaults_now

Row = Mapping[str, Any]
DIFFERENCE_DUE = Flow(
    "fund_difference", SERVICE, "Deadline to pay a price difference", after=("securities",), restated=Restatable.FUND
)


class TradeClaims(BaseModel):
    """What the fund has paid for one executed trade, so that nothing is paid twice."""

    covered: Decimal = ZERO


class WaitingClaim(BaseModel):
    """Saved under its event's id while the defaulter still has time to pay (DV 02 A.1)."""

    until: datetime


def _deadline(books: Context, trade: Row) -> datetime:
    return books.due_at(time_to_pay(trade["resolved_at"]))


def _paid_by_defaulter(books: Context, trade: Row) -> Decimal:
    """What it has paid of the difference itself, or had set off or waived."""
    due = difference_due(trade)
    history = books.dues.history(SECURITIES_BOOK, [due.cause])
    return summed(history, Change.COLLECTED, Change.NETTED, Change.SET_OFF, *MAKE_WAIVED).get(due, ZERO)


def _key(trade: Row) -> str:
    return f"{trade['trade_date']} {trade['trade_id']}"


class Claims:
    """The claims of one instant, which share the fund."""

    def __init__(self, fund: Treasury) -> None:
        self._fund = fund
        self._requests: list[Request] = []
        self._trades: dict[str, Row] = {}
        self._late: list[Row] = []

    def add(self, event: Row) -> None:
        books = self._fund.books
        currency, amount = event["currency"] or books.config.currency, event["amount"]
        if event["trade_id"]:
            trade = self._executed(event)
            if books.now < _deadline(books, trade):
                self._wait(event, trade)
                return
            currency, amount = trade["currency"], self._claimable(trade, event)
            self._trades[event["event_id"]] = trade
        if event["at"] < books.now:
            self._late.append(event)
        claim = Claim(self._fund.answering_for(event["participant"]), currency, amount)
        self._requests.append(Request(event["event_id"], event["purpose"] or "execution", claim))

    def _wait(self, event: Row, trade: Row) -> None:
        books, until = self._fund.books, _deadline(self._fund.books, trade)
        books.save(event["event_id"], WaitingClaim(until=until))
        books.schedule(DIFFERENCE_DUE, until, _key(trade))
        text = (
            f"Claim {event['event_id']} waits until {until:%H:%M on %Y-%m-%d}, when its defaulter's time to pay ends."
        )
        self._fund.attention("claim_waits", text)

    def _executed(self, event: Row) -> Row:
        fund = self._fund
        trades = fund.books.published(FAILED_TRADES).filter(
            pl.col("resolved_at") <= fund.books.now, trade_id=event["trade_id"], status="executed"
        )
        debtor = fund.answering_for(event["participant"])
        theirs = [failing for failing in trades["short_participant"] if fund.answering_for(failing) == debtor]
        trades = trades.filter(pl.col("short_participant").is_in(theirs))
        trades = trades.filter(trade_date=event["trade_date"]) if event["trade_date"] else trades
        if trades.height != 1:
            found = "several trades have that id; give its trade_date"
            raise NotDone(found if trades.height else f"no such trade was executed against {event['participant']}")
        trade = trades.row(0, named=True)
        if event["currency"] not in (None, trade["currency"]):
            raise NotDone(f"that trade is in {trade['currency']}")
        if trade in self._trades.values():
            raise NotDone("another claim at the same instant names that trade")
        return trade

    def _claimable(self, trade: Row, event: Row) -> Decimal:
        books, currency, executed_on = self._fund.books, trade["currency"], trade["resolved_at"].date()
        interest = interest_in(books, currency)(trade["amount"], trade["settlement_date"], executed_on)
        if (
            books.stored(TRADE_DEFAULTS, trade["settlement_date"])
            .filter(**{name: trade[name] for name in TRADE_KEY})
            .height
        ):
            interest = ZERO  # under CAVALI's procedure the difference includes it
        if interest is None:
            self._fund.attention(
                "missing_rate",
                f"There is no {interest_series(books, currency)} before {executed_on}, so claim {event['event_id']} "
                "leaves out the trade's late interest. Claim again once the rate is in.",
            )
        paid = (books.recall(TradeClaims, _key(trade)) or TradeClaims()).covered
        unpaid = trade["price_difference"] - _paid_by_defaulter(books, trade)
        if trade["price_difference"] and unpaid <= 0:
            raise NotDone(f"{trade['short_participant']} has paid the difference itself")
        most: Decimal = unpaid + (interest or ZERO) - paid
        if most <= 0 or (event["amount"] or ZERO) > most:
            raise NotDone(f"only {show_amount(max(most, ZERO), currency)} can still be claimed for that trade")
        row = books.trace.focus(FUND_USES, FUND_SHARES)
        if row and row["use_id"] == event["event_id"]:
            figures = (show_amount(each, currency) for each in (trade["price_difference"], interest or ZERO, paid))
            books.trace.say(
                "The execution left a difference of {} and late interest of {}; the fund had paid {}.".format(*figures)
            )
        return event["amount"] or most

    def cover(self) -> None:
        requests: Sequence[Request] = sorted(self._requests, key=lambda each: (each.claim.participant, each.use_id))
        for request, covered in zip(requests, lend(self._fund, requests) if requests else (), strict=True):
            trade = self._trades.get(request.use_id)
            if covered and trade:
                self._pay_counterparty(request.use_id, trade, covered)
        for claim in self._late:
            for event, held in held_repayments(self._fund.books, claim):
                with suppress(NotDone):  # the claim left no such debt, so it stays held
                    currency = receipt_of(self._fund.books, event).asset
                    take_repayment(self._fund, event["event_id"], event["participant"], currency, held)

    def _pay_counterparty(self, event_id: str, trade: Row, covered: Decimal) -> None:
        books, failing, currency = self._fund.books, trade["short_participant"], trade["currency"]
        other = trade["seller"] if failing == trade["buyer"] else trade["buyer"]
        paid = (books.recall(TradeClaims, _key(trade)) or TradeClaims()).covered
        books.save(_key(trade), TradeClaims(covered=paid + covered))
        due = difference_due(trade)
        difference = min(covered, max(books.dues.open_of(SECURITIES_BOOK, due), ZERO))
        payee = Due(FUND_CLAIM.of(event_id), None, other, currency)
        memo = "price difference paid by the settlement fund"
        apply(books, SECURITIES_BOOK, due, difference, memo, WORLD, event_id)
        for purpose, amount in (
            (memo, difference),
            ("late interest paid by the settlement fund", covered - difference),
        ):
            pay(books, SECURITIES_BOOK, payee, amount, WORLD, purpose, trade["trade_id"])
        text = f"The settlement fund pays you {show_amount(covered, currency)} for trade {trade['trade_id']}."
        self._fund.notify(other, "fund_pays", text)
        review_defaults_now(books)


@step("securities_resolution", 30, restated=Restatable.FUND)
def set_deadline_for_differences(books: Context) -> None:
    if not has_accounts(books):
        return
    executed = books.published(FAILED_TRADES).filter(status="executed", resolved_at=books.now)
    due = books.due_at(time_to_pay(books.now))
    for trade in executed.iter_rows(named=True):
        if trade["price_difference"]:
            owed = show_amount(trade["price_difference"], trade["currency"])
            text = f"Pay the difference of {owed} on trade {trade['trade_id']} by {due:%H:%M on %Y-%m-%d}."
            books.notify(trade["short_participant"], "difference_due", text, SERVICE)
            books.schedule(DIFFERENCE_DUE, due, _key(trade))


@step(DIFFERENCE_DUE)
def remind_of_difference(books: Context) -> None:
    """Take the claims that have waited for this deadline; for a difference that has none, ask for one."""
    if books.postponed():
        return
    _take_waiting_claims(books)
    day, _, trade_id = books.run.subject.partition(" ")
    executed = books.published(FAILED_TRADES).filter(
        trade_date=date.fromisoformat(day), trade_id=trade_id, status="executed"
    )
    for trade in executed.iter_rows(named=True):
        is_unpaid = trade["price_difference"] > _paid_by_defaulter(books, trade)
        if is_unpaid and books.recall(TradeClaims, books.run.subject) is None:
            text = f"The price difference on trade {trade_id} of {day} is due. If it is unpaid, send a claim for it."
            books.attention("difference_due", text)


def _take_waiting_claims(books: Context) -> None:
    due = [event_id for event_id, waiting in books.recall_all(WaitingClaim).items() if waiting.until <= books.now]
    if not due:
        return
    fund, events = Treasury(books), books.rows(FUND_EVENTS).filter(pl.col("event_id").is_in(due)).sort("at", "event_id")
    claims = Claims(fund)
    for event in events.iter_rows(named=True):
        books.forget(WaitingClaim, event["event_id"])
        try:
            claims.add(event)
        except NotDone as reason:
            books.decline(FUND_EVENTS, event, reason)
            fund.attention("fund_event_refused", f"The fund's claim {event['event_id']} was not done: {reason}.")
    claims.cover()
    if row := books.trace.focus(FUND_USES, FUND_SHARES):
        books.trace.inputs("The claim", events.filter(event_id=row["use_id"]))
