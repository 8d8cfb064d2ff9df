"""Carries out operators' orders on adjustments, and the adjustments that they raise by hand."""

from collections import defaultdict
from collections.abc import Mapping
from decimal import Decimal
from functools import cached_property
from typing import Any

import polars as pl

from contracts.accounts import ADJUSTMENTS, BY_HAND, CUSTODY, OUTSIDE, REGISTER, REVERSED, SECURITIES
from contracts.causes import MANUAL
from contracts.dues import Change, Due, Movement
from contracts.kinds.adjustments import ADJUSTMENT_ORDERS, MANUAL_ADJUSTMENTS
from contracts.lifecycles import ADJUSTMENT, NotAllowed
from contracts.money import ZERO, currencies, show_amount
from contracts.ordering import id_order
from contracts.reports.corrections import ADJUSTMENT_OUTCOMES
from workers.runtime.toolkit.adjustments import Debt, open_debts
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.dues import differences, owe, stated, summed
from workers.runtime.toolkit.flows import Flow
from workers.runtime.toolkit.intake_context import IntakeContext, refuse
from workers.runtime.toolkit.offsetting import parties_of
from workers.runtime.toolkit.register import Register, own_holders
from workers.runtime.toolkit.registry import prepare, step
from workers.runtime.toolkit.settlement_day import review_defaults_now
from workers.runtime.toolkit.settling_adjustments import (
    PAID,
    Outcomes,
    ToBeNetted,
    deliver,
    is_in_register,
    pay,
    payout_of,
    state_of,
    waive,
)
from workers.runtime.toolkit.shortfalls import as_far_as_allowed
from workers.store.dues import as_movements
from workers.store.ledger import Account

Order = Mapping[str, Any]
ORDERS = Flow("adjustment_orders", "general", "Settlement of adjustments", on_rows=(ADJUSTMENT_ORDERS,), rank=70)
BY_OPERATORS = Flow("manual_adjustments", "general", "Adjustments by hand", on_rows=(MANUAL_ADJUSTMENTS,), rank=69)
_CHANGE_OF = {"pay": Change.COLLECTED, "waive": Change.WAIVED}


@step(ORDERS)
def settle_adjustments(books: Context) -> None:
    orders = books.new_rows(ADJUSTMENT_ORDERS).sort("at", *id_order("order_id"))
    clerk = _Clerk(books, books.replaced_rows(ADJUSTMENT_ORDERS))
    for order in orders.iter_rows(named=True):
        try:
            clerk.carry_out(order)
        except NotAllowed as reason:
            text = f"Order {order['order_id']} on adjustment {order['adjustment_id']} was not done: {reason}."
            books.decline(ADJUSTMENT_ORDERS, order, reason)
            books.attention("adjustment_order_refused", text)
    clerk.outcomes.publish()
    review_defaults_now(books)  # even an order that moved nothing may have a new date
    if row := books.trace.focus(ADJUSTMENT_OUTCOMES):
        books.trace.say(f"An operator's order made it {row['status']}.")
        books.trace.inputs("The order", orders.filter(order_id=row["order_id"]))


class _Clerk:
    """Takes orders one after another, each seeing what the last has left."""

    def __init__(self, books: Context, replaced: pl.DataFrame) -> None:
        self._books, self.outcomes = books, Outcomes(books)
        self._debts = {debt.id: debt for book in books.dues.books() for debt in open_debts(books, book)}
        self._replaced = {order["order_id"]: order for order in replaced.iter_rows(named=True)}
        self._done: defaultdict[str, list[tuple[str, Movement]]] = defaultdict(list)  # by the replaced orders
        for book in books.dues.books() if self._replaced else ():
            for movement in as_movements(
                books.dues.movements(book).filter(pl.col("reference").is_in(list(self._replaced)))
            ):
                if movement.change in _CHANGE_OF.values():
                    self._done[str(movement.reference)].append((book, movement))

    def carry_out(self, order: Order) -> None:
        """A correction that asks for what has been done, as one of the reason or the date does, moves nothing."""
        earlier = self._earlier(order["order_id"])
        if len(earlier) == 1:
            debt, change = earlier[0]
            asked = (order["adjustment_id"], _CHANGE_OF.get(order["action"]), order["amount"] or debt.amount)
            if asked == (debt.id, change, debt.amount):
                return
        for debt, change in earlier:
            self._undo(debt, change, order["order_id"])
        replaced = self._replaced.get(order["order_id"])
        if replaced and replaced["action"] == "net" and (debt_netted := self._debts.get(replaced["adjustment_id"])):
            self._books.forget(ToBeNetted, debt_netted.id)
            self.outcomes.add(debt_netted, -debt_netted.amount, "netting", order["order_id"])
        self._settle(order)

    def _settle(self, order: Order) -> None:
        books, debt = self._books, self._debts.get(order["adjustment_id"])
        if debt:  # an earlier order may have closed it, by what it would have paid this debtor
            standing = books.dues.standing(debt.book)
            debt.dues = {due: standing[due].open for due in debt.dues if standing[due].adjustment_id == debt.id}
        if debt is None or not debt.amount:
            is_known = debt is not None or order["adjustment_id"] in self._ever_listed
            raise NotAllowed("nothing of it is open" if is_known else "there is no such adjustment")
        state = ADJUSTMENT.after(state_of(books, debt), order["action"])
        amount = debt.amount if order["action"] == "net" else order["amount"] or debt.amount
        if amount > debt.amount:
            raise NotAllowed(f"only {show_amount(debt.amount, debt.asset)} of it is open")
        if state == "waived":
            if is_in_register(debt) and debt.creditor is None:
                raise NotAllowed("the register would hold more than is outstanding; deliver them, or correct the row")
            waive(books, debt, amount, order["order_id"])
        elif is_in_register(debt):
            self._deliver(debt, amount, order)
        elif state == "paid":
            pay(books, debt, amount, order["order_id"])
        else:
            books.save(debt.id, ToBeNetted(book=debt.book))
        self.outcomes.add(debt, amount, state, order["order_id"])

    def _deliver(self, debt: Debt, amount: Decimal, order: Order) -> None:
        if order["action"] == "net":
            raise NotAllowed("registered securities are delivered, not netted")
        holders = own_holders(self._books, [party for party, _ in debt.sides])
        if debt.debtor and (lacking := amount - self._free[debt.debtor, holders[debt.debtor], debt.asset]) > 0:
            raise NotAllowed(f"{debt.debtor} lacks {show_amount(lacking, debt.asset)} in the register")
        deliver(self._books, debt, amount, order["order_id"], holders)
        for party, sign in debt.sides:
            self._free[party, holders[party], debt.asset] += sign * amount

    @cached_property
    def _free(self) -> defaultdict[tuple[str, ...], Decimal]:
        held = self._books.ledger.balances(REGISTER).filter(account=CUSTODY).drop("account")
        return defaultdict(lambda: ZERO, {tuple(account): balance for *account, balance in held.iter_rows()})

    @cached_property
    def _ever_listed(self) -> set[str]:
        is_listing = pl.col("change").is_in([Change.LISTED.value, Change.QUEUED.value])
        each = (self._books.dues.movements(book).filter(is_listing) for book in self._books.dues.books())
        return {id for listings in each for id in listings["reference"]}

    def _earlier(self, order_id: str) -> list[tuple[Debt, Change]]:
        """What stands of the order's earlier versions: the part of an adjustment that it settled, and how."""
        done = self._done.pop(order_id, [])
        found = []
        for book, id, change in sorted({(book, str(each.reason), each.change) for book, each in done}):
            if dues := summed((each for of, each in done if (of, each.reason) == (book, id)), change):
                parties = parties_of(*next(iter(dues.items())))
                reason = "an order that settled it was corrected"
                found.append((Debt(*parties, book, id, self._books.now, reason, False, dues), change))
        return found

    def _undo(self, debt: Debt, change: Change, order_id: str) -> None:
        """The debt is open again. What its creditor was paid stands, and counts against its next payment."""
        books = self._books
        for due, part in debt.dues.items():
            books.dues.record(debt.book, due, change, -part, debt.id, order_id)
            now = books.dues.standing(debt.book)[due]
            if now.open * part > 0 and now.adjustment_id is None:
                books.dues.record(debt.book, due, Change.LISTED, ZERO, debt.reason, debt.id)
        self._debts.pop(debt.id, None)
        self._debts |= {each.id: each for each in open_debts(books, debt.book) if each.id == debt.id}
        self.outcomes.add(debt, -debt.amount, "paid" if change is Change.COLLECTED else "waived", order_id)
        if change is Change.COLLECTED and is_in_register(debt):
            self._undo_delivery(debt, order_id)
        elif change is Change.COLLECTED:
            if debt.debtor:
                accounts = Account(ADJUSTMENTS, debt.debtor), Account(OUTSIDE, debt.debtor)
                books.ledger.transfer(debt.book, PAID + REVERSED, *accounts, debt.asset, debt.amount, order_id)
            if debt.creditor:
                reason = "an order that paid an adjustment was corrected"
                books.dues.record(debt.book, payout_of(debt), Change.STATED, -debt.amount, reason)

    def _undo_delivery(self, debt: Debt, order_id: str) -> None:
        books, legs = self._books, []
        holders = own_holders(books, [party for party, _ in debt.sides])
        for party, sign in debt.sides:
            legs.append(Account(CUSTODY, party, holders[party])._asdict() | {"amount": -sign * debt.amount})
            legs.append(Account(ADJUSTMENTS, party)._asdict() | {"amount": sign * debt.amount})
        terms = {"asset": debt.asset, "memo": PAID + REVERSED, "reference": order_id, "at": books.now}
        entry = pl.DataFrame([leg | terms for leg in legs], infer_schema_length=None)
        as_far_as_allowed(books, REGISTER, entry, "an order that paid an adjustment was corrected")
        self.__dict__.pop("_free", None)


@prepare(MANUAL_ADJUSTMENTS)
def check_manual_adjustment(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    debtor, creditor = pl.col("debtor"), pl.col("creditor")
    rows = refuse(rows, debtor.eq_missing(creditor), "creditor", "the debtor and the creditor must differ")
    is_security = ~pl.col("asset").is_in(sorted(currencies()))
    has_house = debtor.is_null() | creditor.is_null()
    rows = refuse(rows, is_security & has_house, "asset", "the house has no securities; name both participants")
    return refuse(rows, is_security & (pl.col("amount") % 1 != 0), "amount", "securities are owed in whole units")


@step(BY_OPERATORS)
def raise_by_hand(books: Context) -> None:
    rows, registered = books.new_rows(MANUAL_ADJUSTMENTS, cancelled=True), Register(books).instruments
    for book in (SECURITIES, REGISTER):
        earlier = stated(books, book, [MANUAL.of(id) for id in rows["adjustment_id"]])
        for row in rows.sort("at", *id_order("adjustment_id")).iter_rows(named=True):
            due = Due(MANUAL.of(row["adjustment_id"]), row["debtor"], row["creditor"], row["asset"])
            stands_here = not row["row_status"] and (due.asset in registered) == (book == REGISTER)
            before = {each: amount for each, amount in earlier.items() if each.cause == due.cause}
            changes = differences({due: row["amount"]} if stands_here else {}, before)
            owe(books, book, changes, "adjustment by hand", row["reason"], Account(BY_HAND))
            for party, _ in due.sides if changes and stands_here else ():
                amount = show_amount(row["amount"], due.asset)
                text = f"Operators have raised adjustment manual-{row['adjustment_id']}, for {amount}."
                books.notify(party, "adjustment", text)
