"""How far the work on the books has got. A row that has yet to have its turn is no breach."""

from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta

from sqlmodel import col, or_, select

from contracts.messages import StepFacts
from workers.store.snapshot import Snapshot, head
from workers.store.tables import Clock, Journal, Run

_INSTANT = timedelta(microseconds=1)
_IS_STEP = col(Journal.job).startswith("run/")
_AT_ONCE = timedelta(seconds=1)  # a late row takes effect a few instants after the clock


@dataclass(frozen=True)
class Progress:
    before: datetime  # all that fell due before this moment has been done
    start: date | None = None  # the books' first day; what lies before it is history
    through: int | None = None  # the last journal entry whose rows count, if not all do
    is_mid_work: bool = False  # a file's steps have yet to run, or a run is under way or parked

    @classmethod
    def of(cls, snapshot: Snapshot) -> "Progress":
        """By the clock and the queue of work, which speak only for the newest entry."""
        if snapshot.draft.rehearsed:
            return cls.of_journal(snapshot)
        with snapshot.database.read() as session:
            clock = session.exec(select(Clock)).first()
            if clock is None or clock.now is None:
                return cls(datetime.min, is_mid_work=True)
            is_due = or_(col(Run.trigger).in_(("arrival", "late")), col(Run.due) <= clock.now + _AT_ONCE)
            is_open = col(Run.status).in_(("scheduled", "waiting", "running", "parked"))
            is_derived = col(Run.flow) == "upgrade"  # by the caller, in the draft
            waiting = session.exec(select(Run.id).where(is_open, is_due, ~is_derived).limit(1)).first()
        if head(snapshot.database) > snapshot.seq:
            return replace(cls.of_journal(snapshot), is_mid_work=True)
        return cls(clock.now + _INSTANT if clock.closed else clock.now, clock.start, is_mid_work=waiting is not None)

    @classmethod
    def of_journal(cls, snapshot: Snapshot) -> "Progress":
        """By the last step alone, so it is the same whenever it is asked. It takes all earlier work as done."""
        steps = select(Journal.facts).where(Journal.seq <= snapshot.seq, _IS_STEP)
        with snapshot.database.read() as session:
            facts = session.exec(steps.order_by(col(Journal.seq).desc()).limit(1)).first()
        if facts is None:
            return cls(datetime.min)
        run = StepFacts.model_validate_json(facts).run
        return cls(run.due, run.start)

    @property
    def today(self) -> date:
        """The first day that has not closed."""
        return self.before.date()


def has_steps_after(snapshot: Snapshot, moment: datetime) -> bool:
    later = select(Journal.seq).where(col(Journal.at) > moment, Journal.seq <= snapshot.seq, _IS_STEP)
    with snapshot.database.read() as session:
        return session.exec(later.limit(1)).first() is not None
