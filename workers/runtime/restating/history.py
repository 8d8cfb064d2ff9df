"""What the journal holds since a moment, and which of it belongs to the part that is being restated."""

from dataclasses import dataclass, field
from datetime import datetime

from sqlalchemy import select

from contracts.amending import Restatable
from contracts.messages import StepFacts
from workers.runtime.toolkit.context import Restated
from workers.runtime.toolkit.flows import FLOWS
from workers.runtime.toolkit.lanes import BOTH, Lanes, lane_of, lanes_reading, runs_alone
from workers.runtime.toolkit.past import restatement_flow
from workers.runtime.toolkit.registry import Step, steps_of
from workers.store.catalogue import PART_COLUMNS, SEGMENT
from workers.store.draft import Part
from workers.store.overlay import Stored
from workers.store.snapshot import JOURNAL, RECORD, Snapshot

# Earlier releases recorded only a step's name. These are their restated steps in final flows.
_RELEASED_GUESTS = {
    "contribute_on_gross_settlements": (Restatable.FUND, 20),
    "set_deadline_for_differences": (Restatable.FUND, 30),
    "charge_and_contribute": (Restatable.FUND, 40),
}


def guest_step(facts: StepFacts) -> Step | None:
    """The step of that entry, whatever it is called today, if it is restated although its flow is final."""
    if FLOWS[facts.run.flow].restated:
        return None
    guests = [step for step in steps_of(facts.run.flow) if step.restated]
    place = _RELEASED_GUESTS.get(facts.step) if facts.order is None else (facts.restated, facts.order)
    by_name = (step for step in guests if step.name == facts.step)
    by_place = (step for step in guests if (step.restated, step.order) == place)
    return next(by_name, None) or next(by_place, None)


@dataclass
class Entry:
    seq: int
    at: datetime | None
    is_file: bool
    facts: StepFacts | None
    is_own: bool = False  # made by a step of the part, or by an earlier restatement of it
    is_restatement: bool = False
    parts: list[Part] = field(default_factory=list)
    records: list[Stored] = field(default_factory=list)

    @property
    def is_input(self) -> bool:
        """A file, or work that only digests files. A restatement has all of these before it starts."""
        return self.is_file or (self.facts is not None and bool(FLOWS[self.facts.run.flow].on_arrival))

    @property
    def lanes(self) -> Lanes:
        """Those in whose order it has a place. A file that stored no row has none: a lane may have passed it."""
        if self.facts is None:
            kinds = [part.name for part in self.parts if part.shelf == "input"]
            return frozenset() if self.is_file and not kinds else lanes_reading(kinds)
        flow = FLOWS[self.facts.run.flow]
        return BOTH if runs_alone(flow) else frozenset({lane_of(flow)})


class History:
    def __init__(self, snapshot: Snapshot, part: Restatable, since: datetime) -> None:
        self._snapshot, self.part = snapshot, part
        self.reaches = since  # nothing has changed before this, but the journal may be wrong there
        self.since = self._before_earlier_restatements(since)
        self.base = self._last_untouched()  # the journal entry up to which the books are taken as they were
        self.entries = self._entries() + self._rehearsed()
        self.head = max((entry.seq for entry in snapshot.draft.rehearsed), default=snapshot.seq)

    @property
    def own(self) -> list[Entry]:
        return [entry for entry in self.entries if entry.is_own]

    def _before_earlier_restatements(self, since: datetime) -> datetime:
        """Between its `since` and its `until`, an earlier restatement left the books as they wrongly were."""
        versions = select(RECORD.c.value).where(
            RECORD.c.type == Restated.__name__, RECORD.c.key == self.part, RECORD.c.seq <= self._snapshot.seq
        )
        with self._snapshot.database.engine.connect() as connection:
            for value in connection.execute(versions.order_by(RECORD.c.seq.desc())).scalars():
                earlier = Restated.model_validate_json(value)
                if earlier.until >= since:
                    since = min(since, earlier.since)
        return since

    def _last_untouched(self) -> int:
        later = select(JOURNAL.c.seq, JOURNAL.c.facts).where(
            JOURNAL.c.at >= self.since, JOURNAL.c.job.like("run/%"), JOURNAL.c.seq <= self._snapshot.seq
        )
        with self._snapshot.database.engine.connect() as connection:
            for seq, facts in connection.execute(later.order_by(JOURNAL.c.seq)).all():
                if not FLOWS[StepFacts.model_validate_json(facts).run.flow].on_arrival:
                    return int(seq) - 1
        return self._snapshot.seq

    def _entries(self) -> list[Entry]:
        first, last = self.base + 1, self._snapshot.seq
        entries: dict[int, Entry] = {}
        with self._snapshot.database.engine.connect() as connection:
            for row in connection.execute(select(JOURNAL).where(JOURNAL.c.seq.between(first, last))):
                facts = StepFacts.model_validate_json(row.facts) if row.job.startswith("run/") else None
                entries[row.seq] = self._classed(Entry(row.seq, row.at, row.job.startswith("file/"), facts))
            for row in connection.execute(select(*PART_COLUMNS).where(SEGMENT.c.seq.between(first, last))):
                entries[row.seq].parts.append(Part(*row))
            for row in connection.execute(select(RECORD).where(RECORD.c.seq.between(first, last))):
                entries[row.seq].records.append((row.type, row.key, row.value))
        for entry in entries.values():
            entry.parts.sort(key=lambda part: part.address)
            if self._moved_collateral(entry):
                entry.is_own, entry.parts = False, [part for part in entry.parts if part.shelf != "report"]
        return [entry for _, entry in sorted(entries.items())]

    def _moved_collateral(self, entry: Entry) -> bool:
        """Format version 2 ran the trust's cut-offs again too. What that moved stands, and only its figures go."""
        is_inherited = entry.seq <= self._snapshot.database.inherited_through
        return entry.is_restatement and is_inherited and self.part is Restatable.COLLATERAL

    def _rehearsed(self) -> list[Entry]:
        """When a file is shown to its approver: the file and its first steps, which are not in the journal."""
        entries = []
        for seq, written_facts, parts, records in self._snapshot.draft.rehearsed:
            facts = StepFacts.model_validate_json(written_facts) if written_facts else None
            entry = Entry(seq, facts.run.due if facts else None, facts is None, facts, parts=parts, records=records)
            entries.append(self._classed(entry))
        return entries

    def _classed(self, entry: Entry) -> Entry:
        facts = entry.facts
        if facts is not None and facts.run.due >= self.since:
            guest = guest_step(facts)
            part = guest.restated if guest else FLOWS[facts.run.flow].restated
            entry.is_restatement = facts.run.flow == restatement_flow(self.part)
            entry.is_own = entry.is_restatement or part is self.part
        return entry
