"""Adjustments (ajustes): the dues that a step leaves open, each under an id by which an operator can settle it."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from decimal import Decimal

import polars as pl

from contracts import causes
from contracts.accounts import ADJUSTMENTS, PRICE_DIFFERENCE, WRITTEN_OFF
from contracts.causes import Settled, own_adjustment_id
from contracts.deadlines import Deadline
from contracts.dues import MAKE_DUE, MAKE_PAID, MAKE_WAIVED, RESTATED, Change, Due, Movement
from contracts.lifecycles import ADJUSTMENT
from contracts.money import ZERO, show_amount
from contracts.reports import fx, securities
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.dues import Amounts, summed
from workers.runtime.toolkit.flows import DAY_END, Flow
from workers.runtime.toolkit.offsetting import Parties, parties_of, pass_on, set_off
from workers.runtime.toolkit.overdue import watch
from workers.runtime.toolkit.payments import LISTENERS
from workers.runtime.toolkit.settlement_day import review_defaults_now
from workers.store.ledger import Account

RAISED, WAIVED = "adjustment raised", "adjustment waived"
QUEUED_PAYMENTS = Flow("queued_payments", "general", "Payments that corrections left due", rank=90, bookkeeping=True)
_NOTICES_EACH = 20  # a participant is told of this many of one step's adjustments by name
_LISTINGS = (Change.LISTED, Change.QUEUED)


@dataclass
class Debt:
    """An adjustment: the open dues under one id. A side that no participant has is the house's."""

    debtor: str | None
    creditor: str | None
    asset: str
    book: str
    id: str
    at: datetime
    reason: str
    is_queued: bool
    dues: Amounts = field(default_factory=dict)  # what is open of each, with its sign

    @property
    def amount(self) -> Decimal:
        return sum(map(abs, self.dues.values()), ZERO)

    @property
    def sides(self) -> list[tuple[str, int]]:
        """Each participant in it, and the sign of its balance."""
        return [(party, sign) for party, sign in ((self.debtor, -1), (self.creditor, 1)) if party]


def open_debts(books: Context, book: str) -> list[Debt]:
    debts: dict[str, Debt] = {}
    for due, now in books.dues.standing(book).items():
        if now.open and now.adjustment_id and now.listed_at:
            debtor, creditor, asset = parties_of(due, now.open)
            new = Debt(debtor, creditor, asset, book, now.adjustment_id, now.listed_at, now.reason or "", now.is_queued)
            debts.setdefault(new.id, new).dues[due] = now.open
    return sorted(debts.values(), key=lambda debt: debt.id)


def raise_adjustments(books: Context, book: str, reason: str | None = None, inherited: Sequence[Due] = ()) -> None:
    """Pass on, set off and list what this step has changed of a book's dues. It is done as every step ends.

    A `reason` is for a restatement, which lists together all that one party owes another in one asset.
    """
    recorded = [each for each in books.dues.recorded.pop(book, []) if each.due.ground.settled is not Settled.BY_SERVICE]
    if books.restating:
        return  # the restatement raises what it all comes to
    if changed := _changed(recorded) + [due for due in inherited if due.ground.settled is not Settled.BY_SERVICE]:
        touched = {due.cause for due in changed}
        history = books.dues.history(book, touched)
        pass_on(books, book, touched, history)
        set_off(books, book, _changed(recorded + books.dues.recorded[book]))
        recorded += books.dues.recorded.pop(book)
        _Listing(books, book, recorded, history, reason).make(list(dict.fromkeys(changed + _changed(recorded))))
        _post(books, book, recorded)
        books.dues.recorded.pop(book, None)
        if any(each.change is Change.SET_OFF for each in recorded):
            review_defaults_now(books)
    for ground, listener in LISTENERS.items():
        if paid := [each for each in recorded if each.due.ground is ground and _reached_its_holder(each)]:
            listener(books, paid)


def _reached_its_holder(movement: Movement) -> bool:
    is_between_holders = movement.change is Change.SET_OFF and movement.reference == movement.due.cause
    return movement.change is Change.PAID or is_between_holders


def _changed(movements: list[Movement]) -> list[Due]:
    """The dues of which these movements changed what is open or waived."""
    due, paid, waived = (summed(movements, *changes) for changes in (MAKE_DUE, MAKE_PAID, MAKE_WAIVED))
    changed = {*waived, *(each for each in {*due, *paid} if due.get(each) != paid.get(each))}
    return sorted(changed | {each.due for each in movements if each.change in _LISTINGS}, key=lambda each: each.order)


class _Listing:
    """Gives an id to each of a step's changed dues that is open and has none, and tells its parties."""

    def __init__(
        self, books: Context, book: str, recorded: list[Movement], history: list[Movement], reason: str | None
    ) -> None:
        self._books, self._book, self._recorded, self._reason = books, book, recorded, reason
        self._standing = books.dues.standing(book)
        self._ever_paid = set(summed([*history, *recorded], *MAKE_PAID))
        self._queued = {each.due: each.change is Change.QUEUED for each in history if each.change in _LISTINGS}
        self._owed_to_house = {
            due.asset
            for due in _changed(recorded)
            if (open := self._standing[due].open) and parties_of(due, open)[1] is None and not due.ground.is_own_money
        }
        self._ids: dict[tuple[Parties, bool, str], str] = {}
        self._count: int | None = None

    def make(self, changed: list[Due]) -> None:
        books, standing = self._books, self._standing
        still_open = [due for due in changed if standing[due].open]
        for due in still_open:
            if standing[due].adjustment_id is None or (standing[due].is_queued and not self._goes_by_itself(due)):
                self._list(due)
        self._publish()
        restated = summed(self._recorded, *RESTATED, Change.PASSED_ON)
        news = {standing[due].adjustment_id for due in still_open if due in restated and not self._has_own_id(due)}
        self._tell([debt for debt in open_debts(books, self._book) if debt.id in news and not debt.is_queued])

    def _has_own_id(self, due: Due) -> bool:
        return self._standing[due].open > 0 and own_adjustment_id(due.cause) is not None

    def _goes_by_itself(self, due: Due) -> bool:
        """The house owes it, has never paid any of it, and does not first have to get the money back from another."""
        is_payable = due.ground.settled is Settled.PAID_OUT and due.debtor is None and self._standing[due].open > 0
        has_the_money = due.ground.is_own_money or due.asset not in self._owed_to_house
        return is_payable and has_the_money and due not in self._ever_paid

    def _list(self, due: Due) -> None:
        books, now = self._books, self._standing[due]
        self._queued[due] = is_queued = self._goes_by_itself(due)
        if is_queued:
            pay_on = books.calendar.add(books.today, 1) if books.now.time() == DAY_END else books.today
            deadline = Deadline(pay_on)
            books.schedule(QUEUED_PAYMENTS, books.due_at(deadline))
        else:
            deadline = Deadline(books.today, books.parameter("corrections.adjustment_days"))
            watch(books, ADJUSTMENT, str(books.today), deadline.day(books.calendar))
        if self._has_own_id(due):
            id, reason = own_adjustment_id(due.cause), now.reason
            deadline = Deadline.parse(now.deadline) if now.deadline else deadline
        else:
            id = self._new_id((parties_of(due, now.open), is_queued, "" if self._reason else due.cause))
            reason = now.reason if is_queued else self._reason or now.reason
        change = Change.QUEUED if is_queued else Change.LISTED
        books.dues.record(self._book, due, change, ZERO, reason or "it was paid, and is no longer due", id, deadline)

    def _new_id(self, group: tuple[Parties, bool, str]) -> str:
        books = self._books
        if self._count is None:
            today = books.dues.movements(self._book, books.today)
            self._count = today.filter(pl.col("change").is_in([each.value for each in _LISTINGS]))[
                "reference"
            ].n_unique()
        if group not in self._ids:
            self._count += 1
            self._ids[group] = f"{self._book}-{books.today:%Y%m%d}-{self._count}"
        return self._ids[group]

    def _publish(self) -> None:
        """What each participant is owed more, or owes more, outside any cycle."""
        due, met = summed(self._recorded, Change.STATED), summed(self._recorded, Change.APPLIED, Change.PAID)
        reasons = {each.due: each.reason for each in self._recorded if each.change is Change.STATED}
        nets: defaultdict[tuple[object, ...], Decimal] = defaultdict(lambda: ZERO)
        for each in summed(self._recorded, *RESTATED):
            if self._queued.get(each) or own_adjustment_id(each.cause):
                continue
            trade: tuple[date | None, str | None] = causes.trade_of(each.cause) or (None, None)
            report = fx.FX_ADJUSTMENTS if each.ground is causes.CURRENCY_TRADE else securities.ADJUSTMENTS
            for party, sign in each.sides:
                change = due.get(each, ZERO) - met.get(each, ZERO)
                nets[report, *trade, party, each.asset, self._reason or reasons.get(each)] += sign * change
        columns = ("trade_date", "trade_id", "participant", "asset", "reason")
        for report in (securities.ADJUSTMENTS, fx.FX_ADJUSTMENTS):
            rows = (
                dict(zip(columns, key, strict=True)) | {"net": net} for (of, *key), net in nets.items() if of is report
            )
            self._books.publish(report, [row | {"at": self._books.now} for row in rows if row["net"]])

    def _tell(self, debts: list[Debt]) -> None:
        books, told = self._books, Counter[str]()
        for debt in debts:
            amount = show_amount(debt.amount, debt.asset)
            for party, sign in debt.sides:
                told[party] += 1
                if told[party] > _NOTICES_EACH:
                    continue
                if sign < 0:
                    books.notify(party, "adjustment", f"You owe {amount} under adjustment {debt.id}: {debt.reason}.")
                else:
                    text = f"You are owed {amount} under adjustment {debt.id}: {debt.reason}."
                    books.notify(party, "adjustment", text)
        for reason, count in Counter(debt.reason for debt in debts).items():
            books.attention("adjustment", f"New adjustments to settle: {count:,}, as {reason}. See open_adjustments.")


def _post(books: Context, book: str, recorded: list[Movement]) -> None:
    """Write off what has been waived, and give each adjustment a balance of its own, with its id as the holder."""
    moves: defaultdict[tuple[Account, str], Decimal] = defaultdict(lambda: ZERO)
    for due, now in books.dues.standing(book).items():
        account = PRICE_DIFFERENCE if due.ground is causes.PRICE_DIFFERENCE else ADJUSTMENTS
        for party, sign in due.sides if now.adjustment_id else ():
            moves[Account(account, party, now.adjustment_id), due.asset] += sign * now.open
    held = books.ledger.balances(book).filter(pl.col("account").is_in([ADJUSTMENTS, PRICE_DIFFERENCE]))
    for account, party, holder, asset, balance in held.drop_nulls("participant").iter_rows():
        if holder or account == PRICE_DIFFERENCE:
            moves[Account(account, party, holder), asset] -= balance
    with books.ledger.final():
        for due, amount in summed(recorded, *MAKE_WAIVED).items():
            for party, sign in due.sides:
                accounts = Account(ADJUSTMENTS, party), Account(WRITTEN_OFF)
                books.ledger.transfer(book, WAIVED, *accounts, due.asset, sign * amount, due.cause)
        for (own, asset), amount in moves.items():
            books.ledger.transfer(book, RAISED, Account(ADJUSTMENTS, own.participant), own, asset, amount, own.holder)
