"""A restatement keeps what each step of its rerun wrote: the past as it should have been, which the journal lacks.

A later one that starts within those days lays the steps before its own start, and runs only those that it reaches.
"""

import re
from collections import deque
from collections.abc import Iterable
from datetime import datetime

import polars as pl
from pydantic import BaseModel

from contracts.messages import RunFacts
from workers.runtime.restating.history import History
from workers.runtime.toolkit.context import Context, Restated
from workers.runtime.toolkit.registry import Step
from workers.store.balances import CARRIED
from workers.store.draft import Booking, Draft, Part, entry_key
from workers.store.overlay import Stored

KEPT = "restated_steps"  # state frames: a part's steps, and under `contents` whatever they wrote that is nowhere else
_NUMBER = re.compile(r"\d{9}")


class KeptStep(BaseModel):
    name: tuple[datetime, str, str, str, int]  # due, flow, subject, step and revision
    seq: int
    parts: list[Part]
    records: list[Stored]
    bookings: list[Booking]
    dues: dict[str, Part]  # for each book, the movements that it stated


def name_of(step: Step, run: RunFacts) -> tuple[datetime, str, str, str, int]:
    return run.due, run.flow, run.subject, step.name, step.revision


class Kept:
    def __init__(self, books: Context, history: History, latest: Iterable[Part]) -> None:
        self._books, self._history, self._name = books, history, f"{KEPT}/{history.part}"
        self._earlier, through = self._of_the_last_restatement()
        self._numbers: dict[str, str] = {}  # of the earlier rerun's steps, in this one
        # A rerun starts with the newest of these, and a step that rewrites one has to see it.
        newer = [entry for entry in history.entries if entry.is_input and entry.seq > through]
        self._changed = {part.address for entry in newer for part in entry.parts}
        self._changed |= {part.address for part in latest if part.seq > through}
        self._changed_records = {record[:2] for entry in newer for record in entry.records}
        self._steps: list[KeptStep] = []

    def _of_the_last_restatement(self) -> tuple[deque[KeptStep], int]:
        """The steps of the last one that began before this one, and the last journal entry that it saw."""
        for entry in reversed(self._history.own):
            saved = (value for type, _, value in entry.records if type == Restated.__name__ and value)
            for restated in map(Restated.model_validate_json, saved):
                if restated.since < self._history.reaches:
                    parts = (part for part in entry.parts if part.is_of("state", self._name))
                    steps = (text for part in parts for text in self._books.snapshot.load(part)["step"])
                    return deque(map(KeptStep.model_validate_json, steps)), restated.through
        return deque(), self._history.head

    def instead_of(self, step: Step, run: RunFacts, seq: int) -> KeptStep | None:
        """What the step wrote before, as entry `seq`. Once one step has to run, so do all after it."""
        kept = self._earlier.popleft() if self._earlier and run.due < self._history.reaches else None
        if kept is None or kept.name != name_of(step, run) or self._is_outdated(kept):
            self._earlier.clear()
            return None
        self._numbers[entry_key(kept.seq)] = entry_key(seq)
        parts = [part._replace(seq=seq, key=self._renumbered(part.key)) for part in kept.parts]
        return kept.model_copy(update={"seq": seq, "parts": parts})

    def _is_outdated(self, kept: KeptStep) -> bool:
        has_changed_part = any(part.address in self._changed for part in kept.parts)
        return has_changed_part or any(record[:2] in self._changed_records for record in kept.records)

    def _renumbered(self, key: str) -> str:
        number = _NUMBER.match(key)
        return self._numbers.get(number[0], number[0]) + key[number.end() :] if number else key

    def add(self, step: KeptStep) -> None:
        """Balances that were carried forward are left out, since they add up other entries' pages too."""
        parts = [part for part in step.parts if not part.name.startswith(f"{CARRIED}/")]
        self._steps.append(step.model_copy(update={"parts": parts}))

    def save(self, rerun: Draft) -> None:
        """`rerun` holds the contents of what the steps wrote."""
        if not self._steps:
            return
        draft = self._books.snapshot.draft
        stored = {part.digest for entry in self._history.entries for part in entry.parts}
        stored |= {part.digest for part in draft.parts.values()}
        for step in self._steps:
            for part in (*step.parts, *step.dues.values()):
                if part.digest not in stored:
                    draft.take_over(rerun, part._replace(shelf="state", name=f"{KEPT}/contents", key=f"#{part.digest}"))
        self._books.save_frame(self._name, "", pl.DataFrame({"step": [step.model_dump_json() for step in self._steps]}))
