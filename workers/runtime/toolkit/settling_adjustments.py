"""The three ends of an adjustment: it is paid, set off in a securities cycle, or waived."""

from decimal import Decimal

import polars as pl
from pydantic import BaseModel

from contracts.accounts import CUSTODY, FUNDS, IN_TRANSIT, OUTSIDE, PROCEEDS, REGISTER, SECURITIES, WRITTEN_OFF
from contracts.lifecycles import ADJUSTMENT, NotAllowed
from contracts.money import ZERO, currencies, show_amount
from contracts.reports.corrections import ADJUSTMENT_OUTCOMES
from workers.runtime.toolkit.adjustments import Debt, open_debts
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.register import own_holders
from workers.runtime.toolkit.settlement_day import review_defaults_now
from workers.store.ledger import Account

PAID, WAIVED, SET_OFF = "adjustment paid", "adjustment waived", "adjustment set off"


class ToBeNetted(BaseModel):
    """Saved under an adjustment's id while it waits for a securities cycle."""

    book: str


def state_of(books: Context, debt: Debt) -> str:
    return "netting" if books.recall(ToBeNetted, debt.id) else ADJUSTMENT.first


def is_in_register(debt: Debt) -> bool:
    return debt.book == REGISTER and debt.asset not in currencies()


def pay(books: Context, debt: Debt, amount: Decimal, order_id: str) -> None:
    """Cash comes in from the debtor and goes out to the creditor. Registered securities move in the register."""
    legs = []
    for party, sign in debt.sides:
        holder = own_holders(books, [party])[party] if is_in_register(debt) else None
        legs.append(Account(debt.account, party, debt.id)._asdict() | {"amount": -sign * amount})
        legs.append(Account(CUSTODY if holder else OUTSIDE, party, holder)._asdict() | {"amount": sign * amount})
    entry = pl.DataFrame(legs, infer_schema_length=None).with_columns(
        asset=pl.lit(debt.asset), reference=pl.lit(order_id)
    )
    for short in books.ledger.lacking(debt.book, entry)["amount"]:
        raise NotAllowed(f"{debt.debtor} lacks {show_amount(short, debt.asset)} in the register")
    books.ledger.post(debt.book, PAID, entry)
    record(books, debt, amount, "paid", order_id)


def waive(books: Context, debt: Debt, amount: Decimal, order_id: str) -> None:
    _clear(books, debt, amount, WAIVED, Account(WRITTEN_OFF), order_id)
    record(books, debt, amount, "waived", order_id)


def _clear(books: Context, debt: Debt, amount: Decimal, memo: str, against: Account, reference: str) -> None:
    for party, sign in debt.sides:
        account = Account(debt.account, party, debt.id)
        books.ledger.transfer(debt.book, memo, account, against, debt.asset, sign * amount, reference)


def set_off_in_cycle(books: Context, accounts: tuple[str, ...] = (PROCEEDS, FUNDS)) -> None:
    """Take what waits to be netted from its debtor's proceeds and unused funds. Any rest waits for the next cycle."""
    waiting = books.recall_all(ToBeNetted)
    still_open = set()
    for book in sorted({each.book for each in waiting.values()}):
        for debt in open_debts(books, book):
            if debt.id in waiting and _set_off(books, debt, accounts) < debt.amount:
                still_open.add(debt.id)
    for id in waiting.keys() - still_open:
        books.forget(ToBeNetted, id)


def _set_off(books: Context, debt: Debt, accounts: tuple[str, ...]) -> Decimal:
    ledger, transit = books.ledger, Account(IN_TRANSIT)
    collected = ZERO if debt.debtor else debt.amount
    if debt.debtor:
        held = dict(
            ledger.balances(SECURITIES).filter(participant=debt.debtor, asset=debt.asset)["account", "balance"].rows()
        )
        for account in accounts:
            part = min(debt.amount - collected, max(held.get(account, ZERO), ZERO))
            ledger.transfer(SECURITIES, SET_OFF, Account(account, debt.debtor), transit, debt.asset, part, debt.id)
            collected += part
    if debt.creditor:
        ledger.transfer(SECURITIES, SET_OFF, transit, Account(PROCEEDS, debt.creditor), debt.asset, collected, debt.id)
    if collected:
        _clear(books, debt, collected, SET_OFF, transit, debt.id)
        record(books, debt, collected, "paid", None)
    return collected


def record(books: Context, debt: Debt, amount: Decimal, status: str, order_id: str | None) -> None:
    outcome = {"at": books.now, "adjustment_id": debt.id, "order_id": order_id, "amount": amount, "status": status}
    books.publish(ADJUSTMENT_OUTCOMES, [vars(debt) | outcome])
    review_defaults_now(books)
    for party, _ in debt.sides:
        text = f"Of adjustment {debt.id}, {show_amount(amount, debt.asset)} is now {status}."
        books.notify(party, f"adjustment_{status}", text, "general")
