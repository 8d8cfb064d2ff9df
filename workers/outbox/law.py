"""Law 7: every message reads as it did when it was stored.

The journal's hashes and the auditor vouch for the stored lines. This checks their wording, and the cycles' messages.
"""

from collections.abc import Iterator
from datetime import date

import polars as pl

from contracts.money import cents
from contracts.outbox import NET_REPORTS, NETS, TRADE_SIDES, Status, Wording
from contracts.reports.securities import CYCLES, OBLIGATIONS
from workers.outbox import inherited as inherited
from workers.outbox.nets import NET_KEY
from workers.outbox.record import issued
from workers.outbox.specimen import DIGESTS, digest_today
from workers.runtime.toolkit.context import Context


def message_breaches(books: Context) -> Iterator[str]:
    for wording in Wording:
        if digest_today(wording) != DIGESTS[wording]:
            yield f"messages of wording {wording.value} no longer read as they did when they were stored"
    for key in books.snapshot.parts("report", CYCLES.name):
        day = date.fromisoformat(key)
        if _differs_from_obligations(books, day):
            yield f"the secl.004 for {day} do not add up to the obligations"
        if "closed" in books.stored(CYCLES, day)["status"] and _has_pending(books, day):
            yield f"an instruction that was pending for {day} has not been answered"


def _differs_from_obligations(books: Context, day: date) -> bool:
    """An earlier release's reports could differ, and stay as it gave them."""
    lines = issued(books, NET_REPORTS, day)
    if Wording.RELEASED.value in lines["wording"]:
        return False
    nets = lines.unique(NET_KEY, keep="last")
    legs = [
        nets.select("participant", asset="instrument", net=pl.col("quantity").cast(pl.Int128) * 100),
        nets.select("participant", asset="currency", net=pl.col("cash_cents").cast(pl.Int128)),
        books.stored(OBLIGATIONS, day).select("participant", "asset", net=cents("net").cast(pl.Int128) * -1),
    ]
    return bool((pl.concat(legs).group_by("participant", "asset").sum()["net"] != 0).any())


def _has_pending(books: Context, day: date) -> bool:
    nets = issued(books, NETS, day).unique(["process", *NET_KEY], keep="last")
    sides = issued(books, TRADE_SIDES, day).unique(["trade_date", "trade_id", "side", "participant"], keep="last")
    return Status.PENDING.value in pl.concat([nets["status"], sides["status"]])
