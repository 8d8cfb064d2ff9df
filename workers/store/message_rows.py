"""The rows of the table `message` that one of the outbox's frames comes to."""

import json
from typing import Any

import polars as pl

from contracts.outbox import CALLS, FAMILIES, NET_REPORTS, OLD_NOTICES, ORDERS, STAMP, Family, Status, notice_id
from contracts.reports.general import NOTICES
from workers.store.draft import Part

_TYPES = {NET_REPORTS: "secl.004", CALLS: "colr.003", ORDERS: "pacs.009", OLD_NOTICES: "notice"}
_KEY = ("at", "type", "wording", "day", "participant", "message_id", "replaces")


def family_of(part: Part) -> Family | None:
    if part.is_of("report", NOTICES.name):
        return OLD_NOTICES
    return FAMILIES.get(part.name) if part.shelf == "facts" else None


def message_rows(part: Part, family: Family, lines: pl.DataFrame) -> list[dict[str, Any]]:
    """One for each message. A member's statuses or confirmations share one, since a day has tens of thousands."""
    empty = dict.fromkeys((*_KEY, "content")) | {"seq": part.seq, "digest": part.digest}
    if family is OLD_NOTICES:
        return [empty | _notice(notice) for notice in lines.select(list(family.schema)).iter_rows(named=True)]
    if family in _TYPES:
        lines = lines.with_columns(type=pl.lit(_TYPES[family]))
    else:
        is_settled = pl.col("status") == Status.SETTLED.value
        lines = lines.with_columns(type=pl.when(is_settled).then(pl.lit("sese.025")).otherwise(pl.lit("sese.024")))
    of_each_line = ("participant", "replaces") if family is ORDERS else ()
    key = [name for name in _KEY if name in lines.columns and name not in of_each_line]
    if family.is_bulk:  # such a frame is of one moment and one day
        groups = lines.group_by("participant", "type", maintain_order=True)
        rows = groups.agg(pl.col(key).exclude("participant", "type").first(), lines=pl.len())
        return [empty | row for row in rows.to_dicts()]
    content = pl.struct(name for name in lines.columns if name not in (*key, *STAMP))
    rows = lines.group_by(key, maintain_order=True).agg(lines=pl.len(), content=content)
    return [empty | row | {"content": _json(row["content"])} for row in rows.to_dicts()]


def _notice(notice: dict[str, Any]) -> dict[str, Any]:
    return {
        "at": notice["at"],
        "type": _TYPES[OLD_NOTICES],
        "day": notice["at"].date(),
        "participant": notice["participant"],
        "message_id": notice_id(*notice.values()),
        "lines": 1,
        "content": _json([{name: notice[name] for name in ("service", "subject", "text")}]),
    }


def _json(lines: list[dict[str, Any]]) -> str:
    return json.dumps(lines, default=str)
