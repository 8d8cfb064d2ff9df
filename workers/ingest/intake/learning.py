"""Participants and instruments that no reference file lists are learnt from the rows, and the summary says so."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import polars as pl
from pydantic import BaseModel

from contracts.columns import Type, fold
from contracts.kinds import Kind
from contracts.kinds.reference import INSTRUMENTS, PARTICIPANTS
from contracts.money import currencies
from workers.ingest.cells.furniture import TOTAL_LABEL
from workers.runtime.toolkit.intake_context import IntakeContext, refuse

Codes = dict[str, set[str]]
Distinct = Mapping[str, Sequence[Any]]
_REFERENCES = {Type.PARTICIPANT: PARTICIPANTS, Type.INSTRUMENT: INSTRUMENTS}
_ASSETS = "assets"  # securities that are put up as funding or collateral: checked against the list, but not learnt
_CODE_COLUMNS = {PARTICIPANTS: "participant", INSTRUMENTS: "instrument"}
_TOTAL = re.compile(TOTAL_LABEL)
_SHOWN = 5
_MOST_RAISED = 100


class KnownCodes(BaseModel):
    codes: list[str] = []


def _listed(books: IntakeContext, reference: Kind) -> set[str]:
    column = _CODE_COLUMNS[reference]
    return set(books.rows(reference, [column])[column]) if books.has_rows(reference) else set()


def _distinct(rows: pl.DataFrame, column: str, distinct: Distinct | None) -> set[str]:
    return set(filter(None, (distinct or {}).get(column) or rows[column].unique()))


def codes_in(kind: Kind, rows: pl.DataFrame, distinct: Distinct | None = None) -> Codes:
    """By the name of the reference kind. `distinct` spares a pass over a column whose values are already known."""
    found: Codes = {}
    for column in kind.columns:
        if column.type in _REFERENCES:
            found.setdefault(_REFERENCES[column.type].name, set()).update(_distinct(rows, column.name, distinct))
        elif column.type is Type.ASSET:
            found.setdefault(_ASSETS, set()).update(_distinct(rows, column.name, distinct) - currencies())
    return found


def refuse_unlisted(books: IntakeContext, kind: Kind, rows: pl.DataFrame, distinct: Distinct) -> pl.DataFrame:
    """A total's label is never learnt, and no code is where the setting `unlisted_codes` says `reject`."""
    rejecting = books.config.unlisted_codes == "reject"
    for column in kind.columns:
        reference = INSTRUMENTS if column.type is Type.ASSET else _REFERENCES.get(column.type)
        if reference is None or reference is kind:
            continue
        codes = _distinct(rows, column.name, distinct)
        if column.type is Type.ASSET:
            codes -= currencies()
        totals = set(filter(_TOTAL.search, codes))
        if not totals and not rejecting:
            continue
        code, listed = pl.col(column.name), _listed(books, reference)
        reason = pl.format(
            "'{}' reads as a total's label; if it is a code, list it in {}", code, pl.lit(reference.name)
        )
        rows = refuse(rows, code.is_in(sorted(totals - listed)), column.name, reason)
        if rejecting:
            reason = pl.format("{} is not listed in {}, and unlisted_codes is reject", code, pl.lit(reference.name))
            rows = refuse(rows, code.is_in(sorted(codes - listed)), column.name, reason)
    return rows


def learn(books: IntakeContext, kind: Kind, seen: Codes) -> list[str]:
    """Remember the new codes, and return notes on them."""
    known = {name: set(stored.codes) for name, stored in books.recall_all(KnownCodes).items()} if seen else {}
    notes = []
    for reference in (INSTRUMENTS, PARTICIPANTS):
        name = reference.name
        before = known.get(name, set())
        new = sorted(seen.get(name, set()) - before)
        if not new:
            continue
        books.save(name, KnownCodes(codes=sorted(before.union(new))))
        if kind is not reference:
            noun = name if len(new) > 1 else _CODE_COLUMNS[reference]
            examples = new if len(new) <= _SHOWN else [*new[:_SHOWN], "..."]
            notes.append(f"learnt {len(new):,} unlisted {noun}: {', '.join(examples)}")
            _raise_slips(books, new, _listed(books, reference))
        notes += _spelt_alike(name, before, new)[: max(0, _SHOWN - len(notes))]
    if assets := sorted(seen.get(_ASSETS, set()) - known.get(INSTRUMENTS.name, set())):
        _raise_slips(books, assets, _listed(books, INSTRUMENTS) | {books.config.currency, "USD"})
    return notes


def _spelt_alike(name: str, known: set[str], new: list[str]) -> list[str]:
    """Notes on new codes that differ from another only in case or leading zeros."""
    notes = []
    spellings: dict[str, str] = {}
    for code in (*sorted(known), *new):
        first = spellings.setdefault(code.upper().lstrip("0"), code)
        if first != code and code not in known:
            notes.append(f"{code} and {first} are kept apart as different {name}; correct one if they are the same")
    return notes


def _raise_slips(books: IntakeContext, new: list[str], listed: set[str]) -> None:
    for count, (code, meant) in enumerate(slips(new, listed)):
        if count == _MOST_RAISED:
            break
        books.attention(
            "unlisted_code",
            f"{books.facts.name} names {code}, which is not listed and is one slip away from {meant}. "
            "It was taken as written; correct its rows if that is a mistake.",
        )


def slips(new: Iterable[str], listed: Iterable[str]) -> Iterator[tuple[str, str]]:
    """Each new code with a listed one from which it differs by one character added, dropped, changed or swapped
    with the next. Case, accents, punctuation and leading zeros do not count.
    """
    by_shortening = defaultdict(set)
    for code in listed:
        for shorter in _shortenings(_plain(code)):
            by_shortening[shorter].add(code)
    for code in new if by_shortening else ():
        near = {other for shorter in _shortenings(_plain(code)) for other in by_shortening.get(shorter, ())}
        near = {other for other in near if _within_one_slip(_plain(code), _plain(other))}
        if near:
            yield code, min(near, key=lambda other: (_plain(other) != _plain(code), other))


def _plain(code: str) -> str:
    return fold(code).lstrip("0")


def _shortenings(code: str) -> set[str]:
    return {code, *(code[:place] + code[place + 1 :] for place in range(len(code)))}


def _within_one_slip(one: str, other: str) -> bool:
    """Given that they have a shortening in common."""
    if len(one) != len(other):
        return True
    differing = [place for place in range(len(one)) if one[place] != other[place]]
    if len(differing) != 2:
        return len(differing) < 2
    left, right = differing
    return right == left + 1 and (one[left], one[right]) == (other[right], other[left])
