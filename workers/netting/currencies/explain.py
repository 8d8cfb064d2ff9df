"""The accounts that the currency cycles give of their figures."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from contracts.kinds.fx import FX_TRADES, NOMINATIONS
from contracts.kinds.trading import FUNDING
from contracts.money import show_amount
from contracts.reports.fx import FX_FAILED_TRADES, FX_SHORTFALLS, FX_WITHDRAWALS
from contracts.wording import plural
from workers.netting.currencies.bilateral import bilateral_positions, payments_of
from workers.netting.currencies.steps.day import BOOK, CYCLES, TRADE_KEY, cut_off, deposits, settled_trades
from workers.runtime.toolkit.context import Context

Row = Mapping[str, Any]
_SHOWN = ["file", "line", *TRADE_KEY, "time", "buyer", "seller", "fx_currency", "quantity", "price", "amount", "feed"]
_RULES = {
    "not_nominated": "it had not nominated trade {}, which is in a set where it owed that currency",
    "trade_order": "trade {} was among its newest that pay that currency",
}


def explain_position(books: Context, row: Row, trades: pl.DataFrame) -> None:
    payer, receiver, currency = row["payer"], row["receiver"], row["currency"]
    payments = payments_of(trades.filter(feed=row["feed"]), *TRADE_KEY).filter(currency=currency)
    ways = [payments.filter(payer=payer, receiver=receiver), payments.filter(payer=receiver, receiver=payer)]
    for who, way in zip((payer, receiver), ways, strict=True):
        total = show_amount(way.select(pl.col("amount").sum()).item(), currency)
        books.trace.say(f"In their set of feed {row['feed']}, {who} pays {total} for {plural(way.height, 'trade')}.")
    books.trace.say(f"The difference is {show_amount(row['amount'], currency)}, which {payer} owes.")
    rows = books.rows(FX_TRADES, _SHOWN, due=row["settlement_date"], future=True)
    books.trace.inputs("The trades", rows.join(pl.concat(ways), on=TRADE_KEY, how="semi", maintain_order="left"))
    books.trace.reading("Each countervalue is rounded half up to the cent before netting. Feeds are netted apart.")


def explain_shortfall(books: Context, row: Row, trades: pl.DataFrame, withdrawn: pl.DataFrame) -> None:
    who, currency = row["participant"], row["currency"]
    still_in = trades.join(withdrawn.filter(pl.col("round") < row["round"]), on=TRADE_KEY, how="anti")
    debits = bilateral_positions(still_in).filter(payer=who, currency=currency)
    needs, had = (show_amount(amount, currency) for amount in (row["needs"], row["needs"] - row["shortfall"]))
    books.trace.say(f"In round {row['round']}, the debit positions of {who} added up to {needs}, and it had {had}.")
    books.trace.inputs("Its debit positions", debits)
    own = deposits(books).filter(participant=who, asset=currency)
    books.trace.inputs("Its deposits that day", own.select("file", "line", "at", "amount"))


def explain_trade(books: Context, row: Row) -> None:
    """Cycle by cycle: why the trade left, followed back to the participant that was short at the cut-off."""
    trace, day, this = books.trace, row["settlement_date"], {name: row[name] for name in TRADE_KEY}
    rows = books.rows(FX_TRADES, [*_SHOWN, "status"], due=day, future=True, cancelled=True)
    chain = [rows.filter(**this).select(TRADE_KEY)]
    for feed, status in rows.filter(**this).select("feed", "status").iter_rows():
        if status == "cancelled":
            trace.say("The venue cancelled it.")
        else:
            trace.say(f"It joined feed {feed} of {day}, which closes at {books.moment(f'fx.feed_{feed}', day):%H:%M}.")
    withdrawn, shortfalls = (books.stored(each, first=day, last=day) for each in (FX_WITHDRAWALS, FX_SHORTFALLS))
    short: set[tuple[str, str]] = set()
    for left in withdrawn.filter(**this).sort("cycle").iter_rows(named=True):
        cycle = left["cycle"]
        links = _links(left, withdrawn.filter(cycle=cycle), shortfalls.filter(cycle=cycle))
        _say_chain(books, links, shortfalls.filter(cycle=cycle))
        trace.say("So it failed." if cycle == CYCLES[-1] else f"So it rolled on to cycle {cycle + 1}.")
        short |= {(link["short_participant"], link["short_currency"]) for link in links}
        chain.append(pl.DataFrame(links).select(TRADE_KEY))
        trace.reading("A participant needs the sum of its debit positions; credits from other sets do not count.")
    for cycle in settled_trades(books, day, day).filter(**this)["cycle"]:
        trace.say(f"It settled with its set in cycle {cycle}, at {cut_off(books, cycle, day):%H:%M}.")
    for failed in books.stored(FX_FAILED_TRADES, day).filter(**this).drop_nulls("resolved_at").iter_rows(named=True):
        trace.say(f"At {failed['resolved_at']:%Y-%m-%d %H:%M} it became {failed['status']} ({failed['resolution']}).")
    trace.inputs("The trades in this account", rows.join(pl.concat(chain), on=TRADE_KEY, how="semi").sort("line"))
    funding = books.rows(FUNDING, first=day, last=day, future=True).filter(service=BOOK)
    nominations = books.rows(NOMINATIONS, first=day, last=day, future=True)
    for who, currency in sorted(short):
        own = funding.filter(participant=who, asset=currency)
        trace.inputs(f"Deposits of {who} in {currency}", own.select("file", "line", "at", "amount"))
    for who in sorted({who for who, _ in short}):
        trace.inputs(f"Nominations of {who}", nominations.filter(participant=who))


def _links(left: Row, withdrawn: pl.DataFrame, shortfalls: pl.DataFrame) -> list[Row]:
    """The withdrawals that led to this one, earliest first. Each cost the next one's payer a receipt that it needed."""
    links, payments = [left], payments_of(withdrawn, *TRADE_KEY, "round")
    while True:
        earliest = links[0]
        who, currency, began = earliest["short_participant"], earliest["short_currency"], earliest["round"]
        rounds = set(shortfalls.filter(participant=who, currency=currency)["round"])
        if 1 in rounds:
            return links
        while began - 1 in rounds:
            began -= 1
        lost = payments.filter(receiver=who, currency=currency, round=began - 1)
        largest = lost.sort("amount", "trade_id", descending=True).head(1)
        links.insert(0, withdrawn.join(largest, on=TRADE_KEY, how="semi").row(0, named=True))


def _say_chain(books: Context, links: list[Row], shortfalls: pl.DataFrame) -> None:
    first = links[0]
    who, currency, cycle = first["short_participant"], first["short_currency"], first["cycle"]
    needs, lacks = shortfalls.filter(participant=who, currency=currency, round=1).select("needs", "shortfall").row(0)
    books.trace.say(
        f"Cycle {cycle}, {cut_off(books, cycle, first['settlement_date']):%H:%M}. The first defaulter is {who}: "
        f"it needed {show_amount(needs, currency)} and had {show_amount(needs - lacks, currency)}."
    )
    for before, link in zip([None, *links], links, strict=False):
        who, currency = link["short_participant"], link["short_currency"]
        lacks = shortfalls.filter(participant=who, currency=currency, round=link["round"])["shortfall"].item()
        through = f", having lost what trade {before['trade_id']} was to bring it" if before else ""
        books.trace.say(
            f"In round {link['round']}, {who} was short of {show_amount(lacks, currency)}{through}; "
            f"{_RULES[link['rule']].format(link['trade_id'])}."
        )
