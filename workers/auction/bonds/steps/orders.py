"""A holder's orders to pledge, release, strip and reconstitute (1.6, 1.15)."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import polars as pl

from contracts.accounts import CUSTODY, ISSUER, PLEDGED, POSITIONS, REGISTER, STRIPPED
from contracts.amending import Restatable
from contracts.bonds.schedule import coupons
from contracts.bonds.terms import with_bond_terms
from contracts.custody import own_holder
from contracts.kinds.bonds import CUSTODY_ORDERS
from contracts.lifecycles import NotAllowed
from contracts.money import ZERO, show_amount
from contracts.ordering import id_order
from contracts.reports.bonds import CUSTODY_OUTCOMES
from workers.auction.bonds.steps.accounts import record_date
from workers.auction.bonds.strips import change_in_strips, principal_strip
from workers.runtime.toolkit.bonds import listed_bonds
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import Flow
from workers.runtime.toolkit.register import immovable
from workers.runtime.toolkit.registry import step

Row = Mapping[str, Any]
Moves = dict[tuple[str, str], Decimal]  # by account and instrument

ORDERS = Flow("custody_orders", REGISTER, "Pledges and strips", on_rows=(CUSTODY_ORDERS,), restated=Restatable.REGISTER)


@step(ORDERS)
def carry_out_orders(books: Context) -> None:
    orders = books.new_rows(CUSTODY_ORDERS).with_columns(holder=own_holder("participant", books.participants()))
    orders = with_bond_terms(
        orders.with_columns(day=books.today), "day", listed_bonds(books), "strippable", "callable_from"
    )
    outcomes = []
    for order in orders.sort("at", "participant", *id_order("order_id")).iter_rows(named=True):
        try:
            _carry_out(books, order)
        except NotAllowed as reason:
            books.decline(CUSTODY_ORDERS, order, reason)
            who = order["participant"]
            books.notify(who, "order_refused", f"Order {order['order_id']} was refused: {reason}.")
            books.attention("order_refused", f"Order {order['order_id']} of {who} was refused: {reason}.")
            outcomes.append({**order, "status": "refused", "reason": str(reason)})
        else:
            outcomes.append({**order, "status": "done", "reason": None})
    books.publish(CUSTODY_OUTCOMES, outcomes)


def _carry_out(books: Context, order: Row) -> None:
    code, who = order["instrument"], {"participant": order["participant"], "holder": order["holder"]}
    own = books.ledger.balances(REGISTER).filter(pl.col("account").is_in(POSITIONS), **who)
    held: Moves = {(account, asset): balance for account, asset, balance in own["account", "asset", "balance"].rows()}
    moves = _moves(books, order, held)
    for (account, asset), amount in moves.items():
        has = held.get((account, asset), ZERO)
        if amount < 0 and has < -amount:
            state = "pledged" if account == PLEDGED else "free"
            raise NotAllowed(
                f"it needs {show_amount(-amount, asset)}, and holder {order['holder']} has {has:,} {state}"
            )
    legs = [who | {"account": account, "asset": asset, "amount": amount} for (account, asset), amount in moves.items()]
    if order["action"] in ("strip", "reconstitute"):
        for (_, asset), amount in moves.items():
            legs.append({"account": STRIPPED if asset == code else ISSUER, "asset": asset, "amount": -amount})
    entry = pl.from_dicts(legs, infer_schema_length=None).with_columns(reference=pl.lit(order["order_id"]))
    has_no_bonds_behind = books.ledger.lacking(REGISTER, entry).height > 0  # as strips from opening balances have
    if has_no_bonds_behind:
        entry = entry.with_columns(pl.col("account").replace(STRIPPED, ISSUER))
    books.ledger.post(REGISTER, order["action"], entry)


def _moves(books: Context, order: Row, held: Moves) -> Moves:
    """What the order does to its holder's accounts."""
    code, quantity = order["instrument"], order["quantity"]
    if state := immovable(books).get(code):
        raise NotAllowed(f"{code} is {state} and cannot move")
    if order["action"] in ("pledge", "release"):
        pledged = quantity if order["action"] == "pledge" else -quantity
        return {(CUSTODY, code): -pledged, (PLEDGED, code): pledged}
    if order["fault"]:
        raise NotAllowed(f"{code} {order['fault']}")
    if order["callable_from"]:
        raise NotAllowed(f"{code} is callable")
    if order["amortisation"]:
        raise NotAllowed(f"{code} amortises")
    if not order["strippable"]:
        raise NotAllowed(f"{code} is not listed as strippable")
    if quantity % order["face"]:
        raise NotAllowed(f"bonds are stripped in multiples of {order['face']:,}")
    coming = [(day, share) for day, share in coupons(order, books.today) if record_date(books, day) >= books.today]
    if not coming:
        raise NotAllowed(f"the holders of the redemption of {code} are already fixed")
    change = quantity if order["action"] == "strip" else -quantity
    stripped = sum((held.get((account, principal_strip(code)), ZERO) for account in POSITIONS), ZERO)
    strips = change_in_strips(code, max(stripped, -change), change, coming)
    return {(CUSTODY, code): -change} | {(CUSTODY, strip): amount for strip, amount in strips.items()}
