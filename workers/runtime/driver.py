"""Drives the clock of `cuadre run`: sweeps until a target is reached, and waits out short faults."""

import time
from collections.abc import Callable

import kombu.exceptions
import redis
from sqlalchemy.exc import InterfaceError, OperationalError

from contracts.errors import Unavailable
from workers.runtime.broker import Broker
from workers.runtime.clock import Target
from workers.runtime.sweeper import sweep
from workers.store.database import Database
from workers.store.tables import File, Run

OUTAGES = (redis.RedisError, kombu.exceptions.OperationalError, OperationalError, InterfaceError)
_PATIENCE_SECONDS = 30


def cause_of(outage: Exception) -> str:
    return (str(getattr(outage, "orig", outage)).strip() or type(outage).__name__).splitlines()[0]


def drive(
    database: Database,
    broker: Broker,
    target: Target | None,
    files_only: bool = False,
    supervise: Callable[[], None] = lambda: None,
    watch: Callable[[File | Run], None] = lambda job: None,
) -> None:
    healthy = time.monotonic()
    while True:
        supervise()
        try:
            job = sweep(database, broker, target, files_only)
            if job is None:
                return
            watch(job)
            broker.wait(0.25)
            healthy = time.monotonic()
        except OUTAGES as error:
            cause = cause_of(error)
            if time.monotonic() - healthy > _PATIENCE_SECONDS or "full" in cause or "No space" in cause:
                raise Unavailable(f"work has stopped: {cause}. Nothing is half done; run again to resume") from None
            time.sleep(0.2)
