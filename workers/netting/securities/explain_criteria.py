"""Names the criterion that took a trade out of one of CAVALI's processes (Cap. VII, art. 7, 3.1.1)."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from contracts.money import plain, show_amount
from workers.netting.securities.criteria import IN_TABLE, PRICE_ROSE
from workers.runtime.toolkit.context import Context

Row = Mapping[str, Any]


def explain_criterion(
    books: Context, row: Row, withdrawn: pl.DataFrame, choices: pl.DataFrame, closes: pl.DataFrame
) -> None:
    trace = books.trace
    for trade in withdrawn.filter(trade_id=row["trade_id"], trade_date=row["trade_date"]).head(1).to_dicts():
        who = trade["short_participant"]
        if trade["criterion"] == "chosen":
            trace.say(f"{who} had chosen this trade, and a participant's own choices go first (art. 7, 3.1.1).")
            trace.inputs("Its choice", choices.filter(participant=who, trade_id=trade["trade_id"]))
        elif trade["short_asset"] != trade["currency"]:
            trace.say(f"{who} lacked securities and had no choice of its own left, so it lost its newest sales.")
        else:
            _explain_purchase(books, trade, closes)
        trace.reading("Securities are looked at first, and cash only once nobody is short of them.")


def _explain_purchase(books: Context, trade: Row, closes: pl.DataFrame) -> None:
    trace, who, instrument = books.trace, trade["short_participant"], trade["instrument"]
    if trade["criterion"] == "harmless":
        amount = show_amount(trade["amount"], trade["currency"])
        trace.say(f"Criterion (a) took it from {who}: without its {amount}, the seller still owed nothing net.")
    else:
        trace.say(f"{who} had no purchase left that could go without the seller owing, so criterion (a) gave none.")
    if trade["cash_rank"] & IN_TABLE:
        trace.say(f"By criterion (b), it went early among those of {who}: {instrument} is in the reference table.")
    if trade["cash_rank"] & PRICE_ROSE:
        close, price = plain(closes.filter(instrument=instrument)["close"][0]), plain(trade["price"])
        trace.say(
            f"By criterion (c), it went early among those of {who}: its price, {price}, is below the close, {close}."
        )
    trace.say(f"By criterion (d), it was the newest of its kind that {who} had left.")
    trace.reading("Criteria (b) to (d) put in order first the purchases that meet (a), and then the others.")
