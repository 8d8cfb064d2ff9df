"""Claims after a forced execution: the price difference and the trade's late interest (Cap. IX, art. 9, DV 02 A)."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

from pydantic import BaseModel

from contracts.cover import SECURITIES_BOOK
from contracts.money import ZERO, show_amount
from contracts.reports.fund import FUND_SHARES, FUND_USES
from contracts.reports.securities import FAILED_TRADES
from workers.fund.settlement.accounts import NotDone
from workers.fund.settlement.limits import Claim
from workers.fund.settlement.steps.treasury import SERVICE, Treasury, has_accounts, interest_in, interest_series
from workers.fund.settlement.steps.uses import Request, lend
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import Flow
from workers.runtime.toolkit.funding import OUTSIDE
from workers.runtime.toolkit.registry import step
from workers.store.ledger import Account

Row = Mapping[str, Any]
DIFFERENCE_DUE = Flow("fund_difference", SERVICE, "Deadline to pay a price difference", after=("securities",))


class TradeClaims(BaseModel):
    """What the fund has paid for one executed trade, so that nothing is paid twice."""

    covered: Decimal = ZERO


def _key(trade: Row) -> str:
    return f"{trade['trade_date']} {trade['trade_id']}"


class Claims:
    """The claims of one instant, which share the fund."""

    def __init__(self, fund: Treasury) -> None:
        self._fund = fund
        self._requests: list[Request] = []
        self._trades: dict[str, Row] = {}

    def add(self, event: Row) -> None:
        currency, amount = event["currency"] or self._fund.books.config.currency, event["amount"]
        if event["trade_id"]:
            trade = self._executed(event)
            currency, amount = trade["currency"], self._claimable(trade, event)
            self._trades[event["event_id"]] = trade
        claim = Claim(event["participant"], currency, amount)
        self._requests.append(Request(event["event_id"], event["purpose"] or "execution", claim))

    def _executed(self, event: Row) -> Row:
        trades = self._fund.books.published(FAILED_TRADES).filter(
            trade_id=event["trade_id"], status="executed", short_participant=event["participant"]
        )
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
        if interest is None:
            self._fund.attention(
                "missing_rate",
                f"There is no {interest_series(books, currency)} before {executed_on}, so claim {event['event_id']} "
                "leaves out the trade's late interest. Claim again once the rate is in.",
            )
        paid = (books.recall(TradeClaims, _key(trade)) or TradeClaims()).covered
        most: Decimal = trade["price_difference"] + (interest or ZERO) - paid
        if most <= 0 or (event["amount"] or ZERO) > most:
            raise NotDone(f"only {show_amount(max(most, ZERO), currency)} can still be claimed for that trade")
        if (row := books.trace.focus(FUND_USES, FUND_SHARES)) and row["use_id"] == event["event_id"]:
            figures = (show_amount(each, currency) for each in (trade["price_difference"], interest or ZERO, paid))
            books.trace.say(
                "The execution left a difference of {} and late interest of {}; the fund had paid {}.".format(*figures)
            )
        return event["amount"] or most

    def cover(self) -> None:
        requests: Sequence[Request] = sorted(self._requests, key=lambda each: (each.claim.participant, each.use_id))
        for request, covered in zip(requests, lend(self._fund, requests) if requests else (), strict=True):
            if covered and (trade := self._trades.get(request.use_id)):
                self._pay_counterparty(trade, covered)

    def _pay_counterparty(self, trade: Row, covered: Decimal) -> None:
        books, failing, currency = self._fund.books, trade["short_participant"], trade["currency"]
        other = trade["seller"] if failing == trade["buyer"] else trade["buyer"]
        paid = (books.recall(TradeClaims, _key(trade)) or TradeClaims()).covered
        books.save(_key(trade), TradeClaims(covered=paid + covered))
        difference = min(covered, max(trade["price_difference"] - paid, ZERO))
        for source, target in (
            (Account(OUTSIDE, failing), Account("price_difference", failing)),
            (Account("price_difference", other), Account(OUTSIDE, other)),
        ):
            memo = "price difference paid by the settlement fund"
            books.ledger.transfer(SECURITIES_BOOK, memo, source, target, currency, difference, trade["trade_id"])
        text = f"The settlement fund pays you {show_amount(covered, currency)} for trade {trade['trade_id']}."
        self._fund.notify(other, "fund_pays", text)


@step("securities_resolution", 30)
def set_deadline_for_differences(books: Context) -> None:
    if not has_accounts(books):
        return
    executed = books.published(FAILED_TRADES).filter(status="executed", resolved_at=books.now)
    due = books.moment("fund.difference_due", books.calendar.add(books.today, 1))
    for trade in executed.iter_rows(named=True):
        if trade["price_difference"]:
            owed = show_amount(trade["price_difference"], trade["currency"])
            text = f"Pay the difference of {owed} on trade {trade['trade_id']} by {due:%H:%M on %Y-%m-%d}."
            books.notify(trade["short_participant"], "difference_due", text, SERVICE)
            books.schedule(DIFFERENCE_DUE, due, _key(trade))


@step(DIFFERENCE_DUE)
def remind_of_difference(books: Context) -> None:
    if books.recall(TradeClaims, books.run.subject) is None:
        day, _, trade_id = books.run.subject.partition(" ")
        books.attention(
            "difference_due",
            f"The price difference on trade {trade_id} of {day} is due. If it is unpaid, send a claim for it.",
        )
