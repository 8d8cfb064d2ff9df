"""The faults that strike real processes, at points of the journal that a seed picks."""

import contextlib
import json
import math
import random
import threading
import time

import psutil
from sqlalchemy.exc import DBAPIError
from sqlmodel import select

from contracts.messages import QUEUES, RunStep, TakeFile
from workers.audit.verify import verify
from workers.runtime.engine.broker import LEASE_SECONDS, Broker
from workers.runtime.engine.clock import read_clock
from workers.runtime.engine.driver import OUTAGES
from workers.runtime.engine.home import BOOKS_FILE
from workers.runtime.engine.processes import Valkey
from workers.runtime.engine.sweeper import RUN_STEP, TAKE_FILE
from workers.runtime.toolkit.registry import steps_of
from workers.store.database import Database
from workers.store.snapshot import head
from workers.store.tables import Run

FAULTS = (
    "kill_worker",
    "kill_command",
    "restart_redis",
    "empty_redis",
    "drop_connections",
    "stray_messages",
    "second_clock",
    "pause_worker",
)
FAULTS_PER_RUN = 4
_MOST_SECONDS = 900  # it only keeps a broken run from hanging


class Trial:
    """A subclass says what runs: `start`, `is_running`, `finish`, `stop`, `workers` and the faults that are its own."""

    def __init__(self, folder, seed, postgres=None):
        self.chance, self.postgres = random.Random(seed), postgres
        folder.mkdir(parents=True, exist_ok=True)
        self.valkey, self.over = Valkey(), threading.Event()
        self.valkey.wait_until_ready()
        self.url = postgres.new_database() if postgres else f"sqlite:///{folder / 'home' / BOOKS_FILE}"
        self.database, self.threads = Database(self.url), []
        self.deadline = time.monotonic() + _MOST_SECONDS

    def run(self, faults=None):
        """Each fault, with the seconds until the books next moved. Raises if the result differs."""
        possible = [name for name in FAULTS if self.postgres or name != "drop_connections"]
        faults = faults or self.chance.sample(possible, FAULTS_PER_RUN)
        points, recoveries = sorted(self.chance.sample(self.entries, len(faults))), []
        try:
            self.start()
            for point, fault in zip(points, faults, strict=True):
                self.wait_for(point)
                time.sleep(self.chance.random() * 0.02)
                if not self.is_running():
                    break
                struck = time.monotonic()
                getattr(self, fault)()
                self.wait_for(self.head() + 2)  # one commit may already have been under way
                recoveries.append((fault, time.monotonic() - struck))
            self.wait_for(math.inf)
            self.end()
            self.compare()
            verify(self.database)
        except Exception as error:
            error.add_note(f"the faults were {faults}, at entries {points}")
            raise
        finally:
            self.end()
            self.database.close()
        return recoveries

    def end(self):
        self.over.set()
        self.stop()
        for thread in self.threads:
            thread.join()
        self.valkey.stop()

    def in_a_thread(self, work):
        self.threads.append(threading.Thread(target=work))
        self.threads[-1].start()

    def head(self):
        while True:
            with contextlib.suppress(DBAPIError):
                return head(self.database)
            if not self.postgres or self.database.revision() is None:
                return 0

    def wait_for(self, entry):
        while self.is_running() and self.head() < entry:
            assert time.monotonic() < self.deadline, "work never resumed"
            time.sleep(0.05)

    def broker(self):
        while True:
            with contextlib.suppress(*OUTAGES):
                return Broker(self.valkey.url, read_clock(self.database).books_id)

    def _busiest_worker(self):
        """One that is on the processor, if any is, since that one is likely to hold a job."""
        workers = self.workers()
        self.chance.shuffle(workers)
        return max(workers, key=lambda worker: worker.status() == psutil.STATUS_RUNNING, default=None)

    def kill_worker(self):
        with contextlib.suppress(psutil.Error):
            if worker := self._busiest_worker():
                worker.kill()

    def pause_worker(self):
        """Past its lease. It wakes with a draft of work that another may have done since."""
        with contextlib.suppress(psutil.Error):
            if worker := self._busiest_worker():
                worker.suspend()
                time.sleep(LEASE_SECONDS + 2)
                worker.resume()

    def restart_redis(self):
        self.valkey.stop()
        time.sleep(self.chance.random())
        self.valkey.revive()

    def empty_redis(self):
        self.broker().client.flushall()

    def drop_connections(self):
        self.postgres.drop_connections(self.url)

    def stray_messages(self):
        """Copies of what is queued, and the messages of past, present and future jobs in any order."""
        broker = self.broker()
        with self.database.read() as session:
            runs = session.exec(select(Run).where(Run.turn > 0).order_by(Run.turn)).all()[-4:]
            runs += session.exec(select(Run).where(Run.status == "scheduled").order_by(Run.due).limit(2)).all()
        messages = [
            (RUN_STEP, step.queue, RunStep(run_id=run.id, step=step.name))
            for run in runs
            for step in steps_of(run.flow)
        ]
        messages += [(TAKE_FILE, "ingest", TakeFile(file_id=id)) for id in range(1, 12)]
        for task, queue, message in self.chance.sample(messages * 2, len(messages) * 2):
            broker.app.send_task(task, args=(json.loads(message.model_dump_json()),), queue=queue)
        for queue in QUEUES:
            for copy in broker.client.lrange(broker.prefix + queue, 0, 3):
                broker.client.rpush(broker.prefix + queue, copy)
