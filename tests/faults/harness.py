"""Runs three days of every service with `cuadre run` while faults strike, and compares the reports.

The first command stops during the last day. The second brings late rows and corrections, and goes on to the end.
"""

import contextlib
import random
from collections import Counter
from datetime import datetime

import psutil

from api.cli import DONE, REJECTED
from tests.faults.live_day import assert_same
from tests.faults.markets import MARKETS, write_inputs
from tests.faults.second_thoughts import SecondThoughts
from tests.faults.trial import Trial
from tests.support.command import Command, write_files
from tests.support.servers import group_is_empty
from workers.runtime.engine.clock import Target, read_clock
from workers.runtime.engine.domains import load_domains
from workers.runtime.engine.driver import OUTAGES
from workers.runtime.engine.home import BOOKS_FILE
from workers.runtime.engine.sweeper import sweep
from workers.samples import Plan
from workers.store.database import Database
from workers.store.snapshot import head


def reports_in(folder):
    """A command that is started again submits its files again, which only the lists of files and bad rows show."""
    paths = (path for path in folder.glob("*.csv") if path.name not in ("files.csv", "rejections.csv"))
    return {path.name: Counter(path.read_text().splitlines()) for path in paths}


class Day:
    """A market's inputs, and what an undisturbed run makes of them."""

    def __init__(self, folder, number, services=()):
        load_domains()
        market, procedure = MARKETS[number % len(MARKETS)]
        plan = Plan(market, seed=number + 1, trades=300, days=3, procedure=procedure)
        inputs = write_inputs(folder / "input", plan, services)
        first, pause = datetime.combine(plan.dates[0], datetime.min.time()), f"{plan.dates[-1]}T17:30"
        thoughts = SecondThoughts(inputs, random.Random(number), first, datetime.fromisoformat(pause))
        later = write_files(folder / "later", dict(thoughts.late_rows(2) + thoughts.corrections(3)))
        self.commands = [(inputs, "--from", plan.start, "--until", pause), (later, "--correct", "--until", "end")]
        calm, self.statuses, self.stops = Command(folder), [], []
        books = Database(f"sqlite:///{calm.home / BOOKS_FILE}")
        for arguments in self.commands:
            with calm.start("run", *arguments, "--home", calm.home, "--out", calm.out) as process:
                printed = process.communicate()[0]
            assert process.returncode in (DONE, REJECTED), printed
            self.statuses.append(process.returncode)
            self.stops.append(read_clock(books).now)
        self.reports, self.entries = reports_in(calm.out), head(books)
        books.close()


class BatchTrial(Trial):
    def __init__(self, day, folder, seed, postgres=None):
        super().__init__(folder, seed, postgres)
        self.day, self.entries = day, range(1, day.entries - 3)
        self.worker_count, self.command = self.chance.choice([1, 2, 2]), 0
        servers = {"CUADRE_REDIS_URL": self.valkey.url} | ({"CUADRE_DATABASE_URL": self.url} if postgres else {})
        self.cuadre, self.process = Command(folder, servers), None

    def start(self):
        places = ("--home", self.cuadre.home, "--out", self.cuadre.out)
        self.process = self.cuadre.start(
            "run", *self.day.commands[self.command], "--workers", self.worker_count, *places
        )

    def is_running(self):
        """It starts the second command when the first has ended."""
        if self.command == len(self.day.commands):
            return False
        if self.process.poll() is None:
            return True
        printed = self.process.communicate()[0]
        assert self.process.returncode == self.day.statuses[self.command], printed
        assert group_is_empty(self.process)
        self.command += 1
        if self.command < len(self.day.commands):
            self.start()
        return self.is_running()

    def stop(self):
        self.process.kill()

    def compare(self):
        assert_same(reports_in(self.cuadre.out), self.day.reports)

    def head(self):
        are_there_books = self.postgres or (self.cuadre.home / f"{BOOKS_FILE}.lock").exists()
        return super().head() if are_there_books else 0

    def workers(self):
        return psutil.Process(self.process.pid).children()

    def kill_command(self):
        self.process.kill()
        self.process.communicate()
        assert group_is_empty(self.process)
        self.start()

    def second_clock(self):
        """It goes no further than the first command does, so that the second's files come at the same market time."""
        broker = self.broker()

        def drive():
            while not self.over.wait(0.1):
                with contextlib.suppress(*OUTAGES):
                    started = read_clock(self.database).start is not None
                    sweep(self.database, broker, Target(self.day.stops[0]), files_only=not started)

        self.in_a_thread(drive)
