"""One movement of money at the bank, pieced together from all the messages that tell of it."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, time
from decimal import Decimal
from typing import Any, Self

from contracts.kinds.banking import BANK_ENTRIES
from workers.ingest.cells.dates import read_moment
from workers.ingest.formats.camt_entries import real_reference
from workers.ingest.formats.camt_model import CREDIT, Entry, Transfer

_COLUMNS = [column.name for column in BANK_ENTRIES.columns]
_DETAILS = ("participant", "other_account", "end_to_end_id", "for_service", "entry_reference", "transaction_reference")


def bare(account: str | None) -> str | None:
    """An account without the spacing and case in which banks differ."""
    return account and re.sub(r"[\s-]", "", account).upper()


@dataclass(eq=False)
class Movement:
    """A row of `bank_entries`."""

    account: str | None
    booked_on: date
    date: date
    reference: str
    direction: str
    currency: str | None
    amount: Decimal
    at: datetime
    reversal: bool = False
    participant: str | None = None
    other_account: str | None = None
    end_to_end_id: str | None = None
    entry_reference: str | None = None
    transaction_reference: str | None = None
    part_of: str | None = None
    undoes: str | None = None
    for_service: str | None = None
    version: int | None = None

    is_stored: bool = False
    is_changed: bool = False  # since it was stored
    is_total: bool = False  # of a batch that its statement does not itemise
    seen_in: list[str] = field(default_factory=list)  # the messages, as `Message.key` names them

    @classmethod
    def stored(cls, row: Mapping[str, Any]) -> Self:
        known = {name: row[name] for name in _COLUMNS if name in cls.__dataclass_fields__}
        if row["booked_on"] is None:  # keyed in, or stored when a batch's parts were numbered and nothing more
            known["entry_reference"] = real_reference(re.sub(r"/[0-9]+$", "", row["reference"]))
            known["booked_on"] = row["date"]
        known["at"] = row["at"] or datetime.combine(row["date"], time.min)
        return cls(**known, is_stored=True)

    @classmethod
    def reported(cls, account: str | None, entry: Entry, transfer: Transfer, zone: str) -> Self:
        """It is available at its booking time or its value date, whichever is later in market time."""
        written = filter(None, (entry.booked, *entry.available))
        moments = [read_moment(text, False, zone, midnight_is_date=True) for text in written]
        return cls(
            account=account,
            date=max(moments).date(),
            reference=entry.reference or transfer.transaction_reference or entry.place,
            direction=transfer.direction,
            currency=transfer.currency,
            amount=transfer.amount,
            at=max(moments),
            booked_on=moments[0].date(),
            reversal=transfer.reversal,
            participant=transfer.participant,
            other_account=transfer.other_account,
            end_to_end_id=transfer.end_to_end_id,
            entry_reference=entry.reference,
            transaction_reference=transfer.transaction_reference,
            for_service=transfer.service,
        )

    def cells(self) -> dict[str, object]:
        cells = {name: getattr(self, name, None) for name in _COLUMNS}
        return cells | {"version": (self.version or 1) + 1} if self.is_stored and self.is_changed else cells

    @property
    def is_credit(self) -> bool:
        """Money that came in, and not a debit undone."""
        return self.direction == CREDIT and not self.reversal

    @property
    def signed(self) -> Decimal:
        return self.amount if self.direction == CREDIT else -self.amount

    @property
    def is_timed(self) -> bool:
        return self.at.time() != time.min

    @property
    def bank_references(self) -> set[str]:
        return set(filter(None, (self.entry_reference, self.transaction_reference)))

    def shares_a_day(self, other: Self) -> bool:
        return bool({self.at.date(), self.booked_on} & {other.at.date(), other.booked_on})

    def differs_in(self, other: Self, *details: str) -> bool:
        """Whether both give one of those, and differently."""
        pairs = ((bare(getattr(self, name)), bare(getattr(other, name))) for name in details)
        return any(ours and theirs and ours != theirs for ours, theirs in pairs)

    def amend(self, **details: object) -> None:
        for name, value in details.items():
            if getattr(self, name) != value:
                setattr(self, name, value)
                self.is_changed = True

    def learn_from(self, other: Self) -> None:
        """Take what another report of it adds: a payer, a reference, a time of day or a later value date."""
        self.amend(**{name: getattr(other, name) for name in _DETAILS if getattr(self, name) is None})
        is_later_day = other.at.date() > self.at.date()
        adds_the_time = other.at.date() == self.at.date() and other.is_timed and not self.is_timed
        if is_later_day or adds_the_time:
            self.amend(at=other.at)
            self.date = self.date if self.is_stored else other.date


def totals_of(movements: Sequence[Movement]) -> dict[Movement, Movement]:
    """For each transaction that itemises a batch's total, that total."""
    named = defaultdict(list)
    for movement in movements:
        named[bare(movement.account), movement.reference].append(movement)
    totals = {}
    for part in movements:
        if part.part_of and (namesakes := named[bare(part.account), part.part_of]):
            totals[part] = min(namesakes, key=lambda total: abs(total.booked_on - part.booked_on))
    return totals
