"""A deterministic simulation in one process, on the real scheduler, steps and store.

The seed decides every interleaving of senders, clocks and workers, and every crash, duplicate, loss and delay of a
message. A failure replays from its seed.
"""

import contextlib
import random
from collections import Counter
from datetime import timedelta
from unittest import mock

from polars.testing import assert_frame_equal
from sqlmodel import select

from contracts.accounts import FUNDS, OUTSIDE, SECURITIES
from contracts.messages import ReadFile, RunStep
from tests.faults.live_day import arrive, assert_same, results, small_pieces
from workers.audit.rerun import rerun
from workers.audit.verify import verify
from workers.runtime.engine.clock import Target
from workers.runtime.engine.execution import MOST_ATTEMPTS, claim, commit_drafted, draft
from workers.runtime.engine.read_ahead import read_file
from workers.runtime.engine.sweeper import Goal, open_work, work_after
from workers.runtime.engine.work_ahead import DraftsAhead
from workers.runtime.toolkit.registry import steps_of
from workers.store.database import Database
from workers.store.journal import Overtaken
from workers.store.ledger import Account, BoundBroken
from workers.store.snapshot import Snapshot
from workers.store.tables import Journal, Record, Run, Segment

WORKERS = 3
_MOST_MOVES = 100_000
_SHARE_REPLAYED = 0.15  # of the entries that nothing overtook; all the rest are replayed


def assert_replays(database, entry):
    """One entry, which spares replaying the days before."""
    again, stored = rerun(database, entry).snapshot, Snapshot(database, entry.seq)
    with database.read() as session:
        addresses = session.exec(select(Segment.shelf, Segment.name, Segment.key).where(Segment.seq == entry.seq)).all()
        records = session.exec(select(Record).where(Record.seq == entry.seq)).all()
    assert set(addresses) == set(again.draft.parts), entry.job
    assert {(each.type, each.key): each.value for each in records} == again.draft.records, entry.job
    for part in again.draft.parts.values():
        kept = stored.parts(part.shelf, part.name)[part.key]
        if kept.digest != part.digest:
            assert_frame_equal(stored.load(kept), again.load(part), check_row_order=False)


def _is_refused_with_an_overdraft(books):
    """A step gone wrong, which also pays out funds that nobody put up. The ledger has to fail its attempt."""
    try:
        books.ledger.transfer(SECURITIES, "overdraft", Account(FUNDS, "nobody"), Account(OUTSIDE, "nobody"), "X", 1)
        books.flush()
    except BoundBroken:
        return True
    return False


class Worker:
    """What `Hand` and `execute` do, as a generator that stops wherever another process could come between."""

    def __init__(self, world):
        self.world, self.job, self._doing = world, None, None
        self.database = Database(world.database.url)
        self.database.recent = world.day.decoded
        self.ahead = DraftsAhead(self.database)

    def move(self):
        if self._doing is None and (job := self.world.deliver()):
            self.job, self._doing = job, self._read(job) if isinstance(job, ReadFile) else self._do(job)
        if self._doing is not None and next(self._doing, "done") == "done":
            self.job = self._doing = None

    def crash(self):
        self.job = self._doing = None
        self.database.catalogue.forget()
        self.ahead = DraftsAhead(self.database)

    def _read(self, job):
        """It gets some of the pieces; a later sweep, or a helper, brings the rest."""
        share = self.world.chance.choice([0.5, 1, 1])
        read_file(self.database, job, lambda position: random.Random(f"{share}{position}").random() < share)
        self.world.seen["files read ahead"] += 1
        yield

    def _do(self, job):
        world, goal = self.world, self.world.goal  # the goal may be out of date by the time that it is used
        claimed = claim(self.database, job)
        if claimed is None:
            if isinstance(job, RunStep):
                self.ahead.make(job)
            return
        world.attempts[job.job] += 1
        yield
        while True:
            drafted = self.ahead.take(claimed)
            world.seen["steps drafted ahead"] += 1 if drafted else 0
            drafted = drafted or draft(Snapshot(self.database), claimed.facts)
            if world.corrupts(job) and _is_refused_with_an_overdraft(drafted.books):
                world.seen["overdrafts refused"] += 1
                return
            yield
            try:
                with self.database.write(durable=False) as session:
                    commit_drafted(session, claimed, drafted)
                break
            except Overtaken:
                world.seen["conflicts"] += 1
                yield
        yield
        world.send(job for job, _ in work_after(self.database, job, goal))


class Simulation:
    def __init__(self, day, folder, seed):
        self.day, self.chance = day, random.Random(seed)
        self.database = day.books_in(folder).database
        self.now, self.goal = day.opening, None
        self.to_come, self.queue, self.sent = list(day.arrivals), [], []
        self.attempts, self.seen = Counter(), Counter()
        self.workers = [Worker(self) for _ in range(WORKERS)]

    def send(self, jobs):
        for job in jobs:
            self.sent.append(job)
            if job not in self.queue and self.chance.random() > 0.05:
                self.queue.append(job)

    def deliver(self):
        """Any waiting message. One that another worker holds gets through at times, as when a lease has lapsed."""
        if not self.queue:
            return None
        job = self.queue.pop(self.chance.randrange(len(self.queue)))
        if any(worker.job == job for worker in self.workers):
            if self.chance.random() > 0.1 or not self._may_fail_again(job):
                return None
            self.seen["leases lapsed"] += 1
        return job

    def _may_fail_again(self, job):
        """A parked run lets others go first, so it is meant to change the order."""
        return self.attempts[job.job] < MOST_ATTEMPTS - 2

    def corrupts(self, job):
        return isinstance(job, RunStep) and self._may_fail_again(job) and self.chance.random() < 0.03

    def pass_time(self):
        """Up to the next file, which arrives however far behind the work is."""
        until = self.to_come[0].at if self.to_come else self.day.closing
        self.now = min(until, self.now + timedelta(minutes=self.chance.choice([1, 10, 120, 600])))
        if self.to_come and self.now == until:
            arrive(self.database, self.to_come.pop(0))

    def sweep(self):
        target = Target(self.now, closed=False)
        self.goal = Goal.of(target)
        work = open_work(self.database, target)
        self.seen["sweeps with work side by side"] += 1 if len(work.in_hand) > 1 else 0
        self.send(job for job, _ in work.jobs)
        return self.now == self.day.closing and not work.in_hand

    def crash(self):
        worker = self.chance.choice(self.workers)
        if worker.job is not None and self._may_fail_again(worker.job):
            self.seen["crashes"] += 1
            worker.crash()

    def stray(self):
        """A message of the past again, or one for a run whose turn has not come."""
        with self.database.read() as session:
            coming = session.exec(select(Run).where(Run.status == "scheduled").order_by(Run.due, Run.id).limit(3)).all()
        early = [RunStep(run_id=run.id, step=steps_of(run.flow)[0].name) for run in coming]
        self.queue += [self.chance.choice(jobs) for jobs in (self.sent, early) if jobs]

    def empty_redis(self):
        self.queue, self.goal = [], None

    def run(self):
        """What it came across. Raises unless the books verify, replay and give the undisturbed results."""
        pace = self.chance.choice([1, 3, 10])  # of the senders, against the workers
        moves = {self.pass_time: pace, self.sweep: 4, self.crash: 0.4, self.empty_redis: 0.1}
        moves[self.stray] = self.chance.choice([1, 4])
        moves |= {worker.move: self.chance.choice([3, 10, 20]) for worker in self.workers}
        apart = self.chance.choice([timedelta(minutes=15), timedelta(days=1), timedelta(days=1)])
        before = Snapshot(self.database).seq
        with small_pieces(), mock.patch("workers.runtime.engine.agenda.MOST_APART", apart), self._closing():
            for _ in range(_MOST_MOVES):
                [move] = self.chance.choices(list(moves), list(moves.values()))
                if move() and move == self.sweep:
                    break
            else:
                raise AssertionError("the work never ended")
            assert_same(results(self.database), self.day.results)
            verify(self.database)
            with self.database.read() as session:
                entries = session.exec(select(Journal).where(Journal.seq > before).order_by(Journal.seq)).all()
            for entry in entries:
                if entry.saw + 1 < entry.seq or self.chance.random() < _SHARE_REPLAYED:
                    assert_replays(self.database, entry)
        self.journal = [(entry.job, entry.saw, entry.seq) for entry in entries]
        self.seen["journal entries"] += len(entries)
        self.seen["restatements"] += sum(1 for entry in entries if entry.job.endswith("/restate"))
        self.seen["commits on a later entry"] += sum(1 for entry in entries if entry.saw + 1 < entry.seq)
        return self.seen

    @contextlib.contextmanager
    def _closing(self):
        try:
            yield
        finally:
            for each in (self, *self.workers):
                each.database.close()
