"""Participants and instruments that no reference file lists are learnt from the rows, and the summary says so."""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl
from pydantic import BaseModel

from contracts.columns import Type
from contracts.kinds import Kind
from contracts.kinds.reference import INSTRUMENTS, PARTICIPANTS
from workers.runtime.toolkit.intake_context import IntakeContext

Codes = dict[str, set[str]]
_REFERENCES = {Type.PARTICIPANT: PARTICIPANTS, Type.INSTRUMENT: INSTRUMENTS}


class KnownCodes(BaseModel):
    codes: list[str] = []


def codes_in(kind: Kind, rows: pl.DataFrame, distinct: Mapping[str, Sequence[Any]] | None = None) -> Codes:
    found: Codes = {}
    for column in kind.columns:
        if reference := _REFERENCES.get(column.type):
            codes = (distinct or {}).get(column.name) or rows[column.name].unique()
            found.setdefault(reference.name, set()).update(filter(None, codes))
    return found


def learn(books: IntakeContext, kind: Kind, seen: Codes) -> list[str]:
    notes = []
    for name, codes in sorted(seen.items()):
        known = set((books.recall(KnownCodes, name) or KnownCodes()).codes)
        if not (new := sorted(codes - known)):
            continue
        books.save(name, KnownCodes(codes=sorted(known | codes)))
        if kind.name != name:
            noun = name if len(new) > 1 else name.removesuffix("s")
            notes.append(f"learnt {len(new):,} unlisted {noun}: {', '.join(new[:5])}{', ...' * (len(new) > 5)}")
        spellings: dict[str, str] = {}
        for code in (*sorted(known), *new):
            first = spellings.setdefault(code.upper().lstrip("0"), code)
            if first != code and code not in known and len(notes) < 5:
                notes.append(f"{code} and {first} are kept apart as different {name}; correct one if they are the same")
    return notes
