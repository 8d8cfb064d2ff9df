"""Law 2. Every payment answers a due, and falls on a business day. What was paid beyond its due is owed back."""

from collections.abc import Iterator

import polars as pl

from contracts.accounts import OUTSIDE
from contracts.causes import GROUNDS, Settled
from contracts.dues import DUE, Change
from contracts.money import show_amount
from workers.auditor.books import DUES, IS_STATED, LEDGERS, PAYMENTS, Books, configuration_of, is_cash
from workers.auditor.laws import Breach, by_participant, differences, law, sums
from workers.store.snapshot import Snapshot

_DUE = ["book", *DUE]
_IS_PAID = pl.col("change") == Change.PAID.value
_OPENS = pl.when(IS_STATED).then("amount").otherwise(-pl.col("amount"))  # what a change adds to what is open


@law(2, *PAYMENTS, *DUES, waits=False)
def payments_answer_dues(books: Books) -> Iterator[Breach]:
    """Each order to the bank is recorded once against a due of its payee, and no cash is marked paid without one."""
    ordered = books.new_payments.with_columns(asset="currency")
    marked = by_participant(books.new_movements.filter(_IS_PAID, is_cash())).rename({"reference": "payment_id"})
    for row in differences(["payment_id", "participant", "asset"], ordered=ordered, marked=marked):
        id, payee, asset = row["subject"].values()
        paid, due = show_amount(row["ordered"], asset), show_amount(row["marked"], asset)
        text = f"Payment {id} orders {paid} for {payee}, and answers dues of {due}."
        yield Breach(row["subject"], text, row["gap"], {"payments": ordered, "dues": marked}, {"payment_id": id})


@law(2, *PAYMENTS, waits=False)
def payments_leave_the_ledger(books: Books) -> Iterator[Breach]:
    """The entry that orders a payment takes at least that much out of the books for its payee."""
    ordered = books.new_payments.with_columns(asset="currency")
    left = books.new_postings.filter(pl.col("amount") > 0, account=OUTSIDE)
    left = left.join(ordered, on="seq", how="semi")
    ordered = ordered.filter(pl.col("seq") > books.snapshot.database.inherited_through)
    key = ["seq", "book", "participant", "asset"]
    for row in sums(key, pl.col("ordered") <= pl.col("left"), ordered=ordered, left=left):
        payee, asset = row["participant"], row["asset"]
        paid, taken = show_amount(row["ordered"], asset), show_amount(row["left"], asset)
        yield Breach(
            row["subject"],
            f"The bank is told to pay {payee} {paid}, and {taken} left the ledger.",
            row["ordered"] - row["left"],
            {"payments": ordered, "ledger": left},
            {"seq": row["seq"], "participant": payee, "currency": asset},
        )


@law(2, *DUES, waits=False)
def nothing_is_paid_beyond_its_due(books: Books) -> Iterator[Breach]:
    """No entry pays or delivers more than is open."""
    moved = books.new_movements
    before = books.earlier.open_dues.select(*_DUE, seq=pl.lit(0, pl.Int64), opens="amount", paid=pl.col("amount") * 0)
    changes = moved.select(*_DUE, "seq", opens=_OPENS, paid=pl.col("amount") * _IS_PAID.cast(pl.Int8))
    entries = pl.concat([before, changes], how="vertical_relaxed").lazy().group_by(*_DUE, "seq").sum().sort("seq")
    entries = entries.with_columns(open=pl.col("opens").cum_sum().over(_DUE))
    is_old = pl.col("seq") <= books.snapshot.database.inherited_through  # its causes are only as good as its memos
    of_the_payee = pl.col("open").sum().over("seq", "book", "debtor", "creditor", "asset")
    is_beyond = [open.sign() * pl.col("paid").sign() < 0 for open in (pl.col("open"), of_the_payee)]
    overpaid = entries.filter(is_beyond[0], ~is_old | is_beyond[1]).collect(engine="in-memory")
    for row in overpaid.sort("seq", *_DUE).iter_rows(named=True):
        payee, cause, asset = row["creditor"] or row["debtor"], row["cause"], row["asset"]
        beyond = min(abs(row["open"]), abs(row["paid"]))
        yield Breach(
            {name: row[name] for name in _DUE},
            f"{payee} was paid {show_amount(beyond, asset)} more than was open for {cause}.",
            beyond,
            {"dues": moved},
            {"seq": row["seq"], "cause": cause, "participant": payee, "currency": asset},
        )


@law(2, *PAYMENTS, waits=False)
def payments_fall_on_business_days(books: Books) -> Iterator[Breach]:
    """A value date was open by the calendar of the moment of the order, and is not before that order."""
    payments, calendar = books.new_payments, books.config.calendar
    closed = [day for day in payments["value_date"].unique() if not calendar.is_business_day(day)]
    is_doubtful = pl.col("value_date").is_in(pl.Series(closed, dtype=pl.Date).implode())
    for row in payments.filter(is_doubtful | (pl.col("value_date") < pl.col("day"))).iter_rows(named=True):
        is_stored = row["seq"] <= books.snapshot.seq
        then = configuration_of(Snapshot(books.snapshot.database, row["seq"])).calendar if is_stored else calendar
        id, day, payee = row["payment_id"], row["value_date"], row["participant"]
        if day < row["day"] or not then.is_business_day(day):
            amount = show_amount(row["amount"], row["currency"])
            text = f"Payment {id} of {amount} to {payee} is for {day}, when the bank cannot make it."
            yield Breach({"payment_id": id}, text, row["amount"], {"payments": payments}, {"payment_id": id})


@law(2, *DUES, *LEDGERS, waits=False)
def overpayments_are_owed_back(books: Books) -> Iterator[Breach]:
    """What the house has paid beyond its due is an adjustment. A waiver forgives only what is unpaid."""
    standing = books.open_dues
    for row in standing.iter_rows(named=True):
        cause, subject = row["cause"], {name: row[name] for name in _DUE}
        party, amount = row["creditor"] or row["debtor"], show_amount(abs(row["amount"]), row["asset"])
        is_paid_out = GROUNDS[cause.partition("/")[0]].settled is Settled.PAID_OUT
        if row["amount"] * row["waived"] < 0:
            text = f"{amount} of {cause} was waived and never paid, yet it is owed back to {row['debtor'] or party}."
            yield Breach(subject, text, row["amount"], {"dues": standing}, {"cause": cause})
        elif row["amount"] < 0 and is_paid_out and row["adjustment_id"] is None:
            text = f"{party} was paid {amount} beyond what is due for {cause}, and is not asked for it."
            yield Breach(subject, text, row["amount"], {"dues": standing})


@law(2, *DUES, waits=False)
def open_is_due_less_paid_less_waived(books: Books) -> Iterator[Breach]:
    """What stands open of each due is what its changes add up to."""
    changes = [books.earlier.open_dues, books.new_movements.with_columns(amount=_OPENS)]
    for row in differences(_DUE, listed=books.open_dues, left=changes):
        cause, asset = row["cause"], row["asset"]
        listed, left = show_amount(row["listed"], asset), show_amount(row["left"], asset)
        text = f"{listed} stands open for {cause}, and its changes come to {left}."
        yield Breach(row["subject"], text, row["gap"], {"dues": books.new_movements}, {"cause": cause})
