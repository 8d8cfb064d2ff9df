"""Which credit a bank's reversal undoes."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import timedelta
from decimal import Decimal

from workers.ingest.banking.movements import Movement, bare
from workers.ingest.formats.camt_model import DEBIT

REVERSAL_REACH = timedelta(days=35)


def undone_amounts(movements: Sequence[Movement]) -> dict[Movement, Decimal]:
    """How much of each credit the reversals that name it in `undoes` have taken back."""
    undone: defaultdict[Movement, Decimal] = defaultdict(Decimal)
    for reversal in movements:
        if reversal.undoes:
            named = [each for each in _earlier_credits(movements, reversal) if each.reference == reversal.undoes]
            if named:
                undone[named[0]] += reversal.amount
    return dict(undone)


def pair_reversals(movements: Sequence[Movement]) -> list[tuple[Movement, Movement]]:
    """Set `undoes` where it is missing and can be told. Returns those reversals, each with its credit."""
    pairs, undone = [], undone_amounts(movements)
    for reversal in movements:
        if not reversal.reversal or reversal.direction != DEBIT or reversal.undoes:
            continue
        standing = [
            credit
            for credit in _earlier_credits(movements, reversal)
            if credit.amount - undone.get(credit, 0) >= reversal.amount
        ]
        if credit := _credit_undone(reversal, standing):
            reversal.amend(undoes=credit.reference)
            undone[credit] = undone.get(credit, Decimal(0)) + reversal.amount
            pairs.append((reversal, credit))
    return pairs


def _earlier_credits(movements: Sequence[Movement], reversal: Movement) -> list[Movement]:
    """Of its account and currency, the latest first."""
    account, last = bare(reversal.account), max(reversal.booked_on, reversal.date)
    credits = [
        each
        for each in movements
        if each.is_credit
        and each.currency == reversal.currency
        and last - REVERSAL_REACH <= each.booked_on <= last
        and bare(each.account) == account
    ]
    return sorted(credits, key=lambda each: each.at, reverse=True)


def _credit_undone(reversal: Movement, credits: list[Movement]) -> Movement | None:
    """By a reference in common. Else the latest of that amount and day, if only one payer paid such an amount."""
    exact_first = sorted(credits, key=lambda each: each.amount != reversal.amount)
    for credit in exact_first:
        own = {credit.transaction_reference or credit.entry_reference, credit.reference}
        if reversal.bank_references & own:
            return credit
    for credit in exact_first:
        same_id = reversal.end_to_end_id and reversal.end_to_end_id == credit.end_to_end_id
        if same_id and not credit.differs_in(reversal, "other_account"):
            return credit
    alike = [
        credit
        for credit in credits
        if credit.amount == reversal.amount
        and credit.shares_a_day(reversal)
        and not (reversal.is_timed and credit.is_timed and credit.at > reversal.at)
        and not credit.differs_in(reversal, "end_to_end_id", "other_account", "participant")
    ]
    payers = {(bare(credit.other_account), credit.participant) for credit in alike}
    return alike[0] if len(payers) == 1 else None
