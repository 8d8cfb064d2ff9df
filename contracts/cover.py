"""What netting and the settlement fund tell each other within one securities cycle."""

from decimal import Decimal

from pydantic import BaseModel

from contracts.messages import Message

SECURITIES_CYCLE = "securities_cycle"
# The order of its steps. The second and the fourth are the fund's.
FIND_SHORTFALLS, RESERVE_COVER, SETTLE, CHARGE, NOTIFY = 10, 20, 30, 40, 50
SECURITIES_BOOK = "securities"
BLOCKED = "blocked"  # the account, per participant, of securities held against a debt to the fund
FUND_COVER = "fund_cover"  # the account, per participant, from which the fund's cash enters the cycle


class CashAmount(BaseModel, frozen=True):
    participant: str
    currency: str
    amount: Decimal


class CashShortfalls(Message):
    """From netting: who lacks cash at the cut-off, before any withdrawal."""

    shortfalls: list[CashAmount] = []


class CoverGranted(Message):
    """From the fund: what it reserves for each."""

    grants: list[CashAmount] = []


class CoverDrawn(Message):
    """From netting: the smaller of each grant and the final need."""

    draws: list[CashAmount] = []
