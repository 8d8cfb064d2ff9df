"""A generated day in live mode, as a script of files and their times of arrival, and what it should end in."""

import contextlib
import io
import random
import shutil
from collections import Counter
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import polars as pl

from contracts.access import Caller
from contracts.calendar import DAY
from contracts.messages import FileOptions
from contracts.reports import all_reports
from tests.faults.markets import MARKETS, write_inputs
from tests.faults.second_thoughts import SecondThoughts, times_of
from tests.support.desk import Desk
from workers.ingest.cells.layout import kind_from_name
from workers.ingest.doors.receiving import decide, receive
from workers.runtime.engine.clock import Target, books_now, clock_of
from workers.runtime.engine.home import BOOKS_FILE
from workers.runtime.engine.keys import add_key
from workers.runtime.engine.live_clock import go_live
from workers.samples import Plan
from workers.store.recent import RecentFrames
from workers.store.snapshot import head

_LARGE_BYTES, _BLOCK_BYTES, _REMARK = 5000, 3000, "x" * 500  # so that a dozen trades are a large file of a few pieces
_PLACES_IN_THE_JOURNAL = ("seq", "entry", "payment_id")
SENDER, APPROVER = "sender", "approver"


class Arrival(NamedTuple):
    at: datetime
    name: str
    content: bytes
    correct: bool = False


@contextlib.contextmanager
def small_pieces():
    with (
        mock.patch("workers.runtime.engine.read_ahead.LARGE_BYTES", _LARGE_BYTES),
        mock.patch("workers.ingest.formats.delimited.BLOCK_BYTES", _BLOCK_BYTES),
    ):
        yield


def set_time(database, moment):
    """The books are a rehearsal at speed 0, so market time moves only when the script says."""
    with database.write(durable=False) as session:
        clock_of(session).epoch_market = moment


def arrive(database, arrival):
    """Through the live door, at the script's time. A second operator approves at once whatever needs it."""
    set_time(database, arrival.at)
    content, asked = io.BytesIO(arrival.content), FileOptions(correct=arrival.correct)
    file = receive(database, Caller(SENDER, "operator"), arrival.name, content, asked)
    if file.status == "held":
        decide(database, Caller(APPROVER, "operator"), file.id, approve=True)
    return file.id


def _one_at_a_time(arrivals):
    """Files of one instant go in together and share a restatement, which the undisturbed run would make for each."""
    spaced = []
    for arrival in sorted(arrivals):
        is_tied = bool(spaced) and arrival.at <= spaced[-1].at
        spaced.append(arrival._replace(at=spaced[-1].at + timedelta(milliseconds=1)) if is_tied else arrival)
    return spaced


def results(database):
    """Every report, but for what only says how the journal was cut into entries.

    One netting run follows all the files that are waiting, so its notices of late trades may be grouped otherwise.
    """
    books, found = books_now(database), {}
    for report in all_reports().values():
        rows = books.published(report).drop(_PLACES_IN_THE_JOURNAL, strict=False)
        if rows.height and "subject" in rows.columns:
            rows = rows.filter(pl.col("subject").ne_missing("late_trades"))
        if pl.Float64 in rows.dtypes:  # a statistic's last bits depend on the order of a sum
            rows = rows.with_columns(pl.col(pl.Float64).round_sig_figs(10))
        found[report.name] = Counter(rows.rows())
    return found


def assert_same(ours, undisturbed):
    """Each holds a count of the rows of each report."""
    differing = {}
    for name in sorted({*ours, *undisturbed}):
        got, wanted = ours.get(name, Counter()), undisturbed.get(name, Counter())
        if got != wanted:
            differing[name] = {"extra": list(got - wanted)[:2], "missing": list(wanted - got)[:2]}
    assert not differing, f"these differ from the undisturbed run's: {differing}"


@dataclass
class Stretch:
    """Some hours of a live day: the books at their start, the files that come, and every report at their end."""

    books: Path
    opening: datetime
    closing: datetime
    arrivals: list[Arrival]
    results: dict[str, Counter]
    decoded: RecentFrames  # by content, so simulated workers may share them

    def books_in(self, folder):
        (folder / "home").mkdir(parents=True)
        shutil.copy(self.books, folder / "home" / BOOKS_FILE)
        return Desk(folder)


class LiveDay(Stretch):
    """The books stand at the start of a day on which cycles settle. Its rows come in files, some of them late.

    So do a few rows of earlier days, corrections, and an order on an adjustment that those have caused.
    With `files_a_stretch` it is cut into `stretches` too, each of which is quick to simulate.
    """

    def __init__(self, folder, number, services=(), files_a_stretch=None):
        self._chance, (market, procedure) = random.Random(number), MARKETS[number % len(MARKETS)]
        plan = Plan(market, seed=number + 1, trades=90, days=3, participants=5, instruments=4, procedure=procedure)
        self.opening = datetime.combine(plan.dates[-1], time(7))
        self.closing = datetime.combine(plan.dates[-1] + DAY, time.min)
        inputs = write_inputs(folder / "input", plan, services)
        first = datetime.combine(plan.dates[0], time.min)
        late = SecondThoughts(inputs, self._chance, first, self.opening).late_rows(2)
        afternoon = self.opening.replace(hour=14)
        corrections = SecondThoughts(inputs, self._chance, first, afternoon).corrections(3)
        self.arrivals = sorted(each for path in sorted(inputs.glob("*.csv")) for each in self._held_back(path))
        self.arrivals += self._awkward_files()
        self.arrivals += [Arrival(self._any_time(self.opening), *file) for file in late]
        self.arrivals += [Arrival(self._any_time(self.opening.replace(hour=12)), *file, True) for file in corrections]
        self.arrivals = _one_at_a_time(self.arrivals)
        desk = Desk(folder / "opening").run(inputs, start=plan.start, until=self.opening.isoformat())
        go_live(desk.database, rehearsal=(self.opening, 0))
        self.keys = {name: add_key(desk.database, name, "operator", "tester") for name in (SENDER, APPROVER)}
        self.opening_entries = head(desk.database)
        desk.database.close()
        self.books = folder / "opening" / "home" / BOOKS_FILE
        self.decoded, self.stretches = RecentFrames(), []
        self._undisturbed(folder / "calm", files_a_stretch)

    def _any_time(self, first):
        """In office hours, and often within a minute of the hour, when cut-offs are."""
        hour = first.replace(hour=self._chance.randint(first.hour + 1, 18))
        return hour + timedelta(seconds=self._chance.choice([-50, -5, 5, 50, 1234]))

    def _held_back(self, path):
        """Take the rows of the day out of the file, and cut them into the files that bring them."""
        kind, times = kind_from_name(path.name), times_of(path)
        if times is None or kind.rank < 50:
            return []
        rows, is_today = pl.read_csv(path, infer_schema=False), times.is_between(self.opening, self.closing, "left")
        rows.filter(~is_today).write_csv(path)
        today, arrivals = rows.with_columns(_at=times).filter(is_today).sort("_at", maintain_order=True), []
        while today.height:
            some = today.head(self._chance.choice([3, 5, 15, 40]) if kind.bulk else max(8, today.height // 2))
            some = some.with_columns(remark=pl.lit(_REMARK)) if kind.bulk else some
            early_or_late = timedelta(minutes=self._chance.choice([-30, -1, 0, 0, 1, 150]), seconds=len(arrivals))
            at = max(some["_at"][0] + early_or_late, self.opening + timedelta(seconds=1))
            at = min(at, self.opening.replace(hour=22))
            arrivals.append(Arrival(at, f"{path.stem}-{len(arrivals)}.csv", some.drop("_at").write_csv().encode()))
            today = today.slice(some.height)
        return arrivals

    def _awkward_files(self):
        """A file sent again, one with a bad row, trades on either side of their cut-off, and rows for one instant."""
        trades = [each for each in self.arrivals if each.name.startswith("trades-")]
        again, spoilt = (self._chance.choice(trades) for _ in range(2))
        found = [
            Arrival(again.at + timedelta(seconds=2), "trades-again.csv", again.content),
            Arrival(spoilt.at + timedelta(seconds=3), "trades-spoilt.csv", spoilt.content + b"no,trade\n"),
        ]
        day, lines = self.opening.date(), again.content.decode().splitlines()
        first = dict(zip(lines[0].split(","), lines[1].split(","), strict=True))
        for number, seconds in enumerate((-2, -1, 0, 1, 2)):
            row = first | {"trade_id": f"Z{number}", "time": "08:00:00", "quantity": "1", "settlement_date": str(day)}
            at = datetime.combine(day, time(13)) + timedelta(seconds=seconds)
            found.append(Arrival(at, f"trades-z{number}.csv", f"{','.join(row)}\n{','.join(row.values())}\n".encode()))
        due, header = datetime.combine(day, time(14)), "event_id,at,event,participant,amount"
        for number, minutes in enumerate((300, 200, 100, 1)):  # each adds to a run that is already booked
            event = f"{header}\nZ{number},{due},direct_contribution,{first['buyer']},{number + 1}\n"
            found.append(Arrival(due - timedelta(minutes=minutes), f"fund_events-z{number}.csv", event.encode()))
        return found

    def _undisturbed(self, folder, files_a_stretch):
        """One thing at a time: each file is taken in whole, and all that follows is done, before the next comes."""
        desk = self.books_in(folder)
        books, opening, taken = self.books, self.opening, []

        def take(arrival):
            arrive(desk.database, arrival)
            desk.drive(Target(arrival.at, closed=False))
            taken.append(arrival)

        def end_stretch(at):
            set_time(desk.database, at)
            desk.drive(Target(at, closed=False))
            self.stretches.append(Stretch(books, opening, at, taken, results(desk.database), self.decoded))
            copy = folder / f"{len(self.stretches)}.sqlite"
            with desk.database.engine.connect() as connection:
                connection.exec_driver_sql("VACUUM INTO ?", (str(copy),))
            return copy, at, []

        with mock.patch("workers.runtime.engine.agenda.are_independent", lambda: False):
            for arrival in self.arrivals:
                is_long_enough = files_a_stretch is not None and len(taken) >= files_a_stretch
                if is_long_enough and arrival.at - taken[-1].at > timedelta(minutes=2):
                    books, opening, taken = end_stretch(arrival.at - timedelta(seconds=30))
                take(arrival)
            for order in self._order_on(desk.frame("open_adjustments")):
                self.arrivals.append(order)
                take(order)
            end_stretch(self.closing)
        self.results, self.entries = self.stretches[-1].results, head(desk.database)
        desk.database.close()

    def _order_on(self, adjustments):
        if adjustments.is_empty():
            return []
        at, chosen = self.opening.replace(hour=23), self._chance.choice(adjustments["adjustment_id"].to_list())
        order = f"order_id,at,adjustment_id,action\nZ1,{at},{chosen},{self._chance.choice(['pay', 'waive'])}\n"
        return [Arrival(at, "adjustment_orders.csv", order.encode())]
