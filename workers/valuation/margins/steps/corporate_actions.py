"""What an issuer pays or does reaches the securities that the trust holds on that day (Sección 8)."""

from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from fractions import Fraction

import polars as pl

from contracts.bonds.indexation import payment_factor
from contracts.kinds.bonds import AMORTISATIONS, BOND_CALLS
from contracts.kinds.collateral import CORPORATE_ACTIONS
from contracts.reference import versions_on
from contracts.reports.collateral import COLLATERAL_MOVEMENTS
from workers.runtime.toolkit.bonds import amortising_bonds, listed_bonds
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import Flow
from workers.runtime.toolkit.registry import step
from workers.valuation.contract_spans import any_live
from workers.valuation.margins.positions import held_in_trust
from workers.valuation.margins.proceeds import principal_due
from workers.valuation.margins.steps.trust import Trust, trust_state
from workers.valuation.margins.steps.yields import Event, book_event, booked_events
from workers.valuation.prices.steps.pricing import with_listing

# The order of one day's events. Income goes first, since it is paid on the holding before any of it is retired.
_ROW_TURNS = {"coupon": 0, "dividend": 0, "amortisation": 1, "option": 2}
_TERMS_TURNS = {"instalment": 3, "redemption": 4}

ACTIONS = Flow("corporate_actions", "margins", "Corporate actions on collateral", on_rows=(CORPORATE_ACTIONS,))
MOVED = Flow("corporate_actions_moved", "margins", "Corporate actions on collateral")


def _may_be_paid_principal(books: Context) -> bool:
    first, today, state = books.calendar.first_due_on(books.today), books.today, trust_state(books)
    if not (any_live(books, today, first) or state.holds_pools or state.holds_contracts):
        return False
    matures = books.instrument_versions["maturity"].is_between(first, today).any()
    return matures or books.has_rows(BOND_CALLS, first, today) or books.has_rows(AMORTISATIONS)


PRINCIPAL = Flow(
    "trust_principal", "margins", "Principal paid on collateral", at=time.min, wanted=_may_be_paid_principal
)


def _turn(books: Context, day: date, turn: int) -> datetime:
    return datetime.combine(books.calendar.following(day), time.min) + timedelta(microseconds=turn)


@step(ACTIONS, revision=2)
def apply_corporate_actions(books: Context) -> None:
    rows = books.new_rows(CORPORATE_ACTIONS, cancelled=True)
    paid = [day for day in rows["date"].unique() if books.calendar.following(day) <= books.today]
    _apply_rows(books, rows.filter(pl.col("date").is_in(paid)))
    for day in sorted(set(rows["date"]) - set(paid)):
        books.schedule(MOVED, _turn(books, day, 0), str(day))


@step(MOVED)
def apply_actions_of_a_closed_day(books: Context) -> None:
    if not books.postponed():
        day = date.fromisoformat(books.run.subject)
        _apply_rows(books, books.rows(CORPORATE_ACTIONS, first=day, last=day))


def _apply_rows(books: Context, rows: pl.DataFrame) -> None:
    """A row that has been booked before is a correction, which `review_proceeds` has dealt with."""
    if rows.is_empty():
        return
    trust, booked = Trust(books), booked_events(books, rows.select(pl.min("date")).item())
    trust.hold_opening(held_in_trust(books))
    events = [each for each in events_of_rows(books, trust, rows, tell=True) if each.cause not in booked]
    for event in events:
        if _is_unknown(books, trust, event):
            text = (
                f"The {event.name} of {event.instrument} was not applied: the books were upgraded after it, and its "
                "collateral has moved since. Use manual_adjustments."
            )
            books.attention("corporate_action", text)
        else:
            book_event(books, trust, event, is_first=True)
    if late := [each.at for each in events if each.at.date() < books.today]:
        review_proceeds(books, trust, min(late))  # the events after it were booked on a holding that it has changed
    trust.save()


def _is_unknown(books: Context, trust: Trust, event: Event) -> bool:
    """Whether upgraded books cannot tell who held the security on that day."""
    upgraded = trust.state.moves_kept_from
    if upgraded is None or event.at >= upgraded:
        return False
    moved = books.stored(COLLATERAL_MOVEMENTS).filter(pl.col("at").is_between(event.at, upgraded))
    return event.instrument in moved["asset"]


def events_of_rows(books: Context, trust: Trust, rows: pl.DataFrame, tell: bool = False) -> list[Event]:
    scheduled, events = amortising_bonds(books, books.today), []
    for row in with_listing(books, rows.filter(~CORPORATE_ACTIONS.is_cancelled()), books.today).iter_rows(named=True):
        code, name, reason = row["instrument"], row["event"], None
        if name == "coupon" and code in trust.register.whole and row["coupon"] is not None:
            reason = f"The register pays the coupon of {code}, so the trust does not."
        elif name == "amortisation" and code in scheduled:
            reason = f"{code} amortises by its schedule, so that row is not applied."
        if reason is None:
            terms = {column: row[column] for column in ("currency", "cash", "retired", "new_instrument", "ratio")}
            at = _turn(books, row["date"], _ROW_TURNS[name])
            events.append(Event(row["date"], name, code, at, row["class"] == "debt", **terms))
        elif tell:
            books.attention("corporate_action", reason)
    return sorted(events, key=lambda each: (each.at, each.cause))


def _events_by_terms(books: Context, first: date, last: date) -> Iterator[Event]:
    """What bonds repay by their own terms in those days. One that lacks its index has no `cash`."""
    calls = books.rows(BOND_CALLS, last=last, future=True).select("instrument", called_on="date", call_price="price")
    bonds = versions_on(listed_bonds(books), "instrument", last).filter(pl.col("fault").is_null())
    for bond in bonds.join(calls, on="instrument", how="left").sort("instrument").iter_rows(named=True):
        for repayment in principal_due(bond, first, last):
            by_terms = "redemption" if repayment.retired else "instalment"
            at = _turn(books, repayment.day, _TERMS_TURNS[by_terms])
            factor = payment_factor(bond, at.date(), books.rates)
            yield Event(
                repayment.day,
                repayment.event,
                bond["instrument"],
                at,
                is_debt=True,
                currency=bond["currency"] or books.config.currency,
                cash=None if factor is None else repayment.percent * Fraction(factor),
                retired=None if factor is None else repayment.retired,
                by_terms=by_terms,
            )


@step(PRINCIPAL)
def keep_principal(books: Context) -> None:
    """What a bond repays by its own terms is cash for the trust, with no row of `corporate_actions`."""
    events = list(_events_by_terms(books, books.calendar.first_due_on(books.today), books.today))
    if not events:
        return
    trust, contracts = Trust(books), held_in_trust(books)
    trust.hold_opening(contracts)
    pledged = {*contracts["instrument"].unique(), *trust.pledges["asset"].unique()}
    for event in (each for each in events if each.instrument in pledged):
        if event.cash is None:
            books.attention("index_missing", f"{event.instrument} cannot be paid until rates give its index.")
        else:
            book_event(books, trust, event, is_first=True)
    trust.save()


def review_proceeds(books: Context, trust: Trust, since: datetime) -> None:
    """Work the events since that moment out again, on the rows as they now stand. One that is gone yields nothing."""
    booked = booked_events(books, since.date())
    rows = books.rows(CORPORATE_ACTIONS, last=books.today, future=True)
    events = {each.cause: each for each in events_of_rows(books, trust, rows) if each.cause in booked}
    upgraded = trust.state.moves_kept_from or datetime.min
    first = books.calendar.following(max(since.date(), books.run.start or date.min))
    by_terms = _events_by_terms(books, books.calendar.first_due_on(first), books.today)
    events |= {each.cause: each for each in by_terms if upgraded < each.at < books.now}
    for cause in booked.keys() - events.keys():
        events[cause] = Event.yielding_nothing(cause, booked[cause], books.config.currency)
    for event in sorted(events.values(), key=lambda each: (each.at, each.cause)):
        book_event(books, trust, event, is_first=False)
