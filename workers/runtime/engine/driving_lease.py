"""On PostgreSQL, the right to move the clock is a row whose holder keeps counting.

A session's lock would go with its connection at any restart or failover, and means nothing behind a pooler.
A holder is judged by whether its count moves, so the machines need not agree on the time.
"""

import contextlib
import logging
import os
import secrets
import signal
import threading
import time
from collections.abc import Callable, Iterator

from sqlalchemy.exc import DBAPIError
from sqlmodel import Session, col, delete, select, update

from workers.store.database import Database
from workers.store.tables import Driver

LEASE_SECONDS = 5.0
_BEATS_A_LEASE = 10
log = logging.getLogger("cuadre")


class Taken(Exception):
    """Another command holds the lease."""


def _stop_this_process() -> None:
    log.error("another cuadre command took these books over while this one could not reach them; it stops")
    os.kill(os.getpid(), signal.SIGTERM)


@contextlib.contextmanager
def driving_lease(database: Database, live: bool, on_loss: Callable[[], None] = _stop_this_process) -> Iterator[None]:
    """Live clocks share it, and any other holder has it alone. That of a killed holder lapses in LEASE_SECONDS."""
    holder, ended = secrets.token_hex(8), threading.Event()
    _acquire(database, Driver(id=holder, live=live))

    def keep_counting() -> None:
        while not ended.wait(LEASE_SECONDS / _BEATS_A_LEASE):
            with contextlib.suppress(DBAPIError):
                if not _count(database, holder):
                    on_loss()
                    return

    counter = threading.Thread(target=keep_counting, daemon=True)
    counter.start()
    try:
        yield
    finally:
        ended.set()
        counter.join()
        with contextlib.suppress(DBAPIError), database.engine.begin() as connection:
            connection.execute(delete(Driver).where(col(Driver.id) == holder))


def _count(database: Database, holder: str) -> bool:
    """Without the write lock, so that a long write does not look like a death. False if the row is gone."""
    with database.engine.begin() as connection:
        counted = update(Driver).where(col(Driver.id) == holder).values(beats=Driver.beats + 1)
        return connection.execute(counted).rowcount == 1


def _rivals(session: Session, live: bool) -> set[tuple[str, int]]:
    return {(each.id, each.beats) for each in session.exec(select(Driver)) if not (live and each.live)}


def _acquire(database: Database, ours: Driver) -> None:
    with database.read() as session:
        first_seen = _rivals(session, ours.live)
    lapses = time.monotonic() + LEASE_SECONDS
    while True:
        with database.write() as session:
            rivals = _rivals(session, ours.live)
            if rivals - first_seen:
                raise Taken
            if not rivals or time.monotonic() > lapses:
                session.exec(delete(Driver).where(col(Driver.id).in_([holder for holder, _ in rivals])))
                session.add(ours)
                return
        time.sleep(LEASE_SECONDS / _BEATS_A_LEASE / 2)
