"""The fund's portfolio against its limits, the clocks that a breach starts, and orders (Cap. IX, art. 8 and DV 05)."""

from collections.abc import Iterator, Mapping
from datetime import date, datetime
from fractions import Fraction
from typing import Any

import polars as pl
from pydantic import BaseModel

from contracts.amending import Restatable
from contracts.calendar import DAY
from contracts.kinds.fund import FUND_INVESTMENTS, FUND_ORDERS
from contracts.lifecycles import BREACH
from contracts.money import round_half_up
from contracts.reports.fund import FUND_BREACHES, FUND_CLEARANCES, FUND_LIMITS
from workers.fund.settlement.accounts import NotDone
from workers.fund.settlement.investments import Check, Policy, Position, after, checks, objection
from workers.fund.settlement.steps.treasury import REGULATOR, SERVICE
from workers.runtime.restating import restatable
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import DAY_END, Flow
from workers.runtime.toolkit.registry import step, view

_SERVICE = "fund_investments"
INVESTMENTS = Flow(
    "fund_investments",
    _SERVICE,
    "The fund's investments",
    on_rows=(FUND_INVESTMENTS, FUND_ORDERS),
    restated=Restatable.INVESTMENTS,
)
CURE = Flow(
    "fund_breach", _SERVICE, "Deadline to cure a breach of the investment limits", restated=Restatable.INVESTMENTS
)


class InvestmentBreach(BaseModel):
    day: date
    limit: str
    subject: str
    report_by: date
    cure_by: date
    cured_on: date | None = None
    placement: str | None = None  # for a rating: its issuer and class, since a position's id may change

    @property
    def key(self) -> str:
        return f"{self.day} {self.limit} {self.subject}"

    def is_continued_by(self, check: Check) -> bool:
        is_the_same = self.placement == check.placement if self.placement else self.subject == check.subject
        return self.limit == check.limit and is_the_same

    def state_at(self, now: datetime) -> str:
        state = BREACH.first
        if now >= datetime.combine(self.cure_by, DAY_END):
            state = BREACH.after(state, "miss")
        return BREACH.after(state, "cure") if self.cured_on else state


@restatable(Restatable.INVESTMENTS, _SERVICE)
def has_investments(books: Context) -> bool:
    return books.has_rows(FUND_INVESTMENTS)


def _policy(books: Context, day: date) -> Policy:
    return Policy(*(books.parameter(f"fund.{name}", day) for name in Policy._fields))


def _position(books: Context, name: str, row: Mapping[str, Any], day: date) -> Position:
    home = books.config.currency
    rate = books.rates.exchange(row["currency"] or home, home, day)
    if not rate or rate < 0:
        raise NotDone(f"there is no {row['currency']}/{home} rate for {day}")
    value = Fraction(row["amount"]) * rate
    return Position(name, row["asset_class"], row["issuer"], row["group"], row["rating"], bool(row["state"]), value)


def _portfolio(books: Context, day: date) -> list[Position]:
    rows = books.rows(FUND_INVESTMENTS, first=day, last=day).sort("position_id")
    return [_position(books, row["position_id"], row, day) for row in rows.iter_rows(named=True)]


@step(INVESTMENTS)
def check_investments(books: Context) -> None:
    latest = max(books.rows(FUND_INVESTMENTS, ["date"])["date"], default=None)
    for day in books.new_rows(FUND_INVESTMENTS)["date"].unique().sort():
        try:
            found = list(checks(_portfolio(books, day), _policy(books, day)))
        except NotDone as reason:
            books.attention("missing_rate", f"The portfolio of {day} was not checked: {reason}.", SERVICE)
            continue
        figures = (
            each._asdict() | {"date": day, "amount": round_half_up(each.value), "percent": round_half_up(each.percent)}
            for each in found
        )
        books.publish(FUND_LIMITS, [{name: row[name] for name in FUND_LIMITS.schema} for row in figures], key=day)
        _run_clocks(books, day, [each for each in found if each.breached])
    for order in books.new_rows(FUND_ORDERS).sort("at", "order_id").iter_rows(named=True):
        try:
            refusal = _objection(books, order, latest)
        except NotDone as reason:
            refusal = str(reason)
        verdict = {"order_id": order["order_id"], "at": books.now, "allowed": refusal is None, "reason": refusal}
        books.publish(FUND_CLEARANCES, [verdict], key=order["order_id"])
        if refusal:
            books.attention("order_refused", f"Order {order['order_id']} may not be placed: {refusal}.", SERVICE)


def _objection(books: Context, order: Mapping[str, Any], day: date | None) -> str | None:
    """Against the latest portfolio, with the orders that have been allowed since."""
    if day is None:
        return "no portfolio has been sent to check it against"
    portfolio, allowed = _portfolio(books, day), books.published(FUND_CLEARANCES, first=day).filter("allowed")
    earlier = books.rows(FUND_ORDERS).join(allowed, on="order_id", how="semi").sort("at", "order_id")
    for row in earlier.filter(pl.col("order_id") != order["order_id"]).iter_rows(named=True):
        portfolio = after(_position(books, f"order {row['order_id']}", row, books.today), row["paid_from"], portfolio)
    wanted = _position(books, f"order {order['order_id']}", order, books.today)
    return objection(wanted, order["paid_from"], portfolio, _policy(books, books.today))


def _run_clocks(books: Context, day: date, breached: list[Check]) -> None:
    open_ones = [breach for breach in books.recall_all(InvestmentBreach).values() if not breach.cured_on]
    for check in breached:
        continued = next((breach for breach in open_ones if breach.is_continued_by(check)), None)
        if continued:
            open_ones.remove(continued)
            continue
        report_by = books.calendar.following(day + DAY * books.parameter("fund.breach_report_days", day))
        cure_by = books.calendar.following(day + DAY * books.parameter("fund.breach_cure_days", day))
        breach = InvestmentBreach(
            day=day,
            limit=check.limit,
            subject=check.subject,
            report_by=report_by,
            cure_by=cure_by,
            placement=check.placement,
        )
        books.save(breach.key, breach)
        books.schedule(CURE, datetime.combine(cure_by, DAY_END), breach.key)
        text = (
            f"On {day} the settlement fund breached its {check.limit} limit on {check.subject}, with "
            f"{round_half_up(check.percent)}% of the portfolio ({check.bound}). It must be cured by {cure_by}."
        )
        books.notify(REGULATOR, "investment_breach", text, SERVICE)
        books.attention("investment_breach", f"{text} The regulator must have the notice by {report_by}.", SERVICE)
    for breach in open_ones:
        books.save(breach.key, breach.model_copy(update={"cured_on": day}))


@step(CURE)
def chase_breach(books: Context) -> None:
    breach = books.recall(InvestmentBreach, books.run.subject)
    if breach and not breach.cured_on:
        text = f"The {breach.limit} limit on {breach.subject}, breached on {breach.day}, has not been restored in time."
        books.attention("breach_overdue", text, SERVICE)


@view(FUND_BREACHES)
def breaches(books: Context) -> Iterator[dict[str, Any]]:
    for breach in books.recall_all(InvestmentBreach).values():
        yield breach.model_dump() | {"date": breach.day, "status": breach.state_at(books.now)}
