"""What an issuer pays or does reaches the securities that the trust holds on that day (Sección 8)."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from contracts.accounts import ISSUER, REVERSED, TRUST
from contracts.amending import Restatable
from contracts.kinds.collateral import CORPORATE_ACTIONS
from contracts.money import cents
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import Flow
from workers.runtime.toolkit.funding import HOLDING
from workers.runtime.toolkit.registry import step
from workers.valuation.margins.margin_call import TOO_LARGE
from workers.valuation.margins.positions import POSITION, held_in_trust, opening_pledges
from workers.valuation.margins.proceeds import INCOME, proceeds
from workers.valuation.margins.steps.trust import BOOK, Trust
from workers.valuation.prices.steps.pricing import with_listing

ACTIONS = Flow(
    "corporate_actions",
    "margins",
    "Corporate actions on collateral",
    on_rows=(CORPORATE_ACTIONS,),
    restated=Restatable.COLLATERAL,
)


@step(ACTIONS)
def apply_corporate_actions(books: Context) -> None:
    """Income goes first, since it is paid on the holding before any of it is retired."""
    actions = with_listing(books, books.new_rows(CORPORATE_ACTIONS), books.today)
    if actions.is_empty():
        return
    trust, opening = Trust(books), opening_pledges(held_in_trust(books))
    trust.hold_opening(opening)
    for action in actions.sort("date", ~pl.col("event").is_in(INCOME), "instrument", "event").iter_rows(named=True):
        asset = action["instrument"]
        if asset in trust.register.whole and action["event"] == "coupon" and action["coupon"] is not None:
            books.attention("corporate_action", f"The register pays the coupon of {asset}, so the trust does not.")
            continue
        held = pl.concat([opening.filter(asset=asset).with_columns(opening=True), trust.pledges], how="diagonal")
        held = held.filter(asset=asset).group_by(*POSITION, *HOLDING, "opening").sum().filter(pl.col("held") > 0)
        _apply(books, trust, action, held)
    trust.save()


def _apply(books: Context, trust: Trust, action: Mapping[str, Any], held: pl.DataFrame) -> None:
    asset, event = action["instrument"], action["event"]
    paid = proceeds(held, action["class"] == "debt", action["cash"], action["retired"], action["ratio"])
    if paid.select(pl.max_horizontal("cash", "delivered").ge(TOO_LARGE).any()).item():
        text = f"The {event} of {asset} is past the limit of an amount, and was not applied."
        books.attention("corporate_action", text)
        return
    cash = paid.with_columns(asset=pl.lit(action["currency"]), held="cash", opening=False)
    trust.give_out(paid.with_columns(held="retired"), f"{event} of {asset}: retired", ISSUER)
    trust.move(cash, f"{event} of {asset}: cash received", ISSUER)
    if event in INCOME and not books.parameter("margins.income_stays"):
        trust.give_out(cash, f"{event} of {asset}: passed on to its owner")
    if action["new_instrument"]:
        new = paid.with_columns(asset=pl.lit(action["new_instrument"]), held="delivered", opening=False)
        trust.move(new, f"{event} of {asset}: securities received", ISSUER)
    if event not in INCOME:
        for participant in sorted(paid["participant"].unique()):
            text = f"The proceeds of the {event} of {asset} stay in trust. To withdraw them, deposit securities."
            books.notify(participant, "proceeds_in_trust", text)


def proceeds_of_pledge(books: Context, position: Mapping[str, Any]) -> int:
    """The cash, in hundredths, that came in for what was retired of a contract's opening pledge."""
    memos = [f"{event} of {position['instrument']}: cash received" for event in ("amortisation", "option")]
    own = books.ledger.postings(BOOK, first=position["start_date"]).filter(
        pl.col("memo").str.strip_suffix(REVERSED).is_in(memos),
        account=TRUST,
        holder=f"{position['product']} {position['contract']}",
    )
    return int(own.select(cents("amount").sum()).item())
