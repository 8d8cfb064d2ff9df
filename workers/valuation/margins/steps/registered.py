"""Collateral that is in the register is held there for the trust, so that it cannot also be sold or pledged."""

from decimal import Decimal

import polars as pl

from contracts.accounts import CUSTODY, IN_TRUST, MARGIN, REGISTER, TRUST
from contracts.money import cents, money
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.funding import HOLDING
from workers.runtime.toolkit.register import HELD_BY, Register, immovable, own_holders, with_own_holder
from workers.store.ledger import Account


def mirror_trust(books: Context, register: Register) -> pl.DataFrame:
    """Bring `in_trust` to what the trust holds of each participant. Returns participant, asset and what it lacks."""
    if not register.instruments:
        return pl.DataFrame()
    movable = pl.col("asset").is_in(sorted(set(register.instruments) - immovable(books).keys()))
    wanted = books.ledger.balances(MARGIN).filter(movable, account=TRUST).select(*HOLDING, "balance")
    held = register.balances.filter(movable, account=IN_TRUST)
    change = pl.concat([wanted, held.select(*HOLDING, -pl.col("balance"))])
    change = change.group_by(HOLDING).agg(amount=money(cents("balance").sum())).sort(HOLDING)
    for participant, asset, amount in change.filter(pl.col("amount") < 0).iter_rows():
        hand_over(books, participant, participant, asset, -amount, "released by the guarantee trust")
    more = with_own_holder(books, change.filter(pl.col("amount") > 0))
    register.bring_in(more)
    more = more.join(register.balances.filter(account=CUSTODY), on=HELD_BY, how="left", maintain_order="left")
    more = more.with_columns(taken=pl.min_horizontal("amount", pl.col("balance").fill_null(0).clip(0)))
    books.ledger.move(
        REGISTER, "held for the guarantee trust", CUSTODY, IN_TRUST, more.select(*HELD_BY, amount="taken")
    )
    return more.select(*HOLDING, lacking=pl.col("amount") - pl.col("taken")).filter(pl.col("lacking") > 0)


def hand_over(books: Context, owner: str, receiver: str, asset: str, amount: Decimal, memo: str) -> None:
    """Free securities that the trust holds of one participant, for itself or for another."""
    held = books.ledger.balances(REGISTER).filter(account=IN_TRUST, participant=owner, asset=asset)
    for holder, balance in held.select("holder", "balance").iter_rows():
        target = Account(CUSTODY, receiver, holder if receiver == owner else own_holders(books, [receiver])[receiver])
        part = min(amount, balance)
        books.ledger.transfer(REGISTER, memo, Account(IN_TRUST, owner, holder), target, asset, part)
        amount -= part
