"""A worker process: consumes the queues that it is given."""

import logging
import os
import socket
import threading
from collections.abc import Sequence
from functools import partial
from typing import Any

from pydantic import ValidationError
from sqlalchemy.exc import DBAPIError

from contracts.messages import QUEUES, READING, ReadFile, RunStep, TakeFile
from workers.runtime.engine.broker import Broker
from workers.runtime.engine.clock import read_clock
from workers.runtime.engine.domains import load_domains
from workers.runtime.engine.driver import cause_of
from workers.runtime.engine.execution import execute
from workers.runtime.engine.read_ahead import awaits_reading, read_file
from workers.runtime.engine.sweeper import READ_FILE, RUN_STEP, TAKE_FILE, Job, carry_on, publish
from workers.runtime.engine.work_ahead import DraftsAhead
from workers.store.actions import keep_dead_letter
from workers.store.database import Database
from workers.store.tables import File

_BYTES_A_READER = 32 * 2**20  # each reader passes over the whole file, so a helper needs a fair share to be worth it


class Hand:
    """Does the job that a message names, and then those that follow for as long as they are for its queues."""

    def __init__(self, database: Database, broker: Broker, queues: Sequence[str]) -> None:
        self._database, self._broker, self._queues = database, broker, queues
        self._ahead = DraftsAhead(database)

    def take(self, model: type[Job], payload: Any) -> None:
        try:
            job: Job | None = model.model_validate(payload)
        except ValidationError as error:
            keep_dead_letter(self._database, f"not a {model.__name__}: {error}", repr(payload).encode())
            return
        try:
            while job is not None and self._do(job):
                job = carry_on(self._database, self._broker, job, self._queues)
        except DBAPIError as error:
            self._broker.complain(cause_of(error))
            raise

    def _do(self, job: Job) -> bool:
        """Whether it is done, so that there may be something to follow."""
        if isinstance(job, ReadFile):
            return self._read(job)
        with self._broker.lease(job.job) as mine:
            if not mine:
                return False
            if execute(self._database, job, partial(self._broker.set_progress, job.job), self._ahead.take):
                return True
        if not (isinstance(job, RunStep) and self._ahead.make(job)):
            self._broker.ring()
        return False

    def _read(self, job: ReadFile) -> bool:
        """Whoever reads asks for one more helper, so the request spreads to as many workers as are free."""
        with self._database.read() as session:
            file = session.get(File, job.file_id)
        if file is None or file.status != "pending" or not awaits_reading(file):
            return False
        with self._broker.shared_lease(job.job) as lease:
            if job.helpers == 0 and not lease.is_first:  # a second copy of the first message
                return False
            if job.helpers + 1 < file.size / _BYTES_A_READER:
                publish(self._broker, ReadFile(file_id=job.file_id, helpers=job.helpers + 1), READING)
            read_file(self._database, job, lease.claim, partial(self._broker.set_progress, f"file/{job.file_id}"))
        return True


def register_tasks(database: Database, broker: Broker, queues: Sequence[str] = (*QUEUES, READING)) -> None:
    hand = Hand(database, broker, queues)

    @broker.app.task(name=TAKE_FILE, shared=False)
    def take_file(payload: Any) -> None:
        hand.take(TakeFile, payload)

    @broker.app.task(name=READ_FILE, shared=False)
    def read_large_file(payload: Any) -> None:
        hand.take(ReadFile, payload)

    @broker.app.task(name=RUN_STEP, shared=False)
    def run_step(payload: Any) -> None:
        hand.take(RunStep, payload)


def connect(database_url: str, redis_url: str, verbose: bool = False) -> tuple[Database, Broker]:
    logging.basicConfig(
        level=logging.INFO if verbose else logging.WARNING, format="%(asctime)s %(levelname)s %(message)s"
    )
    load_domains()
    database = Database(database_url)
    return database, Broker(redis_url, read_clock(database).books_id)


def consume(broker: Broker, queues: Sequence[str], events: bool = False) -> None:
    """Run the app's tasks until stopped, in the solo pool: polars has its own threads, and hangs after a fork."""
    broker.app.conf.worker_enable_remote_control = events
    broker.app.Worker(
        hostname=f"{queues[0] if len(queues) == 1 else 'all'}-{os.getpid()}@{socket.gethostname()}",
        queues=list(queues),
        pool="solo",
        quiet=True,
        task_events=events,
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=not events,
    ).start()


def work(database: Database, broker: Broker, queues: Sequence[str], events: bool = False, reads: bool = True) -> None:
    """Take in files and run steps until stopped. With `events`, Flower and the health checks hear of it.

    An ingest worker reads large files too, unless `reads` says that another process does.
    """
    if reads and "ingest" in queues:
        queues = [*queues, READING]
    register_tasks(database, broker, queues)
    if events:
        threading.Thread(target=broker.announce, args=(queues, socket.gethostname()), daemon=True).start()
    consume(broker, queues, events)


def serve(database_url: str, redis_url: str, queues: Sequence[str]) -> None:
    """A worker of `cuadre run`."""
    work(*connect(database_url, redis_url), queues)
