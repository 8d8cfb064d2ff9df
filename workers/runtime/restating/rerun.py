"""Runs one part of the books again from a past moment, as if today's rows had been there in time."""

import heapq
from collections import deque
from datetime import date, datetime, time, timedelta
from operator import attrgetter
from typing import NamedTuple

import polars as pl

from contracts.calendar import DAY
from contracts.dues import MOVEMENT, Movement
from contracts.messages import RunFacts
from contracts.reports import Report
from contracts.trace import Trace
from workers.runtime.restating.dues import Past, RerunDues
from workers.runtime.restating.history import Entry, History, guest_step
from workers.runtime.restating.kept import Kept, KeptStep, name_of
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import FLOWS, Flow
from workers.runtime.toolkit.lanes import BOTH, lane_of
from workers.runtime.toolkit.registry import Step, steps_of
from workers.store.balances import CARRIED
from workers.store.draft import Booking, Part, Span
from workers.store.dues import as_frame, as_movements
from workers.store.overlay import Overlay
from workers.store.snapshot import stack

_ARRIVAL, _ROWS, _TIME = range(3)  # the order of runs at one instant
_TICK = timedelta(microseconds=1)


class Due(NamedTuple):
    """A run. These sort in the order in which the scheduler takes them."""

    at: datetime
    trigger: int
    rank: int
    flow: str
    subject: str = ""


class Placed(NamedTuple):
    place: Due
    entry: Entry


def _due(flow: Flow, at: datetime, subject: str = "") -> Due:
    if flow.on_rows:
        return Due(at, _ROWS, flow.rank, flow.name)
    return Due(at, _ARRIVAL if flow.on_arrival else _TIME, flow.rank, flow.name, subject)


def _place_of(entry: Entry) -> Due:
    if entry.facts is None or entry.facts.run.flow.startswith("restate_"):
        return Due(entry.at or datetime.min, _ARRIVAL, 0, "")
    return _due(FLOWS[entry.facts.run.flow], entry.facts.run.due, entry.facts.run.subject)


def _in_one_order(entries: list[Entry]) -> list[Placed]:
    """In live mode one lane can commit ahead of the other. Merge the two by time, and keep each one's own order."""
    reached = dict.fromkeys(BOTH, Due(datetime.min, _ARRIVAL, 0, ""))
    placed = []
    for entry in entries:
        place = max([_place_of(entry), *(reached[lane] for lane in entry.lanes)])
        reached |= dict.fromkeys(entry.lanes, place)
        placed.append(Placed(place, entry))
    return sorted(placed, key=attrgetter("place"))


class Rerun:
    def __init__(self, books: Context, history: History, latest: tuple[Report, ...]) -> None:
        self._books, self._history, self._until = books, history, books.now
        self._flows = [flow for flow in FLOWS.values() if flow.restated is history.part]
        self.snapshot = Overlay(books.snapshot.database, history.base, history.head + 1, books.snapshot.draft)
        self.written: dict[tuple[str, str, str], Part] = {}  # by the part's steps
        self.dues = Past(books, history)
        self.saved: set[tuple[str, str]] = set()
        self.bookings: list[Booking] = []  # the runs that they ask for and that it does not reach
        self.last_runs: list[tuple[datetime, str, str]] = []
        self._agenda: list[Due] = []
        self._waiting: set[Due] = set()
        self._only_if_wanted: set[Due] = set()
        self._through = dict.fromkeys(BOTH, history.base)  # the last entry that each lane has followed
        runs = (entry.facts.run for entry in history.entries if entry.facts)
        self._assume_funded = next(runs, books.run).assume_funded
        for entry in history.entries:
            if entry.is_input:
                self._lay(entry)
        newest = [part for report in latest for part in books.snapshot.parts("report", report.name).values()]
        self.snapshot.lay(newest, [])
        self.kept = Kept(books, history, newest)

    def run(self, closing: Flow | None = None) -> None:
        """Take the part's runs and the journal's other entries in the order of their times."""
        self._plan()
        journal = deque(_in_one_order(self._history.entries))
        while journal or self._agenda:
            if journal and (not self._agenda or journal[0].place <= self._agenda[0]):
                self._follow(journal.popleft().entry)
            else:
                self._run(heapq.heappop(self._agenda))
        if closing:
            for step in steps_of(closing.name):
                self._perform(step, self._context(closing.name, self._until).run)

    def _plan(self) -> None:
        """The runs that really ran, those of the timetable, and one for each moment at which rows take effect."""
        ran: set[tuple[str, date]] = set()
        for entry in self._history.own:
            run = entry.facts.run if entry.facts else None
            if run and FLOWS[run.flow].restated and not FLOWS[run.flow].on_rows:
                self._book(_due(FLOWS[run.flow], run.due, run.subject))
                ran.add((run.flow, run.due.date()))
        for flow in self._flows:
            for moment in self._moments_of_rows(flow):
                self._book(_due(flow, moment))
            for moment in self._timetable(flow):
                if (flow.name, moment.date()) not in ran:
                    self._book(_due(flow, moment))
                    self._only_if_wanted.add(_due(flow, moment))

    def _timetable(self, flow: Flow) -> list[datetime]:
        first = max(self._history.since, datetime.combine(self._books.run.start or self._until.date(), time.min))
        days = (first.date() + DAY * count for count in range((self._until.date() - first.date()).days + 1))
        hours = ((day, flow.time_on(self._books, day)) for day in days)
        moments = (datetime.combine(day, hour) for day, hour in hours if hour is not None)
        return [moment for moment in moments if first <= moment < self._until]

    def _moments_of_rows(self, flow: Flow) -> list[datetime]:
        since, moments = self._history.since, []
        every_row = self._context("", self._until, through=self._history.head)
        for kind in flow.on_rows:
            rows = stack(every_row.pieces(kind), kind.schema).filter(pl.col("effective").is_between(since, self._until))
            moments += [moment for moment, _ in flow.moments_of(kind, rows)]
        return moments

    def _book(self, due: Due) -> None:
        if due not in self._waiting:
            self._waiting.add(due)
            heapq.heappush(self._agenda, due)
        self._only_if_wanted.discard(due)

    def _follow(self, entry: Entry) -> None:
        """Take a final step's results as they were. A step of this part inside a final run is done again."""
        self._through |= dict.fromkeys(entry.lanes, entry.seq)
        facts = None if entry.is_restatement else entry.facts
        if facts:
            self._assume_funded = facts.run.assume_funded
        if not entry.is_own and not entry.is_input:
            self._lay(entry)
        elif facts and entry.is_own and (guest := guest_step(facts)):
            self._perform(guest, facts.run)

    def _lay(self, entry: Entry) -> None:
        self.snapshot.lay((part for part in entry.parts if not part.name.startswith(f"{CARRIED}/")), entry.records)

    def _run(self, due: Due) -> None:
        self._waiting.discard(due)
        books = self._context(due.flow, due.at, due.subject)
        if due in self._only_if_wanted and not FLOWS[due.flow].wanted(books):
            return
        if due.trigger == _TIME and due.at >= self._until - _TICK:
            self.last_runs.append((due.at, due.flow, due.subject))
        for step in steps_of(due.flow):
            self._perform(step, books.run)

    def _context(self, flow: str, at: datetime, subject: str = "", through: int | None = None) -> Context:
        run = RunFacts(
            run_id=0,
            flow=flow,
            due=at,
            subject=subject,
            since=-1,  # a backdated row counts as taken in by entry 0
            through=self._through[lane_of(FLOWS[flow])] if through is None else through,
            start=self._books.run.start,
            assume_funded=self._assume_funded,
        )
        return self._context_of(run)

    def _context_of(self, run: RunFacts, trace: Trace | None = None) -> Context:
        books = Context(self.snapshot, run.due, run, trace=trace)
        books.present, books.dues = self._books, RerunDues(self.snapshot, run.due, self.dues)
        return books

    def _perform(self, step: Step, run: RunFacts) -> None:
        if done := self.kept.instead_of(step, run, self.snapshot.draft.seq):
            stated = {book: as_movements(self.snapshot.load(part, MOVEMENT)) for book, part in done.dues.items()}
        else:
            done, stated = self._work(step, run)
        self.kept.add(done)
        self.snapshot.lay(done.parts, done.records)
        for book, movements in stated.items():
            self.dues.stated[book] += movements
        self.written |= {part.address: part for part in done.parts}
        self.saved |= {(record_type, key) for record_type, key, _ in done.records}
        for booking in done.bookings:
            if booking.due and booking.due < self._until and FLOWS[booking.flow] in self._flows:
                self._book(_due(FLOWS[booking.flow], booking.due, booking.subject))
            else:
                self.bookings.append(booking._replace(due=booking.due and max(booking.due, self._until)))

    def _work(self, step: Step, run: RunFacts) -> tuple[KeptStep, dict[str, list[Movement]]]:
        stated, draft = self._draft(step, run).stated, self.snapshot.draft
        if self._gives_the_row_in_question():
            self.snapshot.discard()
            self._draft(step, run, self._books.trace)
        parts, records = self.snapshot.discard()
        dues = {
            book: Part(draft.seq, "state", book, "", draft.keep(as_frame(movements)), len(movements), *Span())
            for book, movements in stated.items()
            if movements
        }
        name = name_of(step, run)
        done = KeptStep(name=name, seq=draft.seq, parts=parts, records=records, bookings=draft.bookings, dues=dues)
        return done, stated

    def _draft(self, step: Step, run: RunFacts, trace: Trace | None = None) -> RerunDues:
        self.snapshot.draft.bookings = []
        books = self._context_of(run, trace)
        step.work(books)
        books.flush()
        assert isinstance(books.dues, RerunDues)
        return books.dues

    def _gives_the_row_in_question(self) -> bool:
        """When a restated row is being explained: whether the step just done is the first to publish it."""
        trace = self._books.trace
        if trace.report is None or trace.steps:
            return False
        schema = trace.report.schema
        wanted = pl.DataFrame([dict(trace.row)], schema=schema)
        published = [part for part in self.snapshot.draft.parts.values() if part.is_of("report", trace.report.name)]
        rows = stack(self.snapshot.frames(published, schema), schema)
        return not rows.join(wanted, on=wanted.columns, how="semi", nulls_equal=True).is_empty()
