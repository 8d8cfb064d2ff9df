"""Stores a step's messages, and reads them back. Nothing here replaces a message."""

from collections.abc import Callable
from datetime import date, datetime, timedelta
from typing import cast
from zoneinfo import ZoneInfo

import polars as pl

from contracts.outbox import Family, Wording
from workers.runtime.toolkit.context import Context
from workers.store.draft import Span, entry_key
from workers.store.snapshot import stack

DERIVE_MESSAGES: list[Callable[[Context], None]] = []  # for books of format versions 1 and 2
_DERIVED = "messages_derived"


def house(books: Context) -> str:
    return str(books.config.setting("iso20022.house", books.today).value or "CUADRE")


def with_securities(books: Context, lines: pl.DataFrame) -> pl.DataFrame:
    """With each instrument's ISIN, and whether it is debt, as it is listed now."""
    listed = books.instruments().select("instrument", "isin", is_debt=pl.col("class") == "debt")
    if listed.is_empty():
        return lines.with_columns(is_debt=False)
    return lines.join(listed, on="instrument", how="left", maintain_order="left").with_columns(
        pl.col("is_debt").fill_null(False)
    )


def issue(books: Context, family: Family, lines: pl.DataFrame, wording: Wording = Wording.BY_THE_RULES) -> None:
    """They are dated now unless they have an `at`. A column that they lack is stored empty."""
    if lines.is_empty():
        return
    derive_inherited(books)
    zone = ZoneInfo(books.config.timezone)
    stamp = {"wording": pl.lit(wording.value), "house": pl.lit(house(books))}
    if "at" in lines.columns:
        offsets = {at: _minutes_east(at, zone) for at in lines["at"].unique()}
        stamp["utc_offset"] = pl.col("at").replace_strict(offsets)
    else:
        stamp |= {"at": pl.lit(books.now), "utc_offset": pl.lit(_minutes_east(books.now, zone))}
    cells = {name: pl.col(name) for name in lines.columns} | stamp
    frame = lines.select(cells.get(name, pl.lit(None)).cast(dtype).alias(name) for name, dtype in family.schema.items())

    draft, days = books.snapshot.draft, frame["day"] if "day" in family.schema else frame["at"].dt.date()
    earlier = sum(part.is_of("facts", family.segment) for part in draft.parts.values())
    moments = cast(datetime, frame["at"].min()), cast(datetime, frame["at"].max())
    span = Span(*moments, cast(date, days.min()), cast(date, days.max()))
    draft.put("facts", family.segment, f"{entry_key(draft.seq)}.{earlier:04d}", frame, span)


def _minutes_east(at: datetime, zone: ZoneInfo) -> int:
    return (zone.utcoffset(at) or timedelta()) // timedelta(minutes=1)


def issued(books: Context, family: Family, day: date | None = None) -> pl.DataFrame:
    """The lines of one day, or of all, in the order in which they were issued."""
    derive_inherited(books)
    parts = books.snapshot.parts("facts", family.segment).values()
    chosen = (part for part in parts if day is None or part.due_within(day, day))
    lines = stack(books.snapshot.frames(chosen, family.schema), family.schema)
    return lines.filter(day=day) if day else lines


def derive_inherited(books: Context) -> None:
    """Whatever first needs the messages of upgraded books derives them: a step for good, a reader for itself."""
    snapshot = books.snapshot
    if snapshot.database.inherited_through and not snapshot.parts("facts", _DERIVED):
        snapshot.draft.put("facts", _DERIVED, "", pl.DataFrame({"at": [books.now]}), Span())
        for derive in DERIVE_MESSAGES:
            derive(books)
