"""What netting and the settlement fund tell each other within one securities cycle."""

from collections.abc import Mapping
from datetime import datetime
from decimal import Decimal
from typing import Any

from pydantic import BaseModel

from contracts import accounts
from contracts.causes import PRICE_DIFFERENCE
from contracts.deadlines import Deadline
from contracts.dues import Due
from contracts.messages import Message

SECURITIES_CYCLE = "securities_cycle"
SECOND_PROCESS = "securities_second_process"  # under CAVALI's procedure; the flow above is then the first
PROCESSES = (SECURITIES_CYCLE, SECOND_PROCESS)
RESOLUTION_FLOW, DEFAULT_REVIEW = "securities_resolution", "default_review"
EXCHANGE, REGULATOR = "BVL", "SMV"  # as notices address them
# The order of the steps of either. The second and the fourth are the fund's.
FIND_SHORTFALLS, RESERVE_COVER, SETTLE, CHARGE, NOTIFY = 10, 20, 30, 40, 50
SECURITIES_BOOK, BLOCKED, FUND_COVER = accounts.SECURITIES, accounts.BLOCKED, accounts.FUND_COVER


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


def difference_id(trade: Mapping[str, Any]) -> str:
    """The id, among the open adjustments, of what is owed after a trade's forced execution."""
    return f"{trade['trade_date']:%Y%m%d}/{trade['trade_id']}"


def difference_due(failed: Mapping[str, Any]) -> Due:
    """For a row of `failed_trades`: the side that failed owes the other the loss on its forced execution."""
    failing = failed["short_participant"]
    other = failed["seller"] if failing == failed["buyer"] else failed["buyer"]
    return Due(PRICE_DIFFERENCE.of(failed["trade_date"], failed["trade_id"]), failing, other, failed["currency"])


def time_to_pay(executed_at: datetime) -> Deadline:
    """For a price difference (Cap. IX, DV 02 A.1)."""
    return Deadline(executed_at.date(), 1, "fund.difference_due")


def process_of(flow: str) -> int:
    return 2 if flow == SECOND_PROCESS else 1
