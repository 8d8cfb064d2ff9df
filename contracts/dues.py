"""Dues and payments as they are stored. What is open of a due is always what is due, less paid, less waived."""

from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from enum import StrEnum
from typing import NamedTuple

import polars as pl

from contracts.causes import Cause, Ground, ground_of
from contracts.money import MONEY_DTYPE, ZERO


class Due(NamedTuple):
    """Who owes whom which asset, for one cause. A side that is None is the house, or in the register the issuer.

    Its amounts are signed: a negative one runs from the creditor to the debtor.
    """

    cause: Cause
    debtor: str | None
    creditor: str | None
    asset: str
    holder: str | None = None  # the final holder, where the participant acts for one

    @property
    def ground(self) -> Ground:
        return ground_of(self.cause)

    @property
    def sides(self) -> list[tuple[str, int]]:
        """Each participant in it, with -1 for the debtor and 1 for the creditor."""
        return [(party, sign) for party, sign in ((self.debtor, -1), (self.creditor, 1)) if party]

    @property
    def order(self) -> tuple[str, ...]:
        return tuple(each or "" for each in self)


class Change(StrEnum):
    """What happens to a due. A restatement works the first two out again, and never touches the others."""

    STATED = "stated"  # a rule says that so much more is due
    APPLIED = "applied"  # a rule has met it from what the house already holds
    PAID = "paid"  # it left the books: by the payment that `reference` names or, for securities, by a delivery
    COLLECTED = "collected"  # the operator's order that `reference` names says that the debtor has paid
    NETTED = "netted"  # a securities cycle took it from the debtor's proceeds or funding
    SET_OFF = "set_off"  # against a due that ran the other way between the same two
    CARRIED = "carried"  # an earlier release turned it into an adjustment of its own
    PASSED_ON = "passed_on"  # what one got in another's place is now owed between those two
    WAIVED = "waived"  # by the operator's order that `reference` names
    WAIVER_LAPSED = "waiver_lapsed"  # negative when less is left to waive than was waived, positive if that returns
    LISTED = "listed"  # no amount: it is the adjustment that `reference` names
    QUEUED = "queued"  # the same, and it goes with its service's next payments


RESTATED = (Change.STATED, Change.APPLIED)
# Each total of a due is the sum of these changes.
MAKE_DUE = (Change.STATED, Change.PASSED_ON)
MAKE_PAID = (Change.APPLIED, Change.PAID, Change.COLLECTED, Change.NETTED, Change.SET_OFF, Change.CARRIED)
MAKE_WAIVED = (Change.WAIVED, Change.WAIVER_LAPSED)


class Movement(NamedTuple):
    """One change of one due."""

    at: datetime  # from when it counts, which for a restated one is before its journal entry
    due: Due
    change: Change
    amount: Decimal
    reason: str | None = None
    reference: str | None = None
    deadline: str | None = None  # a `Deadline`, as text
    seq: int | None = None  # its journal entry; None until that has committed


@dataclass
class Standing:
    """Where a due stands. One that was closed and has opened again counts from then."""

    open: Decimal = ZERO
    waived: Decimal = ZERO
    lapsed: Decimal = ZERO  # waived beyond what is now due
    reason: str | None = None
    deadline: str | None = None
    adjustment_id: str | None = None
    listed_at: datetime | None = None
    is_queued: bool = False

    def take(self, movement: Movement) -> None:
        change, amount, before = movement.change, movement.amount, self.open
        self.open += amount if change in MAKE_DUE else -amount
        if change in MAKE_WAIVED:
            self.waived += amount
        if change is Change.WAIVER_LAPSED:
            self.lapsed -= amount
        if change in (Change.LISTED, Change.QUEUED):
            self.adjustment_id, self.listed_at = movement.reference, movement.at
            self.is_queued, self.reason = change is Change.QUEUED, movement.reason
        elif before and before * self.open <= 0:  # closed, or it now runs the other way: that adjustment is over
            self.adjustment_id, self.is_queued = None, False
        if change is Change.STATED and self.adjustment_id is None:
            self.reason = movement.reason or self.reason
        self.deadline = movement.deadline or self.deadline

    @property
    def is_closed(self) -> bool:
        return not (self.open or self.waived or self.lapsed)


def waiver_in_force(waived: Decimal, unpaid: Decimal) -> Decimal:
    """A waiver forgives only what is unpaid, so it is never owed back."""
    return max(min(unpaid, ZERO), min(waived, max(unpaid, ZERO)))


class Payment(NamedTuple):
    """An order to the settlement bank. It never changes."""

    payment_id: str
    at: datetime
    value_date: date
    participant: str
    holder: str | None  # None if it is for several, or for the participant itself
    currency: str
    amount: Decimal
    purpose: str
    cause: Cause
    seq: int | None = None


class PaymentStatus(StrEnum):
    ORDERED = "ordered"
    CONFIRMED = "confirmed"
    RETURNED = "returned"


# The segments. Movements are on the shelf `dues` under their book; the rest is on the shelf `facts`.
PAYMENTS_OF, OPEN_DUES_OF, BANK_ANSWERS = "payments/{}", "open_dues/{}", "bank_answers"

_MOMENT, _TEXT = pl.Datetime("us"), pl.String()
DUE: dict[str, pl.DataType] = dict.fromkeys(Due._fields, _TEXT)
MOVEMENT: dict[str, pl.DataType] = {
    "at": _MOMENT,
    **DUE,
    "change": _TEXT,
    "amount": MONEY_DTYPE,
    **dict.fromkeys(("reason", "reference", "deadline"), _TEXT),
    "seq": pl.Int64(),
}
OPEN_DUE: dict[str, pl.DataType] = {
    **DUE,
    **dict.fromkeys(("open", "waived", "lapsed"), MONEY_DTYPE),
    **dict.fromkeys(("reason", "deadline", "adjustment_id"), _TEXT),
    "listed_at": _MOMENT,
    "is_queued": pl.Boolean(),
}
PAYMENT: dict[str, pl.DataType] = {
    **dict.fromkeys(Payment._fields, _TEXT),
    "at": _MOMENT,
    "value_date": pl.Date(),
    "amount": MONEY_DTYPE,
    "seq": pl.Int64(),
}
BANK_ANSWER: dict[str, pl.DataType] = {"at": _MOMENT, "payment_id": _TEXT, "status": _TEXT, "seq": pl.Int64()}


def totals(movements: pl.DataFrame, *by: str) -> pl.DataFrame:
    """Each due's `due`, `paid`, `waived` and `open`, and its newest `deadline`."""
    sums = {
        name: pl.col("amount").filter(pl.col("change").is_in([change.value for change in changes])).sum()
        for name, changes in (("due", MAKE_DUE), ("paid", MAKE_PAID), ("waived", MAKE_WAIVED))
    }
    summed = movements.group_by(*by, *DUE, maintain_order=True).agg(pl.col("deadline").drop_nulls().last(), **sums)
    return summed.with_columns(open=pl.col("due") - pl.col("paid") - pl.col("waived"))
