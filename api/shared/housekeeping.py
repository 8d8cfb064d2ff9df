"""What an HTTP process does beside answering: it sends webhooks, and writes each day's checkpoint."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from api.shared.webhooks import send_due
from workers.audit.checkpoints import close_days, signing_key
from workers.store.database import Database

_EVERY_SECONDS: dict[Callable[[Database], object], float] = {send_due: 1, close_days: 2}
log = logging.getLogger("cuadre")


def _repeat(chore: Callable[[Database], object], database: Database, stop: threading.Event) -> None:
    while not stop.wait(_EVERY_SECONDS[chore]):
        try:
            chore(database)
        except Exception as error:  # an outage must not end the thread
            log.warning("%s will be tried again: %s", chore.__name__, error)


@contextmanager
def housekeeping(database: Database) -> Iterator[None]:
    """Any number of processes may do it side by side."""
    signing_key()  # a wrong key stops the start, and not a close at midnight
    stop = threading.Event()
    for chore in _EVERY_SECONDS:
        threading.Thread(target=_repeat, args=(chore, database, stop), daemon=True).start()
    try:
        yield
    finally:
        stop.set()
