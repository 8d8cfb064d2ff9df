"""Whose money a bank's movement is, and whether it is one of our own payments arriving."""

import re
from collections import Counter
from collections.abc import Sequence
from datetime import date, timedelta
from functools import cached_property

from workers.ingest.banking.movements import Movement, bare
from workers.ingest.banking.reconciliation import Row
from workers.ingest.banking.steps.payouts import payouts
from workers.ingest.formats.camt_entries import OUR_PAYMENT_ID
from workers.runtime.toolkit.context import Context

_NUMBERED_PAYMENT_ID = re.compile(r"PAY-[0-9]+-[0-9]+")  # as the first release issued them
_PAYMENT_DAYS = 7  # within which an unmarked credit may be taken for our payment


class Owners:
    def __init__(self, books: Context, day: date | None = None) -> None:
        self._books = books
        members = books.participants(day).select("participant", "bank_account").rows()
        self._members = {code for code, _ in members}
        listings = Counter(bare(account) for _, account in members)
        self._by_account = {
            bare(account): code for code, account in members if account and listings[bare(account)] == 1
        }

    def of(self, movement: Movement) -> str | None:
        """The participant that owns its account or the other one, else the one that it names."""
        named = movement.participant if movement.participant in self._members or not self._members else None
        return (
            self._by_account.get(bare(movement.account)) or self._by_account.get(bare(movement.other_account)) or named
        )

    def is_members_account(self, account: str | None) -> bool:
        return bare(account) in self._by_account

    @cached_property
    def _issued(self) -> set[str]:
        return set(payouts(self._books, None)["reference"])

    def is_our_payment(self, credit: Movement) -> bool:
        id = credit.end_to_end_id or ""
        has_our_id = OUR_PAYMENT_ID.fullmatch(id) or (_NUMBERED_PAYMENT_ID.fullmatch(id) and id in self._issued)
        names_the_house = credit.participant == self._books.parameter("iso20022.house")
        return bool(has_our_id) or (names_the_house and self.is_members_account(credit.account))

    def mark_our_payments(self, credits: Sequence[Movement], known: Sequence[Movement]) -> list[Movement]:
        """Give our id to those on a participant's own account that have none, name no outside payer, and equal a
        payment to it that has not yet been seen to arrive. Returns them.
        """
        house_accounts = {bare(each.account) for each in known if not self.is_members_account(each.account)}
        unmarked = [
            credit
            for credit in credits
            if self.is_members_account(credit.account)
            and credit.end_to_end_id is None
            and (bare(credit.other_account) in house_accounts or not (credit.other_account or credit.participant))
        ]
        if not unmarked:
            return []
        arrived = {each.end_to_end_id for each in known if each.is_credit}
        days = {credit.date - timedelta(days=back) for credit in unmarked for back in range(_PAYMENT_DAYS + 1)}
        paid = [row for day in sorted(days) for row in payouts(self._books, day).to_dicts()]
        marked = []
        for credit in unmarked:
            for payment in paid:
                if payment["reference"] not in arrived and self._may_be(payment, credit):
                    credit.amend(end_to_end_id=payment["reference"])
                    arrived.add(payment["reference"])
                    marked.append(credit)
                    break
        return marked

    def _may_be(self, payment: Row, credit: Movement) -> bool:
        """Without a time, a credit on the payment's own day may be the deposit that came before it."""
        same_terms = (payment["participant"], payment["currency"], payment["amount"]) == (
            self.of(credit),
            credit.currency,
            credit.amount,
        )
        return bool(
            same_terms and payment["at"] <= credit.at and (credit.date - payment["at"].date()).days <= _PAYMENT_DAYS
        )
