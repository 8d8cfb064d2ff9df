"""Derives the dues and payments of books of format versions 1 and 2, which kept only postings.

It is the one place that learns what a payment or a debt was from its memo. The earlier entries are not touched.
"""

from contracts.dues import Change, Movement
from contracts.money import ZERO
from workers.runtime.toolkit.context import DERIVE_RECORDS, Context
from workers.runtime.toolkit.dues import differences, summed
from workers.runtime.upgrading import natures as natures
from workers.runtime.upgrading.adjustments import named_debts, unnamed_debts
from workers.runtime.upgrading.collateral import keep_principal_received
from workers.runtime.upgrading.old_books import OldBooks
from workers.runtime.upgrading.payments import dues_of_rules, payments_made


def derive_records(books: Context) -> None:
    old = OldBooks(books)
    payments, paid = payments_made(old)
    for book in old.names:
        of_rules = dues_of_rules(old, book, payments[book]) + paid[book]
        carried = differences(summed(of_rules, Change.STATED), summed(of_rules, Change.PAID))
        last = max((each.at for each in of_rules), default=books.now)
        closing = [Movement(last, due, Change.CARRIED, amount, seq=old.last_seq) for due, amount in carried.items()]
        movements = of_rules + closing + named_debts(old, book) + unnamed_debts(old, book)
        books.dues.inherit(book, [each for each in movements if each.amount != ZERO or each.change is Change.LISTED])
        books.payments.inherit(book, payments[book])
    keep_principal_received(books, old)


DERIVE_RECORDS.insert(0, derive_records)
