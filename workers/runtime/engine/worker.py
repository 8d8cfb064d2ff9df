"""A worker process: consumes the queues that it is given."""

import logging
import os
import socket
import threading
from collections.abc import Sequence
from typing import Any

from celery import Task
from pydantic import ValidationError
from sqlalchemy.exc import DBAPIError

from contracts.messages import RunStep, TakeFile
from workers.runtime.engine.broker import Broker
from workers.runtime.engine.clock import read_clock
from workers.runtime.engine.domains import load_domains
from workers.runtime.engine.driver import cause_of
from workers.runtime.engine.execution import execute
from workers.runtime.engine.sweeper import RUN_STEP, TAKE_FILE
from workers.store.actions import keep_dead_letter
from workers.store.database import Database


def register_tasks(database: Database, broker: Broker) -> None:
    def handle(task: "Task[Any, None]", model: type[TakeFile] | type[RunStep], payload: Any) -> None:
        following, task.request.chain = task.request.chain, None  # the chain goes on only if this link is done
        try:
            message = model.model_validate(payload)
        except ValidationError as error:
            keep_dead_letter(database, f"not a {model.__name__}: {error}", repr(payload).encode())
            return
        with broker.lease(message.job) as mine:
            try:
                done = mine and execute(database, message, lambda read: broker.set_progress(message.job, read))
            except DBAPIError as error:
                broker.complain(cause_of(error))
                raise
        if done and following:
            task.request.chain = following
            return
        if mine:
            broker.unmark(message.job)
        broker.ring()

    @broker.app.task(name=TAKE_FILE, bind=True, shared=False)
    def take_file(task: "Task[Any, None]", payload: Any) -> None:
        handle(task, TakeFile, payload)

    @broker.app.task(name=RUN_STEP, bind=True, shared=False)
    def run_step(task: "Task[Any, None]", payload: Any) -> None:
        handle(task, RunStep, payload)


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


def work(database: Database, broker: Broker, queues: Sequence[str], events: bool = False) -> None:
    """Take in files and run steps until stopped. With `events`, Flower and the health checks hear of it."""
    register_tasks(database, broker)
    if events:
        threading.Thread(target=broker.announce, args=(queues, socket.gethostname()), daemon=True).start()
    consume(broker, queues, events)


def serve(database_url: str, redis_url: str, queues: Sequence[str]) -> None:
    """The worker of `cuadre run`."""
    work(*connect(database_url, redis_url), queues)
