"""The penalty for causing withdrawals from the first process (Cap. VII, art. 7, 3.1.1). It is billed, not netted."""

from fractions import Fraction

import polars as pl

from contracts.accounts import ADJUSTMENTS, PENALTIES, SECURITIES
from contracts.money import plain, round_half_up, show_amount
from contracts.reports.cavali import WITHDRAWAL_PENALTIES
from workers.runtime.toolkit.adjustments import Debt, note_debts
from workers.runtime.toolkit.context import Context
from workers.store.ledger import Account


def bill_penalties(books: Context, withdrawn: pl.DataFrame) -> None:
    """A participant that was only knocked on pays none."""
    caused, percent = withdrawn.filter(cause="default"), books.parameter("cavali.penalty")
    totals = caused.group_by("short_participant", "currency").agg(pl.len(), pl.sum("amount"))
    rows, debts = [], []
    for participant, currency, count, amount in totals.sort("short_participant", "currency").iter_rows():
        penalty = round_half_up(Fraction(amount) * Fraction(percent) / 100)
        if not penalty:
            continue
        id = f"penalty-{books.today:%Y%m%d}-{participant}-{currency}"
        accounts = Account(ADJUSTMENTS, participant, id), Account(PENALTIES)
        books.ledger.transfer(SECURITIES, "penalty for withdrawals", *accounts, currency, penalty, id)
        debts.append(Debt(participant, None, currency, penalty, SECURITIES, ADJUSTMENTS, id))
        figures = {"trades": count, "withdrawn": amount, "penalty": penalty, "adjustment_id": id}
        rows.append({"settlement_date": books.today, "participant": participant, "currency": currency} | figures)
        billed, base = show_amount(penalty, currency), show_amount(amount, currency)
        text = f"You are billed a penalty of {billed} for causing withdrawals of {base} from the first process."
        books.notify(participant, "penalty", text)
        if (row := books.trace.focus(WITHDRAWAL_PENALTIES)) and row["adjustment_id"] == id:
            books.trace.say(f"{participant} is billed {plain(percent)}% of {base}, which is {billed}.")
            own = caused.filter(short_participant=participant, currency=currency)
            books.trace.inputs(
                "The trades that its shortfall took out",
                own.select("trade_id", "instrument", "buyer", "seller", "amount"),
            )
    books.publish(WITHDRAWAL_PENALTIES, rows, key=books.today)
    note_debts(books, debts, "trades were withdrawn from the first process")
