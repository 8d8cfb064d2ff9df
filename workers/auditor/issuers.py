"""Law 4, second part. An issuer has paid each event once, on what is outstanding."""

from collections.abc import Iterator
from fractions import Fraction

import polars as pl

from contracts.accounts import MARGIN, REGISTER
from contracts.causes import BOND_EVENT
from contracts.kinds.bonds import AMORTISATIONS, BOND_CALLS, HOLDINGS
from contracts.kinds.reference import INSTRUMENTS
from contracts.money import CENT, round_half_up, show_amount
from workers.auditor import inherited
from workers.auditor.bonds import listed_bonds
from workers.auditor.books import IS_STATED, Books, dues, is_cash, ledger
from workers.auditor.laws import Breach, by_participant, law, total
from workers.auditor.register import held_on, is_paid, issued

_SOURCES = (HOLDINGS, INSTRUMENTS, AMORTISATIONS, BOND_CALLS, dues(REGISTER), ledger(REGISTER), ledger(MARGIN))


@law(4, *_SOURCES)
def issuers_pay_each_event_once(books: Books) -> Iterator[Breach]:
    """A coupon, an instalment, a redemption or a call costs its rate times what was outstanding at the record date."""
    start, today, calendar = books.progress.start, books.progress.today, books.config.calendar
    if start is None or not books.parts(ledger(REGISTER)):
        return
    first = max(start, calendar.first_due_on(max(start, books.first_day(*_SOURCES) or start)))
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
