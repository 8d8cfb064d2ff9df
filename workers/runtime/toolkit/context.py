"""What a step or a live report sees of the books, and the only way in which it changes them.

Everything written goes to a draft that commits with the step's "done" row, or not at all. A step must depend on
nothing but its context: it is run again, from the same snapshot, to explain, verify and rehearse.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date, datetime
from functools import cached_property
from typing import Any, TypeVar

import polars as pl
from pydantic import BaseModel

from contracts.calendar import Calendar
from contracts.deadlines import Deadline
from contracts.kinds import Kind
from contracts.kinds.reference import INSTRUMENTS, PARTICIPANTS, RATES
from contracts.messages import Message, RunFacts
from contracts.reference import Rates, versions_on
from contracts.reports import Report, Rows
from contracts.reports.general import ATTENTION, FILES, NOTICES, file_key
from contracts.trace import Trace
from workers.runtime.toolkit.flows import FLOWS, VIEWS, Flow
from workers.runtime.toolkit.row_edits import DayEdits
from workers.runtime.toolkit.row_reader import Alteration, Choice, RowReader
from workers.runtime.toolkit.stored_settings import configuration_at
from workers.store.draft import Booking, Declined, Part, Shelf, Span
from workers.store.dues import Dues
from workers.store.ledger import Ledger
from workers.store.payments import Payments
from workers.store.snapshot import Snapshot, stack

State = TypeVar("State", bound=BaseModel)
Handover = TypeVar("Handover", bound=Message)
PartKey = date | str


class Restated(BaseModel):
    """Saved under a part's name: how far its last restatement reached."""

    since: datetime
    until: datetime
    through: int  # the last journal entry whose rows it saw
    last_runs: list[tuple[datetime, str, str]] = []  # due, flow and subject of those at its last instant


class RecordsDerived(BaseModel):
    """Saved once the dues and payments of entries of an earlier format version have been derived."""


DERIVE_RECORDS: list[Callable[["Context"], None]] = []


class Context:
    def __init__(
        self,
        snapshot: Snapshot,
        now: datetime,
        run: RunFacts | None = None,
        shard: str | None = None,
        start: date | None = None,
        trace: Trace | None = None,
    ) -> None:
        self.snapshot, self.now, self.shard = snapshot, now, shard
        self.run = run or RunFacts(run_id=0, flow="", due=now, through=snapshot.draft.seq, start=start)
        self.trace = trace or Trace()
        self.config = configuration_at(snapshot)
        self.ledger = Ledger(snapshot, now)
        self.dues = Dues(snapshot, now, self._derive_inherited)
        self.payments = Payments(snapshot, now, self._derive_inherited)
        self._has_records = False
        self.flow = FLOWS.get(self.run.flow)
        self.alterations: dict[str, Alteration] = {}  # per kind
        self.recorded: Snapshot | None = None  # when work is run again: the books as it first left them
        self.present: Context | None = None  # in a restatement, which runs the past again: the books as they are now
        self._edits: dict[Report, dict[date, DayEdits]] = {}
        self._added: defaultdict[Report, list[pl.DataFrame]] = defaultdict(list)
        self._lines: defaultdict[Report, list[dict[str, Any]]] = defaultdict(list)

    def _derive_inherited(self) -> None:
        """Whatever first needs the dues of upgraded books derives them: a step for good, a report for itself."""
        if not self._has_records:
            self._has_records = True
            if self.snapshot.database.inherited_through and not self.recall(RecordsDerived, ""):
                self.save("", RecordsDerived())
                for derive in DERIVE_RECORDS:
                    derive(self)
                self.dues.flush()
                self.payments.flush()

    # The clock and the rules

    @property
    def today(self) -> date:
        return self.now.date()

    @property
    def restating(self) -> bool:
        return self.present is not None

    @property
    def calendar(self) -> Calendar:
        return self.config.calendar

    def parameter(self, name: str, day: date | None = None) -> Any:
        """Its value today, or on another day. Decimals are Decimal, times are time."""
        setting = self.config.setting(name, day or self.today)
        self.trace.used(setting)
        return setting.value

    def moment(self, parameter: str, day: date | None = None) -> datetime:
        """The day at the time that a parameter holds."""
        return datetime.combine(day or self.today, self.parameter(parameter, day))

    def due_at(self, deadline: Deadline) -> datetime:
        """The moment that a deadline comes to, by the calendar as it is now."""
        day, hour = deadline.day(self.calendar), deadline.fixed_hour
        return datetime.combine(day, self.parameter(deadline.hour, day) if hour is None else hour)

    def is_early_for(self, deadline: Deadline) -> bool:
        """If a new holiday has moved the deadline since this run was booked for it, book the run again and say so."""
        if self.now >= self.due_at(deadline):
            return False
        self.schedule(self.run.flow, self.due_at(deadline), self.run.subject)
        return True

    def schedule(self, flow: Flow | str, at: datetime, subject: str = "") -> None:
        """Book a run, which finds `subject` in `run.subject`. Booking one that is still to come changes nothing."""
        name = flow if isinstance(flow, str) else flow.name
        self.snapshot.draft.bookings.append(Booking(name, "time", max(at, self.now), subject))

    def _restated(self) -> Restated | None:
        """The restatement that has already done the work of this run's instant, if one has."""
        if self.restating or self.flow is None or self.flow.restated is None:
            return None
        done = self.recall(Restated, self.flow.restated)
        return done if done and self.now <= done.until else None

    def was_restated(self) -> bool:
        done = self._restated()
        return done is not None and (self.now, self.run.flow, self.run.subject) in done.last_runs

    def postponed(self) -> bool:
        """Book this run again for the next business day if today has been closed since it was booked."""
        if self.calendar.is_business_day(self.today):
            return False
        later = datetime.combine(self.calendar.following(self.today), self.now.time())
        self.schedule(self.run.flow, later, self.run.subject)
        return True

    # Input rows

    def has_rows(
        self, kind: Kind, first: date | None = None, last: date | None = None, due: date | None = None
    ) -> bool:
        """Whether there may be rows dated within those days, or due on that one. It reads no rows."""
        return bool(self.input_parts(kind, first, last, due))

    def input_parts(
        self, kind: Kind, first: date | None = None, last: date | None = None, due: date | None = None
    ) -> list[Part]:
        parts = self.snapshot.dated_parts("input", kind.name, first, last)
        return parts if due is None else [part for part in parts if part.due_within(due, due)]

    def rows(
        self,
        kind: Kind,
        columns: Sequence[str] | None = None,
        *,
        first: date | None = None,
        last: date | None = None,
        due: date | None = None,
        future: bool = False,
        cancelled: bool = False,
    ) -> pl.DataFrame:
        """The standing rows, in order of arrival: those dated from `first` to `last`, or due on `due`.

        In a run by the clock, rows that have yet to take effect are left out unless `future`.
        """
        pieces = self.pieces(kind, columns, first=first, last=last, due=due, future=future, cancelled=cancelled)
        return stack(pieces, kind.schema, columns)

    def pieces(
        self,
        kind: Kind,
        columns: Sequence[str] | None = None,
        *,
        first: date | None = None,
        last: date | None = None,
        due: date | None = None,
        future: bool = False,
        cancelled: bool = False,
        parts: Sequence[Part] | None = None,
    ) -> Iterator[pl.DataFrame]:
        """The same as `rows`, a segment at a time, for kinds that may not fit in memory."""
        chosen = self.input_parts(kind, first, last, due) if parts is None else parts
        wanted, alter = list(columns or kind.schema), self.alterations.get(kind.name)
        choice = Choice(kind, first, last, due, cancelled)
        only_in_effect = bool(kind.dated_by and self.flow and not self.flow.on_arrival and not future)
        until = self.now if only_in_effect else None
        reader = RowReader(self.snapshot, choice, self.run.through, wanted)
        if self.restating:
            return reader.as_they_stand(chosen, self.now, until, alter)
        return reader.as_they_stood(chosen, until, alter)

    def new_rows(self, kind: Kind, cancelled: bool = False) -> pl.DataFrame:
        """The rows that this run is for: those that have just arrived or, with `on_rows`, take effect now."""
        done = self._restated()
        since = max(self.run.since, done.through) if done else self.run.since
        by_the_clock = self.flow is not None and kind in self.flow.on_rows
        parts = [part for part in self.input_parts(kind, last=self.today if by_the_clock else None) if part.seq > since]
        rows = stack(self.pieces(kind, parts=parts, cancelled=cancelled), kind.schema).filter(pl.col("seq") > since)
        return rows.filter(pl.col("effective") == self.now) if by_the_clock else rows

    def replaced_rows(self, kind: Kind) -> pl.DataFrame:
        """The earlier versions that this run's new rows corrected or cancelled."""
        since = self.run.since
        rewritten = (part for part in self.input_parts(kind) if part.seq > since >= part.first_seq)
        test = pl.col("superseded").is_between(since + 1, self.run.through)
        return stack((frame.filter(test) for frame in self.snapshot.frames(rewritten, kind.schema)), kind.schema)

    @cached_property
    def instrument_versions(self) -> pl.DataFrame:
        return self.rows(INSTRUMENTS)

    def instruments(self, day: date | None = None) -> pl.DataFrame:
        """The listed instruments as they stand today, or on another day, with the defaults filled in."""
        day = day or self.today
        if day not in self._instruments:
            self._instruments[day] = versions_on(self.instrument_versions, "instrument", day).with_columns(
                pl.col("class").fill_null("equity"),
                pl.col("segment").fill_null("local"),
                pl.col("currency").fill_null(self.config.currency),
            )
        return self._instruments[day].clone()

    @cached_property
    def _instruments(self) -> dict[date, pl.DataFrame]:
        return {}

    def participants(self, day: date | None = None) -> pl.DataFrame:
        return versions_on(self.rows(PARTICIPANTS), "participant", day or self.today)

    @cached_property
    def rates(self) -> Rates:
        return Rates(self.rows(RATES, future=True))

    def file_name(self, file_id: int) -> str:
        """The name behind a row's `file`."""
        return "".join(self.file_outcomes(file_id)["file"].head(1))

    def file_outcomes(self, file_id: int) -> pl.DataFrame:
        """Its rows of FILES. Files that went in together share the key of the first."""
        key = max((key for key in self.snapshot.parts("report", FILES.name) if key <= file_key(file_id)), default="")
        return self.stored(FILES, key).filter(file_id=file_id)

    # Reports

    def publish(self, report: Report, rows: Rows, key: PartKey | None = None) -> None:
        """Add rows to a report. With a key, usually their date, they replace what was published under it."""
        self._write_edits(report)
        frame = report.conform(rows)
        if key is None:
            self._added[report].append(frame)
        elif frame.height or str(key) in self.snapshot.parts("report", report.name):
            self._put("report", report.name, key, frame.sort(report.key, maintain_order=True))

    def published(
        self, report: Report, key: PartKey | None = None, *, first: date | None = None, last: date | None = None
    ) -> pl.DataFrame:
        """Any domain's report: one key's rows, or the rows keyed by, or else published on, those days."""
        self.flush()
        if report.name in VIEWS:
            return report.conform(VIEWS[report.name](self))
        return self.stored(report, key, first=first, last=last)

    def stored(
        self, report: Report, key: PartKey | None = None, *, first: date | None = None, last: date | None = None
    ) -> pl.DataFrame:
        """The same without the report's view, for a view that adds to what was published."""
        self._write_edits(report)
        parts = self._parts("report", report.name, key, first, last)
        return stack(self.snapshot.frames(parts, report.schema), report.schema)

    def edit(self, report: Report, day: date) -> DayEdits:
        """A day's rows, to read and change trade by trade. They are written when the report is next read whole."""
        if day not in self._edits.setdefault(report, {}):
            stored = stack(
                self.snapshot.frames(self._parts("report", report.name, day, None, None), report.schema), report.schema
            )
            self._edits[report][day] = DayEdits(report, stored)
        return self._edits[report][day]

    def _write_edits(self, report: Report) -> None:
        for day, edits in self._edits.pop(report, {}).items():
            if edits.changed:
                self.publish(report, edits.result(), key=day)

    def _parts(self, shelf: Shelf, name: str, key: PartKey | None, first: date | None, last: date | None) -> list[Part]:
        if key is None:
            return self.snapshot.dated_parts(shelf, name, first, last)
        part = self.snapshot.parts(shelf, name).get(str(key))
        return [part] if part and part.dated_within(first, last) else []

    def notify(self, participant: str, subject: str, text: str, service: str | None = None) -> None:
        self._lines[NOTICES].append(self._line(subject, text, service) | {"participant": participant})

    def attention(self, subject: str, text: str, service: str | None = None) -> None:
        """Tell the operators: somebody has defaulted, or a figure was skipped for lack of data."""
        self._lines[ATTENTION].append(self._line(subject, text, service))

    def decline(self, kind: Kind, row: Mapping[str, Any], reason: object) -> None:
        """Say that a row cannot be carried out. A correction that would end so is rejected before it goes in."""
        declined = Declined(str(reason), (kind.name, row["file"], row["line"]))
        (self.present or self).snapshot.draft.declined.append(declined)

    def veto(self, reason: str) -> None:
        """Have the correction that set this work off rejected, whatever its kind, since it would undo a fact."""
        (self.present or self).snapshot.draft.declined.append(Declined(reason))

    def _line(self, subject: str, text: str, service: str | None) -> dict[str, Any]:
        service = service or (self.flow.service if self.flow else "intake")
        return {"at": self.now, "service": service, "subject": subject, "text": text}

    # A domain's own state. A model is stored under its class name, so that name and its fields are a stored format.

    def save(self, key: str, state: BaseModel) -> None:
        self.snapshot.draft.records[type(state).__name__, key] = state.model_dump_json()

    def forget(self, model: type[BaseModel], key: str) -> None:
        self.snapshot.draft.records[model.__name__, key] = None

    def recall(self, model: type[State], key: str) -> State | None:
        stored = self.snapshot.record(model.__name__, key)
        return None if stored is None else model.model_validate_json(stored)

    def recall_all(self, model: type[State]) -> dict[str, State]:
        return {key: model.model_validate_json(value) for key, value in self.snapshot.records(model.__name__).items()}

    def save_frame(self, name: str, key: PartKey, frame: pl.DataFrame, span: Span | None = None) -> None:
        """State too large for a record. It replaces what was saved under the key."""
        self._put("state", name, key, frame, span)

    def recall_frames(
        self, name: str, key: PartKey | None = None, *, first: date | None = None, last: date | None = None
    ) -> list[pl.DataFrame]:
        return [self.snapshot.load(part) for part in self._parts("state", name, key, first, last)]

    def send(self, message: Message) -> None:
        """Hand a message to the later steps of this run."""
        self.save(str(self.run.run_id), message)

    def received(self, model: type[Handover]) -> Handover | None:
        return self.recall(model, str(self.run.run_id))

    def _put(self, shelf: Shelf, name: str, key: PartKey, frame: pl.DataFrame, span: Span | None = None) -> None:
        at = datetime(key.year, key.month, key.day) if isinstance(key, date) else self.now
        self.snapshot.draft.put(shelf, name, str(key), frame, span or Span(at, at))

    def next_key(self, report: Report) -> str:
        """The key under which this step next adds rows to the report."""
        draft = self.snapshot.draft
        earlier = sum(part.is_of("report", report.name) for part in draft.parts.values())
        return f"{draft.seq:09d}{self.shard or ''}.{earlier:04d}"

    def flush(self) -> None:
        """Move everything buffered into the draft."""
        for report in list(self._edits):
            self._write_edits(report)
        self.ledger.flush()
        self.dues.flush()
        self.payments.flush()
        for report, lines in self._lines.items():
            self._added[report].append(report.conform(lines))
        for report, frames in self._added.items():
            if (frame := pl.concat(frames)).height:
                key = self.next_key(report)
                self._put("report", report.name, key, frame.sort(report.key, maintain_order=True))
        self._lines.clear()
        self._added.clear()
