"""Brings the trust to what an issuer's event yields on what it held that day (Sección 8). Amounts are in hundredths.

The first time it books it all. After a late or corrected row it books the difference, and pays nothing by itself.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from typing import Any

import polars as pl

from contracts.accounts import IN_TRUST, ISSUER, OUTSIDE
from contracts.causes import TRUST_PROCEEDS, Cause
from contracts.collateral import YIELDS
from contracts.dues import Due
from contracts.money import Exact, cents, currencies, from_cents, money
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.dues import owe
from workers.runtime.toolkit.funding import HOLDING
from workers.store.draft import Span
from workers.store.ledger import Account
from workers.store.segments import conformed
from workers.store.snapshot import stack
from workers.valuation.margins.margin_call import TOO_LARGE
from workers.valuation.margins.positions import POSITION, held_at, held_in_trust
from workers.valuation.margins.proceeds import INCOME, proceeds
from workers.valuation.margins.steps.backing import beyond_the_register, holdings, register_until
from workers.valuation.margins.steps.paying import pay_owners
from workers.valuation.margins.steps.trust import BOOK, IS_DECLARED, LINE, PLEDGES, Trust, added_up, as_lines, negated

# The lines that an event has yielded or retired, saved under its cause. `in_place_of` is for principal alone.
_YIELD = PLEDGES | {"in_place_of": pl.String()}


@dataclass(frozen=True)
class Event:
    day: date
    name: str
    instrument: str
    at: datetime  # the start of its business day, and a tick later for each that goes before it
    is_debt: bool
    currency: str
    cash: Exact | None = None
    retired: Decimal | None = None
    new_instrument: str | None = None
    ratio: Decimal | None = None
    by_terms: str | None = None  # `instalment` or `redemption`, if the bond's own terms give it and not a row

    @property
    def cause(self) -> Cause:
        return TRUST_PROCEEDS.of(self.day, ".".join(filter(None, (self.name, self.by_terms))), self.instrument)

    @classmethod
    def yielding_nothing(cls, cause: Cause, at: datetime, currency: str) -> "Event":
        day, event, instrument = TRUST_PROCEEDS.key_of(cause)
        name, _, by_terms = event.partition(".")
        return cls(date.fromisoformat(day), name, instrument, at, True, currency, by_terms=by_terms or None)

    @property
    def cash_received(self) -> str:
        return f"{self.name} of {self.instrument}: cash received"


def booked_events(books: Context, first: date) -> dict[Cause, datetime]:
    parts = books.snapshot.dated_parts("state", YIELDS, first, None)
    return {Cause(part.key): part.first_at for part in parts if part.first_at and part.key}


def book_event(books: Context, trust: Trust, event: Event, is_first: bool) -> None:
    """`is_first` if the issuer's payment itself is being booked, and not a correction of it."""
    stored = books.recall_frames(YIELDS, event.cause)
    wanted = _yielded(books, trust, event)
    if wanted is None:
        text = f"The {event.name} of {event.instrument} is past the limit of an amount, and was not applied."
        books.attention("corporate_action", text)
        return
    change = added_up(wanted, negated(stack(stored, _YIELD))).filter(pl.col("held") != 0).sort(LINE)
    if change.height or not (stored or event.by_terms):
        in_place_of = pl.lit(None if event.name in INCOME else event.instrument, pl.String)
        books.save_frame(YIELDS, event.cause, wanted.with_columns(in_place_of=in_place_of), Span(event.at, event.at))

    if event.name in INCOME and not books.parameter("margins.income_stays", event.at.date()):
        _pass_on(books, trust, event, change, is_first)
        return
    is_retired, is_cash = pl.col("asset") == event.instrument, pl.col("asset").is_in(sorted(currencies()))
    _retire(books, trust, event, change.filter(is_retired))
    _keep(books, trust, event, change.filter(is_cash), event.cash_received)
    _keep(
        books,
        trust,
        event,
        change.filter(~is_retired, ~is_cash),
        f"{event.name} of {event.instrument}: securities received",
    )
    if event.name not in INCOME:
        for participant in sorted(change.filter(~is_retired, pl.col("held") > 0)["participant"].unique()):
            text = (
                f"The proceeds of the {event.name} of {event.instrument} stay in trust. "
                "To withdraw them, deposit securities."
            )
            books.notify(participant, "proceeds_in_trust", text)


def _yielded(books: Context, trust: Trust, event: Event) -> pl.DataFrame | None:
    """Signed lines; nothing if they are past the limit."""
    paid = proceeds(_held_then(books, trust, event), event.is_debt, event.cash, event.retired, event.ratio)
    if paid.select(pl.max_horizontal("cash", "delivered").ge(TOO_LARGE).any()).item():
        return None
    cash = paid.with_columns(asset=pl.lit(event.currency), held="cash")
    new = paid.with_columns(asset=pl.lit(event.new_instrument, pl.String), held="delivered")
    lines = added_up(paid.with_columns(held=-pl.col("retired")), as_lines(cash), as_lines(new))
    return lines.filter(pl.col("held") != 0).sort(LINE)


def _held_then(books: Context, trust: Trust, event: Event) -> pl.DataFrame:
    """Of registered securities, only what the register held in trust: it has paid the owners for the rest."""
    code = event.instrument
    contracts = held_at(books, event.at, pl.col("instrument") == code).sort("start_date", *POSITION)
    held = holdings(trust.pledges_before(event.at).sort(LINE), contracts).filter(asset=code)
    if held.is_empty() or code not in trust.register.instruments:
        return held
    posted = register_until(books, event.at).filter(asset=code)
    if posted.is_empty() and code not in trust.register.whole:
        return held
    there = posted.filter(account=IN_TRUST).group_by(HOLDING).agg(there=cents("amount").sum().cast(pl.Int64))
    return added_up(held, negated(beyond_the_register(held, there))).filter(pl.col("held") > 0)


def _as_far_as_held(books: Context, trust: Trust, change: pl.DataFrame) -> pl.DataFrame:
    """What has left the trust since cannot be taken from it."""
    if change.filter(pl.col("held") < 0).is_empty():
        return change
    there = holdings(trust.pledges, held_in_trust(books).join(change, on=POSITION, how="semi")).rename(
        {"held": "there"}
    )
    lines = change.join(there, on=LINE, how="left", maintain_order="left")
    return lines.with_columns(held=pl.max_horizontal("held", -pl.col("there").fill_null(0))).drop("there")


def _retire(books: Context, trust: Trust, event: Event, change: pl.DataFrame) -> None:
    """Funded securities that have left since are owed back. The register, or an outside trustee, retires the others."""
    memo, moved = f"{event.name} of {event.instrument}: retired", _as_far_as_held(books, trust, change)
    trust.move(moved, memo, ISSUER, at=event.at)
    _owe_owners(books, event, added_up(change, negated(moved)).filter(~IS_DECLARED, ~trust.is_registered()), memo)


def _keep(books: Context, trust: Trust, event: Event, change: pl.DataFrame, memo: str) -> None:
    """What an owner has taken out, and the issuer never gave, it owes back."""
    moved = _as_far_as_held(books, trust, change)
    trust.move(moved, memo, ISSUER, at=event.at)
    _owe_owners(books, event, added_up(change, negated(moved)), memo)


def _pass_on(books: Context, trust: Trust, event: Event, change: pl.DataFrame, is_first: bool) -> None:
    memo = f"{event.name} of {event.instrument}: passed on to its owner"
    trust.record(change, event.cash_received)
    trust.record(negated(change), memo)
    if not is_first:
        _owe_owners(books, event, change, memo)
        return
    owed = change.group_by(HOLDING).agg(amount=money(pl.sum("held"))).sort(HOLDING)
    legs = [owed.with_columns(-pl.col("amount"), account=pl.lit(ISSUER)), owed.with_columns(account=pl.lit(OUTSIDE))]
    pay_owners(books, pl.lit(event.cause), memo, pl.concat(legs))


def _owe_owners(books: Context, event: Event, lines: pl.DataFrame, memo: str) -> None:
    for owner, asset, amount in sorted(lines.group_by(HOLDING).agg(pl.sum("held")).rows()):
        owed = {Due(event.cause, None, owner, asset): from_cents(amount)}
        owe(books, BOOK, owed, memo, house=Account(ISSUER, owner))


def proceeds_of_pledge(books: Context, position: Mapping[str, Any]) -> int:
    """The cash that came in for what was repaid of a contract's underlying."""
    frames = books.recall_frames(YIELDS, first=position["start_date"])
    lines = stack([conformed(each, _YIELD) for each in frames], _YIELD).filter(
        pl.col("asset").is_in(sorted(currencies())),
        in_place_of=position["instrument"],
        **{name: position[name] for name in POSITION},
    )
    return int(lines["held"].sum())
