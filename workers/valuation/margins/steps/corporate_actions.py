"""What an issuer pays or does reaches the securities that the trust holds on that day (Sección 8)."""

from collections.abc import Mapping
from datetime import date, datetime, time
from fractions import Fraction
from typing import Any

import polars as pl

from contracts.accounts import ISSUER, REVERSED, TRUST
from contracts.amending import Restatable
from contracts.bonds.indexation import payment_factor
from contracts.kinds.bonds import AMORTISATIONS, BOND_CALLS
from contracts.kinds.collateral import CORPORATE_ACTIONS
from contracts.money import cents
from contracts.reference import versions_on
from workers.runtime.toolkit.bonds import amortising_bonds, listed_bonds
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import Flow
from workers.runtime.toolkit.funding import HOLDING
from workers.runtime.toolkit.registry import step
from workers.valuation.contract_spans import any_live
from workers.valuation.margins.margin_call import TOO_LARGE
from workers.valuation.margins.positions import POSITION, held_in_trust, opening_pledges
from workers.valuation.margins.proceeds import INCOME, principal_due, proceeds
from workers.valuation.margins.steps.backing import counted_pledges
from workers.valuation.margins.steps.trust import BOOK, Trust, trust_state
from workers.valuation.prices.steps.pricing import with_listing

ACTIONS = Flow(
    "corporate_actions",
    "margins",
    "Corporate actions on collateral",
    on_rows=(CORPORATE_ACTIONS,),
    restated=Restatable.COLLATERAL,
)


MOVED = Flow("corporate_actions_moved", "margins", "Corporate actions on collateral", restated=Restatable.COLLATERAL)


def _may_be_paid_principal(books: Context) -> bool:
    first, today = books.calendar.first_due_on(books.today), books.today
    holds_any = any_live(books, today, first) or trust_state(books).holds_pools
    if not holds_any:
        return False
    matures = books.instrument_versions["maturity"].is_between(first, today).any()
    return matures or books.has_rows(BOND_CALLS, first, today) or books.has_rows(AMORTISATIONS)


PRINCIPAL = Flow(
    "trust_principal",
    "margins",
    "Principal paid on collateral",
    at=time.min,
    wanted=_may_be_paid_principal,
    restated=Restatable.COLLATERAL,
)


@step(ACTIONS)
def apply_corporate_actions(books: Context) -> None:
    if books.calendar.is_business_day(books.today):
        _apply_rows(books, books.new_rows(CORPORATE_ACTIONS))
    else:
        books.schedule(MOVED, datetime.combine(books.calendar.following(books.today), time.min), str(books.today))


@step(MOVED)
def apply_actions_of_a_closed_day(books: Context) -> None:
    if not books.postponed():
        day = date.fromisoformat(books.run.subject)
        _apply_rows(books, books.rows(CORPORATE_ACTIONS, first=day, last=day))


def _apply_rows(books: Context, rows: pl.DataFrame) -> None:
    """Income goes first, since it is paid on the holding before any of it is retired."""
    actions = with_listing(books, rows, books.today)
    if actions.is_empty():
        return
    trust, opening = Trust(books), opening_pledges(held_in_trust(books))
    trust.hold_opening(opening)
    scheduled = amortising_bonds(books, books.today)
    for action in actions.sort("date", ~pl.col("event").is_in(INCOME), "instrument", "event").iter_rows(named=True):
        asset, event = action["instrument"], action["event"]
        if event == "coupon" and asset in trust.register.whole and action["coupon"] is not None:
            books.attention("corporate_action", f"The register pays the coupon of {asset}, so the trust does not.")
        elif event == "amortisation" and asset in scheduled:
            books.attention("corporate_action", f"{asset} amortises by its schedule, so that row is not applied.")
        else:
            _apply(books, trust, action, _held(books, trust, opening, asset))
    trust.save()


@step(PRINCIPAL)
def keep_principal(books: Context) -> None:
    """What a bond repays by its own terms is cash for the trust, with no row of `corporate_actions`."""
    first, today = books.calendar.first_due_on(books.today), books.today
    calls = books.rows(BOND_CALLS, last=today, future=True).select("instrument", called_on="date", call_price="price")
    bonds = versions_on(listed_bonds(books), "instrument", today).filter(pl.col("fault").is_null())
    bonds = bonds.join(calls, on="instrument", how="left").sort("instrument")
    due = [(bond, each) for bond in bonds.iter_rows(named=True) for each in principal_due(bond, first, today)]
    if not due:
        return
    trust, opening = Trust(books), opening_pledges(held_in_trust(books))
    trust.hold_opening(opening)
    for bond, repayment in due:
        code, factor = bond["instrument"], payment_factor(bond, today, books.rates)
        held = _held(books, trust, opening, code)
        if held.is_empty():
            continue
        if factor is None:
            books.attention("index_missing", f"{code} cannot be paid until rates give its index.")
            continue
        action = bond | {
            "event": repayment.event,
            "cash": repayment.percent * Fraction(factor),
            "retired": repayment.retired,
            "currency": bond["currency"] or books.config.currency,
            "new_instrument": None,
            "ratio": None,
        }
        _apply(books, trust, action, held)
    trust.save()


def _held(books: Context, trust: Trust, opening: pl.DataFrame, asset: str) -> pl.DataFrame:
    """What each position holds of it, in its opening pledge and beyond."""
    lines = [opening.filter(asset=asset).with_columns(opening=True), counted_pledges(books, trust).filter(asset=asset)]
    return pl.concat(lines, how="diagonal").group_by(*POSITION, *HOLDING, "opening").sum().filter(pl.col("held") > 0)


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
