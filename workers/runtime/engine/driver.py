"""Drives the clock of `cuadre run`: sweeps until a target is reached, and waits out short faults."""

import time
from collections import Counter
from collections.abc import Callable

import kombu.exceptions
import redis
from sqlalchemy.exc import InterfaceError, OperationalError

from contracts.errors import Unavailable
from workers.runtime.engine.broker import Broker
from workers.runtime.engine.clock import Target
from workers.runtime.engine.sweeper import sweep
from workers.store.database import Database
from workers.store.tables import File, Run

OUTAGES = (redis.RedisError, kombu.exceptions.OperationalError, OperationalError, InterfaceError)
_PATIENCE_SECONDS, _MOST_COMPLAINTS = 30, 10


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
    healthy, complaints = time.monotonic(), Counter[tuple[type, int | None]]()
    while True:
        supervise()
        try:
            job = sweep(database, broker, target, files_only)
            if job is None:
                return
            watch(job)
            broker.wait(0.25)
            if cause := broker.take_complaint():
                complaints[type(job), job.id] += 1
                _give_up_if(complaints[type(job), job.id] > _MOST_COMPLAINTS, cause)
            healthy = time.monotonic()
        except OUTAGES as error:
            _give_up_if(time.monotonic() - healthy > _PATIENCE_SECONDS, cause_of(error))
            time.sleep(0.2)


def _give_up_if(lasting: bool, cause: str) -> None:
    if lasting or "full" in cause or "No space" in cause:
        raise Unavailable.because(cause) from None
