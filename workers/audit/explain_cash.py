"""Accounts of the figures that follow from other reports and the day's funding: gaps, shortfalls and cash cover."""

from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any

import polars as pl

from contracts.cover import SECURITIES_BOOK
from contracts.kinds.trading import FUNDING
from contracts.money import ZERO, show_amount
from contracts.reports.fund import FUND_USES
from contracts.reports.securities import CASH_COVER, FUNDING_GAPS, OBLIGATIONS, SHORTFALLS, WITHDRAWALS
from contracts.wording import plural
from workers.runtime.toolkit.context import Context

Row = Mapping[str, Any]
_SOURCES = {
    "cash": "its own cash",
    "credit_line": "its credit line",
    "deposit": "its deposit",
    "fund": "the settlement fund",
}


def _total(rows: pl.DataFrame, column: str) -> Decimal:
    return Decimal(rows.select(pl.col(column).sum()).item() or ZERO)


def _say_obligation(books: Context, row: Row, asset: str) -> None:
    who, day = row["participant"], row["settlement_date"]
    net = _total(books.stored(OBLIGATIONS, day).filter(participant=who, asset=asset), "net")
    if net < 0:
        books.trace.say(f"In the cycle of {day}, {who} owes {show_amount(-net, asset)} net.")
    else:
        books.trace.say(f"In the cycle of {day}, {who} was to receive {show_amount(net, asset)} net.")


def _say_funding(books: Context, row: Row, asset: str) -> None:
    who, day = row["participant"], row["settlement_date"]
    cut_off = books.moment("securities.cut_off", day)
    funding = books.rows(FUNDING, first=day, last=day).filter(service=SECURITIES_BOOK, participant=who, asset=asset)
    in_time, late = funding.filter(pl.col("effective") <= cut_off), funding.filter(pl.col("effective") > cut_off)
    funded = show_amount(_total(in_time, "amount"), asset)
    books.trace.say(
        f"For the cut-off at {cut_off:%H:%M}, {who} has put up {funded}, in {plural(in_time.height, 'row')}."
    )
    if late.height:
        books.trace.say(f"Another {show_amount(_total(late, 'amount'), asset)} of {who} misses the cut-off.")
    shown = funding.select("file", "line", "at", "participant", "asset", "amount", "source")
    books.trace.inputs(f"Funding of {who} that day", shown)


def explain_gap(books: Context, row: Row) -> None:
    _say_obligation(books, row, row["asset"])
    _say_funding(books, row, row["asset"])
    owed, funded, lacking = (show_amount(row[name], row["asset"]) for name in ("owed", "funded", "shortfall"))
    books.trace.say(f"{owed} less {funded} leaves {row['participant']} short of {lacking}.")
    books.trace.reading("A gap is shown before any cover from the settlement fund, which is decided at the cut-off.")


def explain_shortfall(books: Context, row: Row) -> None:
    trace, who, asset, day = books.trace, row["participant"], row["asset"], row["settlement_date"]
    _say_obligation(books, row, asset)
    _say_funding(books, row, asset)
    uses = books.stored(FUND_USES).filter(date=day, participant=who, currency=asset, purpose="net_balance")
    if _total(uses, "granted"):
        trace.say(f"The settlement fund granted {who} {show_amount(_total(uses, 'granted'), asset)}.")
    earlier = books.stored(WITHDRAWALS, day).filter(pl.col("round") < row["round"])
    is_cash = pl.col("currency") == asset
    earlier = earlier.filter(is_cash | (pl.col("instrument") == asset)).with_columns(
        moved=pl.when(is_cash).then("amount").otherwise("quantity"),
        receiver=pl.when(is_cash).then("seller").otherwise("buyer"),
        deliverer=pl.when(is_cash).then("buyer").otherwise("seller"),
    )
    lost, spared = earlier.filter(receiver=who), earlier.filter(deliverer=who)
    if lost.height:
        trace.say(f"Earlier rounds withdrew {show_amount(_total(lost, 'moved'), asset)} that {who} was to receive.")
    if spared.height:
        trace.say(f"Earlier rounds withdrew {show_amount(_total(spared, 'moved'), asset)} that {who} was to deliver.")
    shown = ("trade_id", "round", "instrument", "buyer", "seller", "quantity", "amount")
    trace.inputs("Its trades withdrawn in earlier rounds", pl.concat([lost, spared]).select(shown))
    trace.say(f"So in round {row['round']}, {who} was short of {show_amount(row['shortfall'], asset)}.")


def explain_cover(books: Context, row: Row) -> None:
    trace, who, currency = books.trace, row["participant"], row["currency"]
    _say_obligation(books, row, currency)
    _say_funding(books, row, currency)
    trace.say(f"After any withdrawals, {who} paid {show_amount(row['paid'], currency)}.")
    for column, source in _SOURCES.items():
        if row[column]:
            trace.say(f"Of that, {show_amount(row[column], currency)} came from {source}.")
    trace.reading("Cash is drawn first, then the credit line, then the deposit, and the settlement fund last.")


# By report. They serve where the step that published the row gives no account of it.
ACCOUNTS: dict[str, Callable[[Context, Row], None]] = {
    FUNDING_GAPS.name: explain_gap,
    SHORTFALLS.name: explain_shortfall,
    CASH_COVER.name: explain_cover,
}
