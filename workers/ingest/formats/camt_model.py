"""What a bank statement or notification says, whatever its version."""

from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

STATEMENT, NOTIFICATION = "camt.053", "camt.054"
CREDIT, DEBIT = "credit", "debit"


@dataclass
class Transfer:
    """Money into or out of the account: a whole entry, or one transaction of a batch."""

    direction: str
    currency: str | None
    amount: Decimal
    reversal: bool = False
    transaction_reference: str | None = None
    end_to_end_id: str | None = None
    participant: str | None = None  # the code of the other party, else of the account's owner
    other_account: str | None = None
    service: str | None = None

    @property
    def signed(self) -> Decimal:
        return self.amount if self.direction == CREDIT else -self.amount


@dataclass
class Entry:
    line: int
    whole: Transfer
    parts: list[Transfer]  # its transactions, if there are several, they differ and they add up to it
    reference: str | None  # the bank's
    place: str  # its statement and its number there, which stands in for a missing reference
    booked: str | None  # a date, or a date and time, as written
    available: list[str]  # its value date, and any later day on which part of it is released
    is_batch: bool
    has_details: bool


class Balance(NamedTuple):
    amount: Decimal  # negative if overdrawn
    currency: str | None
    date: str | None


@dataclass
class Statement:
    """One account's part of a message, in one currency."""

    line: int
    type: str
    id: str
    account: str | None
    page: int | None = None  # nothing unless there are several
    is_last_page: bool = True
    written_id: str = ""  # with its page
    is_copy: bool = False
    opening: Balance | None = None
    closing: Balance | None = None
    entries: list[Entry] = field(default_factory=list)
    unreadable: list[tuple[int, str]] = field(default_factory=list)  # entries: the line and the reason
    balance_error: str | None = None
    fault: str | None = None  # where it contradicts itself, other than in its balances
    notes: list[str] = field(default_factory=list)

    @property
    def movement(self) -> Decimal:
        return sum((entry.whole.signed for entry in self.entries), Decimal(0))


@dataclass(eq=False)
class BankFile:
    """A table's `source`."""

    statements: list[Statement]
