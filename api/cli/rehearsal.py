"""`cuadre up --demo`: a generated market, fed in at its own times while the clock runs fast."""

import io
import threading
from datetime import datetime, time, timedelta
from pathlib import Path

import polars as pl

from contracts.access import Caller
from contracts.kinds import Kind
from contracts.messages import FileOptions
from workers.ingest.cells.layout import kind_from_name
from workers.ingest.doors.receiving import receive
from workers.runtime.engine.clock import read_clock
from workers.runtime.engine.live_clock import go_live
from workers.runtime.engine.status import market_now
from workers.runtime.toolkit.stored_settings import configuration_at
from workers.samples import demo_plan, write_market
from workers.store.database import Database
from workers.store.files import store_file
from workers.store.snapshot import Snapshot

_STREAMED = ("trades", "funding")  # the other kinds are sent ahead, and take effect at their own times
_FEED = Caller("rehearsal", "operator")
_BATCH = "30m"


class Rehearsal:
    """The first days of the generated week are replayed at once, and the day of its default is played at speed."""

    def __init__(self, folder: Path, market: str, speed: int) -> None:
        self._plan, self._folder, self._speed = demo_plan(market), folder, speed
        self.settings = {"market": market, "procedure": self._plan.procedure}
        self._opening = datetime.combine(self._plan.dates[-1], time(9))
        self._later: list[tuple[datetime, str, bytes]] = []

    def prepare(self, database: Database) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        named = [(kind_from_name(name), name) for name in write_market(self._plan, self._folder)]
        present = configuration_at(Snapshot(database)).present()
        with database.write() as session:
            for kind, name in sorted(named, key=lambda pair: (pair[0].rank if pair[0] else 50, pair[1])):
                content = (self._folder / name).read_bytes()
                content = self._hold_back(kind, name, content) if kind and kind.name in _STREAMED else content
                store_file(session, name, io.BytesIO(content), FileOptions(actor=_FEED.name), present)
        self._later.sort()
        go_live(database, self._plan.start, rehearsal=(self._opening, 0))

    def _hold_back(self, kind: Kind, name: str, content: bytes) -> bytes:
        """Keep the rows that are dated after the opening, in half-hourly files, and return the others."""
        rows = pl.read_csv(content, infer_schema=False)
        if not set(kind.dated_by) <= set(rows.columns):
            return content
        times = (
            pl.read_csv(content, columns=list(kind.dated_by), try_parse_dates=True).select(kind.own_time()).to_series()
        )
        later = rows.with_columns(_sent=times.dt.truncate(_BATCH)).filter(times > self._opening + timedelta(minutes=30))
        for (sent,), batch in later.partition_by("_sent", as_dict=True, include_key=False).items():
            assert isinstance(sent, datetime)
            self._later.append(
                (sent - timedelta(minutes=30), f"{Path(name).stem}-{sent:%m%d-%H%M}.csv", batch.write_csv().encode())
            )
        return rows.filter(times <= self._opening + timedelta(minutes=30)).write_csv().encode()

    def play(self, database: Database, stop: threading.Event) -> None:
        while (read_clock(database).now or datetime.min) < self._opening:
            if stop.wait(0.2):
                return
        go_live(database, rehearsal=(self._opening, self._speed))
        for due, name, content in self._later:
            while market_now(database) < due:
                if stop.wait(0.2):
                    return
            receive(database, _FEED, name, io.BytesIO(content), FileOptions())
        while market_now(database).date() <= self._plan.dates[-1] + timedelta(days=7):
            if stop.wait(1):
                return
        go_live(database, rehearsal=(market_now(database), 0))  # the week is over, and the clock stands still
