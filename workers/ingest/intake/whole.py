"""A correction is taken whole or refused whole: a row, with any of its file that count together with it.

The file is drafted and tried. Only if that goes wrong is it drafted again, without some of its corrections, until the
bad ones are found. A sound file costs one trial, and a bad row a few more.
"""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

import polars as pl

from contracts.kinds import kind_named
from workers.ingest.intake.outcome import Outcome
from workers.ingest.intake.trial import Trial, Verdict
from workers.runtime.toolkit.intake_context import IntakeContext

Take = Callable[[], list[Outcome]]
HeldBack = dict[tuple[str, int], str | None]  # by table and line: why. Without a reason, only for one trial


@dataclass(frozen=True)
class Correction:
    table: str
    kind: str
    lines: tuple[int, ...]
    owner: str | None


def taken_whole(books: IntakeContext, take: Take) -> list[Outcome]:
    """`take` drafts the file, leaving out the rows in `books.held_back`."""
    outcomes = _drafted(books, take)
    if not books.correcting:
        return outcomes
    rows = pl.concat(books.correcting).filter("stored", pl.col("to_try").any().over("table", "group"))
    if rows.is_empty() or books.facts.opens is None:
        return outcomes
    groups = rows.group_by("table", "kind", "group", maintain_order=True).agg("line", pl.first("owner"))
    corrections = [Correction(table, kind, tuple(lines), owner) for table, kind, _, lines, owner in groups.iter_rows()]
    until = rows.select(pl.col("replaces_at").max().fill_null(books.now)).item()
    sieve = _Sieve(books, take, corrections, until)
    sieve.sift([], corrections)
    return sieve.draft(sieve.refused) if sieve.has_redrafted or sieve.refused else outcomes


def _counts_with(line: int) -> str:
    return f"it counts together with line {line}, which is refused; send them again together"


def _start_again(books: IntakeContext) -> None:
    books.discard()
    books.forget_lookups()


def _drafted(books: IntakeContext, take: Take) -> list[Outcome]:
    """Where a check refuses one of some rows that count together, the file is drafted again without the others."""
    while True:
        held = len(books.held_back)
        outcomes = take()
        if books.correcting:
            group = ("table", "group")
            rows = pl.concat(books.correcting).filter(pl.col("corrects").any().over(group))
            refused = rows.filter(~pl.col("stored")).group_by(group).agg(refused=pl.min("line"))
            others = rows.filter("stored").join(refused, on=group).select("table", "line", "refused")
            books.held_back |= {(table, line): _counts_with(other) for table, line, other in others.iter_rows()}
        if len(books.held_back) == held:
            return outcomes
        _start_again(books)


class _Sieve:
    def __init__(self, books: IntakeContext, take: Take, corrections: list[Correction], until: datetime) -> None:
        self._books, self._take, self._corrections, self._until = books, take, corrections, until
        self._trial, self._held_back = Trial(books), dict(books.held_back)
        self._verdicts = {frozenset(corrections): self._trial.of_draft(until)}
        self.refused: HeldBack = {}
        self.has_redrafted = False

    def draft(self, held_back: HeldBack) -> list[Outcome]:
        self._books.held_back, self.has_redrafted = self._held_back | held_back, True
        _start_again(self._books)
        return _drafted(self._books, self._take)

    def sift(self, sound: list[Correction], suspects: list[Correction]) -> list[Correction]:
        """The sound ones, with those of the suspects that can be taken beside them."""
        if not suspects:
            return sound
        verdict = self._verdict(sound + suspects)
        named = [each for each in suspects if _declined(verdict, each)]
        if len(named) == len(suspects) and len({each.owner for each in named}) == 1:
            for each in named:
                self._refuse(each, *_declined(verdict, each)[0])
            return sound
        fault = None if named else self._fault(verdict, sound)
        if not named and fault is None:
            return sound + suspects
        if fault and len(suspects) == 1:
            self._refuse(suspects[0], suspects[0].lines[0], fault)
            return sound
        first, second = _parted(suspects, named)
        return self.sift(self.sift(sound, first), second)

    def _verdict(self, taken: list[Correction]) -> Verdict:
        chosen = frozenset(taken)
        if chosen not in self._verdicts:
            left_out = (each for each in self._corrections if each not in chosen)
            self.draft({(each.table, line): None for each in left_out for line in each.lines})
            self._verdicts[chosen] = self._trial.of_draft(self._until)
        return self._verdicts[chosen]

    def _fault(self, verdict: Verdict, sound: list[Correction]) -> str | None:
        """What the suspects bring about, if anything: a fault, or the refusal of a correction that was sound."""
        for about, text in verdict.faults.items():
            if about not in self._faults_anyway:
                return text
        for each in sound:
            for line, reason in _declined(verdict, each):
                return f"line {line} could then not be carried out: {reason}"
        return None

    @cached_property
    def _faults_anyway(self) -> dict[object, str]:
        return self._verdict([]).faults

    def _refuse(self, correction: Correction, line: int, cause: str) -> None:
        way_out = kind_named(correction.kind).correctable.way_out
        reason = f"the correction cannot be taken: {cause}; nothing has changed, so check the row, or else {way_out}"
        for each in correction.lines:
            self.refused[correction.table, each] = reason if each == line else _counts_with(line)


def _declined(verdict: Verdict, correction: Correction) -> list[tuple[int, str]]:
    reasons = ((line, verdict.declined.get((correction.kind, line))) for line in correction.lines)
    return [(line, reason) for line, reason in reasons if reason]


def _parted(suspects: list[Correction], named: list[Correction]) -> tuple[list[Correction], list[Correction]]:
    """Those that a step has named go last, a member at a time, since one may have failed through another's."""
    if not named:
        return suspects[: len(suspects) // 2], suspects[len(suspects) // 2 :]
    later = set(named) if len(named) < len(suspects) else {each for each in named if each.owner != named[0].owner}
    return [each for each in suspects if each not in later], [each for each in suspects if each in later]
