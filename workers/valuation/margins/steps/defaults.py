"""A default on a contract: its collateral is realised for the party that is owed (Sección 4 and 11)."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Any

import polars as pl

from contracts.accounts import REALISED, THROUGH_REGISTER
from contracts.amending import CANCELLED, Restatable
from contracts.causes import REALISATION
from contracts.dues import Due
from contracts.kinds.collateral import RLT_DEFAULTS
from contracts.lifecycles import CONTRACT, NotAllowed
from contracts.money import from_cents, show_amount, to_cents
from contracts.ordering import id_order
from contracts.reports.collateral import CONTRACT_STATES, RLT_REALISATIONS
from workers.runtime.toolkit.bonds import denominations
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import Flow
from workers.runtime.toolkit.payments import pay
from workers.runtime.toolkit.registry import step, view
from workers.store.ledger import Account
from workers.valuation.margins.meeting import realise, spread
from workers.valuation.margins.positions import (
    POSITION,
    DefaultedContract,
    all_contracts,
    held_in_trust,
    last_cut_off,
    live_contracts,
    opening_pledges,
    pool_of,
    position_key,
)
from workers.valuation.margins.steps.backing import counted_pledges
from workers.valuation.margins.steps.marks import Marks
from workers.valuation.margins.steps.registered import hand_over
from workers.valuation.margins.steps.trust import BOOK, Trust, pledge_lines

Order = Mapping[str, Any]
_RLT_MEMORY = timedelta(days=366)  # how long after its end an RLT can still be defaulted on

DEFAULTS = Flow(
    "rlt_defaults",
    "margins",
    "Realisation of collateral",
    on_rows=(RLT_DEFAULTS,),
    rank=40,
    restated=Restatable.COLLATERAL,
)


@step(DEFAULTS)
def realise_collateral(books: Context) -> None:
    """The beneficiary receives the collateral itself, at its adjusted price, up to what it is owed."""
    orders = books.new_rows(RLT_DEFAULTS).sort(*id_order("default_id"))
    if orders.is_empty():
        return
    trust, marks = Trust(books), Marks(books)
    for order in orders.iter_rows(named=True):
        try:
            if order["product"] is None:
                _default_on_rlt(books, trust, marks, order)
            else:
                _default_on_contract(books, trust, marks, order)
        except NotAllowed as reason:
            books.decline(RLT_DEFAULTS, order, reason)
            books.attention("default_refused", f"Default {order['default_id']} was not carried out: {reason}.")
    trust.save()


def _between_the_two(contracts: pl.DataFrame, order: Order) -> pl.DataFrame:
    parties = [order["participant"], order["beneficiary"]]
    return contracts.filter(
        pl.col("participant").is_in(parties),
        pl.col("counterparty").is_in(parties),
        pl.col("participant") != pl.col("counterparty"),
        currency=order["currency"],
    )


def _default_on_rlt(books: Context, trust: Trust, marks: Marks, order: Order) -> None:
    """A pool answers only for its owner's RLTs in its currency."""
    contracts = live_contracts(books, books.today, books.today - _RLT_MEMORY, pl.col("product") == "rlt")
    contracts = _between_the_two(contracts, order)
    if order["contract"]:
        contracts = contracts.filter(contract=order["contract"])
    if contracts.is_empty():
        raise NotAllowed(f"{order['participant']} has no such RLT in {order['currency']} with {order['beneficiary']}")
    pool = pool_of(order["participant"], order["currency"])
    _realise(books, trust, marks, order, trust.pledges.filter(product="rlt", contract=pool))
    if order["contract"]:
        books.save(f"rlt {order['contract']}", DefaultedContract(at=books.now))


def _default_on_contract(books: Context, trust: Trust, marks: Marks, order: Order) -> None:
    """The defaulter's collateral for that contract is realised, the rest goes back, and the contract ends."""
    this = {"product": order["product"], "contract": order["contract"]}
    for state in books.published(CONTRACT_STATES).filter(**this)["state"]:
        CONTRACT.after(state, "default")  # raises NotAllowed unless the contract is live
    live = live_contracts(books, books.today, books.calendar.first_due_on(books.today))
    contract = _between_the_two(live.filter(**this), order)
    if contract.is_empty():
        raise NotAllowed(f"there is no such {order['product']} in {order['currency']} between those two")
    opening = opening_pledges(held_in_trust(books))
    trust.hold_opening(opening)
    pledges = counted_pledges(books, trust).filter(**this)
    lines = pl.concat([opening.filter(**this).with_columns(opening=True), pledges], how="diagonal")
    lines = lines.group_by(*POSITION, "participant", "asset", "opening").agg(pl.sum("held"))
    _realise(books, trust, marks, order, lines.filter(pl.col("held") > 0, participant=order["participant"]))
    books.save(f"{order['product']} {order['contract']}", DefaultedContract(at=books.now))
    trust.give_out(trust.pledges.filter(opening=False, **this), "left over after the default")
    trust.forget_retired(contract)
    trust.hold_opening(opening.join(contract, on=POSITION, how="anti"))
    trust.move_calls(trust.open_calls.filter(**this), "lapse")


def _realise(books: Context, trust: Trust, marks: Marks, order: Order, lines: pl.DataFrame) -> None:
    participant, currency, debt = order["participant"], order["currency"], to_cents(order["amount"])
    held = dict(lines.group_by("asset").agg(pl.sum("held")).rows())
    units = {asset: marks.mark(asset, currency).unit for asset in held}
    taken = realise(debt, currency, held, units, denominations(books))
    memo, rows = f"realised for default {order['default_id']}", []
    for asset, amount, value in taken:
        trust.give_out(_first(amount, lines.filter(asset=asset).sort("opening")), memo, REALISED)
        source, beneficiary, id = Account(REALISED, participant), order["beneficiary"], order["default_id"]
        if asset in trust.register.instruments:
            target = Account(THROUGH_REGISTER, beneficiary)
            books.ledger.transfer(BOOK, memo, source, target, asset, from_cents(amount), id)
            hand_over(books, participant, beneficiary, asset, from_cents(amount), memo)
        else:
            pay(books, BOOK, Due(REALISATION.of(id), None, beneficiary, asset), from_cents(amount), source, memo, id)
        rows.append({**order, "asset": asset, "amount": from_cents(amount), "value": from_cents(value)})
    left = debt - sum(value for _, _, value in taken)
    text = f"Collateral was realised against a debt of {show_amount(order['amount'], currency)}."
    if left > 0:
        rows.append({**order, "asset": None, "amount": None, "value": from_cents(left)})
        text += f" Of that, {show_amount(from_cents(left), currency)} is left uncovered."
    books.publish(RLT_REALISATIONS, rows)
    books.attention("rlt_default", f"{participant}: {text}")
    for party in (participant, order["beneficiary"]):
        books.notify(party, "rlt_default", text)
    row = books.trace.focus(RLT_REALISATIONS)
    if row and row["default_id"] == order["default_id"]:
        books.trace.say(f"{text} Securities count at their adjusted price of {marks.price_day}.")
        books.trace.reading("Cash is taken first, then the largest holdings, in whole units.")


def _first(amount: int, lines: pl.DataFrame) -> pl.DataFrame:
    """So much of those lines, in their order."""
    parts = spread(amount, lines["held"].to_list())
    return pledge_lines(line | {"held": part} for line, part in zip(lines.to_dicts(), parts, strict=True))


@view(CONTRACT_STATES)
def contract_states(books: Context) -> pl.DataFrame:
    ended_by = last_cut_off(books)
    state = (
        pl.when(status=CANCELLED)
        .then(pl.lit("cancelled"))
        .when(position_key().is_in(list(books.recall_all(DefaultedContract))))
        .then(pl.lit("defaulted"))
        .when(pl.col("end_date") <= ended_by)
        .then(pl.lit("matured"))
        .when(pl.col("start_date") <= books.today)
        .then(pl.lit("live"))
        .otherwise(pl.lit(CONTRACT.first))
    )
    return all_contracts(books).with_columns(state=state)
