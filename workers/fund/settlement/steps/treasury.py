"""The settlement fund's own book in the ledger (Cap. IX, art. 14), as one step reads and changes it."""

from collections.abc import Sequence
from decimal import Decimal
from enum import StrEnum
from fractions import Fraction
from functools import cached_property

import polars as pl
from pydantic import BaseModel

from contracts.accounts import CONVERSION, FUND, FUND_BILLING, INDIVIDUAL, OWED
from contracts.accounts import REVERSED as REVERSED
from contracts.accounts import UNAPPLIED as UNAPPLIED
from contracts.causes import FUND_USE
from contracts.deadlines import Deadline
from contracts.dues import Change, Due
from contracts.money import ZERO, round_half_up
from workers.fund.settlement.accounts import Amounts, NotDone, passed_on, summed, worth
from workers.fund.settlement.limits import Standing
from workers.fund.settlement.repayment import FundUse
from workers.fund.settlement.waterfall import Loan
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.dues import differences, owe
from workers.runtime.toolkit.funding import OUTSIDE
from workers.runtime.toolkit.late_interest import interest_in as interest_in
from workers.runtime.toolkit.late_interest import interest_series as interest_series
from workers.runtime.upgrading.records import Totals, inherited_dues
from workers.store.ledger import Account

SERVICE = BOOK = FUND
BILLING_BOOK = FUND_BILLING
WORLD = Account(OUTSIDE)
EXCHANGE, REGULATOR = "BVL", "SMV"


class Movement(StrEnum):
    """The memos of the postings to individual accounts, in the order of the quarterly report."""

    OPENING = "balance brought in"
    EQUITY = "equity contributions"
    DEBT = "debt contributions by CAVALI"
    DIRECT = "direct contributions"
    CAVALI = "contributions by CAVALI"
    FINE = "fines"
    PENALTY = "penalties"
    INCOME = "investment income"
    FEE = "administration fee"
    EXPENSE = "expenses"
    USE = "used for a defaulter"
    REPAYMENT = "repaid by a defaulter"
    RECOVERY = "recovered after a write-off"
    CHARGES = "penalty and late interest on a use"
    SUCCESSION = "withdrawal, merger or split"
    DISSOLUTION = "dissolution"

    @property
    def nature(self) -> str:
        return self.name.lower()


class FundStatus(BaseModel):
    suspended_by_board: bool = False
    at_target: bool = False
    dissolved: bool = False
    heirs: dict[str, dict[str, Decimal]] = {}
    successors: dict[str, str | None] = {}  # for each participant that has left: who answers for it, if anybody does


class FundAccounts(BaseModel):
    holdings: list[tuple[str, str]]  # participant and currency


def due_of(use: FundUse) -> Due:
    return Due(FUND_USE.of(use.use_id), use.debtor, None, use.currency)


@inherited_dues(BOOK, FundUse)
def _inherited_debt(books: Context, use_id: str, use: FundUse) -> Totals:
    return {(due_of(use), Change.STATED): use.principal + use.penalty + use.interest}


def has_accounts(books: Context) -> bool:
    return bool(books.snapshot.parts("ledger", BOOK))


class Treasury:
    def __init__(self, books: Context) -> None:
        self.books = books
        self.status = books.recall(FundStatus, "") or FundStatus()

    def save_status(self) -> None:
        self.books.save("", self.status)

    def postings(self, account: str = INDIVIDUAL) -> pl.DataFrame:
        return self.books.ledger.postings(BOOK).filter(account=account)

    def held(self, account: str) -> Amounts:
        balances = self.books.ledger.balances(BOOK).filter(account=account).select("participant", "asset", "balance")
        return summed(((participant, currency), balance) for participant, currency, balance in balances.iter_rows())

    @cached_property
    def balances(self) -> Amounts:
        """Every account that has been opened, an emptied one too."""
        opened = self.books.recall(FundAccounts, "")
        # Books of format version 1 keep no such list.
        holdings = opened.holdings if opened else self.postings().select("participant", "asset").unique().rows()
        return dict.fromkeys(sorted(holdings), ZERO) | self.held(INDIVIDUAL)

    def answering_for(self, participant: str) -> str:
        """The participant itself or, once it has merged or split whole, its successor (art. 15)."""
        while participant in self.status.heirs:
            heirs = list(self.status.heirs[participant])
            sole_heir = heirs[0] if len(heirs) == 1 else None  # books of format version 1 name no successors
            successor = self.status.successors.get(participant, sole_heir)
            if successor is None:
                break
            participant = successor
        return participant

    @cached_property
    def uses(self) -> list[FundUse]:
        """Those not yet repaid in full, oldest first."""
        return sorted(self.books.recall_all(FundUse).values(), key=lambda use: (use.at, use.use_id))

    def keep(self, use: FundUse, repaid: Decimal = ZERO) -> None:
        """Its due follows it. Late interest is stated as it is worked out, with each payment."""
        self._state(use, use.principal + use.penalty + use.interest, repaid)
        if use.is_closed:
            self.books.forget(FundUse, use.use_id)
        else:
            self.books.save(use.use_id, use)
        self.__dict__.pop("uses", None)

    def give_up(self, use: FundUse) -> None:
        self._state(use, ZERO, ZERO)
        self.books.forget(FundUse, use.use_id)
        self.__dict__.pop("uses", None)

    def _state(self, use: FundUse, left: Decimal, repaid: Decimal) -> None:
        books, due = self.books, due_of(use)
        before = {each: open for each, open in books.dues.open(BOOK).items() if each.cause == due.cause}
        deadline = Deadline(use.due.date(), 0, use.due.time().isoformat())
        owe(books, BOOK, differences({due: left + repaid}, before), Movement.USE.value, deadline=deadline)
        books.dues.record(BOOK, due, Change.APPLIED, repaid)

    @property
    def lent(self) -> Amounts:
        loans = (loan for use in self.uses for loan in use.loans)
        return passed_on(summed(((loan.lender, loan.currency), loan.outstanding) for loan in loans), self.status.heirs)

    def exchange(self, *others: str) -> dict[str, Fraction]:
        """Today's rates into the home currency, for the accounts' currencies and those others, where there is one."""
        books, codes = self.books, {currency for _, currency in self.balances} | {*others, self.books.config.currency}
        rates = {code: books.rates.exchange(code, books.config.currency, books.today) for code in sorted(codes)}
        return {code: rate for code, rate in rates.items() if rate and rate > 0}

    def standing(self) -> Standing:
        exchange = self.exchange()
        owed = summed(((use.debtor, loan.currency), loan.outstanding) for use in self.uses for loan in use.loans)
        return Standing(worth(self.balances, exchange), worth(self.lent, exchange), worth(owed, exchange))

    def size(self) -> Decimal:
        """The sum of the accounts in the home currency, what they have lent included."""
        return round_half_up(self.standing().accounts)

    def members(self) -> list[str]:
        """The direct participants: those listed as brokers, and any with an account or a contribution."""
        listed = self.books.participants().filter(type="broker")["participant"]
        contributing = self.books.ledger.balances(BILLING_BOOK)["participant"].drop_nulls().unique()
        everybody = {*listed, *contributing, *(participant for participant, _ in self.balances)}
        return sorted(everybody - set(self.status.heirs))

    def post(self, memo: str, changes: Amounts, reference: str, against: Account = WORLD) -> None:
        self.post_together([(memo, changes)], reference, against)

    def post_together(self, moves: Sequence[tuple[str, Amounts]], reference: str, against: Account = WORLD) -> None:
        """All of them or, if they would leave an account negative, none."""
        if self.status.dissolved:
            raise NotDone("the fund has been dissolved")
        moves = [(memo, passed_on(changes, self.status.heirs)) for memo, changes in moves]
        net = summed(change for _, changes in moves for change in changes.items())
        after = {holding: self.balances.get(holding, ZERO) + change for holding, change in net.items()}
        if overdrawn := [holding for holding, balance in after.items() if balance < 0]:
            raise NotDone("it would overdraw the account of {} in {}".format(*overdrawn[0]))
        opens_an_account = after.keys() - self.balances.keys()
        self.balances.update(after)
        if opens_an_account:
            self.books.save("", FundAccounts(holdings=sorted(self.balances)))
        for memo, changes in moves:
            for (participant, currency), change in changes.items():
                account = Account(INDIVIDUAL, participant)
                self.books.ledger.transfer(BOOK, memo, against, account, currency, change, reference)

    def post_loans(self, use: FundUse, loans: Sequence[Loan], movement: Movement) -> None:
        """Move principal between the lenders' accounts and the defaulter's debt."""
        sign, debt = -1 if movement is Movement.USE else 1, Account(OWED, use.participant)
        for loan in loans:
            against = debt if loan.currency == use.currency else Account(CONVERSION)
            self.post(movement, {(loan.lender, loan.currency): sign * loan.drawn}, use.use_id, against)
            if against != debt:
                self.books.ledger.transfer(BOOK, movement, debt, against, use.currency, sign * loan.value, use.use_id)

    def notify(self, participant: str, subject: str, text: str) -> None:
        self.books.notify(participant, subject, text, SERVICE)

    def attention(self, subject: str, text: str) -> None:
        self.books.attention(subject, text, SERVICE)
