"""Finds the stored messages that a reader asks for."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from datetime import date

import polars as pl

from contracts.outbox import CALLS, NET_REPORTS, NETS, ORDERS, TRADE_SIDES, Family
from workers.outbox.wording import cash, securities
from workers.outbox.wording.documents import Message

VERSIONS = {
    version[:8]: version
    for version in (
        securities.NET_POSITION,
        securities.STATUS_ADVICE,
        securities.CONFIRMATION,
        cash.MARGIN_CALL,
        cash.CREDIT_TRANSFER,
    )
}
Stored = Callable[[Family, date | None], pl.DataFrame]  # a family's lines of one day, or of all


@dataclass(frozen=True)
class Wanted:
    day: date | None = None
    participant: str | None = None
    superseded: bool = False  # also the secl.004 and sese.024 that a later message has taken the place of
    withheld: Collection[str] = ()  # payments to leave out


def messages(stored: Stored, message: str, wanted: Wanted) -> Iterator[Message]:
    day, member, version = wanted.day, wanted.participant, VERSIONS[message]

    def own(family: Family) -> pl.DataFrame:
        return stored(family, day).filter(participant=member) if member else stored(family, day)

    if version == securities.NET_POSITION:
        return securities.net_reports(own(NET_REPORTS), wanted.superseded)
    if version == cash.MARGIN_CALL:
        return cash.margin_calls(own(CALLS))
    if version == cash.CREDIT_TRANSFER:
        return cash.orders(own(ORDERS).filter(~pl.col("payment_id").is_in(list(wanted.withheld))), member)
    # A side's ids follow from all its messages, and a correction may have moved it to another day or member.
    found = securities.instructions(version, own(NETS), stored(TRADE_SIDES, None), day, wanted.superseded)
    return (each for each in found if member in (None, each.draft.participant))
