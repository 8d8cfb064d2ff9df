"""The penalty for causing withdrawals from the first process (Cap. VII, art. 7, 3.1.1). It is billed, not netted."""

from datetime import date
from fractions import Fraction

import polars as pl

from contracts.accounts import PENALTIES, SECURITIES
from contracts.causes import PENALTY, own_adjustment_id
from contracts.dues import Due
from contracts.kinds.trading import TRADE_KEY
from contracts.money import ZERO, plain, round_half_up, show_amount
from contracts.reports.cavali import WITHDRAWAL_PENALTIES
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.dues import owe
from workers.runtime.toolkit.settlement_day import pieces_due, put_off
from workers.store.ledger import Account


def bill_penalties(books: Context, withdrawn: pl.DataFrame, day: date) -> None:
    """A participant that was only knocked on pays none. What has been billed for that day already is put right."""
    caused, percent = withdrawn.filter(cause="default"), books.parameter("cavali.penalty", day)
    totals = caused.group_by("short_participant", "currency").agg(pl.len(), pl.sum("amount"))
    bases = {(participant, currency): (count, amount) for participant, currency, count, amount in totals.iter_rows()}
    earlier = books.stored(WITHDRAWAL_PENALTIES, day).select("participant", "currency", "penalty")
    billed = {(participant, currency): penalty for participant, currency, penalty in earlier.iter_rows()}
    rows = []
    for participant, currency in sorted(bases.keys() | billed.keys()):
        count, amount = bases.get((participant, currency), (0, ZERO))
        penalty, before = (
            round_half_up(Fraction(amount) * Fraction(percent) / 100),
            billed.get((participant, currency), ZERO),
        )
        due = Due(PENALTY.of(day, currency, participant), participant, None, currency)
        id = own_adjustment_id(due.cause)
        shown, base = show_amount(penalty, currency), show_amount(amount, currency)
        if penalty != before:
            memo, reason = "penalty for withdrawals", "trades were withdrawn from the first process"
            owe(books, SECURITIES, {due: penalty - before}, memo, reason, Account(PENALTIES), reference=id)
            text = f"You are billed a penalty of {shown} for causing withdrawals of {base} from the first process."
            books.notify(participant, "penalty", f"{text} That replaces the earlier bill." if before else text)
        if not penalty:
            continue
        figures = {"trades": count, "withdrawn": amount, "penalty": penalty, "adjustment_id": id}
        rows.append({"settlement_date": day, "participant": participant, "currency": currency} | figures)
        row = books.trace.focus(WITHDRAWAL_PENALTIES)
        if row and row["adjustment_id"] == id:
            books.trace.say(f"{participant} is billed {plain(percent)}% of {base}, which is {shown}.")
            own = caused.filter(short_participant=participant, currency=currency)
            books.trace.inputs(
                "The trades that its shortfall took out",
                own.select("trade_id", "instrument", "buyer", "seller", "amount"),
            )
    books.publish(WITHDRAWAL_PENALTIES, rows, key=day)


def bill_penalties_again(books: Context, corrected: pl.DataFrame) -> None:
    """The withdrawals stand, and are billed at their trades' amounts as they are now.

    A cancelled trade costs none. Nor does one whose short side has proved to be another's, which was never tested.
    """
    billed_days = books.snapshot.parts("report", WITHDRAWAL_PENALTIES.name)
    terms = ["buyer", "seller", "amount", "currency"]
    for day in corrected["settlement_date"].unique().sort():
        if str(day) in billed_days:
            withdrawn = put_off(books, day).with_columns(is_sellers=pl.col("short_asset") == pl.col("instrument"))
            pieces = pieces_due(books, day, [*TRADE_KEY, *terms])
            trades = pl.concat(withdrawn.drop(terms).join(piece, on=TRADE_KEY) for piece in pieces)
            is_still_its = pl.col("short_participant") == pl.when("is_sellers").then("seller").otherwise("buyer")
            bill_penalties(books, trades.filter(is_still_its).sort(TRADE_KEY), day)
