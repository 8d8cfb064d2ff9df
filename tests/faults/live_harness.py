"""A scripted day in live mode on real processes, with a sender running over HTTP while faults strike.

Two workers serve every queue and a third runs the clock. The script sets market time, so that every file has the same
time of arrival as in the undisturbed run, however far behind the work is.
"""

import contextlib
import random
import shutil
import time

import httpx
import psutil

from contracts.messages import QUEUES
from tests.faults.live_day import APPROVER, SENDER, assert_same, results, set_time
from tests.faults.postgres import copy_books
from tests.faults.trial import Trial
from tests.support.servers import client, eventually, free_port
from workers.runtime.engine.clock import read_clock
from workers.runtime.engine.driver import OUTAGES
from workers.runtime.engine.processes import Child

_DOMAINS = [queue for queue in QUEUES if queue != "clock"]
_SHOW_A_FILE_SENT_TWICE = ("files", "rejections")


class LiveTrial(Trial):
    def __init__(self, day, folder, seed, postgres=None):
        super().__init__(folder, seed, postgres)
        self.day, self.folder, self.pace = day, folder, random.Random(seed)
        self.entries = range(day.opening_entries + 1, day.entries - 25)  # files that go in together make fewer
        self.port, self.parts, self.failure = free_port(), [], None
        if postgres:
            copy_books(day.books, self.url)
        else:
            (folder / "home").mkdir()
            shutil.copy(day.books, folder / "home")

    def _add(self, module, function, **arguments):
        self.parts.append(Child(module, function, self.folder / f"{len(self.parts)}.log"))
        self.parts[-1].begin(database_url=self.url, redis_url=self.valkey.url, **arguments)
        return self.parts[-1]

    def start(self):
        self._add("api.cli.services", "http", host="127.0.0.1", port=self.port)
        self.clock = self._add("api.cli.services", "worker", queues=["clock"])
        self.serving = [self._add("workers.runtime.engine.worker", "serve", queues=_DOMAINS) for _ in range(2)]
        self.in_a_thread(self._send_all)

    def _send_all(self):
        try:
            with (
                client(self.port, self.day.keys[SENDER]) as sender,
                client(self.port, self.day.keys[APPROVER]) as other,
            ):
                eventually(lambda: sender.get("/health").is_success, 300)
                for arrival in self.day.arrivals:
                    time.sleep(self.pace.choice([0, 0, 0.1, 0.6]))
                    self._send(sender, other, arrival)
            self._insist(lambda: set_time(self.database, self.day.closing))
        except Exception as error:
            self.failure = error

    def _send(self, sender, approver, arrival):
        asked = {"name": arrival.name, "correct": arrival.correct}
        self._insist(lambda: set_time(self.database, arrival.at))
        receipt = self._insist(lambda: _answer(sender.post("/files", params=asked, content=arrival.content)))
        file_id = receipt["file_id"]
        while receipt["status"] == "held":
            with contextlib.suppress(httpx.TransportError):
                approver.post(f"/approvals/{file_id}/approve")
            receipt = self._insist(lambda: _answer(sender.get(f"/files/{file_id}")))

    def _insist(self, attempt):
        """As a sender would, until it gets through."""
        while not self.over.is_set():
            with contextlib.suppress(*OUTAGES, httpx.TransportError, _TryAgain):
                return attempt()
            time.sleep(0.2)
        raise AssertionError("the trial ended before the sender had")

    def is_running(self):
        """It starts again any part that has died, as `cuadre up` does."""
        assert self.failure is None, repr(self.failure)
        for part in self.parts:
            part.revive()
        with contextlib.suppress(*OUTAGES):
            return read_clock(self.database).now < self.day.closing
        return True

    def stop(self):
        while self.parts:
            self.parts.pop().stop()

    def compare(self):
        ours, undisturbed = (
            {name: rows for name, rows in reports.items() if name not in _SHOW_A_FILE_SENT_TWICE}
            for reports in (results(self.database), self.day.results)
        )
        assert_same(ours, undisturbed)

    def workers(self):
        return [psutil.Process(part.process.pid) for part in self.serving]

    def kill_command(self):
        self.clock.process.kill()

    def second_clock(self):
        self._add("api.cli.services", "worker", queues=["clock"])


class _TryAgain(Exception):
    pass


def _answer(response):
    if response.status_code in (429, 503):
        raise _TryAgain
    assert response.is_success, response.text
    return response.json()
