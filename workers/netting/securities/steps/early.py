"""Requests for early settlement: their checks, who is told of them, and where each stands (Cap. VII, art. 7, 3.1)."""

from collections.abc import Mapping
from datetime import date
from typing import Any

import polars as pl

from contracts.bonds.schedule import coupons
from contracts.bonds.terms import with_bond_terms
from contracts.kinds.cavali import EARLY_SETTLEMENTS
from contracts.kinds.trading import SETTLERS, TRADE_KEY
from contracts.lifecycles import EARLY_REQUEST
from contracts.reports.cavali import EARLY_TRADES
from workers.netting.securities.early import ASKED_FROM, BROKERS, all_have_asked
from workers.netting.securities.steps.choices import has_line, named_trades, own_trades, refuse_unless_named
from workers.netting.securities.steps.instructions import last_chance
from workers.runtime.toolkit.bonds import listed_bonds
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import Flow
from workers.runtime.toolkit.intake_context import IntakeContext, refuse
from workers.runtime.toolkit.registry import admit, step, view

REQUESTS = Flow("early_requests", "securities", "Requests for early settlement", on_rows=(EARLY_SETTLEMENTS,))
_PARTIES = [*BROKERS, *SETTLERS]


@admit(EARLY_SETTLEMENTS)
def check_request(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    trades = own_trades(books, rows).join(rows.select("line", since=ASKED_FROM), on="line")
    rows = refuse_unless_named(rows, trades)
    rows = refuse(rows, pl.col("at").dt.date() < pl.col("trade_date"), "at", "it is before the trade date")
    late = trades.filter(pl.col("since") > last_chance(books, trades))
    reason = "no process is left before the trade's agreed day"
    rows = refuse(rows, has_line(late) & ~EARLY_SETTLEMENTS.is_cancelled(), "settle_on", reason)
    bonds = with_bond_terms(trades.filter("debt"), "trade_date", listed_bonds(books)).filter(pl.col("fault").is_null())
    crossing = [bond["line"] for bond in bonds.iter_rows(named=True) if _crosses_a_record_date(books, bond)]
    reason = "its buyer would become a holder of record for a payment that its amount does not include"
    return refuse(rows, pl.col("line").is_in(crossing), "settle_on", reason)


def _crosses_a_record_date(books: Context, bond: Mapping[str, Any]) -> bool:
    early: date = bond["since"].date()
    record_dates = (
        books.calendar.add(day, -books.parameter("bonds.record_days", day)) for day, _ in coupons(bond, early)
    )
    return any(early <= day < bond["due_date"] for day in record_dates)


def _requested(books: Context, requests: pl.DataFrame) -> pl.DataFrame:
    """The trades that those requests name, with their `status`."""
    trades = named_trades(books, requests)
    if trades.is_empty():
        return trades.with_columns(status=pl.lit(None, pl.String))
    is_agreed = pl.col("brought_forward").is_not_null() & (pl.col("settlement_date") < pl.col("due_date"))
    have_asked = pl.lit(all_have_asked(trades, requests, _PARTIES)).is_not_null()
    has_lapsed = last_chance(books, trades) < books.now
    status = (
        pl.when(is_agreed & (have_asked | (pl.col("brought_forward") <= books.now)))
        .then(pl.lit(EARLY_REQUEST.after(EARLY_REQUEST.first, "agree")))
        .when(has_lapsed)
        .then(pl.lit(EARLY_REQUEST.after(EARLY_REQUEST.first, "lapse")))
        .otherwise(pl.lit(EARLY_REQUEST.first))
    )
    return trades.with_columns(status=status)


@step(REQUESTS)
def tell_of_requests(books: Context) -> None:
    new = books.new_rows(EARLY_SETTLEMENTS)
    if new.is_empty():
        return
    requests = books.rows(EARLY_SETTLEMENTS, first=new.select(pl.min("trade_date")).item())
    requests = requests.join(new, on=TRADE_KEY, how="semi")
    asked = set(requests.select(*TRADE_KEY, "participant").rows())
    for trade in _requested(books, requests).iter_rows(named=True):
        id, day = trade["trade_id"], trade["trade_date"]
        for party in sorted({trade[name] for name in _PARTIES} - {None}):
            if trade["status"] == "agreed":
                text = f"Trade {id} of {day} settles early, on {trade['settlement_date']}."
                books.notify(party, "early_settlement", text)
            elif (day, id, party) not in asked:
                text = f"Another party asks to settle trade {id} of {day} early. To agree, ask for that too."
                books.notify(party, "early_requested", text)


@view(EARLY_TRADES)
def early_trades(books: Context) -> pl.DataFrame:
    if not books.has_rows(EARLY_SETTLEMENTS):
        return EARLY_TRADES.conform([])
    requests = books.rows(EARLY_SETTLEMENTS).filter(pl.col("effective") <= books.now)
    trades = _requested(books, requests)
    sides = trades.unpivot(
        _PARTIES, index=[*TRADE_KEY, "status", "due_date", "settlement_date"], value_name="participant"
    )
    asked = requests.group_by(*TRADE_KEY, "participant").agg(asked_at=pl.min("effective"))
    sides = sides.drop("variable").drop_nulls("participant").unique()
    if row := books.trace.focus(EARLY_TRADES):
        books.trace.say(f"It was agreed for {row['due_date']}, and is in the cycle of {row['settlement_date']}.")
        books.trace.inputs("The requests", requests.filter(**{name: row[name] for name in TRADE_KEY}))
        books.trace.reading("A trade settles early once both brokers have asked, and whoever settles for either.")
    return sides.join(asked, on=[*TRADE_KEY, "participant"], how="left")
