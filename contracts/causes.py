"""The causes of dues. A cause is a ground and the identity of its source, as in `bond_event/coupon/2025-03-13/SB30`."""

from dataclasses import dataclass
from datetime import date
from enum import Enum
from typing import NewType

import polars as pl

Cause = NewType("Cause", str)


class Settled(Enum):
    """How a due comes to be paid."""

    PAID_OUT = "the house pays it when it falls due"
    BY_ORDER = "it is an adjustment, which an operator's order settles"
    BY_SERVICE = "its service collects it"


GROUNDS: dict[str, "Ground"] = {}


@dataclass(frozen=True, eq=False)
class Ground:
    name: str
    key: tuple[str, ...]  # what identifies the source; free text comes last
    settled: Settled
    about: str
    is_own_money: bool = False  # the payee itself put it in, so nobody else's debt holds its payment back

    def __post_init__(self) -> None:
        if GROUNDS.setdefault(self.name, self) is not self:
            raise ValueError(f"the ground {self.name} is declared twice")

    def of(self, *key: str | date) -> Cause:
        assert len(key) == len(self.key), f"{self.name} is identified by {', '.join(self.key)}"
        return Cause("/".join([self.name, *map(str, key)]))

    def column(self, *key: str | pl.Expr) -> pl.Expr:
        """The same for each row of a frame, from its columns."""
        assert len(key) == len(self.key), f"{self.name} is identified by {', '.join(self.key)}"
        return pl.concat_str(pl.lit(self.name), *key, separator="/")

    def key_of(self, cause: Cause) -> list[str]:
        return cause.split("/", len(self.key))[1:]

    def is_of(self) -> pl.Expr:
        """Whether a row's `cause` has this ground."""
        return pl.col("cause").str.starts_with(f"{self.name}/")


def ground_of(cause: Cause) -> Ground:
    return GROUNDS[cause.partition("/")[0]]


_PAID_OUT, _BY_ORDER, _BY_SERVICE = Settled
_TRADE = ("trade_date", "trade_id")
_FUNDING = ("book", "day", "participant")

# Money in, and what is left of it

UNUSED_FUNDING = Ground(
    "unused_funding", _FUNDING, _PAID_OUT, "What is left of a day's funding; negative if more was spent.", True
)
LATE_FUNDING = Ground("late_funding", _FUNDING, _BY_ORDER, "Funding that came after its day had closed.", True)
RECEIPT = Ground("receipt", ("kind", "id"), _BY_ORDER, "Money that came in. It is its payer's until applied.", True)

# Settlement

SETTLEMENT = Ground("settlement", ("book", "day"), _PAID_OUT, "The nets of a day's settlements, to pay or to receive.")
COMING_NET = Ground(
    "coming_net", ("book", "day"), _BY_SERVICE, "A net of a cycle that has yet to run. It is not stored."
)
TRADE = Ground("trade", _TRADE, _BY_ORDER, "What a corrected trade's terms ask, less what its settlement moved.")
CURRENCY_TRADE = Ground("fx_trade", _TRADE, _BY_ORDER, "The same for a currency trade.")
BOND_AMOUNT = Ground("bond_amount", _TRADE, _BY_ORDER, "A settled trade on its instrument's corrected terms.")
AWARD_AMOUNT = Ground("award_amount", ("award",), _BY_ORDER, "The same for a settled award.")
COUPON_CLAIM = Ground("coupon_claim", _TRADE, _BY_ORDER, "A coupon that the buyer missed by settling late.")
PENALTY = Ground("penalty", ("day", "currency", "participant"), _BY_ORDER, "For withdrawals from the first process.")
PRICE_DIFFERENCE = Ground("price_difference", _TRADE, _BY_ORDER, "The loss on a forced execution.")
EXECUTION_EXCESS = Ground("execution_excess", _TRADE, _BY_ORDER, "The gain on a forced execution.")
LATE_INTEREST = Ground("late_interest", _TRADE, _BY_ORDER, "Interest on a price difference that was paid late.")

# Bonds and the register

BOND_EVENT = Ground(
    "bond_event", ("event", "due_date", "instrument"), _PAID_OUT, "A coupon, instalment, redemption or call, by holder."
)
BONDS_OWED = Ground("bonds_owed", ("event", "due_date", "instrument"), _BY_ORDER, "The same on bonds that are owed.")
BOND_EXCHANGE = Ground("bond_exchange", ("tender",), _PAID_OUT, "The cash of a tender in a bond exchange.")

# The funds

FUND_BILL = Ground("fund_bill", ("day", "currency", "concept", "participant"), _BY_SERVICE, "A bill of contributions.")
FUND_USE = Ground("fund_use", ("use_id",), _BY_SERVICE, "What a defaulter owes the fund, with penalty and interest.")
FUND_CLAIM = Ground("fund_claim", ("event_id",), _PAID_OUT, "What the settlement fund pays a defaulter's counterparty.")
FUND_OVERDRAWN = Ground(
    "fund_overdrawn", ("use_id",), _BY_ORDER, "A cycle's draw that the corrected fund did not have."
)
OVERPAYMENT = Ground("overpayment", ("event_id",), _PAID_OUT, "What was paid to the fund beyond a debt.", True)
BLOCK_RELEASE = Ground("block_release", ("use_id",), _PAID_OUT, "Blocked securities that go back to their buyer.")
COVERAGE_RETURN = Ground("coverage_return", ("movement_id",), _PAID_OUT, "Excess cash of a minimum coverage.", True)
GUARANTEE_CALL = Ground("guarantee_call", ("review",), _BY_SERVICE, "What FOGABONA asks of a member after a review.")
GUARANTEE_DEBT = Ground("guarantee_debt", ("draw_id",), _BY_SERVICE, "What a defaulter owes FOGABONA.")
GUARANTEE_DRAW = Ground("guarantee_draw", ("draw_id",), _PAID_OUT, "What FOGABONA pays a defaulter's counterparty.")
GUARANTEE_REFUND = Ground("guarantee_refund", ("review", "participant"), _PAID_OUT, "FOGABONA's refund after a review.")

# The guarantee trust

MARGIN_CALL = Ground("margin_call", ("date", "product", "contract"), _BY_SERVICE, "A call, in cash or securities.")
TRUST_PROCEEDS = Ground(
    "trust_proceeds", ("date", "event", "instrument"), _PAID_OUT, "What an issuer pays on collateral, for its owner."
)
DEFAULT_CLAIM = Ground(
    "default_claim", ("default_id",), _BY_ORDER, "Collateral that a default gives to one party, and another has."
)
COLLATERAL_RETURN = Ground("collateral_return", ("product", "contract"), _PAID_OUT, "Collateral that leaves the trust.")
CASH_RETURN = Ground("cash_return", ("participant", "request_id"), _PAID_OUT, "Cash withdrawn on request.")
REALISATION = Ground("realisation", ("default_id",), _PAID_OUT, "A defaulter's collateral, for the party that is owed.")

# Corrections and their ends

_ACCOUNT = ("account", "participant", "holder")
SHORTFALL = Ground("shortfall", _ACCOUNT, _BY_ORDER, "What an account lacked when a correction took from it.")
OVERDRAWN = Ground("overdrawn", _ACCOUNT, _BY_ORDER, "What left an account that, as corrected, did not hold it.")
MANUAL = Ground("manual", ("adjustment_id",), _BY_ORDER, "An adjustment that two operators raised by hand.")
ADJUSTMENT_PAYOUT = Ground(
    "adjustment_payout", ("adjustment_id",), _PAID_OUT, "What an adjustment's debtor has paid, for its creditor."
)
RETURNED_PAYMENT = Ground("returned_payment", ("payment_id",), _PAID_OUT, "A payment that the bank sent back.", True)
INHERITED = Ground("inherited", ("source",), _BY_ORDER, "From books of format version 1 or 2, which kept no cause.")


def trade_of(cause: Cause) -> tuple[date, str] | None:
    """The date and id of the trade that it is about, if it is about one."""
    ground = ground_of(cause)
    if ground.key != _TRADE:
        return None
    day, trade_id = ground.key_of(cause)
    return date.fromisoformat(day), trade_id


_ENDINGS = {PRICE_DIFFERENCE: "", EXECUTION_EXCESS: "/excess", LATE_INTEREST: "/interest"}


def own_adjustment_id(cause: Cause) -> str | None:
    """The id in `open_adjustments` of a bill that is named after its source. Other adjustments are numbered."""
    ground = ground_of(cause)
    key = ground.key_of(cause)
    if ground in _ENDINGS:
        return f"{key[0].replace('-', '')}/{key[1]}{_ENDINGS[ground]}"
    if ground is PENALTY:
        return f"penalty-{key[0].replace('-', '')}-{key[2]}-{key[1]}"
    return f"manual-{key[0]}" if ground is MANUAL else None
