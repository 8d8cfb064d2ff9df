"""Tells which entries of a bank's message are movements already known, so that each is taken once however it comes."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date, timedelta
from decimal import Decimal
from itertools import chain, count
from typing import NamedTuple

from workers.ingest.banking.movements import Movement, bare
from workers.ingest.formats.camt_entries import short
from workers.ingest.formats.camt_model import NOTIFICATION, STATEMENT, Statement

STATEMENT_LAG = timedelta(days=7)  # the longest that a statement may book an entry after its notification
_PAYER = ("transaction_reference", "end_to_end_id", "other_account")


class Message(NamedTuple):
    type: str
    name: str
    page: int | None
    is_copy: bool
    is_balanced: bool  # whether it has balances that vouch for each of its entries

    @classmethod
    def of(cls, statement: Statement) -> "Message":
        """Statements that start from one balance list the same entries, whatever their ids."""
        opening, page = statement.opening, statement.page
        name = f"from {opening.amount:.2f}" if opening and page is None else statement.id
        return cls(statement.type, name, page, statement.is_copy, opening is not None)

    @property
    def key(self) -> str:
        return f"{self.type}|{self.name}|{self.page or ''}"

    def has_sibling_in(self, seen_in: list[str]) -> bool:
        """Whether another message of its type is among them."""
        return self.key not in seen_in and any(key.startswith(self.type) for key in seen_in)

    def has_other_page_in(self, seen_in: list[str]) -> bool:
        start = f"{self.type}|{self.name}|"
        return self.page is not None and self.key not in seen_in and any(key.startswith(start) for key in seen_in)


@dataclass
class Reported:
    """An entry, as movements."""

    line: int
    whole: Movement
    parts: list[Movement]
    has_details: bool


@dataclass
class Recognised:
    movements: list[tuple[int, Movement]] = field(default_factory=list)  # each with its line
    conflicts: list[tuple[int, Movement, Movement]] = field(default_factory=list)  # the line, the known one, the new
    by_likeness: int = 0  # recognised without a reference in common


class KnownMovements:
    def __init__(self, movements: Iterable[Movement]) -> None:
        self.all: list[Movement] = []
        self.by_reference: defaultdict[tuple[str | None, str], list[Movement]] = defaultdict(list)
        self.by_amount: defaultdict[tuple[str | None, Decimal], list[Movement]] = defaultdict(list)
        self.by_day: defaultdict[tuple[str | None, date], list[Movement]] = defaultdict(list)
        self._by_own_reference: defaultdict[tuple[date, str], list[Movement]] = defaultdict(list)
        for movement in movements:
            self.add(movement)

    def add(self, movement: Movement) -> None:
        """A new one whose reference is another's gets one of its own."""
        account = bare(movement.account)
        if not movement.is_stored:
            base = movement.reference
            if any(each.date == movement.date for each in self.by_reference[account, base]):
                base = movement.transaction_reference or base
            candidates = chain([base], (f"{base}#{number}" for number in count(2)))
            movement.reference = next(each for each in map(short, candidates) if not self._is_taken(each, movement))
        self._by_own_reference[movement.date, movement.reference].append(movement)
        self.all.append(movement)
        self.by_amount[account, movement.amount].append(movement)
        self.by_day[account, movement.booked_on].append(movement)
        self.index(movement)

    def _is_taken(self, reference: str, new: Movement) -> bool:
        """Funding has no account, so credits to two accounts may not share one. An IBAN ends in its own account."""
        for other in self._by_own_reference[new.date, reference]:
            shorter, longer = sorted((str(bare(new.account)), str(bare(other.account))), key=len)
            is_its_iban = len(longer) > len(shorter) + 3 and longer.endswith(shorter)
            if shorter == longer or (new.is_credit and other.is_credit and not is_its_iban):
                return True
        return False

    def has_as_its_own(self, day: date, reference: str) -> bool:
        return bool(self._by_own_reference[day, reference])

    def index(self, movement: Movement) -> None:
        for reference in movement.bank_references | {movement.reference}:
            listed = self.by_reference[bare(movement.account), reference]
            if movement not in listed:
                listed.append(movement)

    def with_reference_of(self, new: Movement) -> list[Movement]:
        account = bare(new.account)
        found = (each for reference in sorted(new.bank_references) for each in self.by_reference[account, reference])
        return list(dict.fromkeys(found))

    def parts_of(self, total: Movement) -> list[Movement]:
        day = self.by_day[bare(total.account), total.booked_on]
        related = dict.fromkeys([*day, *self.with_reference_of(total)])
        return [each for each in related if each.part_of == total.reference]


def recognise(known: KnownMovements, message: Message, entries: list[Reported]) -> Recognised:
    """New movements are added to `known`, and known ones learn what the message adds."""
    return _Recognition(known, message).of(entries)


class _Recognition:
    """A known movement answers for at most one of a message's, and the surest evidence is used first."""

    def __init__(self, known: KnownMovements, message: Message) -> None:
        self._known, self._message = known, message
        self._claimed: set[Movement] = set()
        self._result = Recognised()

    def of(self, entries: list[Reported]) -> Recognised:
        left = [(entry, new) for entry in entries for new in self._movements_of(entry)]
        for rule in (self._by_reference, self._as_batch, self._by_likeness, self._as_sum_of_notified):
            left = [(entry, new) for entry, new in left if not rule(entry, new)]
        for entry, new in left:
            self._add(entry, new)
        return self._result

    def _movements_of(self, entry: Reported) -> list[Movement]:
        """An itemised batch is its parts, which point to its total if that came first."""
        if not entry.parts:
            return [entry.whole]
        totals = (*self._same_reference(entry.whole), *(each for each in self._alike(entry.whole) if each.is_total))
        total = next((each for each in totals if not each.part_of), None)
        if total:
            self._claimed.add(total)
        references = [part.transaction_reference for part in entry.parts]
        for number, part in enumerate(entry.parts, 1):
            if references.count(part.transaction_reference) > 1 or part.transaction_reference == part.entry_reference:
                part.transaction_reference = None
            part.reference = part.transaction_reference or f"{entry.whole.reference}/{number}"
            part.part_of = total.reference if total else None
        return entry.parts

    def _claim(self, entry: Reported, movement: Movement) -> None:
        self._claimed.add(movement)
        if self._message.key not in movement.seen_in:
            movement.seen_in.append(self._message.key)
        self._result.movements.append((entry.line, movement))

    def _is_same(self, entry: Reported, new: Movement, candidates: Iterable[Movement]) -> bool:
        """Of several candidates, one with the same payer and day."""
        best = min(candidates, key=lambda each: (each.differs_in(new, *_PAYER), each.date != new.date), default=None)
        if best is not None:
            best.learn_from(new)
            self._known.index(best)
            self._claim(entry, best)
        return best is not None

    def _is_free(self, known: Movement, new: Movement) -> bool:
        same_sort = (known.direction, known.currency, known.reversal) == (new.direction, new.currency, new.reversal)
        return same_sort and known not in self._claimed and not self._message.has_other_page_in(known.seen_in)

    def _is_near(self, known: Movement, new: Movement) -> bool:
        """Some banks start their references again each day, so only a statement may be later than a notification."""
        if known.shares_a_day(new):
            return True
        notified, stated = (known, new) if self._message.type == STATEMENT else (new, known)
        is_later = timedelta(0) < stated.booked_on - notified.booked_on <= STATEMENT_LAG
        told_by_the_other_type = any(not key.startswith(self._message.type) for key in known.seen_in)
        return is_later and told_by_the_other_type and not self._message.has_sibling_in(known.seen_in)

    def _same_reference(self, new: Movement) -> Iterator[Movement]:
        for known in self._known.with_reference_of(new):
            is_free = known.amount == new.amount and self._is_free(known, new)
            if is_free and self._is_near(known, new) and not self._is_a_namesake(known, new):
                yield known

    def _is_a_namesake(self, known: Movement, new: Movement) -> bool:
        """Whether the bank has used a reference of theirs twice, as when it numbers each batch's transactions."""
        was_in_this_type = known in self._claimed or self._message.has_sibling_in(known.seen_in)
        is_a_count = bool(re.fullmatch("0*[0-9]{1,3}", new.transaction_reference or ""))
        return (
            known.differs_in(new, "transaction_reference")
            or (was_in_this_type and known.differs_in(new, "end_to_end_id"))
            or (was_in_this_type and is_a_count and known.differs_in(new, "entry_reference"))
        )

    def _by_reference(self, entry: Reported, new: Movement) -> bool:
        return self._is_same(entry, new, self._same_reference(new))

    def _as_batch(self, entry: Reported, new: Movement) -> bool:
        """A total whose transactions are known by its reference."""
        if entry.parts or new.transaction_reference not in (None, new.entry_reference):
            return False
        related = (each for each in self._known.with_reference_of(new) if each.entry_reference == new.entry_reference)
        parts = [each for each in related if each not in self._claimed and self._is_near(each, new)]
        parts = [each for each in parts if (each.currency, each.reversal) == (new.currency, new.reversal)]
        are_items = all(part.transaction_reference or part.reference != new.entry_reference for part in parts)
        return self._as_total_of(entry, new, parts, may_have_more=are_items and not entry.has_details)

    def _as_total_of(self, entry: Reported, total: Movement, parts: list[Movement], may_have_more: bool) -> bool:
        """Where they are only some of its transactions, the total is kept, for the others to be set against."""
        itemised = sum((part.signed for part in parts), Decimal(0))
        is_whole = itemised == total.signed
        is_begun = may_have_more and itemised * total.signed > 0 and abs(itemised) < total.amount
        if not parts or not (is_whole or is_begun):
            return False
        if not is_whole:
            total.is_total = True
            self._known.add(total)
            self._claim(entry, total)
        for part in parts:
            self._claim(entry, part)
            if not is_whole:
                part.amend(part_of=total.reference)
        return True

    def _alike(self, new: Movement) -> Iterator[Movement]:
        """Of the same amount and day, where nothing that both say tells them apart."""
        for known in self._known.by_amount[bare(new.account), new.amount]:
            if not self._is_free(known, new) or not known.shares_a_day(new) or known.differs_in(new, *_PAYER):
                continue
            if self._may_be_reported_again(known, new):
                yield known

    def _may_be_reported_again(self, known: Movement, new: Movement) -> bool:
        same_payment = new.end_to_end_id is not None and known.end_to_end_id == new.end_to_end_id
        at_other_times = known.is_timed and new.is_timed and known.at != new.at
        if self._message.has_sibling_in(known.seen_in) or not known.seen_in:
            # A second notification is of a second deposit, unless it shows that it repeats the first.
            nothing_to_go_by = not known.seen_in and not new.bank_references
            may_repeat = same_payment or self._message.is_copy or nothing_to_go_by
            return may_repeat and not at_other_times and not known.differs_in(new, "entry_reference")
        if known.seen_in == [self._message.key]:  # this message again, or another under the same id
            return not at_other_times and not self._has_other_reference(known, new)
        return same_payment or not self._has_other_reference(known, new)

    @staticmethod
    def _has_other_reference(known: Movement, new: Movement) -> bool:
        """A batch's reference says nothing about one of its transactions that was notified singly."""
        both_whole = all(each.reference.partition("#")[0] == each.entry_reference for each in (known, new))
        return both_whole and known.differs_in(new, "entry_reference")

    def _by_likeness(self, entry: Reported, new: Movement) -> bool:
        alike = sorted(self._alike(new), key=lambda each: (self._message.key not in each.seen_in, each.at != new.at))
        is_news = bool(alike) and self._message.key not in alike[0].seen_in
        if is_news:
            self._result.by_likeness += 1
        return self._is_same(entry, new, alike[:1])

    def _as_sum_of_notified(self, entry: Reported, new: Movement) -> bool:
        """A statement's total under a reference of its own, where the day's other notifications add up to it."""
        if self._message.type != STATEMENT or entry.parts or entry.has_details:
            return False
        day = (each for each in self._known.by_day[bare(new.account), new.booked_on] if self._is_free(each, new))
        notified = [each for each in day if any(key.startswith(NOTIFICATION) for key in each.seen_in)]
        unstated = [each for each in notified if not self._message.has_sibling_in(each.seen_in)]
        is_total = self._as_total_of(entry, new, unstated, new.is_total) if len(unstated) > 1 or new.is_total else False
        if is_total:
            self._result.by_likeness += 1
        return is_total

    def _add(self, entry: Reported, new: Movement) -> None:
        namesakes = [
            each
            for each in self._known.with_reference_of(new)
            if (each.reference, each.date, each.direction, each.reversal)
            == (new.reference, new.date, new.direction, new.reversal)
            and not each.differs_in(new, "end_to_end_id")
            and not self._is_a_namesake(each, new)
        ]
        for other in namesakes:
            if other in self._claimed and other.amount == new.amount and not self._message.is_balanced:
                self._result.movements.append((entry.line, other))  # the message lists it twice
                return
        total = None if new.part_of or not entry.has_details else self._total_with_room_for(new)
        if total:
            new.part_of = total.reference
        elif rival := next((each for each in namesakes if self._is_free(each, new)), None):
            self._result.conflicts.append((entry.line, rival, new))
            return
        self._known.add(new)
        self._claim(entry, new)

    def _total_with_room_for(self, new: Movement) -> Movement | None:
        """A batch that a statement gave as a total, of which this notification may be one transaction."""
        if self._message.type != NOTIFICATION:
            return None
        for total in self._known.by_day[bare(new.account), new.booked_on]:
            is_its_batch = total.is_total or (
                total.reference == new.entry_reference and new.transaction_reference and not total.other_account
            )
            if is_its_batch and self._is_free(total, new) and new.amount < total.amount:
                itemised = sum(part.amount for part in self._known.parts_of(total))
                if itemised + new.amount <= total.amount:
                    return total
        return None
