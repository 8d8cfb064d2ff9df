"""Law 7. Every message reads as it did when it was stored."""

import re
from collections.abc import Iterator
from datetime import timedelta
from decimal import Decimal

import polars as pl

from contracts.dues import PAYMENT
from contracts.money import money, show_amount
from contracts.outbox import CALLS, FAMILIES, ORDERS
from workers.auditor.books import DUES, PAYMENTS, Books, Table
from workers.auditor.laws import Breach, differences, law
from workers.store.snapshot import stack

_OUTBOX = {family: Table("facts", segment) for segment, family in FAMILIES.items()}
_LONGEST_CLOSURE = timedelta(days=31)  # between a payment and its value date


@law(7, *_OUTBOX.values(), *PAYMENTS, *DUES, waits=False)
def nothing_sent_is_rewritten(books: Books) -> Iterator[Breach]:
    """No entry replaces the messages, payments or changes of dues that an earlier one stored."""
    for table in (*_OUTBOX.values(), *PAYMENTS, *DUES):
        for part in books.new_parts(table):
            if re.match(r"\d{9}\.", part.key) and part.first_seq != part.seq:
                text = f"Journal entry {part.seq} rewrote what entry {part.first_seq} had stored in {table.name}."
                evidence = {table.name: books.snapshot.load(part)}
                yield Breach({"segment": table.name, "key": part.key}, text, Decimal(part.rows), evidence)


@law(7, _OUTBOX[ORDERS], waits=False)
def orders_say_what_was_paid(books: Books) -> Iterator[Breach]:
    """A payment is in the bank's orders once, with the payee and the amount that were recorded."""
    first = books.first_day(_OUTBOX[ORDERS])
    parts = books.parts(_OUTBOX[ORDERS], first)
    lines = stack(books.snapshot.frames(parts, ORDERS.schema), ORDERS.schema).with_columns(amount=money("amount_cents"))
    if lines.is_empty():
        return
    since = min(lines["day"]) - _LONGEST_CLOSURE
    recorded = stack(
        (rows for each in PAYMENTS for rows in books.snapshot.frames(books.parts(each, since), PAYMENT)), PAYMENT
    )
    recorded = recorded.join(lines, on="payment_id", how="semi")
    for row in differences(["payment_id", "participant", "currency"], ordered=lines, recorded=recorded):
        id, payee, currency = row["subject"].values()
        ordered, paid = show_amount(row["ordered"], currency), show_amount(row["recorded"], currency)
        text = f"The messages for payment {id} order {ordered} for {payee}, and its record says {paid}."
        yield Breach(row["subject"], text, row["gap"], {"messages": lines, "payments": recorded}, {"payment_id": id})


@law(7, _OUTBOX[CALLS], waits=False)
def a_call_has_an_id_of_its_own(books: Books) -> Iterator[Breach]:
    """A gateway drops an id that it has seen, so a call that asks for something else is a new message."""
    new = stack(books.snapshot.frames(books.new_parts(_OUTBOX[CALLS]), CALLS.schema), CALLS.schema)
    parts = books.parts(_OUTBOX[CALLS], min(new["day"], default=None))
    calls = stack(books.snapshot.frames(parts, CALLS.schema), CALLS.schema)
    for id, count in calls.group_by("message_id").len().filter(pl.col("len") > 1).sort("message_id").rows():
        yield Breach({"message_id": id}, f"{count} calls were sent as {id}.", Decimal(count), {"messages": calls})
