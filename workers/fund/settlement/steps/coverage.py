"""Keeps each participant's minimum coverage (IMC), and checks it every morning (Cap. VII, art. 8, 3 and art. 13)."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from decimal import Decimal
from fractions import Fraction
from typing import Any

import polars as pl
from pydantic import BaseModel

from contracts.accounts import BANK_LINE, COVERAGE_CASH, COVERAGE_LINE, OUTSIDE, SECURITIES
from contracts.amending import Restatable
from contracts.causes import COVERAGE_RETURN
from contracts.coverage import constitution, least_own_cover, requirements_in_force
from contracts.dues import Due
from contracts.kinds.cavali import COVERAGE_MOVEMENTS, COVERAGE_REQUIREMENTS
from contracts.lifecycles import COVERAGE_BREACH
from contracts.money import ZERO, round_down, show_amount
from contracts.ordering import id_order
from contracts.reports.cavali import COVERAGE, COVERAGE_CHECKS
from workers.fund.settlement.accounts import NotDone
from workers.fund.settlement.limits import Extension, Limits, ceilings, global_room
from workers.fund.settlement.steps.treasury import EXCHANGE, SERVICE, Treasury
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import Flow
from workers.runtime.toolkit.payments import pay
from workers.runtime.toolkit.registry import step, summary, view
from workers.store.ledger import Account

Row = Mapping[str, Any]
CHANGES = Flow(
    "coverage_changes",
    SERVICE,
    "Changes to the minimum coverage",
    on_rows=(COVERAGE_REQUIREMENTS, COVERAGE_MOVEMENTS),
    after=("securities",),
    rank=55,
    restated=Restatable.FUND,
)
CHECK = Flow(
    "coverage_check",
    SERVICE,
    "Check of the minimum coverage",
    at="cavali.coverage_check",
    wanted=lambda books: books.has_rows(COVERAGE_REQUIREMENTS, last=books.today),
    after=("securities",),
    restated=Restatable.FUND,
)
# For each action: its memo, and the accounts that it moves from and to.
_MOVES = {
    "add_line": ("credit line for coverage", BANK_LINE, COVERAGE_LINE),
    "reduce_line": ("credit line for coverage reduced", COVERAGE_LINE, BANK_LINE),
    "add_cash": ("cash for coverage", OUTSIDE, COVERAGE_CASH),
    "interest": ("interest on cash for coverage", OUTSIDE, COVERAGE_CASH),
    "return_cash": ("excess coverage returned", COVERAGE_CASH, OUTSIDE),
}


class CoverageBreach(BaseModel):
    """Saved under a participant while it is suspended for lack of coverage."""

    since: datetime


def _held(books: Context, account: str, participant: str) -> dict[str, Decimal]:
    return dict(
        books.ledger.balances(SECURITIES).filter(account=account, participant=participant)["asset", "balance"].rows()
    )


def _worth(books: Context, held: Mapping[str, Decimal]) -> Decimal:
    """In the home currency. One that has no rate counts for nothing."""
    rates = {code: books.rates.exchange(code, books.config.currency, books.today) or 0 for code in held}
    return round_down(sum((Fraction(amount) * rates[code] for code, amount in held.items()), Fraction()))


def _positions(books: Context) -> dict[str, dict[str, Any]]:
    """Of each participant that has an IMC."""
    stated, fund = requirements_in_force(books.rows(COVERAGE_REQUIREMENTS, last=books.today)), Treasury(books)
    standing, limits = fund.standing(), Limits(*(books.parameter(f"fund.{name}") for name in Limits._fields))
    positions = {}
    for who, imc, trades in stated.select("participant", "imc", "trades_on_exchange").iter_rows():
        line, cash = (_worth(books, _held(books, account, who)) for account in (COVERAGE_LINE, COVERAGE_CASH))
        may_borrow = min(ceilings(who, standing, limits, Extension()).room, global_room(standing, limits.global_limit))
        least_own = least_own_cover(imc, books.parameter("cavali.least_own_cover"), trades)
        figures = constitution(imc, least_own, line + cash, round_down(standing.balances.get(who, 0)), may_borrow)
        positions[who] = {
            "at": books.now,
            "participant": who,
            "imc": imc,
            "credit_line": line,
            "cash": cash,
            **figures._asdict(),
        }
    return positions


@step(CHANGES)
def change_coverage(books: Context) -> None:
    """A lack is found by the morning's check, but making it good ends a suspension at once."""
    for who, imc, day in books.new_rows(COVERAGE_REQUIREMENTS).select("participant", "imc", "date").iter_rows():
        books.notify(
            who, "coverage", f"From {day}, your minimum coverage is {show_amount(imc, books.config.currency)}."
        )
    for movement in books.new_rows(COVERAGE_MOVEMENTS).sort("at", *id_order("movement_id")).iter_rows(named=True):
        try:
            _move(books, movement)
        except NotDone as reason:
            text = f"Movement {movement['movement_id']} of coverage was not done: {reason}."
            books.decline(COVERAGE_MOVEMENTS, movement, reason)
            books.notify(movement["participant"], "coverage_refused", text)
            books.attention("coverage_refused", text)
    for who in books.recall_all(CoverageBreach):
        position = _positions(books).get(who)
        if position and not position["shortfall"]:
            _conclude(books, position)


def _move(books: Context, movement: Row) -> None:
    who, amount, currency = movement["participant"], movement["amount"], movement["currency"] or books.config.currency
    memo, source, target = _MOVES[movement["action"]]
    if source in (COVERAGE_LINE, COVERAGE_CASH) and amount > (held := _held(books, source, who).get(currency, ZERO)):
        raise NotDone(f"only {show_amount(held, currency)} is there")
    position = _positions(books).get(who) if source == COVERAGE_CASH else None
    if position:  # only an excess is given back (3 a)
        excess = max(position["credit_line"] + position["cash"] - position["required"], ZERO)
        if _worth(books, {currency: amount}) > excess:
            raise NotDone(f"the excess is only {show_amount(excess, books.config.currency)}")
    id = movement["movement_id"]
    if target == OUTSIDE:
        pay(books, SECURITIES, Due(COVERAGE_RETURN.of(id), None, who, currency), amount, Account(source, who), memo, id)
    else:
        books.ledger.transfer(SECURITIES, memo, Account(source, who), Account(target, who), currency, amount, id)
    if not books.rates.exchange(currency, books.config.currency, books.today):
        text = f"There is no {currency}/{books.config.currency} rate, so coverage in {currency} does not count yet."
        books.attention("missing_rate", text)


@step(CHECK)
def check_coverage(books: Context) -> None:
    positions = _positions(books)
    for position in positions.values():
        _conclude(books, position)
    for who in books.recall_all(CoverageBreach).keys() - positions.keys():  # its requirement has been cancelled
        books.forget(CoverageBreach, who)


def _conclude(books: Context, position: Row) -> None:
    who, lacking = position["participant"], show_amount(position["shortfall"], books.config.currency)
    was_suspended, status = books.recall(CoverageBreach, who) is not None, "met"
    if position["shortfall"]:
        status, text = (
            COVERAGE_BREACH.first,
            f"{who} lacks {lacking} of its minimum coverage, and is suspended from settling new trades.",
        )
        books.attention("coverage_short", text)
        for party in (who,) if was_suspended else (who, EXCHANGE):
            books.notify(party, "coverage_short", text)
        if not was_suspended:
            books.save(who, CoverageBreach(since=books.now))
    elif was_suspended:
        status = COVERAGE_BREACH.after(COVERAGE_BREACH.first, "cure")
        books.forget(CoverageBreach, who)
        for party in (who, EXCHANGE):
            books.notify(party, "coverage_cured", f"{who} has its minimum coverage again, which ends that suspension.")
    books.publish(COVERAGE_CHECKS, [{**position, "status": status}])
    row = books.trace.focus(COVERAGE_CHECKS)
    if row and row["participant"] == who:
        _explain(books, position)


def _explain(books: Context, position: Row) -> None:
    who, trace = position["participant"], books.trace
    shown = {
        name: show_amount(figure, books.config.currency)
        for name, figure in position.items()
        if isinstance(figure, Decimal)
    }
    trace.say(f"The minimum coverage of {who} is {shown['imc']}.")
    trace.say(
        f"Its account in the fund counts for {shown['individual']}, and the global account for {shown['mutual']}."
    )
    trace.say(
        f"That leaves {shown['required']}, against a credit line of {shown['credit_line']} and cash of {shown['cash']}."
    )
    trace.say(f"So {who} lacks {shown['shortfall']}.")
    stated = requirements_in_force(books.rows(COVERAGE_REQUIREMENTS, last=books.today))
    trace.inputs("Its requirement", stated.filter(participant=who))
    trace.inputs(
        "Its movements", books.rows(COVERAGE_MOVEMENTS).filter(pl.col("effective") <= books.now, participant=who)
    )


@view(COVERAGE)
def coverage(books: Context) -> Iterator[dict[str, Any]]:
    if not books.has_rows(COVERAGE_REQUIREMENTS, last=books.today):
        return
    breaches, row = books.recall_all(CoverageBreach), books.trace.focus(COVERAGE)
    for who, position in _positions(books).items():
        if row and row["participant"] == who:
            _explain(books, position)
        yield position | {"suspended_since": breaches[who].since if who in breaches else None}


@summary(12)
def summarise_coverage(books: Context) -> Iterator[tuple[str, str]]:
    if books.has_rows(COVERAGE_REQUIREMENTS, last=books.today):
        lacking = books.published(COVERAGE)["shortfall"] > 0
        yield "Coverage", f"participants with a minimum: {len(lacking):,}; short of it: {lacking.sum():,}"
