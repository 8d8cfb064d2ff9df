"""Hands a defaulter's collateral to the party that is owed (Sección 4 and 11). Amounts are in hundredths.

What has been handed over stays so. What a late or corrected default gives to one party, and another has, is a due.
"""

from collections import defaultdict
from datetime import datetime
from decimal import Decimal
from fractions import Fraction

import polars as pl
from pydantic import BaseModel

from contracts.accounts import OUTSIDE, REALISED, REGISTER, THROUGH_REGISTER
from contracts.causes import DEFAULT_CLAIM, REALISATION
from contracts.dues import Due
from contracts.money import ZERO, currencies, from_cents, show_amount
from contracts.reports.collateral import RLT_REALISATIONS
from workers.runtime.toolkit.bonds import denominations
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.dues import restate
from workers.runtime.toolkit.payments import pay
from workers.store.ledger import Account
from workers.valuation.margins.meeting import realise, spread
from workers.valuation.margins.positions import DefaultedContract, held_at, held_in_trust
from workers.valuation.margins.steps.backing import backed_lines, holdings
from workers.valuation.margins.steps.late_income import Held, income_between
from workers.valuation.margins.steps.marks import Marks
from workers.valuation.margins.steps.registered import hand_over
from workers.valuation.margins.steps.trust import (
    BOOK,
    IS_DECLARED,
    PLEDGES,
    Trust,
    Way,
    added_up,
    moves_since,
    negated,
    pledge_lines,
)

Part = tuple[str, str, int]  # owner, asset and amount


class Taken(BaseModel):
    owner: str
    asset: str
    amount: int
    value: int
    is_declared: bool = False
    is_later: bool = False  # taken at a later cut-off, at that day's prices


class CollateralDefault(BaseModel):
    """Saved under its id once it has been carried out."""

    default_id: str
    at: datetime
    participant: str
    beneficiary: str
    currency: str
    debt: int
    product: str
    contract: str  # for an RLT, the defaulter's pool
    owners: list[str]  # whose collateral answers for it, in the order in which it is taken
    taken: list[Taken] = []
    taken_for: int = 0  # the most that the debt was when any of that was taken
    carried_out_at: datetime | None = None
    lowered_at: datetime | None = None  # when its debt was last lowered

    @property
    def position(self) -> dict[str, str]:
        return {"product": self.product, "contract": self.contract}

    @property
    def turn(self) -> tuple[datetime, str]:
        return self.at, self.default_id

    @property
    def uncovered(self) -> int:
        return self.debt - sum(each.value for each in self.taken)


class OpenDefault(BaseModel):
    """Saved under a default's id while the trust retains collateral for its debt. Each cut-off tries it again."""

    product: str
    contract: str


def marks_at(books: Context, at: datetime) -> Marks:
    return Marks(books if at.date() == books.today else Context(books.snapshot, at, books.run, trace=books.trace))


def pursue_defaults(books: Context, trust: Trust) -> None:
    for id in sorted(books.recall_all(OpenDefault)):
        default = books.recall(CollateralDefault, id)
        assert default is not None, "an open default has been carried out"
        carry_out(books, trust, default)


def carry_out(books: Context, trust: Trust, default: CollateralDefault, is_first: bool = False) -> None:
    """The beneficiary receives the collateral itself, at its adjusted price, up to what it is owed."""
    marks = marks_at(books, default.at if is_first else books.now)
    parts = _cover(books, marks, default, default.uncovered, _in_trust(books, trust, default))
    taken = [_hand_over(books, trust, default, line, value) for line, value in parts]
    default.taken += [each.model_copy(update={"is_later": not is_first}) for each in taken]
    if is_first:
        default.carried_out_at = books.now
    default.taken_for = max(default.taken_for, default.debt if taken else 0)

    claimed = state_claims(books, trust, default)
    left = default.uncovered - claimed
    if taken or is_first:
        _report(books, marks, default, taken, left if is_first else 0)
    if left <= 0 or _in_trust(books, trust, default, backed=False).is_empty():
        release(books, trust, default, "left over after the default")
    else:
        _retain(books, default, left, is_first)
    books.save(default.default_id, default)


def _retain(books: Context, default: CollateralDefault, left: int, is_first: bool) -> None:
    books.save(default.default_id, OpenDefault(**default.position))
    if is_first:
        owed = show_amount(from_cents(left), default.currency)
        text = f"The rest of the guarantee of {default.contract} stays in trust, for the {owed} that is uncovered."
        books.attention("guarantee_retained", text)


def release(books: Context, trust: Trust, default: CollateralDefault, reason: str) -> None:
    """The trust retains nothing more for it. A pool stays until its owner asks for it."""
    if books.recall(OpenDefault, default.default_id):
        books.forget(OpenDefault, default.default_id)
    key = f"{default.product} {default.contract}"
    contract = books.recall(DefaultedContract, key)
    if contract and contract.start_date:
        trust.give_back(trust.pledges.filter(**default.position), reason)
        books.save(key, DefaultedContract(at=contract.at, released_at=books.now))
        trust.hold_opening(held_in_trust(books), releasing=True)


def _answering(default: CollateralDefault, lines: pl.DataFrame) -> pl.DataFrame:
    """What really came in goes before a declared pledge."""
    own = lines.filter(pl.col("participant").is_in(default.owners), pl.col("held") > 0, **default.position)
    return own.sort(IS_DECLARED, pl.col("participant") != default.owners[0], "opening", "asset")


def _in_trust(books: Context, trust: Trust, default: CollateralDefault, backed: bool = True) -> pl.DataFrame:
    contracts = held_in_trust(books).filter(**default.position)
    lines = backed_lines(books, trust, contracts) if backed else trust.pledges
    return _answering(default, holdings(lines, contracts))


def _given_back(books: Context, trust: Trust, default: CollateralDefault) -> pl.DataFrame:
    """What the trust has returned to its owners since the default's own time."""
    moves = pl.concat([moves_since(books, default.at), trust.unsaved_moves]).filter(**default.position)
    returned = negated(moves.filter(~IS_DECLARED, way=Way.RETURNED.value))
    if default.product == "rlt" or held_in_trust(books).filter(**default.position).height:
        return _answering(default, added_up(returned))
    this = (pl.col("product") == default.product) & (pl.col("contract") == default.contract)
    declared = holdings(trust.pledges_before(default.at), held_at(books, default.at, this)).filter(IS_DECLARED)
    retired = moves.filter(IS_DECLARED, pl.col("way") != Way.RETURNED.value)
    return _answering(default, added_up(returned, declared, retired))


def _cover(
    books: Context, marks: Marks, default: CollateralDefault, debt: int, lines: pl.DataFrame
) -> list[tuple[pl.DataFrame, int]]:
    """The part of each line that goes to that debt, and its value."""
    held = dict(lines.group_by("asset").agg(pl.sum("held")).rows())
    units = {asset: marks.mark(asset, default.currency).unit for asset in held}
    parts = []
    for asset, amount, value in realise(debt, default.currency, held, units, denominations(books)):
        of_asset = lines.filter(asset=asset).select(list(PLEDGES)).to_dicts()
        for line, part in zip(of_asset, spread(amount, [each["held"] for each in of_asset]), strict=True):
            if part:
                share = value * part // amount
                parts.append((pledge_lines([line | {"held": part}]), share))
                amount, value = amount - part, value - share
    return parts


def _hand_over(books: Context, trust: Trust, default: CollateralDefault, line: pl.DataFrame, value: int) -> Taken:
    """The bank never pays cash that the books did not see come in. Its owner owes that, by `state_claims`."""
    owner, asset, held, is_declared = line.select("participant", "asset", "held", IS_DECLARED).row(0)
    id, beneficiary, amount = default.default_id, default.beneficiary, from_cents(held)
    memo, source = f"realised for default {id}", Account(REALISED, owner)
    trust.give_out(line, memo, REALISED, Way.REALISED)
    if asset in trust.register.instruments:
        books.ledger.transfer(BOOK, memo, source, Account(THROUGH_REGISTER, beneficiary), asset, amount, id)
        hand_over(books, owner, beneficiary, asset, amount, memo)
    elif is_declared and asset in currencies():
        books.ledger.transfer(BOOK, memo, source, Account(OUTSIDE, owner), asset, amount, id)
    else:
        pay(books, BOOK, Due(REALISATION.of(id), None, beneficiary, asset), amount, source, memo, id)
    return Taken(owner=owner, asset=asset, amount=held, value=value, is_declared=is_declared)


def state_claims(books: Context, trust: Trust, default: CollateralDefault) -> int:
    """State what the parties owe each other for it. Returns the value that collateral outside the trust covers."""
    marks = marks_at(books, default.at)
    owed: defaultdict[tuple[str, str], Decimal] = defaultdict(lambda: ZERO)  # by owner and asset, to the beneficiary
    for each in default.taken:
        if each.is_declared and each.asset in currencies():
            owed[each.owner, each.asset] += from_cents(each.amount)
    excess = _taken_in_excess(books, default)
    for owner, asset, amount in excess:
        owed[owner, asset] -= from_cents(amount)
    to_come = _cover(books, marks, default, default.uncovered, _in_trust(books, trust, default))
    beyond_the_trust = default.uncovered - sum(value for _, value in to_come)
    gone = _answering(default, added_up(_given_back(books, trust, default), _freed_by_others(books, default)))
    claims = _cover(books, marks, default, beyond_the_trust, gone)
    claimed = [line.select("participant", "asset", "held").row(0) for line, _ in claims]
    for owner, asset, amount in claimed:
        owed[owner, asset] += from_cents(amount)
    its_own = _as_of_its_time(default, claimed, excess)
    for owner, currency, income in income_between(
        books, trust, its_own, default.at, default.carried_out_at or default.at
    ):
        owed[owner, currency] += income

    cause, reason = DEFAULT_CLAIM.of(default.default_id), "a default gives it collateral that the trust does not have"
    for book in (BOOK, REGISTER):
        dues = {
            Due(cause, owner, default.beneficiary, asset): amount
            for (owner, asset), amount in owed.items()
            if (asset in trust.register.instruments) is (book == REGISTER)
        }
        restate(books, book, cause, dues, f"owed for default {default.default_id}", reason)
    return sum(value for _, value in claims)


def _as_of_its_time(default: CollateralDefault, claimed: list[Part], excess: list[Part]) -> Held:
    """What the beneficiary would have had from the default's own time, had it been known then."""
    held: defaultdict[tuple[str, str], int] = defaultdict(int)
    for owner, asset, amount in [
        *claimed,
        *((each.owner, each.asset, each.amount) for each in default.taken if not each.is_later),
    ]:
        held[owner, asset] += amount
    for each, (owner, asset, amount) in zip(default.taken, excess, strict=False):
        held[owner, asset] -= 0 if each.is_later else amount
    return {key: from_cents(amount) for key, amount in held.items() if amount > 0}


def defaults_on_the_same_pool(books: Context, default: CollateralDefault) -> list[CollateralDefault]:
    if default.product != "rlt":
        return []
    found = books.recall_all(CollateralDefault).values()
    others = (each for each in found if each.position == default.position and each.default_id != default.default_id)
    return sorted(others, key=lambda each: each.turn)


def _freed_by_others(books: Context, default: CollateralDefault) -> pl.DataFrame:
    """What other defaults on the pool took in excess, and have owed back to its owner since this one's time.

    Earlier defaults that are still uncovered have the first claim on it.
    """
    others = defaults_on_the_same_pool(books, default)
    freed = pledge_lines(
        default.position | {"participant": owner, "asset": asset, "held": amount}
        for other in others
        if other.lowered_at and other.lowered_at >= default.at
        for owner, asset, amount in _taken_in_excess(books, other)
    )
    for other in others:
        if freed.height and other.turn < default.turn:
            first = _cover(books, marks_at(books, other.at), other, other.uncovered, _answering(other, freed))
            freed = added_up(freed, *(negated(line) for line, _ in first))
    return freed


def _taken_in_excess(books: Context, default: CollateralDefault) -> list[Part]:
    """Owner, asset and amount that the debt, corrected downwards, would not have taken at the values of then."""
    if default.debt >= default.taken_for:
        return []
    excess, left, multiples = [], default.debt, denominations(books)
    for each in default.taken:
        unit = {each.asset: Fraction(each.value, each.amount)}
        kept = realise(left, default.currency, {each.asset: each.amount}, unit, multiples)
        left -= sum(value for _, _, value in kept)
        excess.append((each.owner, each.asset, each.amount - sum(amount for _, amount, _ in kept)))
    return excess


def _report(books: Context, marks: Marks, default: CollateralDefault, taken: list[Taken], left: int) -> None:
    order = default.model_dump(include={"default_id", "participant", "beneficiary", "currency"}) | {"at": books.now}
    rows = []
    for asset in dict.fromkeys(each.asset for each in taken):
        parts = [each for each in taken if each.asset == asset]
        amount, value = sum(each.amount for each in parts), sum(each.value for each in parts)
        rows.append({**order, "asset": asset, "amount": from_cents(amount), "value": from_cents(value)})
    text = f"Collateral was realised against a debt of {show_amount(from_cents(default.debt), default.currency)}."
    if left > 0:
        rows.append({**order, "asset": None, "amount": None, "value": from_cents(left)})
        text += f" Of that, {show_amount(from_cents(left), default.currency)} is left uncovered."
    books.publish(RLT_REALISATIONS, rows)
    books.attention("rlt_default", f"{default.participant}: {text}")
    for party in (default.participant, default.beneficiary):
        books.notify(party, "rlt_default", text)
    row = books.trace.focus(RLT_REALISATIONS)
    if row and row["default_id"] == default.default_id:
        books.trace.say(f"{text} Securities count at their adjusted price of {marks.price_day}.")
        books.trace.reading("Cash is taken first, then the largest holdings, in whole units.")
