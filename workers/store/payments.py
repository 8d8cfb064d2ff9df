"""The record of payments: every order to the settlement bank, as it was given, and what the bank has answered."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from datetime import date, datetime, timedelta
from decimal import Decimal
from hashlib import sha256

import polars as pl

from contracts.causes import Cause
from contracts.dues import BANK_ANSWER, BANK_ANSWERS, PAYMENT, PAYMENTS_OF, Payment, PaymentStatus
from contracts.money import CENT
from workers.store.snapshot import Snapshot, stack

_PREFIX = PAYMENTS_OF.format("")
_LONGEST_CLOSURE = timedelta(days=31)  # between a payment's order and its value date


def id_of(day: date, terms: Iterable[object]) -> str:
    """33 characters, of the 35 that ISO 20022 allows."""
    digest = sha256("\x1f".join(map(str, terms)).encode()).hexdigest()
    return f"PAY-{day:%Y%m%d}-{digest[:20].upper()}"


class Payments:
    def __init__(self, snapshot: Snapshot, now: datetime, prepare: Callable[[], None] = lambda: None) -> None:
        """`prepare` is called before anything is read. It derives the payments of books that recorded none."""
        self._snapshot, self.now, self._prepare = snapshot, now, prepare
        self._unwritten: defaultdict[str, list[Payment]] = defaultdict(list)
        self._taken: dict[str, set[str]] = {}
        self._equals = Counter[tuple[object, ...]]()

    def order(
        self,
        book: str,
        value_date: date,
        payee: tuple[str, str | None],
        currency: str,
        amount: Decimal,
        purpose: str,
        cause: Cause,
        about: str | None,
    ) -> str:
        """Record one, and return its id. Only `toolkit.payments` calls this, and only for what is open.

        The id comes from its terms and its count among the day's equal ones. Neither the journal's numbering nor the
        time of day goes in, since a restore or another home would change them.
        """
        assert amount > 0, "a payment is for something"
        today, taken = self.now.date(), self._taken_today(book)
        terms = (today, book, purpose, about, payee[0], currency, amount.quantize(CENT))
        while (payment_id := id_of(today, (*terms, self._equals[terms]))) in taken:
            self._equals[terms] += 1
        taken.add(payment_id)
        self._unwritten[book].append(
            Payment(payment_id, self.now, value_date, *payee, currency, amount, purpose, cause)
        )
        return payment_id

    def inherit(self, book: str, payments: list[Payment]) -> None:
        self._unwritten[book] += payments

    def _taken_today(self, book: str) -> set[str]:
        if book not in self._taken:
            self._taken[book] = set(self._of_book(book, self.now.date(), self.now.date())["payment_id"])
        return self._taken[book]

    def _of_book(self, book: str, first: date | None, last: date | None) -> pl.DataFrame:
        self._prepare()
        self.flush()
        parts = self._snapshot.dated_parts("facts", PAYMENTS_OF.format(book), first, last)
        return stack(self._snapshot.frames(parts, PAYMENT), PAYMENT)

    def ordered(self, value_date: date | None = None) -> pl.DataFrame:
        """Every payment, or those for one day, in their order and with their `book`."""
        self._prepare()
        self.flush()
        books = (name.removeprefix(_PREFIX) for name in self._snapshot.names("facts") if name.startswith(_PREFIX))
        first = value_date and value_date - _LONGEST_CLOSURE
        each = (self._of_book(book, first, value_date).with_columns(book=pl.lit(book)) for book in books)
        payments = stack(each, PAYMENT | {"book": pl.String()}).sort("seq", maintain_order=True)
        return payments.filter(value_date=value_date) if value_date else payments

    def statuses(self) -> dict[str, PaymentStatus]:
        """Of those that the bank has answered."""
        answers = self._snapshot.frames(self._snapshot.parts("facts", BANK_ANSWERS).values(), BANK_ANSWER)
        return {id: PaymentStatus(status) for each in answers for id, status in each["payment_id", "status"].rows()}

    def answer(self, statuses: dict[str, PaymentStatus]) -> None:
        if statuses:
            rows = [(self.now, payment_id, status.value, None) for payment_id, status in statuses.items()]
            self._snapshot.draft.append("facts", BANK_ANSWERS, pl.DataFrame(rows, BANK_ANSWER, orient="row"))

    def flush(self) -> None:
        waiting, self._unwritten = self._unwritten, defaultdict(list)
        for book, payments in waiting.items():
            if payments:
                self._snapshot.draft.append(
                    "facts", PAYMENTS_OF.format(book), pl.DataFrame(payments, PAYMENT, orient="row")
                )
