"""Law 4, second part. An issuer has paid each event once, on what is outstanding."""

from collections.abc import Iterator
from datetime import date
from fractions import Fraction

import polars as pl

from contracts.accounts import MARGIN, REGISTER
from contracts.causes import BOND_EVENT, Cause
from contracts.kinds.bonds import AMORTISATIONS, BOND_CALLS, HOLDINGS
from contracts.kinds.reference import INSTRUMENTS
from contracts.money import CENT, round_half_up, show_amount
from contracts.reports.corrections import RESTATEMENTS
from workers.auditor import inherited
from workers.auditor.bonds import listed_bonds
from workers.auditor.books import IS_STATED, Books, dues, is_cash, ledger
from workers.auditor.laws import Breach, by_participant, law, sums, total
from workers.auditor.register import held_on, is_paid, issued

_SOURCES = (HOLDINGS, INSTRUMENTS, AMORTISATIONS, BOND_CALLS, dues(REGISTER), ledger(REGISTER), ledger(MARGIN))


@law(4, *_SOURCES)
def issuers_pay_each_event_once(books: Books) -> Iterator[Breach]:
    """A coupon, an instalment, a redemption or a call costs its rate times what was outstanding at the record date."""
    start, today, calendar = books.progress.start, books.progress.today, books.config.calendar
    if start is None or not books.parts(ledger(REGISTER)):
        return
    first = max(start, calendar.first_due_on(max(start, min(books.first_day(*_SOURCES) or start, books.day_of_since))))
    events = [(code, event) for code, bond in listed_bonds(books).items() for event in bond.events(first, today)]
    if not events:
        return
    changes = issued(books)
    stated = by_participant(books.movements(first, REGISTER).filter(IS_STATED, is_cash()))
    to_the_trust = inherited.principal_paid_to_the_trust(books.postings(first, MARGIN))
    for code, (event, day, rate) in events:
        cause, record_date = BOND_EVENT.of(event, day, code), calendar.add(day, -1)
        by_then = (pl.col("asset") == code) & (pl.col("day") <= record_date)
        sources = changes.filter(by_then)
        to_holders = stated.filter(pl.col("cause").str.ends_with(cause.removeprefix(BOND_EVENT.name)))
        if rate is None or sources.is_empty() or not (to_holders.height or is_paid(books, day)):
            continue
        in_trust = to_the_trust.filter(pl.col("day").is_between(day, calendar.following(day)), instrument=code)
        in_trust = in_trust.filter(event != "coupon")
        outstanding = total(sources) - total(held_on(books, record_date, f"{code}-P"))
        due = round_half_up(rate * Fraction(outstanding))
        paid = total(to_holders) + total(in_trust)
        if abs(paid - due) > CENT * (to_holders.height + in_trust.height):
            face = show_amount(outstanding, code)
            yield Breach(
                {"cause": cause},
                f"The issuer is charged {paid:,} for {cause}, and owes {due:,} on the {face} outstanding.",
                paid - due,
                {"dues": to_holders, "ledger": in_trust, "outstanding": sources},
                {"cause": cause},
            )


@law(4, dues(REGISTER), waits=False)
def coupons_go_to_the_holders_of_record(books: Books) -> Iterator[Breach]:
    """A coupon is shared as the register stood at the end of the business day before it (1.16)."""
    is_coupon = pl.col("cause").str.starts_with(f"{BOND_EVENT.name}/coupon/")
    stated = books.new_movements.filter(is_coupon, IS_STATED, pl.col("seq") > books.snapshot.database.inherited_through)
    for (cause,), shares in stated.group_by("cause", maintain_order=True):
        _, due_date, code = BOND_EVENT.key_of(Cause(str(cause)))
        seq, record_date = shares["seq"][0], books.config.calendar.add(date.fromisoformat(due_date), -1)
        is_as_first_paid = shares["seq"].n_unique() == 1 and books.new_payments.filter(cause=cause, seq=seq).height
        if not is_as_first_paid or books.parts(RESTATEMENTS, record_date):
            continue  # a correction has since changed who held it
        held = held_on(books, record_date, code).filter(pl.col("amount") > 0).with_columns(creditor="participant")
        if held.is_empty():
            continue
        rate = Fraction(total(shares)) / Fraction(total(held))
        earned = held.with_columns(amount=pl.Series([round_half_up(rate * Fraction(each)) for each in held["amount"]]))
        rounding = CENT * shares.height
        for row in sums(
            ["creditor", "holder"], (pl.col("due") - pl.col("earned")).abs() <= rounding, due=shares, earned=earned
        ):
            party, holder, due, fair = row["creditor"], row["holder"], row["due"], row["earned"]
            text = f"{holder} of {party} is due {due:,} for {cause}, and its holding earned {fair:,}."
            subject, payments = {"cause": cause} | row["subject"], {"cause": cause, "participant": party}
            yield Breach(subject, text, due - fair, {"dues": shares, "custody": held}, payments)
