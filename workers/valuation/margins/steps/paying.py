"""What is merely owed is never paid out: collateral that its owner never funded is set against that debt."""

import polars as pl

from contracts.accounts import MARGIN, OUTSIDE, RETURNING
from contracts.causes import OVERDRAWN, SHORTFALL, UNUSED_FUNDING
from contracts.dues import Due
from contracts.money import cents, money, to_cents
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.dues import owe
from workers.runtime.toolkit.funding import HOLDING
from workers.runtime.toolkit.offsetting import parties_of
from workers.runtime.toolkit.payments import pay_out
from workers.store.ledger import Account
from workers.valuation.margins.meeting import in_turn

_DEBTS = {"participant": pl.String(), "asset": pl.String(), "debt": pl.Int64()}


def never_came(books: Context, book: str = MARGIN) -> pl.DataFrame:
    """Participant, asset and `debt`, in hundredths: what was used, and as its rows now stand it never had."""
    debts = []
    for due, amount in books.dues.open(book).items():
        if due.ground in (UNUSED_FUNDING, SHORTFALL, OVERDRAWN):
            debtor, creditor, asset = parties_of(due, amount)
            if creditor is None:
                debts.append((debtor, asset, to_cents(abs(amount))))
    return pl.DataFrame(debts, _DEBTS, orient="row").group_by(HOLDING).sum().sort(HOLDING)


def pay_owners(books: Context, cause: pl.Expr, memo: str, legs: pl.DataFrame) -> None:
    """As `pay_out`. What a payee owes of the same asset is only stated, and is set off when the step ends."""
    is_payment = pl.col("account") == OUTSIDE
    payments = legs.filter(is_payment)
    if payments.is_empty() or (debts := never_came(books)).is_empty():
        pay_out(books, MARGIN, cause, memo, legs)
        return
    payments = payments.join(debts, on=HOLDING, how="left", maintain_order="left")
    payments = payments.with_columns(kept=money(in_turn(cents("amount"), pl.col("debt").fill_null(0), HOLDING)))
    kept = payments.filter(pl.col("kept") > 0).with_columns(amount="kept", account=pl.lit(RETURNING))
    paid = payments.with_columns(pl.col("amount") - pl.col("kept"))
    rest = (each.select(legs.columns) for each in (kept, paid))
    pay_out(books, MARGIN, cause, memo, pl.concat([legs.filter(~is_payment), *rest], how="vertical_relaxed"))
    for each, owner, asset, amount in kept.select(cause.alias("cause"), *HOLDING, "amount").iter_rows():
        owe(books, MARGIN, {Due(each, None, owner, asset): amount}, memo, house=Account(RETURNING, owner))
