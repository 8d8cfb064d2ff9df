"""The funding that a bank's credits give, and its correction when a later message changes what is known of one."""

from collections import defaultdict
from datetime import date, time
from decimal import Decimal
from typing import Any

from contracts.columns import fold
from contracts.kinds.trading import FUNDING, SERVICE
from workers.ingest.banking.movements import Movement, totals_of
from workers.ingest.banking.recognition import KnownMovements
from workers.ingest.banking.reversals import undone_amounts
from workers.ingest.banking.steps.owners import Owners
from workers.ingest.formats.camt import KindRows
from workers.runtime.toolkit.intake_context import IntakeContext

Deposit = dict[str, Any]  # a row of funding
NOBODYS = "no participant is known by its accounts or its payer; list a bank_account and send the file again"
_SERVICES = {fold(each): name for name, others in SERVICE.choices.items() for each in (name, *others)}


class Deposits:
    def __init__(self, books: IntakeContext, known: KnownMovements, owners: Owners, first: date, last: date) -> None:
        self._books, self._known, self._owners = books, known, owners
        self._undone = undone_amounts(known.all)
        self._standing: defaultdict[tuple[date, str, str], list[Deposit]] = defaultdict(list)
        for row in books.rows(FUNDING, first=first, last=last).drop_nulls("reference").iter_rows(named=True):
            self._standing[row["at"].date(), row["reference"], row["asset"]].append(row)
        self._totals = totals_of(known.all)
        self._parts: dict[Movement, list[Movement]] = {}
        for part, total in self._totals.items():
            self._parts.setdefault(total, []).append(part)
        self._done: set[Movement] = set()
        self.our_payments = 0

    def standing(self, credit: Movement) -> Deposit | None:
        """Its funding row, from an earlier message or keyed in with its reference."""
        owner = self._owners.of(credit)
        references = [credit.reference]
        if credit.transaction_reference and not self._known.has_as_its_own(credit.date, credit.transaction_reference):
            references.append(credit.transaction_reference)
        days = dict.fromkeys((credit.at.date(), credit.date))
        rows = [row for day in days for each in references for row in self._standing[day, each, str(credit.currency)]]
        rows = [row for row in rows if owner in (None, row["participant"])]
        return max(rows, key=lambda row: row["amount"] > 0, default=None)

    def _was_keyed_with_its_batch(self, credit: Movement) -> bool:
        batch = credit.entry_reference
        if batch is None or self._known.has_as_its_own(credit.date, batch):
            return False
        keyed = self._standing[credit.at.date(), batch, str(credit.currency)]
        return any(row["participant"] == self._owners.of(credit) for row in keyed)

    def not_itemised(self, total: Movement) -> Decimal | None:
        """What its known transactions leave of a batch; nothing if it has none."""
        return total.signed - sum(part.signed for part in self._parts[total]) if total in self._parts else None

    def _due(self, credit: Movement) -> Decimal:
        """Its amount, less what was reversed and what is our own payment."""
        if self._owners.is_our_payment(credit):
            return Decimal(0)
        void_parts = sum(part.amount - self._due(part) for part in self._parts.get(credit, ()) if part.is_credit)
        return max(credit.amount - self._undone.get(credit, 0) - void_parts, Decimal(0))

    def add(self, line: int, credit: Movement, fault: str | None, new: KindRows, corrections: KindRows) -> None:
        """Add the rows that bring its funding to what it should be. With a `fault`, it funds nothing new."""
        if self._owners.is_our_payment(credit):
            self.our_payments += 1
        total = self._totals.get(credit)
        if total and self.standing(total):  # a batch funds by its total or by its parts, and never by both
            credit = total
        if credit in self._done:
            return
        standing, owner, due = self.standing(credit), self._owners.of(credit), self._due(credit)
        if standing is not None:
            amended = self._amended(credit, standing, due)
            for row in amended:
                corrections.add(line, row)
            if not amended:
                new.add(line, standing)  # the same row again, so that it is counted as already held
        elif not due or self._was_keyed_with_its_batch(credit):
            return
        elif fault:
            new.reject(line, fault)
            return
        elif owner is None:
            new.reject(line, NOBODYS)
        else:
            terms = {"at": credit.at, "participant": owner, "asset": credit.currency, "amount": due}
            new.add(line, terms | {"service": credit.for_service, "reference": credit.reference})
        self._done.add(credit)

    def _amended(self, credit: Movement, standing: Deposit, due: Decimal) -> list[Deposit]:
        if standing["amount"] == 0:
            return []
        if due < min(credit.amount, standing["amount"]):
            return [standing | {"amount": due}]
        if not credit.is_changed:
            return []
        if self._books.facts.options.correct and due != standing["amount"]:
            return [standing | {"amount": due}]
        is_later = credit.at.date() > standing["at"].date() or standing["at"].time() == time.min
        at = max(credit.at, standing["at"]) if is_later else standing["at"]
        service = _SERVICES.get(fold(credit.for_service or ""), standing["service"])
        is_moved = (at, service) != (standing["at"], standing["service"])
        if is_moved and not self._books.has_passed(at):
            return [standing | {"amount": Decimal(0)}, standing | {"at": at, "service": service}]
        return []
