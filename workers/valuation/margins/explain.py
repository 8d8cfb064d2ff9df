"""The account of one position's test and call."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import polars as pl

from contracts.money import from_cents, plain, round_half_up, show_amount
from contracts.reports.collateral import (
    MARGIN_CALLS,
    MARGIN_TESTS,
    MARGIN_TOTALS,
    RLT_EXPOSURES,
    RLT_SUBSTITUTIONS,
    UNVALUED,
)
from contracts.wording import plural
from workers.runtime.toolkit.context import Context
from workers.valuation.groups import BILATERAL
from workers.valuation.margins.positions import KINDS
from workers.valuation.margins.steps.assessment import Assessment
from workers.valuation.margins.steps.marks import Marks
from workers.valuation.margins.steps.trust import with_amounts
from workers.valuation.prices.explain import explain_price
from workers.valuation.ratings.explain import explain_grade

Row = Mapping[str, Any]
_SIDE_AMOUNTS = ("contract_value", "market_value", "loss", "required")


def explain_position(books: Context, marks: Marks, found: Assessment, tests: pl.DataFrame) -> None:
    trace = books.trace
    if row := trace.focus(UNVALUED):
        trace.say(f"No call or excess rests on it, since {row['reason']}.")
    elif row := trace.focus(RLT_SUBSTITUTIONS):
        trace.say(
            f"{row['asset']} no longer serves, as {row['reason']}. The notice runs from when that was first told."
        )
    elif row := trace.focus(MARGIN_TOTALS):
        made = tests.filter(pl.col("call") > 0, participant=row["participant"], currency=row["currency"])
        trace.say(f"Called: {made.height:,} of {plural(row['positions'], 'position')}, for {row['called']:,}.")
        trace.inputs("The calls", with_amounts(made.select("product", "contract", "excess", "call"), "excess", "call"))
    elif row := trace.focus(RLT_EXPOSURES):
        _explain_side(
            books, marks, found.exposures.filter(contract=row["repo_id"], side=row["side"]).row(0, named=True)
        )
    elif row := trace.focus(MARGIN_CALLS, MARGIN_TESTS):
        key = {"product": row.get("product", "repo"), "contract": row.get("contract", row.get("repo_id"))}
        position, lines = tests.filter(**key).row(0, named=True), found.lines.filter(**key)
        if position["product"] == "rlt":
            sides = found.exposures.filter(pl.col("problem").is_null(), pool=position["contract"])
            trace.say(f"Its {sides.height} sides of RLT contracts require {_cash(position, 'owed')}.")
            trace.inputs(
                "Its contracts", with_amounts(sides.select("contract", "side", *_SIDE_AMOUNTS), *_SIDE_AMOUNTS)
            )
        else:
            _explain_contract(books, marks, position, int(lines["cover"].sum()))
        if lines.height:
            trace.say(f"Further collateral covers {_cash(position, int(lines['cover'].sum()))}.")
            shown = lines.select("asset", "held", "value", "guarantee", "cover", "problem")
            trace.inputs("Further collateral", with_amounts(shown, "held", "value", "cover"))
        _explain_call(books, position, row.get("headroom"))


def _cash(position: Row, figure: str | int) -> str:
    return show_amount(from_cents(position[figure] if isinstance(figure, str) else figure), position["currency"])


def _show_row(books: Context, position: Row) -> None:
    kind = KINDS[position["product"]]
    rows = books.rows(kind, first=position["start_date"], last=position["start_date"])
    books.trace.inputs("The contract", rows.filter(pl.col(kind.identity[0]) == position["contract"]))


def _explain_contract(books: Context, marks: Marks, position: Row, further: int) -> None:
    trace, code, currency = books.trace, position["instrument"], position["currency"]
    _show_row(books, position)
    if code in marks.quotes:
        explain_price(books, marks.valuations.filter(instrument=code).row(0, named=True))
        rate = marks.exchange(marks.quotes[code].currency, currency)
        converted = (
            f", at {plain(round_half_up(rate, 10))} {currency} each {marks.quotes[code].currency},"
            if rate and rate != 1
            else ""
        )
        if code in marks.shares_left:
            left = plain(round_half_up(marks.shares_left[code] * 100, 4))
            trace.say(f"{code} amortises, and its price applies to the {left}% of face that is left.")
        price = "base" if position["at_base"] else "adjusted"
        quantity = show_amount(from_cents(position["held"]), code)
        trace.say(
            f"{quantity} at the {price} price of {marks.price_day}{converted} is worth {_cash(position, 'value')}."
        )
        _explain_guarantee(books, marks, position)
    opening = _cash(position, position["cover"] - further)
    if position["product"] == "loan":
        trace.say(
            f"The borrower owes that value and its guarantee, {_cash(position, 'owed')}, against {opening} in cash."
        )
        return
    days, accrued = (books.today - position["start_date"]).days, position["owed"] - position["amount"]
    trace.say(f"The value less its guarantee covers {opening}.")
    if accrued:
        interest = f"{_cash(position, accrued)} of interest, {plural(days, 'day')} at {plain(position['rate'])}%"
        trace.say(f"Owed: {_cash(position, 'amount')} and {interest}.")
    else:
        trace.say(f"Owed: {_cash(position, 'amount')}.")
    trace.reading("Each holding's cover, and the interest, are rounded to the cent; the excess is their difference.")


def _explain_guarantee(books: Context, marks: Marks, position: Row) -> None:
    trace, quote = books.trace, marks.quotes[position["instrument"]]
    level = marks.mark(quote.instrument, position["currency"], False, position["compliance"], position["margin"]).level
    percents = f"{plain(level.compliance)}% of compliance and {plain(level.table_margin)}% of margin"
    if quote.group == BILATERAL:
        trace.say(f"It is in group 6, where the parties agreed {percents}.")
    else:
        explain_grade(books, quote.instrument, marks.grading)
        term = "" if quote.days_left is None else f" and {quote.days_left} days to maturity"
        trace.say(f"For group {quote.group}, that grade{term}, the table gives {percents}.")
        varies = "has too few vector prices for a coefficient of variation"
        varies = varies if quote.variation is None else f"has a coefficient of variation of {quote.variation:.4f}%"
        trace.say(f"Its price {varies}; the margin moves by {plain(level.price_step)} points.")
    if level.currency_risk:
        variation = marks.currency_variation(quote.currency, position["currency"])
        varies = "no calculated volatility" if variation is None else f"a coefficient of variation of {variation:.4f}%"
        trace.say(f"The currencies differ and their rate has {varies}, which adds {plain(level.currency_risk)}%.")
    trace.say(f"Total guarantee: {plain(level.total)}%.")


def _explain_side(books: Context, marks: Marks, side: Row) -> None:
    _show_row(books, side)
    books.trace.say(
        f"The contract is worth {_cash(side, 'contract_value')} today, and its underlying "
        f"{_cash(side, 'market_value')} at the base price of {marks.price_day}, with no haircut."
    )
    books.trace.say(
        f"The {side['side']} keeps {plain(side['guarantee'])}% of the first and its loss of {_cash(side, 'loss')}: "
        f"{_cash(side, 'required')}."
    )


def _explain_call(books: Context, position: Row, headroom: Decimal | None) -> None:
    trace, excess = books.trace, position["excess"]
    trace.say(f"Excess: {_cash(position, 'cover')} - {_cash(position, 'owed')} = {_cash(position, 'excess')}.")
    margin = f"the margin guarantee of {_cash(position, 'tolerance')}"
    if -excess > position["tolerance"]:
        less = f", less {_cash(position, 'open_calls')} of calls still open" if position["open_calls"] else ""
        past = f"is past {margin}" if position["tolerance"] else "has no margin to use up"
        trace.say(f"The deficit {past}, so all of it is called{less}: {_cash(position, 'call')}.")
        trace.reading("A call restores the total guarantee, so it is for the whole deficit.")
    else:
        fall = f" The price can fall {headroom}% before there is one." if headroom is not None else ""
        state = f"The deficit is within {margin}" if excess < 0 else "It is covered"
        trace.say(f"{state}, so there is no call.{fall}")
