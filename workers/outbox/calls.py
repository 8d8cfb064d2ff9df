"""colr.003: one for each margin call, and a follow-up when it changes, lapses or is withdrawn."""

from collections.abc import Mapping
from datetime import date
from typing import Any

import polars as pl

from contracts.money import cents
from contracts.outbox import CALLS, Wording, follow_up_id
from contracts.reports.collateral import COLLATERAL_CALLS
from workers.outbox.record import issue, issued
from workers.runtime.toolkit.context import Context

_CALL = ["day", "product", "contract"]
_KEY = [*_CALL, "participant", "currency"]
Call = Mapping[str, Any]


def issue_calls(books: Context) -> None:
    said = issued(books, CALLS)
    calls = _in_cents(books.published(COLLATERAL_CALLS))
    calls = calls.with_columns(pl.col("amount_cents") * (pl.col("status") != "lapsed"))
    last = said.unique(_KEY, keep="last").select(*_KEY, told="amount_cents", told_on="debit_on", replaces="message_id")

    both = calls.join(last, on=_KEY, how="full", coalesce=True).with_columns(
        pl.col("amount_cents", "told").fill_null(0)
    )
    has_moved = (pl.col("status") == "open") & (pl.col("debit_on") != pl.col("told_on"))
    changed = both.filter((pl.col("amount_cents") != pl.col("told")) | has_moved).sort(_KEY)
    if changed.is_empty():
        return

    newest = {_first_id(call): call["message_id"] for call in said.join(changed, on=_CALL, how="semi").to_dicts()}
    lines = []
    for call in changed.to_dicts():
        first, text = _first_id(call), _text(books, call)
        content = call["participant"], call["currency"], call["amount_cents"], text
        newest[first] = follow_up_id(first, newest[first], *content) if first in newest else first
        lines.append(_line(books, call, newest[first], text))
    issue(books, CALLS, pl.DataFrame(lines, CALLS.schema).drop("at"))


def inherit_calls(books: Context, old: Context) -> None:
    lines = [
        _line(old, call, _first_id(call), _demand(old, call["day"], call))
        for call in _in_cents(old.stored(COLLATERAL_CALLS)).to_dicts()
    ]
    issue(books, CALLS, pl.DataFrame(lines, CALLS.schema).drop("at"), Wording.RELEASED)


def _in_cents(calls: pl.DataFrame) -> pl.DataFrame:
    return calls.rename({"date": "day"}).with_columns(amount_cents=cents("call").cast(pl.Int64))


def _first_id(call: Call) -> str:
    return f"{call['day']:%Y%m%d}-{call['product'].upper()}-{call['contract']}"


def _line(books: Context, call: Call, message_id: str, text: str) -> dict[str, Any]:
    return {**call, "message_id": message_id, "valued_on": books.calendar.add(call["day"], -1), "text": text}


def _demand(books: Context, last_day: date, call: Call) -> str:
    deadline = books.moment("margins.closes", last_day)
    return f"What is not met by {deadline:%Y-%m-%d %H:%M} is debited on {call['debit_on']}."


def _text(books: Context, call: Call) -> str:
    if call["status"] == "lapsed":
        return "Its contract has ended, so nothing more is due under it."
    if not call["amount_cents"]:
        return "The call is withdrawn."
    demand = _demand(books, books.calendar.add(call["debit_on"], -books.parameter("margins.debit_lag")), call)
    met = call["call"] - call["open"]
    return f"Of this, {met} has been met. {demand}" if call["replaces"] and met else demand
