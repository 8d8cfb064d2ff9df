"""Accounts of the figures that follow from other reports and the day's funding: gaps, shortfalls and cash cover."""

from collections.abc import Callable, Mapping
from datetime import date
from decimal import Decimal
from typing import Any

import polars as pl

from contracts.accounts import FUNDS, KEPT, Nature
from contracts.cover import SECURITIES_BOOK
from contracts.kinds.trading import FUNDING
from contracts.money import ZERO, show_amount
from contracts.reports.fund import FUND_USES
from contracts.reports.securities import CASH_COVER, FUNDING_GAPS, OBLIGATIONS, SHORTFALLS, WITHDRAWALS
from contracts.wording import plural
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.settlement_day import CUT_OFFS

Row = Mapping[str, Any]
_SOURCES = {
    "cash": "its own cash",
    "credit_line": "its credit line",
    "deposit": "its deposit",
    "fund": "the settlement fund",
}


def _total(rows: pl.DataFrame, column: str) -> Decimal:
    return Decimal(rows.select(pl.col(column).sum()).item() or ZERO)


def _process(books: Context, row: Row) -> int:
    if "cut_off" in row:
        return 1 if row["cut_off"] == books.moment(CUT_OFFS[1], row["settlement_date"]) else 2
    return int(row["process"] or 1)


def _say_obligation(books: Context, row: Row, asset: str) -> None:
    who, day = row["participant"], row["settlement_date"]
    net = _total(books.stored(OBLIGATIONS, day).filter(participant=who, asset=asset), "net")
    if net < 0:
        books.trace.say(f"In the cycle of {day}, {who} owes {show_amount(-net, asset)} net.")
    else:
        books.trace.say(f"In the cycle of {day}, {who} was to receive {show_amount(net, asset)} net.")
    if _process(books, row) == 2:
        _say_first_process(books, who, asset, day)


def _say_first_process(books: Context, who: str, asset: str, day: date) -> None:
    posted = books.ledger.postings(SECURITIES_BOOK, day, day).filter(participant=who, asset=asset)
    posted = posted.filter(at=books.moment(CUT_OFFS[1], day))
    moved, kept = (
        _total(posted.filter(Nature.SETTLED_NET.is_posted()), "amount"),
        _total(posted.filter(account=KEPT), "amount"),
    )
    if moved < 0:
        books.trace.say(f"In the first process, {who} delivered {show_amount(-moved, asset)}.")
    elif moved:
        received, stayed = show_amount(moved, asset), show_amount(kept, asset)
        books.trace.say(f"In the first process, {who} received {received}, of which {stayed} was kept for the second.")


def _say_funding(books: Context, row: Row, asset: str) -> None:
    who, day = row["participant"], row["settlement_date"]
    cut_off = books.moment(CUT_OFFS[_process(books, row)], day)
    funding = books.rows(FUNDING, first=day, last=day).filter(service=SECURITIES_BOOK, participant=who, asset=asset)
    in_time, late = funding.filter(pl.col("effective") <= cut_off), funding.filter(pl.col("effective") > cut_off)
    funded = show_amount(_total(in_time, "amount"), asset)
    books.trace.say(
        f"For the cut-off at {cut_off:%H:%M}, {who} has put up {funded}, in {plural(in_time.height, 'row')}."
    )
    if late.height:
        books.trace.say(f"Another {show_amount(_total(late, 'amount'), asset)} of {who} misses the cut-off.")
    shown = funding.select("file", "line", "at", "participant", "asset", "amount", "source")
    posted = books.ledger.postings(SECURITIES_BOOK, day, day).filter(participant=who, asset=asset, at=cut_off)
    if drawn := _total(posted.filter(Nature.COVERAGE.is_posted(), account=FUNDS), "amount"):
        books.trace.say(f"The minimum coverage of {who} paid {show_amount(drawn, asset)} of its net.")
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
    uses = uses.filter(pl.col("use_id").str.ends_with("/2") == (_process(books, row) == 2))
    if _total(uses, "granted"):
        trace.say(f"The settlement fund granted {who} {show_amount(_total(uses, 'granted'), asset)}.")
    earlier = books.stored(WITHDRAWALS, day).filter(
        pl.col("round") < row["round"], pl.col("process").fill_null(1) == _process(books, row)
    )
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
