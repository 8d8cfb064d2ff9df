"""The account of a call's payments and of a movement of collateral."""

from collections.abc import Mapping
from typing import Any

from contracts.money import show_amount
from contracts.reports.collateral import COLLATERAL_MOVEMENTS
from workers.runtime.toolkit.context import Context

Row = Mapping[str, Any]


def explain_call(books: Context, row: Row) -> None:
    call, securities, cash, left = (
        show_amount(row[name], row["currency"]) for name in ("call", "in_securities", "in_cash", "open")
    )
    books.trace.say(f"{call} was called on {row['date']}, to be debited on {row['debit_on']} if not met.")
    books.trace.say(
        f"{securities} has been met in securities and {cash} in cash, which leaves {left}: {row['status']}."
    )
    moved = books.published(COLLATERAL_MOVEMENTS, first=row["date"])
    books.trace.inputs("Its position's movements since", moved.filter(product=row["product"], contract=row["contract"]))


def explain_movement(books: Context, row: Row) -> None:
    way = "entered" if row["amount"] > 0 else "left"
    amount = show_amount(abs(row["amount"]), row["asset"])
    books.trace.say(f"{amount} of {row['participant']} {way} the trust for {row['contract']}: {row['reason']}.")
