"""The chart of accounts (plan de cuentas): every account of the ledger, with its owner, meaning and bound."""

from enum import Enum, StrEnum
from functools import cache
from typing import NamedTuple

import polars as pl

# The books. The register keeps the name `auction`, as it shares a book with the auctions' cash.
SECURITIES, FX, REGISTER, MARGIN = "securities", "fx", "auction", "margin"
FUND, FUND_BILLING, GUARANTEE = "fund", "fund_billing", "guarantee"
DAY_BOOKS = (SECURITIES, FX, REGISTER, MARGIN)  # those that take funding
_EVERY_BOOK = (*DAY_BOOKS, FUND, GUARANTEE)


class Bound(Enum):
    NOT_BELOW_ZERO = "never below zero"
    NOT_ABOVE_ZERO = "never above zero"
    NONE = "none"


class Declared(NamedTuple):
    name: str
    books: tuple[str, ...]
    owner: str
    bound: Bound
    meaning: str


CHART: list[Declared] = []


def _held(name: str, books: tuple[str, ...], owner: str, meaning: str, bound: Bound = Bound.NOT_BELOW_ZERO) -> str:
    CHART.append(Declared(name, books, owner, bound, meaning))
    return name


def _unbounded(name: str, books: tuple[str, ...], owner: str, meaning: str) -> str:
    return _held(name, books, owner, meaning, Bound.NONE)


OUTSIDE = _unbounded("outside", _EVERY_BOOK, "the outside world", "Where deposits come from and payments go.")
FUNDS = _held("funds", DAY_BOOKS, "a participant", "The day's funding that has not been used.")
CREDIT_LINE = _held("credit_line", DAY_BOOKS, "a participant", "The day's credit line that has not been drawn.")
PROCEEDS = _held("proceeds", (SECURITIES, FX, REGISTER), "a participant", "Received, and not yet paid out.")
KEPT = _held("kept", (SECURITIES,), "a participant", "Received in CAVALI's first process, and kept for the second.")
BLOCKED = _held("blocked", (SECURITIES, REGISTER), "a participant", "Securities held against a debt to the fund.")
FUND_COVER = _held(
    "fund_cover", (SECURITIES,), "a participant", "Cash that the fund put into a cycle for it.", Bound.NOT_ABOVE_ZERO
)
THROUGH_REGISTER = _unbounded(
    "register", (SECURITIES, MARGIN), "a participant", "What it has received or delivered in the register."
)
PRICE_DIFFERENCE = _unbounded(
    "price_difference", (SECURITIES,), "a participant", "What it is owed, or owes, after a forced execution."
)
COVERAGE_LINE = _held(
    "coverage_line", (SECURITIES,), "a participant", "The undrawn credit line of its minimum coverage."
)
COVERAGE_CASH = _held("coverage_cash", (SECURITIES,), "a participant", "The cash of its minimum coverage.")
BANK_LINE = _held(
    "bank_line", (SECURITIES,), "a participant's bank", "The other side of that line.", Bound.NOT_ABOVE_ZERO
)
LINE_OFFERED = _unbounded("line_offered", DAY_BOOKS, "a participant's bank", "The other side of a day's credit line.")
PENALTIES = _unbounded("penalties", (SECURITIES,), "the house", "Billed for withdrawals from the first process.")
ADJUSTMENTS = _unbounded("adjustments", _EVERY_BOOK, "a participant", "What it is owed, or owes, after a correction.")
WRITTEN_OFF = _unbounded("written_off", _EVERY_BOOK, "the house", "Debts that were waived or written off.")
BY_HAND = _unbounded("by_hand", (SECURITIES,), "the house", "Its own side of the adjustments that operators raise.")
IN_TRANSIT = _unbounded("in_transit", _EVERY_BOOK, "the house", "An adjustment that another book's cycle has settled.")

CUSTODY = _held("custody", (REGISTER,), "a holder", "Free securities.")
PLEDGED = _held("pledged", (REGISTER,), "a holder", "Securities pledged by its own order.")
IN_TRUST = _held("in_trust", (REGISTER,), "a holder", "Securities that the guarantee trust holds.")
STRIPPED = _held("stripped", (REGISTER,), "the holders of the strips", "Bonds that stand behind strips.")
ISSUER_STOCK = _held("issuer_stock", (REGISTER,), "the issuer", "Bonds bought back, of an issue that the books saw.")
ISSUER = _unbounded("issuer", (REGISTER, MARGIN), "the issuer", "The other side of what it issues, redeems and pays.")
POSITIONS = (CUSTODY, PLEDGED, BLOCKED, IN_TRUST)  # together, what a holder owns

TRUST = _held("trust", (MARGIN,), "a participant", "Collateral, by contract or pool. A declared pledge has no holder.")
RETURNING = _held("cash_to_return", (MARGIN,), "a participant", "Cash withdrawn from the trust, until it is paid.")
CHARGES = _held("charges", (MARGIN,), "the house", "Charges for returns of cash.")
REALISED = _held("realised", (MARGIN,), "a defaulter", "Collateral on its way to the party that is owed.")

INDIVIDUAL = _held("individual", (FUND,), "a participant", "Its account in the settlement fund (cuenta individual).")
OWED = _held("owed", (FUND, GUARANTEE), "a fund", "The principal that a defaulter has yet to repay.")
UNAPPLIED = _held("unapplied", (FUND,), "a participant", "A repayment that waits for the rate of its interest.")
CONVERSION = _unbounded("conversion", (FUND,), "the fund", "Where a balance in one currency pays a claim in another.")
CAVALI = _held("cavali", (FUND,), "the depository", "What went back to it when the fund was dissolved.")
SUCCESSOR_FUND = _held("successor_fund", (FUND,), "the fund's successor", "The rest of a dissolved fund.")
RECEIVABLE = _unbounded("receivable", (FUND_BILLING,), "the fund", "Unpaid contributions; negative if overpaid.")
PAYABLE = _unbounded("payable", (FUND_BILLING,), "a participant", "The other side of its unpaid contributions.")
CONTRIBUTION = _held("contribution", (GUARANTEE,), "a member", "What it holds in FOGABONA.")


class Nature(StrEnum):
    """What a posting is, where a rule needs to know. Its reversal has the same nature."""

    DEPOSIT = "deposit"
    SETTLED_NET = "settled_net"
    SETTLED_GROSS = "settled_gross"
    OPENING = "opening"
    REGISTERED_TRADE = "registered_trade"
    COVERAGE = "coverage"
    EXCHANGED_NET = "exchanged_net"
    EXCHANGED_GROSS = "exchanged_gross"
    ASSUMED = "assumed"
    RETURNED = "returned"
    PLEDGED = "pledged"
    RELEASED = "released"
    BOND_EVENT = "bond_event"
    REDEEMED = "redeemed"
    ACCRUED = "accrued"

    def is_posted(self) -> pl.Expr:
        return pl.col("nature").eq_missing(self.value)


class Memo(str):
    """A posting's words, which are for people, with its nature, which is for rules."""

    nature: Nature

    @classmethod
    def of(cls, nature: Nature, words: str) -> "Memo":
        memo = cls(words)
        memo.nature = nature
        return memo


def described(memo: str) -> dict[str, str | None]:
    """The cells `memo` and `nature` of a posting."""
    nature = getattr(memo, "nature", None)
    return {"memo": str(memo), "nature": nature and str(nature)}


def describing(memo: str) -> dict[str, pl.Expr]:
    return {name: pl.lit(cell, pl.String) for name, cell in described(memo).items()}


DEPOSIT = Memo.of(Nature.DEPOSIT, "deposit")
CYCLE_SETTLED = Memo.of(Nature.SETTLED_NET, "delivery against payment")
GROSS_SETTLED = Memo.of(Nature.SETTLED_GROSS, "gross delivery against payment")
OPENING_BALANCE = Memo.of(Nature.OPENING, "opening balance")
TRADE_SETTLED = Memo.of(Nature.REGISTERED_TRADE, "bond trade settled")
COVERAGE_DRAWN = Memo.of(Nature.COVERAGE, "minimum coverage drawn")
ASSUMED = Memo.of(Nature.ASSUMED, "assumed funding")
RETURNED = Memo.of(Nature.RETURNED, "unused funding returned")
PLEDGED_AT_OPENING = Memo.of(Nature.PLEDGED, "pledged as contracts open")
RELEASED_AT_END = Memo.of(Nature.RELEASED, "released as contracts end")
REDEEMED = Memo.of(Nature.REDEEMED, "bonds redeemed")
UPGRADED = "brought forward by the upgrade"
EXCHANGED = "bonds exchanged"
DIFFERENCE_RAISED = "price difference of a forced execution"
REVERSED = ", reversed"  # ends the memo of a posting that undoes another


def accounts_with(book: str, bound: Bound) -> list[str]:
    return [account.name for account in CHART if book in account.books and account.bound is bound]


@cache
def direction_of_bound(book: str) -> pl.Expr:
    """1 for an account that may not fall below zero, -1 for one that may not rise above it, else 0."""
    account = pl.col("account")
    floored = pl.when(account.is_in(accounts_with(book, Bound.NOT_BELOW_ZERO))).then(1)
    return floored.when(account.is_in(accounts_with(book, Bound.NOT_ABOVE_ZERO))).then(-1).otherwise(0)


def is_payment() -> pl.Expr:
    """In books of format versions 1 and 2, which recorded no payments: whether a posting sends something out.

    The others on `outside` only record what a row said had come in, or take that record back.
    """
    only_a_record = pl.col("memo").is_in([DEPOSIT, RELEASED_AT_END]) | pl.col("memo").str.ends_with(REVERSED)
    goes_out = (pl.col("account") == OUTSIDE) & (pl.col("amount") > 0) & pl.col("participant").is_not_null()
    return goes_out & ~only_a_record
