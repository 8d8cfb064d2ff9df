"""Matches the bank's entries with the books' deposits and payments, and names what is left over."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

Row = Mapping[str, Any]
_SHARED = ("date", "currency", "direction", "participant", "reference")


def breaks(bank: Sequence[Row], books: Sequence[Row]) -> Iterator[Row]:
    """Both have date, currency, direction, participant, reference and amount. Each row matches at most one other:
    first by reference, then by participant and amount.
    """
    left = dict(enumerate(books))
    by_reference, by_amount = defaultdict(list), defaultdict(list)
    for index, row in left.items():
        by_reference[*_day(row), row["reference"]].append(index)
        by_amount[*_day(row), row["participant"], row["amount"]].append(index)

    def take(candidates: list[int], participant: str | None) -> Row | None:
        free = (index for index in candidates if index in left and participant in (None, left[index]["participant"]))
        index = next(free, None)
        return None if index is None else left.pop(index)

    unmatched = []
    for entry in bank:
        if entry["reversal"]:
            yield _break("reversal", entry, None)
            continue
        named = [
            index
            for name in ("reference", "end_to_end_id")
            if entry[name]
            for index in by_reference[*_day(entry), entry[name]]
        ]
        if (ours := take(named, entry["participant"])) is None:
            unmatched.append(entry)
        elif ours["amount"] != entry["amount"]:
            yield _break("amount_differs", entry, ours)
    for entry in unmatched:
        if entry["participant"] is None:
            yield _break("unidentified", entry, None)
        elif take(by_amount[*_day(entry), entry["participant"], entry["amount"]], None) is None:
            yield _break("not_in_books", entry, None)
    yield from (_break("not_in_bank", None, ours) for ours in left.values())


def _day(row: Row) -> tuple[Any, ...]:
    return row["date"], row["currency"], row["direction"]


def _break(problem: str, entry: Row | None, ours: Row | None) -> Row:
    entry, ours = entry or {}, ours or {}
    figures = {"bank": entry.get("amount"), "books": ours.get("amount"), "account": entry.get("account")}
    return {name: entry.get(name) or ours.get(name) for name in _SHARED} | figures | {"problem": problem}
