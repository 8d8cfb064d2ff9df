"""The clock of live mode. Celery beat only says "look now"; what is due, and in what order, is in the database.

So two clocks cannot fire a cycle twice, and after downtime the missed ones run in their order.
"""

import logging
import threading
import time
from datetime import date, datetime

from celery.beat import Scheduler, Service
from sqlalchemy import select

from contracts.errors import UsageError
from workers.runtime.engine.agenda import FILE, FILES_IN_SIGHT
from workers.runtime.engine.broker import Broker
from workers.runtime.engine.clock import Target, clock_of, first_day, live_time, read_clock, start_clock
from workers.runtime.engine.driver import OUTAGES, cause_of
from workers.runtime.engine.sweeper import sweep
from workers.runtime.toolkit.stored_settings import configuration_at
from workers.store.database import Database
from workers.store.snapshot import Snapshot

TICK = "cuadre.tick"
_BEAT_SECONDS, _SWEEP_SECONDS, _LOOK_SECONDS = 1.0, 0.25, 0.04
_WAITING = select(FILE.c.id).where(FILE.c.status == "pending").limit(FILES_IN_SIGHT)
log = logging.getLogger("cuadre")


def go_live(
    database: Database,
    start: date | None = None,
    assume_funded: bool = False,
    rehearsal: tuple[datetime, int] | None = None,
) -> None:
    """Tie the books to the wall clock or, for a rehearsal, to a market time and a speed."""
    present = configuration_at(Snapshot(database)).present()
    with database.write() as session:
        clock = clock_of(session)
        if start and clock.start not in (None, start):
            raise UsageError(f"--from is for new books; these began on {clock.start}")
        start_clock(clock, start)
        clock.assume_funded = assume_funded
        clock.epoch_wall, (clock.epoch_market, clock.speed) = present, rehearsal or (present, 1)


def tick(database: Database, broker: Broker) -> None:
    """Sweep until the next beat is due, and again as soon as a file comes."""
    deadline = time.monotonic() + _BEAT_SECONDS
    while time.monotonic() < deadline:
        seen = _waiting_files(database)
        _sweep_to_the_present(database, broker)
        again = min(deadline, time.monotonic() + _SWEEP_SECONDS)
        while time.monotonic() < again:
            time.sleep(_LOOK_SECONDS)
            if _waiting_files(database) - seen:
                break


def _waiting_files(database: Database) -> set[int]:
    with database.engine.connect() as connection:
        return set(connection.execute(_WAITING).scalars())


def _sweep_to_the_present(database: Database, broker: Broker) -> None:
    clock = read_clock(database)
    now = live_time(clock, configuration_at(Snapshot(database)).present())
    if clock.start is None:
        if sweep(database, broker, None, files_only=True):  # no run may start before the first day is known
            return
        if first := first_day(Snapshot(database)):
            with database.write() as session:
                start_clock(clock_of(session), min(first, now.date()))
    sweep(database, broker, Target(now, closed=False))


def start_beat(database: Database, broker: Broker) -> None:
    @broker.app.task(name=TICK, shared=False, send_events=False)
    def look_now() -> None:
        try:
            tick(database, broker)
        except OUTAGES as error:
            log.warning("the clock will try again: %s", cause_of(error))

    broker.app.conf.beat_schedule = {
        "tick": {"task": TICK, "schedule": _BEAT_SECONDS, "options": {"expires": 10, "queue": "clock"}}
    }
    threading.Thread(target=Service(broker.app, scheduler_cls=Scheduler).start, daemon=True).start()
