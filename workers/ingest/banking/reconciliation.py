"""Matches the bank's entries with the books' deposits and payments, and names what is left over."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import timedelta
from typing import Any

Row = Mapping[str, Any]
_SHARED = ("date", "currency", "direction", "participant", "reference")
_UNMARKED_PAYMENT_LAG = timedelta(days=7)


def breaks(bank: Sequence[Row], books: Sequence[Row]) -> Iterator[Row]:
    """Both have date, currency, direction, participant, reference and amount. Each row matches at most one other:
    first by reference, then by participant and amount. A deposit matches on its own day. A payment matches on any
    later day by its reference, and within a week by its amount.
    """
    left = dict(enumerate(books))
    by_reference, by_amount = defaultdict(list), defaultdict(list)
    for index, row in left.items():
        by_reference[*_sort(row), row["reference"]].append(index)
        by_amount[*_sort(row), row["participant"], row["amount"]].append(index)

    def take(candidates: list[int], entry: Row, lag: timedelta) -> Row | None:
        """The nearest in time."""
        lag = lag if entry["direction"] == "debit" else timedelta(0)
        free = [
            index
            for index in candidates
            if index in left
            and entry["participant"] in (None, left[index]["participant"])
            and timedelta(0) <= entry["date"] - left[index]["date"] <= lag
        ]
        return left.pop(max(free, key=lambda index: left[index]["date"])) if free else None

    unmatched = []
    for entry in bank:
        if entry["reversal"]:
            yield _break("reversal", entry, None)
            continue
        references = filter(None, (entry["reference"], entry["end_to_end_id"]))
        named = [index for reference in references for index in by_reference[*_sort(entry), reference]]
        if (ours := take(named, entry, timedelta.max)) is None:
            unmatched.append(entry)
        elif ours["amount"] != entry["amount"]:
            yield _break("amount_differs", entry, ours)
    for entry in sorted(unmatched, key=lambda entry: entry["date"]):
        alike = by_amount[*_sort(entry), entry["participant"], entry["amount"]]
        if entry["participant"] is None:
            yield _break("unidentified", entry, None)
        elif take(alike, entry, _UNMARKED_PAYMENT_LAG) is None:
            yield _break("not_in_books", entry, None)
    yield from (_break("not_in_bank", None, ours) for ours in left.values())


def _sort(row: Row) -> tuple[str, str]:
    return row["currency"], row["direction"]


def _break(problem: str, entry: Row | None, ours: Row | None) -> Row:
    entry, ours = entry or {}, ours or {}
    figures = {"bank": entry.get("amount"), "books": ours.get("amount"), "account": entry.get("account")}
    return {name: entry.get(name) or ours.get(name) for name in _SHARED} | figures | {"problem": problem}
