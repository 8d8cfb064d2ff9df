"""Law 3. Debts add up: whatever the house owes because of a member, that member owes."""

from collections.abc import Iterator

import polars as pl

from contracts import accounts
from contracts.accounts import MARGIN, REVERSED
from contracts.causes import GROUNDS, REALISATION, Settled
from contracts.dues import Change
from contracts.kinds.adjustments import ADJUSTMENT_ORDERS
from contracts.money import show_amount
from workers.auditor.books import BOOKS, DUES, IS_STATED, Books, dues, ledger
from workers.auditor.laws import Breach, by_participant, differences, law, negated, sums
from workers.store.snapshot import stack

_ACTIONS = {Change.COLLECTED.value: "pay", Change.WAIVED.value: "waive"}
_IS_BY_ORDER = pl.any_horizontal(each.is_of() for each in GROUNDS.values() if each.settled is Settled.BY_ORDER)
_IS_ADJUSTMENT = pl.col("account").is_in([accounts.ADJUSTMENTS, accounts.PRICE_DIFFERENCE])


@law(3, *DUES, waits=False)
def adjustments_are_in_the_ledger(books: Books) -> Iterator[Breach]:
    """What each participant owes and is owed under adjustments is what its accounts say. So each has its other side."""
    if books.open_dues.is_empty() and books.new_postings.filter(_IS_ADJUSTMENT).is_empty():
        return
    listed = by_participant(books.open_dues.drop_nulls("adjustment_id"))
    posted = pl.concat(books.balances(book) for book in BOOKS).filter(_IS_ADJUSTMENT, pl.col("holder").is_not_null())
    for row in differences(["book", "participant", "asset"], listed=listed, posted=posted):
        party, asset = row["participant"], row["asset"]
        owed, held = show_amount(row["listed"], asset), show_amount(row["posted"], asset)
        text = f"The open adjustments of {party} come to {owed}, and its accounts to {held}."
        yield Breach(row["subject"], text, row["gap"], {"dues": listed, "balances": posted})


@law(3, *DUES, waits=False)
def nothing_is_owed_without_a_due(books: Books) -> Iterator[Breach]:
    """Whatever an entry leaves in a participant's `adjustments` is an adjustment, with an id."""
    is_new = pl.col("seq") > books.snapshot.database.inherited_through
    if books.new_postings.filter(is_new, _IS_ADJUSTMENT).is_empty():
        return
    held = pl.concat(books.balances(book) for book in BOOKS).filter(_IS_ADJUSTMENT, pl.col("holder").is_null())
    for row in sums(["book", "participant", "asset"], pl.col("left") == 0, left=held.drop_nulls("participant")):
        party, left = row["participant"], show_amount(row["left"], row["asset"])
        text = f"The accounts of {party} show {left} under adjustments, and no due explains it."
        yield Breach(row["subject"], text, row["left"], {"balances": held})


@law(3, dues(MARGIN), ledger(MARGIN), waits=False)
def realised_collateral_comes_from_the_defaulter(books: Books) -> Iterator[Breach]:
    """What a default hands over leaves the trust then, or the defaulter owes it (Cap. 1, Sec. 4)."""
    realised = books.new_movements.filter(REALISATION.is_of(), IS_STATED)
    if realised.is_empty():
        return
    posted = books.new_postings.filter(book=MARGIN).join(realised, on=["seq", "asset"], how="semi")
    trust = posted.filter(account=accounts.TRUST)
    came_in = trust.filter(pl.col("amount") > 0, ~pl.col("memo").str.ends_with(REVERSED))
    debts = posted.filter(_IS_ADJUSTMENT).group_by("seq", "asset", "participant").agg(pl.sum("amount"))
    found = [negated(trust), came_in, negated(debts.filter(pl.col("amount") < 0))]
    for row in sums(["seq", "asset"], pl.col("due") <= pl.max_horizontal("found", 0), due=realised, found=found):
        cause, creditor = realised.filter(**row["subject"]).select("cause", "creditor").row(0)
        due, backed = show_amount(row["due"], row["asset"]), show_amount(row["found"], row["asset"])
        yield Breach(
            {"cause": cause, "asset": row["asset"]},
            f"The house owes {creditor} {due} for {cause}, and only {backed} was in the trust or is owed to it.",
            row["due"] - row["found"],
            {"dues": realised, "ledger": posted},
            {"cause": cause, "currency": row["asset"]},
        )


@law(3, *DUES, waits=False)
def only_an_order_ends_a_debt(books: Books) -> Iterator[Breach]:
    """A debt is collected or waived by an operator's row that says so, for no more than it says."""
    ended = books.new_movements.filter(pl.col("change").is_in(list(_ACTIONS)), pl.col("reference").is_not_null())
    ended = ended.filter(pl.col("seq") > books.snapshot.database.inherited_through, _IS_BY_ORDER)
    if ended.is_empty():
        return
    parts = books.parts(ADJUSTMENT_ORDERS)  # every version: one that was corrected may have been carried out
    orders = stack(books.snapshot.frames(parts, ADJUSTMENT_ORDERS.schema), ADJUSTMENT_ORDERS.schema)
    orders = orders.with_columns(reference="order_id")
    for row in ended.iter_rows(named=True):
        amounts = orders.filter(reference=row["reference"], action=_ACTIONS[row["change"]])["amount"]
        if not any(amount is None or abs(row["amount"]) <= amount for amount in amounts):
            cause, amount = row["cause"], show_amount(abs(row["amount"]), row["asset"])
            text = f"{amount} of {cause} was taken as paid or waived, and no operator's order says so."
            subject = {"cause": cause, "reference": row["reference"]}
            yield Breach(
                subject, text, row["amount"], {"dues": ended, "adjustment_orders": orders}, {"seq": row["seq"]}
            )
