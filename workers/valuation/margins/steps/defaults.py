"""A default on a contract: its collateral is realised for the party that is owed (Sección 4 and 11)."""

from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import Any

import polars as pl

from contracts.amending import CANCELLED
from contracts.calendar import DAY
from contracts.kinds.collateral import RLT_DEFAULTS
from contracts.lifecycles import CONTRACT, NotAllowed
from contracts.money import to_cents
from contracts.ordering import id_order
from contracts.reports.collateral import CONTRACT_STATES
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import Flow
from workers.runtime.toolkit.registry import step, view
from workers.valuation.margins.positions import (
    DefaultedContract,
    all_contracts,
    held_in_trust,
    last_cut_off,
    live_contracts,
    pool_of,
    position_key,
)
from workers.valuation.margins.steps.demands import CallEvent, drop_calls, open_calls
from workers.valuation.margins.steps.lapsing import lapse_pool_calls
from workers.valuation.margins.steps.realising import (
    CollateralDefault,
    OpenDefault,
    carry_out,
    defaults_on_the_same_pool,
    state_claims,
)
from workers.valuation.margins.steps.trust import Trust

Order = Mapping[str, Any]
_RLT_MEMORY = timedelta(days=366)  # how long after its end an RLT can still be defaulted on

DEFAULTS = Flow("rlt_defaults", "margins", "Realisation of collateral", on_rows=(RLT_DEFAULTS,), rank=40)


@step(DEFAULTS, revision=2)
def realise_collateral(books: Context) -> None:
    """A late order is judged, and valued, as of its own time."""
    orders = books.new_rows(RLT_DEFAULTS, cancelled=True).sort("at", *id_order("default_id"))
    if orders.is_empty():
        return
    trust = Trust(books)
    for order in orders.with_columns(is_cancelled=RLT_DEFAULTS.is_cancelled()).iter_rows(named=True):
        try:
            if known := books.recall(CollateralDefault, order["default_id"]):
                _correct(books, trust, known, order)
            elif order["is_cancelled"]:
                continue
            elif order["product"] is None:
                _default_on_rlt(books, trust, order)
            else:
                _default_on_contract(books, trust, order)
        except NotAllowed as reason:
            books.decline(RLT_DEFAULTS, order, reason)
            books.attention("default_refused", f"Default {order['default_id']} was not carried out: {reason}.")
    trust.save()


def _default(order: Order, product: str, contract: str, owners: list[str]) -> CollateralDefault:
    terms = {"debt": to_cents(order["amount"]), "product": product, "contract": contract, "owners": owners}
    return CollateralDefault.model_validate({**order, **terms})


def _between_the_two(contracts: pl.DataFrame, order: Order) -> pl.DataFrame:
    parties = [order["participant"], order["beneficiary"]]
    return contracts.filter(
        pl.col("participant").is_in(parties),
        pl.col("counterparty").is_in(parties),
        pl.col("participant") != pl.col("counterparty"),
        currency=order["currency"],
    )


def _default_on_rlt(books: Context, trust: Trust, order: Order) -> None:
    """A pool answers only for its owner's RLTs in its currency."""
    day, is_rlt = order["at"].date(), pl.col("product") == "rlt"
    contracts = _between_the_two(live_contracts(books, day, day - _RLT_MEMORY, is_rlt), order)
    if order["contract"]:
        contracts = contracts.filter(contract=order["contract"])
    if contracts.is_empty():
        raise NotAllowed(f"{order['participant']} has no such RLT in {order['currency']} with {order['beneficiary']}")

    default = _default(order, "rlt", pool_of(order["participant"], order["currency"]), [order["participant"]])
    carry_out(books, trust, default, is_first=True)
    if order["contract"]:
        books.save(f"rlt {order['contract']}", DefaultedContract(at=order["at"]))
        lapse_pool_calls(books, trust, contracts, live_contracts(books, books.today, last_cut_off(books) + DAY, is_rlt))


def _default_on_contract(books: Context, trust: Trust, order: Order) -> None:
    """The contract ends. In a forced loan the buyer's cash answers too, after the failing broker's (Sección 5)."""
    this, at = {"product": order["product"], "contract": order["contract"]}, order["at"]
    for state in _states_at(books, at).filter(**this)["state"]:
        if state == "matured":
            raise NotAllowed(
                "it is already matured; time the default before its last cut-off, or use manual_adjustments"
            )
        CONTRACT.after(state, "default")  # raises NotAllowed unless the contract was live
    named = (pl.col("product") == order["product"]) & (pl.col("contract") == order["contract"])
    found = _between_the_two(live_contracts(books, at.date(), last_cut_off(books, at) + DAY, named), order)
    if found.is_empty():
        raise NotAllowed(f"there is no such {order['product']} in {order['currency']} between those two")
    contract = found.row(0, named=True)
    has_ended = contract["end_date"] <= last_cut_off(books)
    if has_ended and at < (trust.state.moves_kept_from or at):
        raise NotAllowed("the books were upgraded after it, so use manual_adjustments for what has been returned")

    owners = [
        each for each in dict.fromkeys((order["participant"], contract["pledger"])) if each != order["beneficiary"]
    ]
    if order["participant"] != contract["participant"]:
        owners = [order["participant"]]
    retained_from = None if has_ended else contract["start_date"]
    books.save(f"{order['product']} {order['contract']}", DefaultedContract(at=at, start_date=retained_from))
    trust.hold_opening(held_in_trust(books))
    carry_out(books, trust, _default(order, **this, owners=owners), is_first=True)
    drop_calls(books, open_calls(books).filter(**this), CallEvent.LAPSED)


def _correct(books: Context, trust: Trust, default: CollateralDefault, order: Order) -> None:
    """A correction moves nothing. The next cut-off takes what more the trust has for it, or lets the rest go."""
    if order["is_cancelled"] and order["contract"]:
        raise NotAllowed("it has ended its contract; correct its amount, or send a new contract")
    debt = 0 if order["is_cancelled"] else to_cents(order["amount"])
    if debt < default.debt:
        default.lowered_at = books.now
    default.debt = debt
    state_claims(books, trust, default)
    books.save(default.default_id, default)
    for other in defaults_on_the_same_pool(books, default):
        if other.uncovered > 0:
            state_claims(books, trust, other)
    if default.uncovered > 0:
        books.save(default.default_id, OpenDefault(**default.position))


@view(CONTRACT_STATES)
def contract_states(books: Context) -> pl.DataFrame:
    return _states_at(books, books.now)


def _states_at(books: Context, moment: datetime) -> pl.DataFrame:
    ended_by = last_cut_off(books, moment)
    state = (
        pl.when(status=CANCELLED)
        .then(pl.lit("cancelled"))
        .when(position_key().is_in(list(books.recall_all(DefaultedContract))))
        .then(pl.lit("defaulted"))
        .when(pl.col("end_date") <= ended_by)
        .then(pl.lit("matured"))
        .when(pl.col("start_date") <= moment.date())
        .then(pl.lit("live"))
        .otherwise(pl.lit(CONTRACT.first))
    )
    return all_contracts(books).with_columns(state=state)
