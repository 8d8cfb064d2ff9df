"""Everything that lives has named states, one table of allowed moves, and an end. The manual draws these tables."""

from collections.abc import Mapping
from dataclasses import dataclass

LIFECYCLES: dict[str, "Lifecycle"] = {}


class NotAllowed(Exception):
    """Why a move cannot be made."""


@dataclass(frozen=True, eq=False)
class Lifecycle:
    name: str
    title: str
    report: str  # where its state is shown
    moves: Mapping[str, Mapping[str, str]]  # from each state that is no end: what may happen, and the state after
    overdue: str  # when `attention` says that one has stayed open too long

    def __post_init__(self) -> None:
        LIFECYCLES[self.name] = self

    @property
    def first(self) -> str:
        return next(iter(self.moves))

    @property
    def ends(self) -> list[str]:
        reached = (state for moves in self.moves.values() for state in moves.values())
        return [state for state in dict.fromkeys(reached) if state not in self.moves]

    def after(self, state: str, move: str) -> str:
        if move in self.moves.get(state, {}):
            return self.moves[state][move]
        raise NotAllowed(f"it is already {state}" if state in self.ends else f"it is {state}, which allows no {move}")

    def allowing(self, move: str) -> list[str]:
        """The states from which the move can be made."""
        return [state for state, moves in self.moves.items() if move in moves]


_FAILED_TOO_LONG = "It has failed and is undecided at the end of the next business day."
TRADE = Lifecycle(
    "trade",
    "Trades in securities",
    "trade_states",
    {
        "pending": {"settle": "settled", "put_off": "second_process", "withdraw": "withdrawn", "cancel": "cancelled"},
        "second_process": {"settle": "settled", "withdraw": "withdrawn", "cancel": "cancelled"},
        "withdrawn": {
            "settle_gross": "settled_gross",
            "execute": "executed",
            "annul": "annulled",
            "abandon": "abandoned",
            "cancel": "annulled",
        },
    },
    _FAILED_TOO_LONG,
)
MANDATE = Lifecycle(
    "mandate",
    "Mandates to settle for another participant",
    "mandates",
    {
        "given": {"confirm": "confirmed", "decline": "declined", "lapse": "lapsed"},
        "confirmed": {"end": "ended"},
    },
    "It has no answer at the end of the next business day.",
)
EARLY_REQUEST = Lifecycle(
    "early_request",
    "Requests for early settlement",
    "early_trades",
    {"requested": {"agree": "agreed", "lapse": "lapsed"}},
    "It lapses by itself when no process is left before the trade's agreed day.",
)
_WITHOUT_EXECUTION = {"settle_gross": "settled_gross", "annul": "annulled"}
_EXECUTIONS = {"execute_part": "executing", "execute": "difference_due"}
_UNTIL_EXECUTED = {"extend": "extended", "abandon": "abandoned"} | _WITHOUT_EXECUTION | _EXECUTIONS
DEFAULT = Lifecycle(
    "default",
    "Defaults under CAVALI's procedure",
    "trade_defaults",
    {
        "notified": {"choose_execution": "to_execute", "lapse": "to_execute"} | _UNTIL_EXECUTED,
        "to_execute": _UNTIL_EXECUTED,
        "extended": {"expire": "to_execute"} | _WITHOUT_EXECUTION,
        "executing": _EXECUTIONS | {"annul": "difference_due"},
        "difference_due": {"pay": "executed"},
    },
    "It has not been executed in full by the end of the business day after it went to execution.",
)
SUSPENSION = Lifecycle(
    "suspension",
    "Suspensions for a default",
    "suspensions",
    {"suspended": {"cure": "extra_period"}, "extra_period": {"default": "suspended", "lift": "lifted"}},
    "Its defaults are raised, and it ends by itself after the last of them.",
)
COVERAGE_BREACH = Lifecycle(
    "coverage_breach",
    "Suspensions for lack of the minimum coverage",
    "coverage_checks",
    {"suspended": {"cure": "cured"}},
    "Each morning that the coverage is still short.",
)
CURRENCY_TRADE = Lifecycle(
    "currency_trade",
    "Currency trades",
    "fx_status",
    {
        "pending": {"settle": "settled", "fail": "failed", "cancel": "annulled"},
        "failed": {"settle_gross": "settled_gross", "annul": "annulled", "abandon": "annulled", "cancel": "annulled"},
    },
    _FAILED_TOO_LONG,
)
CONTRACT = Lifecycle(
    "contract",
    "Repos, forwards, securities loans and RLTs",
    "contract_states",
    {
        "agreed": {"start": "live", "cancel": "cancelled"},
        "live": {"mature": "matured", "default": "defaulted", "cancel": "cancelled"},
    },
    "It ends by itself on its end date.",
)
CALL = Lifecycle(
    "call",
    "Margin calls",
    "collateral_calls",
    {
        "open": {"meet": "met", "debit": "debited", "miss": "unpaid", "lapse": "lapsed"},
        "unpaid": {"meet": "met", "debit": "debited", "miss": "unpaid", "lapse": "lapsed"},
    },
    "Each day that it cannot be debited.",
)
CLAIM = Lifecycle(
    "claim",
    "Claims on the settlement fund, and the debts that they leave",
    "fund_debts",
    {
        "open": {"repay": "repaid", "miss": "overdue", "request_sale": "sale_requested", "write_off": "written_off"},
        "overdue": {"repay": "repaid", "write_off": "written_off"},
        "sale_requested": {
            "sell_part": "sale_requested",
            "sell": "sold",
            "repay_principal": "overdue",
            "repay": "repaid",
            "write_off": "written_off",
        },
        "sold": {"sell": "sold", "repay": "repaid", "write_off": "written_off"},
    },
    "At its deadline, and while it is unpaid after a sale.",
)
SALE_ORDER = Lifecycle(
    "sale_order",
    "Orders to sell blocked securities",
    "notices",
    {"requested": {"sell_part": "requested", "sell": "sold", "repay": "withdrawn", "write_off": "withdrawn"}},
    "No sale has been reported by the end of the next business day.",
)
AWARD = Lifecycle(
    "award",
    "Awards of an auction",
    "award_settlements",
    {"awarded": {"settle": "settled", "annul": "annulled"}},
    "It ends by itself at its settlement time.",
)
TENDER = Lifecycle(
    "tender",
    "Tenders in a bond exchange",
    "bond_exchanges",
    {"tendered": {"exchange": "exchanged", "annul": "annulled"}},
    "It ends by itself at its settlement time.",
)
BREACH = Lifecycle(
    "breach",
    "Breaches of the fund's investment limits",
    "fund_breaches",
    {"open": {"cure": "cured", "miss": "overdue"}, "overdue": {"cure": "cured"}},
    "It is not cured by its deadline.",
)
BOND = Lifecycle(
    "bond",
    "Bonds",
    "bond_states",
    {"announced": {"issue": "issued"}, "issued": {"redeem": "redeemed", "call": "called"}},
    "A payment waits for its index or its terms.",
)
ADJUSTMENT = Lifecycle(
    "adjustment",
    "Adjustments and price differences",
    "open_adjustments",
    {
        "open": {"pay": "paid", "net": "netting", "waive": "waived", "offset": "offset"},
        "netting": {"pay": "paid", "set_off": "paid", "waive": "waived", "offset": "offset"},
    },
    "It is still open after `corrections.adjustment_days`.",
)
