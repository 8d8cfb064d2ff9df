"""Tells a default's story, and works out its account (Reglamento de Operaciones en Rueda de Bolsa, art. 49)."""

from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from typing import Any

import polars as pl

from contracts.money import ZERO, show_amount
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.late_interest import interest_series

Row = Mapping[str, Any]


def explain_default(books: Context, row: Row, shares: pl.DataFrame, unpaid: Decimal) -> None:
    trace, day = books.trace, row["settlement_date"]
    if row["side"] == "buy":
        trace.say(f"It left the second process of {day} because its buyer lacked cash.")
    else:
        trace.say(f"It left the second process of {day} because its seller lacked the securities.")
    books.parameter("cavali.choice_deadline", day)
    trace.say(
        f"The affected party had until {row['choose_by']:%Y-%m-%d %H:%M} to choose; silence means forced execution."
    )
    if row["extended_until"]:
        trace.say(f"With that party's consent, its delivery was extended to {row['extended_until']:%Y-%m-%d %H:%M}.")
    if shares.height:
        trace.say(f"Of its {row['quantity']:,}, {row['executed']:,} have been executed.")
        shown = ("at", "execution_id", "defaulter", "affected", "quantity", "price", "amount", "commission")
        trace.inputs("Its shares of executions", shares.select(shown))
    if row["pay_by"]:
        _explain_account(books, row, unpaid, shares.select(pl.max("at")).item().date())
    trace.say(f"It is now {row['status']}.")


def _explain_account(books: Context, row: Row, unpaid: Decimal, executed_on: date) -> None:
    trace, currency = books.trace, row["currency"]
    figures = ("replacement", "commission", "interest", "owed", "excess")
    replacement, commission, interest, owed, excess = (show_amount(row[name] or ZERO, currency) for name in figures)
    if row["side"] == "buy":
        trace.say(f"Selling the securities brought {replacement}, and the commission was {commission}.")
    else:
        trace.say(f"Buying the securities cost {replacement}, and the commission was {commission}.")
    if row["interest"] is not None:
        books.parameter("fund.interest_year")
        trace.say(
            f"Interest on the agreed amount, from {row['settlement_date']} to {row['pay_by'].date()}, is {interest}."
        )
        series = interest_series(books, currency)
        trace.inputs(f"The {series} at the execution", books.rates.row(series, executed_on))
    if row["excess"]:
        trace.say(f"Against the agreed amount, that leaves an excess of {excess} for the defaulter.")
    else:
        trace.say(
            f"Against the agreed amount, that leaves {owed} to pay. Still unpaid: {show_amount(unpaid, currency)}."
        )
