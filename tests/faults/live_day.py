"""A generated day in live mode, as a script of files and their times of arrival, and what it should end in."""

import contextlib
import io
import random
import shutil
from datetime import datetime, time, timedelta
from typing import NamedTuple
from unittest import mock

import polars as pl

from api.shared.output import as_text
from contracts.messages import FileOptions
from contracts.reports import all_reports
from tests.support.desk import Desk
from workers.ingest.cells.layout import kind_from_name
from workers.ingest.doors.header import for_the_scheduler, kinds_in
from workers.runtime.engine.clock import Target, books_now
from workers.runtime.engine.home import BOOKS_FILE
from workers.runtime.engine.live_clock import go_live
from workers.runtime.toolkit.stored_settings import configuration_at
from workers.samples import Plan, write_market
from workers.store.files import store_file
from workers.store.snapshot import Snapshot

_LARGE_BYTES, _BLOCK_BYTES, _REMARK = 5000, 3000, "x" * 500  # so that a dozen trades are a large file of a few pieces
_PLACES_IN_THE_JOURNAL = ("seq", "entry", "payment_id")


class Arrival(NamedTuple):
    at: datetime
    name: str
    content: bytes


@contextlib.contextmanager
def small_pieces():
    with (
        mock.patch("workers.runtime.engine.read_ahead.LARGE_BYTES", _LARGE_BYTES),
        mock.patch("workers.ingest.formats.delimited.BLOCK_BYTES", _BLOCK_BYTES),
    ):
        yield


def arrive(database, arrival):
    """What a door does in live mode, at the script's time."""
    content, options = io.BytesIO(arrival.content), FileOptions(actor="feed")
    kinds = kinds_in(configuration_at(Snapshot(database)), arrival.name, content, options)
    with database.write(durable=False) as session:
        file = store_file(session, arrival.name, content, options, arrival.at, arrival.at)
        file.kinds = for_the_scheduler(kinds)
    return file.id


def results(database):
    """Every report, but for what only says how the journal was cut into entries.

    One netting run follows all the files that are waiting, so its notices of late trades may be grouped otherwise.
    """
    books, found = books_now(database), {}
    for report in all_reports().values():
        rows = as_text(report, books.published(report)).drop(_PLACES_IN_THE_JOURNAL, strict=False)
        if "subject" in rows.columns:
            rows = rows.filter(pl.col("subject").ne_missing("late_trades"))
        found[report.name] = sorted(rows.fill_null("").rows())
    return found


class LiveDay:
    """The books stand at the start of a day on which cycles settle. Its rows come in files, some of them late."""

    def __init__(self, folder, seed, services=()):
        self._chance, market = random.Random(seed), ("PE", "CR")[seed % 2]
        plan = Plan(market, seed=seed + 1, trades=90, days=3, participants=5, instruments=4)
        self.opening = datetime.combine(plan.dates[-1], time(7))
        self.closing = datetime.combine(plan.dates[-1], time.max)
        inputs = folder / "input"
        inputs.mkdir(parents=True)
        self.arrivals = sorted(
            each for name in write_market(plan, inputs, services) for each in self._held_back(inputs / name)
        )
        self.arrivals = sorted(self.arrivals + self._second_thoughts())
        desk = Desk(folder / "opening").run(inputs, start=plan.start, until=self.opening.isoformat())
        go_live(desk.database, rehearsal=(self.opening, 0))
        desk.database.close()
        self._books = folder / "opening" / "home" / BOOKS_FILE
        self.results = self._undisturbed(folder / "calm")

    def books_in(self, folder):
        (folder / "home").mkdir(parents=True)
        shutil.copy(self._books, folder / "home")
        return Desk(folder)

    def _held_back(self, path):
        """Take the rows of the day out of the file, and cut them into the files that bring them."""
        kind, rows = kind_from_name(path.name), pl.read_csv(path, infer_schema=False)
        if kind is None or not kind.dated_by or not set(kind.dated_by) <= set(rows.columns) or kind.rank < 50:
            return []
        times = pl.read_csv(path, columns=list(kind.dated_by), try_parse_dates=True).select(kind.own_time()).to_series()
        is_today = times.is_between(self.opening, self.closing)
        rows.filter(~is_today).write_csv(path)
        today, arrivals = rows.with_columns(_at=times).filter(is_today).sort("_at", maintain_order=True), []
        while today.height:
            some = today.head(self._chance.choice([3, 5, 15, 40]) if kind.bulk else max(8, today.height // 2))
            some = some.with_columns(remark=pl.lit(_REMARK)) if kind.bulk else some
            early_or_late = timedelta(minutes=self._chance.choice([-30, -1, 0, 0, 1, 150]), seconds=len(arrivals))
            at = min(max(some["_at"][0] + early_or_late, self.opening + timedelta(seconds=1)), self.closing)
            arrivals.append(Arrival(at, f"{path.stem}-{len(arrivals)}.csv", some.drop("_at").write_csv().encode()))
            today = today.slice(some.height)
        return arrivals

    def _second_thoughts(self):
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

    def _undisturbed(self, folder):
        """One thing at a time: each file is taken in whole, and all that follows is done, before the next comes."""
        desk = self.books_in(folder)
        with mock.patch("workers.runtime.engine.agenda.are_independent", lambda: False):
            for arrival in self.arrivals:
                arrive(desk.database, arrival)
                desk.drive(Target(arrival.at, closed=False))
            desk.drive(Target(self.closing))
        with contextlib.closing(desk.database):
            return results(desk.database)
