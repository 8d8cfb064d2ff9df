"""Runs a day of every service on real processes while faults strike at seeded points, and compares the reports."""

import contextlib
import json
import random
import threading
import time

import psutil
from sqlalchemy.exc import DBAPIError
from sqlmodel import select

from contracts.messages import QUEUES, RunStep, TakeFile
from tests.support.command import Command
from tests.support.servers import group_is_empty
from workers.audit.verify import verify
from workers.runtime.engine.broker import LEASE_SECONDS, Broker
from workers.runtime.engine.clock import Target, read_clock
from workers.runtime.engine.domains import load_domains
from workers.runtime.engine.driver import OUTAGES
from workers.runtime.engine.home import BOOKS_FILE
from workers.runtime.engine.processes import Valkey
from workers.runtime.engine.sweeper import RUN_STEP, TAKE_FILE, sweep
from workers.runtime.toolkit.registry import steps_of
from workers.samples import Plan, write_market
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


def reports_in(folder):
    """A command that is started again submits its files again, which only the list of files shows."""
    return {path.name: path.read_text() for path in folder.glob("*.csv") if path.name != "files.csv"}


class Day:
    """A market's inputs, and what an undisturbed run makes of them."""

    def __init__(self, folder, market):
        load_domains()
        plan, self.inputs = Plan(market, trades=300, days=3), folder / "input"
        self.inputs.mkdir(parents=True)
        write_market(plan, self.inputs)
        self.arguments = (self.inputs, "--from", plan.start, "--until", "end")
        calm = Command(folder)
        calm.run(*self.arguments)
        self.reports, books = reports_in(calm.out), Database(f"sqlite:///{calm.home / BOOKS_FILE}")
        self.entries, self.end = head(books), read_clock(books).now


class Trial:
    def __init__(self, day, folder, seed, postgres=None):
        self.day, self.chance, self.postgres = day, random.Random(seed), postgres
        self.workers = 1 + seed // 4 % 2
        folder.mkdir(parents=True, exist_ok=True)
        self.valkey, self.over = Valkey(), threading.Event()
        self.valkey.wait_until_ready()
        self.url = postgres.new_database() if postgres else f"sqlite:///{folder / 'home' / BOOKS_FILE}"
        self.cuadre = Command(
            folder, {"CUADRE_REDIS_URL": self.valkey.url} | ({"CUADRE_DATABASE_URL": self.url} if postgres else {})
        )
        self.database, self.clocks = Database(self.url), []

    def run(self):
        """Each fault, with the seconds until the books next moved. Raises if the result differs."""
        faults = [name for name in FAULTS if self.postgres or name != "drop_connections"]
        points = sorted(self.chance.sample(range(1, self.day.entries - 3), FAULTS_PER_RUN))
        recoveries, deadline = [], time.monotonic() + 400
        self.start()
        try:
            for point, fault in zip(points, self.chance.sample(faults, FAULTS_PER_RUN), strict=True):
                self.wait_for(point, deadline)
                time.sleep(self.chance.random() * 0.02)
                if self.process.poll() is not None:
                    break
                struck = time.monotonic()
                getattr(self, fault)()
                self.wait_for(self.head() + 2, deadline)  # one commit may already have been under way
                recoveries.append((fault, time.monotonic() - struck))
            printed = self.process.communicate(timeout=400)[0]
            assert self.process.returncode == 0, (recoveries, printed)
            assert group_is_empty(self.process)
        finally:
            self.over.set()
            self.process.kill()
            for clock in self.clocks:
                clock.join()
            self.valkey.stop()
        ours = reports_in(self.cuadre.out)
        assert [name for name in {*ours, *self.day.reports} if ours.get(name) != self.day.reports.get(name)] == [], (
            recoveries
        )
        verify(self.database)
        self.database.close()
        return recoveries

    def start(self):
        self.process = self.cuadre.start(
            "run", *self.day.arguments, "--workers", self.workers, "--home", self.cuadre.home, "--out", self.cuadre.out
        )

    def head(self):
        with contextlib.suppress(DBAPIError):
            if self.postgres or (self.cuadre.home / f"{BOOKS_FILE}.lock").exists():
                return head(self.database)
        return 0

    def wait_for(self, entry, deadline):
        while self.head() < entry and self.process.poll() is None:
            assert time.monotonic() < deadline, "work never resumed"
            time.sleep(0.02)

    def broker(self):
        return Broker(self.valkey.url, read_clock(self.database).books_id)

    def kill_worker(self):
        with contextlib.suppress(psutil.Error):
            for child in psutil.Process(self.process.pid).children():
                child.kill()

    def pause_worker(self):
        """Past its lease. It wakes with a draft of work that another may have done since."""
        with contextlib.suppress(psutil.Error):
            worker = self.chance.choice(psutil.Process(self.process.pid).children())
            worker.suspend()
            time.sleep(LEASE_SECONDS + 1)
            worker.resume()

    def kill_command(self):
        self.process.kill()
        self.process.communicate()
        assert group_is_empty(self.process)
        self.start()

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
            runs = session.exec(select(Run).order_by(Run.id)).all()[-6:]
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

    def second_clock(self):
        def drive(broker):
            while not self.over.wait(0.05):
                with contextlib.suppress(*OUTAGES):
                    started = read_clock(self.database).start is not None
                    sweep(self.database, broker, Target(self.day.end), files_only=not started)

        self.clocks.append(threading.Thread(target=drive, args=(self.broker(),)))
        self.clocks[-1].start()
