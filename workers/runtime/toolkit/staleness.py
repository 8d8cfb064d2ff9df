"""Tells the operators when something live rests on an old price or rate."""

from datetime import date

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
