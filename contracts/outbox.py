"""The outbox as it is stored. A step's messages of one family are one frame, which holds all that they say.

This is a stored format. A frame may gain a column, and a message gains a new wording; neither ever changes.
"""

from dataclasses import dataclass
from enum import IntEnum, StrEnum
from hashlib import sha256

import polars as pl


class Wording(IntEnum):
    """How a frame is put into XML."""

    RELEASED = 1  # as the releases of format versions 1 and 2 did
    BY_THE_RULES = 2  # with what ISO's message rules ask beyond the schemas


class Status(StrEnum):
    """What is said of a net, or of one side of a trade. `SETTLED` is a sese.025, and the others are a sese.024."""

    PENDING = "pending"
    FAILING = "failing"
    CANCELLED = "cancelled"
    NETTED = "netted"  # a trade that waited for the second process has settled within that one's net
    SETTLED = "settled"


@dataclass(frozen=True, eq=False)
class Family:
    name: str
    schema: dict[str, pl.DataType]
    is_bulk: bool = False  # too many lines to repeat in the table `message`

    @property
    def segment(self) -> str:
        """Its name on the shelf `facts`."""
        return f"messages/{self.name}"


_TEXT, _DAY, _WHOLE = pl.String(), pl.Date(), pl.Int64()
STAMP: dict[str, pl.DataType] = {
    "at": pl.Datetime("us"),
    "utc_offset": _WHOLE,  # of `at`, in minutes
    "wording": _WHOLE,
    "house": _TEXT,
}
_ADDRESS: dict[str, pl.DataType] = {**STAMP, "day": _DAY, "participant": _TEXT}
_IDS: dict[str, pl.DataType] = {"message_id": _TEXT, "replaces": _TEXT}
# Quantity and cash are positive for what the participant receives.
POSITION: dict[str, pl.DataType] = {"instrument": _TEXT, "currency": _TEXT, "quantity": _WHOLE, "cash_cents": _WHOLE}
_SECURITY: dict[str, pl.DataType] = {"isin": _TEXT, "is_debt": pl.Boolean()}
_SAID: dict[str, pl.DataType] = {"status": _TEXT, "reason": _TEXT, "remark": _TEXT}

# A report lists the member's lines so far, each as it last was. So a frame holds only those that have changed.
NET_REPORTS = Family("net_reports", {**_ADDRESS, **_IDS, "report_date": _DAY, **POSITION, **_SECURITY}, is_bulk=True)
NETS = Family("nets", {**_ADDRESS, "process": _WHOLE, **POSITION, **_SECURITY, **_SAID}, is_bulk=True)
TRADE_SIDES = Family(
    "trade_sides",
    {
        **_ADDRESS,
        "trade_date": _DAY,
        "trade_id": _TEXT,
        "side": _TEXT,  # B or S
        **POSITION,
        **_SECURITY,
        **_SAID,
        "settled_on": _DAY,
    },
)
CALLS = Family(
    "calls",
    {
        **_ADDRESS,
        **_IDS,
        "product": _TEXT,
        "contract": _TEXT,
        "currency": _TEXT,
        "amount_cents": _WHOLE,
        "valued_on": _DAY,
        "debit_on": _DAY,
        "text": _TEXT,
    },
)
ORDERS = Family(
    "orders",
    {
        **_ADDRESS,
        **_IDS,  # `replaces` is the payment that the bank returned
        "payment_id": _TEXT,
        "currency": _TEXT,
        "amount_cents": _WHOLE,
        "bank_account": _TEXT,
        "purpose": _TEXT,
    },
)
# Notices are stored as the report `notices`, which only grows. This repeats those of format versions 1 and 2.
OLD_NOTICES = Family(
    "notices", {"at": pl.Datetime("us"), **dict.fromkeys(("participant", "service", "subject", "text"), _TEXT)}
)
FAMILIES = {each.segment: each for each in (NET_REPORTS, NETS, TRADE_SIDES, CALLS, ORDERS, OLD_NOTICES)}


def digest_of(*terms: object) -> str:
    return sha256("\x1f".join(map(str, terms)).encode()).hexdigest()


def follow_up_id(first: str, previous: str, *content: object) -> str:
    """It comes from what the message says and which one it follows, so A, B and A again have three ids."""
    return f"{first}-{digest_of(previous, *content)[:10].upper()}"


def notice_id(*notice: object) -> str:
    """Of its time, participant, service, subject and text, as they are stored."""
    return f"msg_{digest_of(*notice)[:32]}"
