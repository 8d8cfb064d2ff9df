"""Suspends a defaulter until its defaults and its extra period are over (BVL, art. 49, 2; Cap. VII, art. 9)."""

from collections.abc import Iterator
from datetime import date, datetime

import polars as pl
from pydantic import BaseModel

from contracts.cover import EXCHANGE
from contracts.lifecycles import SUSPENSION
from contracts.reports.cavali import SUSPENSIONS, TRADE_DEFAULTS
from contracts.wording import plural
from workers.netting.securities.steps.default_book import review_at
from workers.netting.securities.suspension import dates_in_default, extra_period_ends, extra_period_starts
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.registry import summary, view


class Suspension(BaseModel):
    """Saved under its participant until it is lifted."""

    participant: str
    since: datetime
    status: str = SUSPENSION.first
    cured_at: datetime | None = None
    dates: int | None = None
    until: datetime | None = None


def _own_defaults(books: Context) -> pl.DataFrame:
    """Whoever was only knocked on is not suspended (art. 49, 2.3, last paragraph)."""
    return books.stored(TRADE_DEFAULTS).filter(cause="default")


def review_suspensions(books: Context) -> None:
    defaults, standing = _own_defaults(books), books.recall_all(Suspension)
    in_default = set(defaults.filter(pl.col("ended_at").is_null())["defaulter"])
    for participant in sorted(in_default | set(standing)):
        suspension = standing.get(participant)
        if participant in in_default:
            if suspension is None or suspension.status != SUSPENSION.first:
                _suspend(
                    books, Suspension(participant=participant, since=suspension.since if suspension else books.now)
                )
        elif suspension and suspension.status == SUSPENSION.first:
            days = defaults.filter(defaulter=participant)["settlement_date"].to_list()
            suspension.status, suspension.cured_at = SUSPENSION.after(suspension.status, "cure"), books.now
            if any(at >= suspension.since for at in defaults.filter(defaulter=participant)["ended_at"]):
                _start_extra_period(books, suspension, days)
            else:  # a correction has shown that the default was another's
                _lift(books, suspension)
        elif suspension and suspension.until and suspension.until <= books.now:
            _lift(books, suspension)


def _tell(books: Context, suspension: Suspension, text: str) -> None:
    for party in (suspension.participant, EXCHANGE):
        books.notify(party, suspension.status, text)


def _suspend(books: Context, suspension: Suspension) -> None:
    books.save(suspension.participant, suspension)
    text = f"{suspension.participant} is suspended until its failed trades have been made good or abandoned."
    _tell(books, suspension, text)
    books.attention("suspended", text)


def _start_extra_period(books: Context, suspension: Suspension, days: list[date]) -> None:
    calendar = books.calendar
    dates = dates_in_default(days, books.parameter("cavali.suspension_sessions"), calendar)
    suspension.dates = dates
    _set_end(books, suspension)


def follow_calendar(books: Context) -> None:
    for suspension in books.recall_all(Suspension).values():
        if suspension.until and suspension.status != SUSPENSION.first:
            _set_end(books, suspension)


def _set_end(books: Context, suspension: Suspension) -> None:
    assert suspension.cured_at and suspension.dates, "an extra period follows a cure"
    session = books.parameter("cavali.pre_opening"), books.parameter("cavali.closing_price_phase")
    starts = extra_period_starts(suspension.cured_at, *session, books.calendar)
    until = extra_period_ends(starts, suspension.dates, books.parameter("cavali.suspension_hours"), books.calendar)
    if until == suspension.until:
        return
    suspension.until = until
    books.save(suspension.participant, suspension)
    review_at(books, suspension.until)
    text = (
        f"{suspension.participant} has no default left, and stays suspended until {suspension.until:%H:%M on %Y-%m-%d}."
    )
    _tell(books, suspension, text)


def _lift(books: Context, suspension: Suspension) -> None:
    suspension.status = SUSPENSION.after(suspension.status, "lift")
    books.forget(Suspension, suspension.participant)
    books.publish(SUSPENSIONS, [suspension.model_dump()])
    _tell(books, suspension, f"The suspension of {suspension.participant} is lifted.")


@view(SUSPENSIONS)
def suspensions(books: Context) -> pl.DataFrame:
    standing = SUSPENSIONS.conform(each.model_dump() for each in books.recall_all(Suspension).values())
    if row := books.trace.focus(SUSPENSIONS):
        who, trace = row["participant"], books.trace
        trace.say(f"{who} was suspended at {row['since']:%Y-%m-%d %H:%M}, for trades that left the second process.")
        if row["until"]:
            sessions = books.parameter("cavali.suspension_sessions", row["cured_at"].date())
            for name in ("suspension_hours", "pre_opening", "closing_price_phase"):
                books.parameter(f"cavali.{name}", row["cured_at"].date())
            trace.say(f"The last default of {who} ended at {row['cured_at']:%Y-%m-%d %H:%M}.")
            trace.say(
                f"{who} defaulted on {row['dates']} of the last {sessions} sessions, "
                f"so its extra period ends at {row['until']:%Y-%m-%d %H:%M}."
            )
        own = _own_defaults(books).filter(pl.col("settlement_date") >= row["since"].date(), defaulter=who)
        trace.inputs(
            "Its defaults since then", own.select("settlement_date", "trade_id", "defaulter", "status", "ended_at")
        )
    return pl.concat([books.stored(SUSPENSIONS), standing])


@summary(11)
def summarise_suspensions(books: Context) -> Iterator[tuple[str, str]]:
    if suspended := books.recall_all(Suspension):
        yield "Suspended", f"{plural(len(suspended), 'participant')} after a default; see suspensions"
