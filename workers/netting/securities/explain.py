"""The accounts that the securities cycle gives of its figures, from the frames that the steps themselves worked on."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from contracts.cover import SECURITIES_BOOK
from contracts.kinds.trading import TRADES
from contracts.money import from_cents, plain, show_amount
from contracts.ordering import newest_first
from contracts.wording import plural
from workers.netting.securities.multilateral import HOLDING, legs_of, partial_sums
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.funding import deposits_today
from workers.runtime.toolkit.settlement_day import CUT_OFFS, STRAIGHT_TO_SECOND, is_among, pieces_due

Row = Mapping[str, Any]
_SHOWN = [
    "file",
    "line",
    "trade_id",
    "trade_date",
    "time",
    "instrument",
    "buyer",
    "seller",
    "quantity",
    "price",
    "amount",
]


def explain_position(books: Context, row: Row, withdrawn: pl.DataFrame | None = None, only_first: bool = False) -> None:
    who, asset, day = row["participant"], row["asset"], row["settlement_date"]
    mine = ((pl.col("buyer") == who) | (pl.col("seller") == who)) & (
        (pl.col("instrument") == asset) | (pl.col("currency") == asset)
    )
    mine &= ~STRAIGHT_TO_SECOND if only_first else True
    pieces = [piece.filter(mine) for piece in pieces_due(books, day)]
    if not pieces:
        return
    trades = pl.concat(pieces)
    if withdrawn is not None:
        out = trades.join(withdrawn, on=["trade_date", "trade_id"], how="semi")
        trades = trades.join(withdrawn, on=["trade_date", "trade_id"], how="anti", maintain_order="left")
        books.trace.inputs("Trades withdrawn, and so left out", out.select(_SHOWN))
    sums = partial_sums(trades).filter(participant=who, asset=asset)
    received, delivered, receipts, deliveries = sums.select(
        pl.col("received", "delivered", "receipts", "deliveries").sum()
    ).row(0)
    for trade_date in trades.filter(~pl.col("date_given"))["trade_date"].unique().sort():
        books.parameter("securities.local_lag", trade_date)
        books.parameter("securities.foreign_lag", trade_date)
    trace = books.trace
    trace.inputs(f"Trades of {who} in {asset} that settle on {day}", trades.select(_SHOWN))
    trace.say(f"{who} receives {show_amount(from_cents(received), asset)} from {plural(receipts, 'trade')}.")
    trace.say(f"{who} delivers {show_amount(from_cents(delivered), asset)} for {plural(deliveries, 'trade')}.")
    trace.say(f"Received less delivered is {show_amount(from_cents(received - delivered), asset)}.")
    trace.reading("A trade's amount is quantity x price, rounded half up to the cent for each trade before netting.")


def explain_withdrawal(
    books: Context,
    row: Row,
    withdrawn: pl.DataFrame,
    shortfalls: pl.DataFrame,
    positions: pl.DataFrame,
    process: int | None = None,
) -> None:
    """Follow the trade back, round by round, to the participant that was short at the cut-off.

    `process` is given under CAVALI's procedure, where a cash shortfall may wait some rounds for those in securities.
    """
    trace, found = books.trace, withdrawn.filter(trade_id=row["trade_id"], trade_date=row["trade_date"])
    if found.is_empty():
        return
    chain, steps = _traced_back(found, withdrawn, shortfalls)
    who, asset = chain[-1].select("short_participant", "short_asset").row(0)
    first = positions.filter(participant=who, asset=asset).sort("slack").row(0, named=True)
    owed, funded, granted = (show_amount(from_cents(abs(first[name])), asset) for name in ("net", "funded", "granted"))
    if process:
        trace.say(f"This is process {process} of the day's two.")
    if first["granted"]:
        trace.say(
            f"The first defaulter is {who}: it owed {owed} net and had funded {funded}, and the fund granted {granted}."
        )
    else:
        trace.say(f"The first defaulter is {who}: it owed {owed} net and had funded {funded}.")
    for text in reversed(steps):
        trace.say(text)
    books.parameter(CUT_OFFS[process or 1])
    trades = pl.concat(piece.filter(is_among(piece, pl.concat(chain))) for piece in pieces_due(books, books.today))
    trace.inputs("The trades in this chain", trades.select(_SHOWN))
    funding = deposits_today(books, SECURITIES_BOOK, future=True).filter(participant=who, asset=asset)
    trace.inputs(f"Funding of {who} that day", funding.select("file", "line", "at", *HOLDING, "amount", "source"))
    if process is None:
        trace.reading(
            "Whoever is short loses its newest trades that deliver the asset, until they make up the shortfall."
        )


def _traced_back(
    found: pl.DataFrame, withdrawn: pl.DataFrame, shortfalls: pl.DataFrame
) -> tuple[list[pl.DataFrame], list[str]]:
    """That withdrawal and each earlier one that did most to cause the last, with a sentence for each."""
    chain, steps = [], []
    legs = legs_of(withdrawn, "trade_id", "trade_date", "round")
    while found.height:
        trade = found.row(0, named=True)
        chain.append(found.head(1))
        who, asset, round = trade["short_participant"], trade["short_asset"], trade["round"]
        short = shortfalls.filter(participant=who, asset=asset, round=round)["shortfall"].item()
        text = (
            f"In round {round}, {who} was short of {show_amount(short, asset)}, so its trade {trade['trade_id']} left."
        )
        lost = legs.filter(pl.col("round") < round, pl.col("amount") > 0, participant=who, asset=asset)
        earlier = shortfalls.filter(pl.col("round") < round, participant=who, asset=asset)
        is_first_default = trade["cause"] == "default" and earlier.is_empty()
        lost = lost.clear() if is_first_default else lost.filter(pl.col("round") == pl.max("round"))
        cause = lost.sort("amount", "trade_id", descending=True).head(1)
        if cause.height:
            total = show_amount(lost.select(pl.col("amount").sum()).item(), asset)
            before, largest = cause.select("round", "trade_id").row(0)
            text += f" Round {before} had cost it {total}, with trade {largest} the largest part."
        steps.append(text)
        found = withdrawn.join(cause, on=["trade_id", "trade_date"], how="semi")
    return chain, steps


def explain_bulletin(books: Context, row: Row) -> None:
    day = books.rows(TRADES, first=row["date"], last=row["date"])
    trades = newest_first(day.filter(instrument=row["instrument"], currency=row["currency"]))
    books.trace.inputs("The day's trades, newest first", trades.select(_SHOWN))
    books.trace.say(
        f"{trades.height:,} trades add up to {trades['quantity'].sum():,} units and {trades['amount'].sum():,}."
    )
    if row["last_price"] is not None:
        books.trace.say(f"The newest trade that sets a quote was at {plain(row['last_price'])}.")
