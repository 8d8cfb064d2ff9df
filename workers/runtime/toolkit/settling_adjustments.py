"""The three ends of an adjustment: it is paid, set off in a securities cycle, or waived."""

from decimal import Decimal
from typing import Any

from pydantic import BaseModel

from contracts.accounts import ADJUSTMENTS, CUSTODY, FUNDS, IN_TRANSIT, OUTSIDE, PROCEEDS, REGISTER, SECURITIES
from contracts.causes import ADJUSTMENT_PAYOUT
from contracts.dues import Change, Due
from contracts.lifecycles import ADJUSTMENT
from contracts.money import ZERO, currencies, show_amount
from contracts.reports.corrections import ADJUSTMENT_OUTCOMES
from workers.runtime.toolkit import payments
from workers.runtime.toolkit.adjustments import Debt, open_debts
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.offsetting import spread
from workers.runtime.toolkit.settlement_day import review_defaults_now
from workers.store.ledger import Account

PAID, SET_OFF = "adjustment paid", "adjustment set off"


class ToBeNetted(BaseModel):
    """Saved under an adjustment's id while it waits for a securities cycle."""

    book: str


def state_of(books: Context, debt: Debt) -> str:
    return "netting" if books.recall(ToBeNetted, debt.id) else ADJUSTMENT.first


def is_in_register(debt: Debt) -> bool:
    return debt.book == REGISTER and debt.asset not in currencies()


def discharge(books: Context, debt: Debt, amount: Decimal, change: Change, reference: str | None) -> None:
    """Take so much off its dues, in their order."""
    assert ZERO <= amount <= debt.amount, "no more is settled than is open"
    for due, part in spread(amount, debt.dues).items():
        books.dues.record(debt.book, due, change, part, debt.id, reference)
        debt.dues[due] -= part


def payout_of(debt: Debt) -> Due:
    return Due(ADJUSTMENT_PAYOUT.of(debt.id), None, debt.creditor, debt.asset)


def pay(books: Context, debt: Debt, amount: Decimal, order_id: str) -> None:
    """It comes in from the debtor and goes out to the creditor."""
    discharge(books, debt, amount, Change.COLLECTED, order_id)
    if debt.debtor:
        accounts = Account(OUTSIDE, debt.debtor), Account(ADJUSTMENTS, debt.debtor)
        books.ledger.transfer(debt.book, PAID, *accounts, debt.asset, amount, order_id)
    if debt.creditor:
        payments.pay(books, debt.book, payout_of(debt), amount, Account(ADJUSTMENTS, debt.creditor), PAID, order_id)


def deliver(books: Context, debt: Debt, amount: Decimal, order_id: str, holders: dict[str, str]) -> None:
    """Registered securities move in the register, between the accounts of those holders."""
    discharge(books, debt, amount, Change.COLLECTED, order_id)
    for party, sign in debt.sides:
        accounts = Account(ADJUSTMENTS, party), Account(CUSTODY, party, holders[party])
        books.ledger.transfer(debt.book, PAID, *accounts, debt.asset, sign * amount, order_id)


def waive(books: Context, debt: Debt, amount: Decimal, order_id: str) -> None:
    """What an earlier waiver gave beyond what is due now is dropped, so that the two do not offset each other."""
    for due in debt.dues:
        books.dues.drop_lapsed_waiver(debt.book, due)
    discharge(books, debt, amount, Change.WAIVED, order_id)


def set_off_in_cycle(books: Context, accounts: tuple[str, ...] = (PROCEEDS, FUNDS)) -> None:
    """Take what waits to be netted from its debtor's proceeds and unused funds. Any rest waits for the next cycle."""
    waiting = books.recall_all(ToBeNetted)
    if not waiting:
        return
    in_books = sorted({each.book for each in waiting.values()})
    debts = [debt for book in in_books for debt in open_debts(books, book) if debt.id in waiting]
    balances = books.ledger.balances(SECURITIES).select("account", "participant", "asset", "balance")
    held = {(Account(account, participant), asset): balance for account, participant, asset, balance in balances.rows()}
    outcomes = Outcomes(books)
    for debt in debts:
        if collected := _set_off(books, debt, accounts, held):
            outcomes.add(debt, collected, "paid", None)
    outcomes.publish()
    for id in waiting.keys() - {debt.id for debt in debts if debt.amount}:
        books.forget(ToBeNetted, id)


def _set_off(
    books: Context, debt: Debt, accounts: tuple[str, ...], held: dict[tuple[Account, str], Decimal]
) -> Decimal:
    ledger, transit, asset = books.ledger, Account(IN_TRANSIT), debt.asset
    collected = ZERO if debt.debtor else debt.amount
    for account in (Account(name, debt.debtor) for name in accounts if debt.debtor):
        if (part := min(debt.amount - collected, held.get((account, asset), ZERO))) > 0:
            ledger.transfer(SECURITIES, SET_OFF, account, transit, asset, part, debt.id)
            held[account, asset] -= part
            collected += part
    if debt.creditor:
        proceeds = Account(PROCEEDS, debt.creditor)
        ledger.transfer(SECURITIES, SET_OFF, transit, proceeds, asset, collected, debt.id)
        held[proceeds, asset] = held.get((proceeds, asset), ZERO) + collected
    for party, sign in debt.sides:
        ledger.transfer(debt.book, SET_OFF, Account(ADJUSTMENTS, party), transit, asset, sign * collected, debt.id)
    discharge(books, debt, collected, Change.NETTED, None)
    return collected


class Outcomes:
    """One step's rows of `adjustment_outcomes`, and their notices."""

    def __init__(self, books: Context) -> None:
        self._books = books
        self._rows: list[dict[str, Any]] = []

    def add(self, debt: Debt, amount: Decimal, status: str, order_id: str | None) -> None:
        parties = {"debtor": debt.debtor, "creditor": debt.creditor, "asset": debt.asset}
        outcome = {"adjustment_id": debt.id, "order_id": order_id, "amount": amount, "status": status}
        self._rows.append({"at": self._books.now} | parties | outcome)
        for party, _ in debt.sides if amount > 0 else ():
            text = f"Of adjustment {debt.id}, {show_amount(amount, debt.asset)} is now {status}."
            self._books.notify(party, f"adjustment_{status}", text, "general")

    def publish(self) -> None:
        if self._rows:
            self._books.publish(ADJUSTMENT_OUTCOMES, self._rows)
            review_defaults_now(self._books)
