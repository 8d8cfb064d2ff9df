"""All the open work, as the scheduler sees it within one write transaction."""

from collections.abc import Collection
from datetime import datetime, timedelta
from functools import cached_property
from typing import NamedTuple

from sqlalchemy import ColumnElement, bindparam, func, or_
from sqlalchemy import select as core_select
from sqlmodel import Session, SQLModel, col, select

from workers.runtime.engine.clock import TICK, Target
from workers.runtime.engine.lane_clocks import LaneClocks
from workers.runtime.engine.run_steps import mark_done
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import FLOWS
from workers.runtime.toolkit.lanes import BOTH, Lanes, are_independent, lane_of, lanes_reading, runs_alone
from workers.store.database import Database
from workers.store.journal import RUN
from workers.store.snapshot import Snapshot
from workers.store.tables import File, Run

# Further behind than this, or on an earlier day, the books catch up in one order, so that `--as-of` can cut it.
MOST_APART = timedelta(minutes=15)
FILES_IN_SIGHT = 300


class Pending(NamedTuple):
    """A file that waits for intake: a row of the file table."""

    id: int
    name: str
    digest: str
    size: int
    options: str
    received: datetime
    arrives: datetime | None
    kinds: str | None
    facts: str | None
    reading: str | None

    @property
    def kind_names(self) -> list[str]:
        return self.kinds.split(",") if self.kinds else []

    @property
    def has_turn(self) -> bool:
        return self.facts is not None


FILE = SQLModel.metadata.tables[str(File.__tablename__)]
# A file that was held for approval takes its place by the time of that approval, and not by its number.
PENDING_FILES = (
    core_select(*(FILE.c[name] for name in Pending._fields))
    .where(FILE.c.status == "pending")
    .order_by(FILE.c.facts.is_(None), func.coalesce(FILE.c.arrives, FILE.c.received), FILE.c.id)
    .limit(FILES_IN_SIGHT)
)
_OPEN_RUNS = select(Run).where(col(Run.status).in_(["running", "waiting", "parked"])).order_by(col(Run.turn))
_DUE_BY = core_select(RUN.c.id).where(
    RUN.c.status == "scheduled",
    RUN.c.flow.in_(bindparam("flows", expanding=True)),
    or_(RUN.c.due.is_(None), RUN.c.due <= bindparam("by")),
)


def scheduled_in(lanes: Lanes) -> list[ColumnElement[bool]]:
    """The conditions on a run that is booked in those lanes and has yet to fall due."""
    conditions = [col(Run.status) == "scheduled"]
    if lanes != BOTH:
        conditions.append(col(Run.flow).in_([flow.name for flow in FLOWS.values() if lane_of(flow) in lanes]))
    return conditions


class Agenda:
    def __init__(
        self, session: Session, database: Database, target: Target | None, finished: Collection[int] = ()
    ) -> None:
        """The runs in `finished` have no step left, and are marked as done."""
        self.session, self.database, self.target = session, database, target
        self.clocks = LaneClocks(session)
        self.clock = self.clocks.clock
        self.files = [Pending(*row) for row in session.connection().execute(PENDING_FILES)]
        fallen_due = session.exec(_OPEN_RUNS).all()
        for run in fallen_due:
            if run.id in finished:
                mark_done(database, run, self.clock)
        self.runs = [run for run in fallen_due if run.status != "done"]  # in their order
        self.is_parted = self._lanes_may_part()

    def _lanes_may_part(self) -> bool:
        clock, target = self.clock, self.target
        if clock.epoch_wall is None or clock.now is None or target is None:
            return False
        is_up_to_date = target.at.date() == clock.now.date() and target.at - clock.now <= MOST_APART
        return is_up_to_date and are_independent() and not self._needs_the_whole_books(target)

    def _needs_the_whole_books(self, target: Target) -> bool:
        """Whether a run that must have the books to itself is under way, or due as far as any lane may now go."""
        if any(runs_alone(FLOWS[run.flow]) for run in self.runs if run.status != "parked"):
            return True
        horizon = max([target.at, *(file.arrives for file in self.files if file.arrives)]) + TICK
        alone = [flow.name for flow in FLOWS.values() if runs_alone(flow)]
        return self.session.connection().execute(_DUE_BY, {"flows": alone, "by": horizon}).first() is not None

    @property
    def orders(self) -> list[Lanes]:
        """The sets of lanes that each keep one order."""
        return [frozenset({lane}) for lane in sorted(BOTH)] if self.is_parted else [BOTH]

    def lanes_of(self, file: Pending) -> Lanes:
        """Those in whose order the file has a place."""
        return lanes_reading(file.kind_names) if self.is_parted else BOTH

    def files_in(self, lanes: Lanes) -> list[Pending]:
        return [file for file in self.files if self.lanes_of(file) & lanes]

    def runs_in(self, lanes: Lanes, *statuses: str) -> list[Run]:
        return [run for run in self.runs if run.status in statuses and lane_of(FLOWS[run.flow]) in lanes]

    def has_reached(self, lanes: Lanes, file: Pending) -> bool:
        """Whether those lanes have dealt with all that was due before the file came."""
        slowest = self.clocks.slowest(lanes)
        return file.arrives is None or slowest is None or file.arrives <= slowest.at

    @cached_property
    def snapshot(self) -> Snapshot:
        return Snapshot(self.database)

    def books_at(self, moment: datetime) -> Context:
        return Context(self.snapshot, moment, start=self.clock.start)
