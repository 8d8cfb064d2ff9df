"""Adjustments (ajustes): what is owed because a correction came after something had moved for good.

Each is a balance of the `adjustments` account, with its id as the holder: negative for the debtor, positive for the
creditor. A side that no participant has is the house's.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import polars as pl

from contracts.accounts import ADJUSTMENTS, PRICE_DIFFERENCE
from contracts.cover import difference_id
from contracts.kinds.trading import TRADE_KEY
from contracts.lifecycles import ADJUSTMENT
from contracts.money import cents, money, show_amount
from contracts.reports import Report, securities
from contracts.reports.corrections import OPEN_ADJUSTMENTS
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.overdue import watch
from workers.store.ledger import Account

RAISED = "adjustment raised"
_NOTICES_EACH = 20  # a participant is told of this many of one step's adjustments by name


@dataclass
class Debt:
    debtor: str | None
    creditor: str | None
    asset: str
    amount: Decimal
    book: str = ""
    account: str = ADJUSTMENTS
    id: str = ""

    @property
    def sides(self) -> list[tuple[str, int]]:
        """Each participant in it, and the sign of its balance."""
        return [(party, sign) for party, sign in ((self.debtor, -1), (self.creditor, 1)) if party]


def open_debts(books: Context, book: str) -> list[Debt]:
    held = books.ledger.balances(book).filter(pl.col("account").is_in([ADJUSTMENTS, PRICE_DIFFERENCE]))
    debts: dict[str, Debt] = {}
    for account, participant, id, asset, balance in held.drop_nulls("holder").iter_rows():
        debt = debts.setdefault(id, Debt(None, None, asset, abs(balance), book, account, id))
        if balance < 0:
            debt.debtor = participant
        else:
            debt.creditor = participant
    return sorted(debts.values(), key=lambda debt: debt.id)


def paired(asset: str, nets: dict[str, Decimal]) -> Iterator[Debt]:
    """Those who owe pay those who are owed, in the order of their codes. The house is the other side of the rest."""
    owing = {party: -net for party, net in sorted(nets.items()) if net < 0}
    owed = {party: net for party, net in sorted(nets.items()) if net > 0}
    for debtor in owing:
        for creditor in owed:
            amount = min(owing[debtor], owed[creditor])
            if amount:
                owing[debtor] -= amount
                owed[creditor] -= amount
                yield Debt(debtor, creditor, asset, amount)
    yield from (Debt(debtor, None, asset, amount) for debtor, amount in owing.items() if amount)
    yield from (Debt(None, creditor, asset, amount) for creditor, amount in owed.items() if amount)


def as_far_as_allowed(books: Context, book: str, legs: pl.DataFrame) -> pl.DataFrame:
    """Post linked legs. What an account lacks for them is charged to its participant's `adjustments`, and returned."""
    lacking = books.ledger.lacking(book, legs)
    made_good = lacking.with_columns(memo=pl.lit("lacking for a correction"), at=books.now)
    charged = made_good.drop("holder").with_columns(-pl.col("amount"), account=pl.lit(ADJUSTMENTS))
    books.ledger.post_linked(book, pl.concat([legs, made_good, charged], how="diagonal_relaxed"))
    return lacking


def raise_adjustments(
    books: Context,
    book: str,
    reason: str,
    by_trade: pl.DataFrame | None = None,
    report: Report | None = securities.ADJUSTMENTS,
) -> None:
    """Turn what has been posted to `adjustments` with no holder into debts, each with an id, and list them in `report`.

    `by_trade` has trade_date, trade_id, participant, asset and net, where each trade is to have debts of its own.
    """
    if books.restating:
        return  # the restatement raises what it all comes to
    nets = _unassigned(books, book) if by_trade is None else by_trade
    if nets.is_empty():
        return
    raising = _Raising(books, book, reason)
    grouped = (
        nets.sort(*TRADE_KEY, "asset").group_by(*TRADE_KEY, "asset", maintain_order=True).agg("participant", "net")
    )
    for _, _, asset, participants, amounts in grouped.iter_rows():
        for debt in paired(asset, dict(zip(participants, amounts, strict=True))):
            raising.add(debt)
    if report:
        books.publish(report, nets.with_columns(at=books.now, reason=pl.lit(reason)))
        raising.tell()
    note_debts(books, raising.new, reason)


def _unassigned(books: Context, book: str) -> pl.DataFrame:
    held = books.ledger.balances(book).filter(
        pl.col("holder").is_null(), pl.col("participant").is_not_null(), account=ADJUSTMENTS
    )
    no_trade = {"trade_date": pl.lit(None, pl.Date), "trade_id": pl.lit(None, pl.String)}
    return held.select("participant", "asset", net="balance", **no_trade)


def nets_by_trade(legs: pl.DataFrame) -> pl.DataFrame:
    nets = legs.group_by(*TRADE_KEY, "participant", "asset").agg(net=cents("amount").sum())
    return nets.filter(pl.col("net") != 0).with_columns(money("net"))


def note_debts(books: Context, debts: list[Debt], reason: str) -> None:
    """Record when and why they arose, and have them looked at once their time is up."""
    known: dict[str, Any] = {"at": books.now, "age": 0, "status": ADJUSTMENT.first, "reason": reason}
    books.publish(OPEN_ADJUSTMENTS, [known | vars(debt) | {"adjustment_id": debt.id} for debt in debts])
    if debts:
        until = books.calendar.add(books.today, books.parameter("corrections.adjustment_days"))
        watch(books, ADJUSTMENT, str(books.today), until)


class _Raising:
    """One step's new debts in one book. A debt first offsets any open one that runs the other way."""

    def __init__(self, books: Context, book: str, reason: str) -> None:
        self._books, self._book, self._reason = books, book, reason
        self._open: dict[tuple[str | None, str | None, str], list[Debt]] = {}
        for debt in open_debts(books, book):
            if debt.account == ADJUSTMENTS:
                self._open.setdefault((debt.debtor, debt.creditor, debt.asset), []).append(debt)
        books.flush()
        self._count = books.stored(OPEN_ADJUSTMENTS, first=books.today).filter(book=book).height
        self.new: list[Debt] = []

    def add(self, debt: Debt) -> None:
        for opposite in self._open.get((debt.creditor, debt.debtor, debt.asset), []):
            offset = min(debt.amount, opposite.amount)
            self._post(replace(debt, amount=offset, id=opposite.id))
            opposite.amount -= offset
            debt.amount -= offset
        if debt.amount:
            self._count += 1
            self.new.append(replace(debt, book=self._book, id=f"{self._book}-{self._books.today:%Y%m%d}-{self._count}"))
            self._post(self.new[-1])

    def _post(self, debt: Debt) -> None:
        for party, sign in debt.sides:
            accounts = Account(ADJUSTMENTS, party), Account(ADJUSTMENTS, party, debt.id)
            self._books.ledger.transfer(self._book, RAISED, *accounts, debt.asset, sign * debt.amount, debt.id)

    def tell(self) -> None:
        books, told = self._books, dict[str, int]()
        for debt in self.new:
            amount = show_amount(debt.amount, debt.asset)
            for party, sign in debt.sides:
                told[party] = told.get(party, 0) + 1
                if told[party] > _NOTICES_EACH:
                    continue
                if sign < 0:
                    books.notify(party, "adjustment", f"You owe {amount} under adjustment {debt.id}: {self._reason}.")
                else:
                    text = f"You are owed {amount} under adjustment {debt.id}: {self._reason}."
                    books.notify(party, "adjustment", text)
        if self.new:
            text = f"New adjustments to settle: {len(self.new):,}, as {self._reason}. See open_adjustments."
            books.attention("adjustment", text)


def with_difference_ids(books: Context, postings: pl.DataFrame) -> pl.DataFrame:
    """Books of format version 1 posted price differences with no holder. This gives them their id."""
    lacks_id = (pl.col("account") == PRICE_DIFFERENCE) & pl.col("holder").is_null()
    if postings.filter(lacks_id).is_empty():
        return postings
    executed = books.stored(securities.FAILED_TRADES).filter(pl.col("price_difference") > 0).to_dicts()
    ids = {
        f"{trade[side]} {trade['trade_id']}": difference_id(trade) for trade in executed for side in ("buyer", "seller")
    }
    id = pl.format("{} {}", "participant", "reference").replace_strict(ids, default=None, return_dtype=pl.String)
    return postings.with_columns(holder=pl.when(lacks_id).then(id).otherwise("holder"))
