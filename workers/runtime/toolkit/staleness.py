"""Tells the operators when something live rests on an old price or rate, or a review on a short history."""

from collections.abc import Mapping
from datetime import date

from contracts.kinds import Kind
from contracts.wording import some_of
from workers.runtime.toolkit.context import Context


def stale_before(books: Context, day: date) -> date:
    """A figure that serves on that day is stale if it was set before this."""
    return books.calendar.add(day, -books.parameter("corrections.stale_days"))


def note_stale_rate(books: Context, series: str, day: date, resting: str, service: str | None = None) -> None:
    """`resting` names what rests on the series' rate for that day."""
    for set_on in books.rates.row(series, day)["date"]:
        if set_on < stale_before(books, day):
            books.attention(
                "stale_rate", f"The newest {series} rate is of {set_on}, and {resting} rests on it.", service
            )


def note_stale_exchange(
    books: Context, one: str, other: str, day: date, resting: str, service: str | None = None
) -> None:
    direct = f"{one}/{other}"
    note_stale_rate(books, direct if books.rates.on(direct, day) else f"{other}/{one}", day, resting, service)


def history_begins(books: Context, kind: Kind) -> date:
    """The date of the books' oldest row of that kind, or today if they have none. It reads no rows."""
    return min((part.first_at.date() for part in books.input_parts(kind) if part.first_at), default=books.today)


def note_short_history(
    books: Context,
    review: str,
    asked_from: date,
    held_from: Mapping[str, date],
    service: str | None = None,
    idle_days: int | None = None,
) -> None:
    """`held_from` gives the first day of each instrument's data. A few idle business days at the start are no gap."""
    idle_days = books.parameter("corrections.stale_days") if idle_days is None else idle_days
    latest_start = books.calendar.add(asked_from, idle_days)
    short = {code: day for code, day in held_from.items() if day > latest_start}
    if short:
        codes, earliest = some_of(short), min(short.values())
        text = f"The {review} needs data from {asked_from}, and has none for {codes} before {earliest}."
        books.attention("short_history", text, service)
