"""Books driven in the test's own process: the real intake, scheduler and steps, without the broker between them."""

from datetime import date

from api.cli.batch import submit
from api.cli.options import read_settings
from api.cli.terminal import progress_bar
from api.shared.explanations import chosen_row, laid_out
from api.shared.moments import parse_moment
from api.shared.output import as_text
from api.shared.reading import read_report
from contracts.messages import FileOptions, ReadFile
from contracts.reports import report_named
from tests.support.audit import RUN_HOMES
from tests.support.command import write_files
from workers.audit.explain import explain
from workers.audit.verify import verify
from workers.ingest.doors.submission import gather
from workers.runtime.engine import clock
from workers.runtime.engine.execution import execute
from workers.runtime.engine.home import open_books
from workers.runtime.engine.read_ahead import read_file
from workers.runtime.engine.settings import configure
from workers.runtime.engine.sweeper import Goal, open_work, work_after
from workers.store.snapshot import Snapshot
from workers.store.tables import Attempt


class Desk:
    def __init__(self, folder, deliveries=1):
        self.folder, self.deliveries, self._feeds = folder, deliveries, 0
        self.database = open_books(folder / "home", create=True)

    def run(self, *paths, start=None, until="end", assume_funded=False, options=None, **files):
        """Like `cuadre run --home`. With `until=None` the clock stops at the newest row."""
        self._feeds += 1
        RUN_HOMES.append(self.folder / "home")
        paths = [*paths, write_files(self.folder / f"feed{self._feeds}", files)]
        config = configure(self.database, *read_settings(paths, None))
        submit(self.database, config, gather(paths), FileOptions(**options or {}), progress_bar())
        self.drive(None, files_only=True)
        snapshot = Snapshot(self.database)
        with self.database.write() as session:
            state = clock.clock_of(session)
            clock.start_clock(state, date.fromisoformat(str(start)) if start else clock.first_day(snapshot))
            state.assume_funded = assume_funded
        self.drive(None)
        snapshot = Snapshot(self.database)
        if until in (None, "end"):
            self.drive(clock.end(snapshot, assume_funded) if until else clock.newest_row(snapshot))
        else:
            self.drive(clock.Target(parse_moment(str(until), "until")))
        return self

    def drive(self, target, files_only=False):
        jobs = open_work(self.database, target, files_only).jobs
        while jobs:
            (job, _), *_ = jobs
            for _ in range(self.deliveries):
                self.do(job)
            jobs = work_after(self.database, job, Goal.of(target, files_only))

    def do(self, job):
        if isinstance(job, ReadFile):
            read_file(self.database, job)
        elif not execute(self.database, job):
            with self.database.read() as session:
                raise AssertionError(f"{job.job} failed: {session.get(Attempt, job.job)}")

    @property
    def books(self):
        return clock.books_now(self.database)

    def frame(self, name):
        return read_report(self.books, report_named(name))

    def report(self, name, *columns, **where):
        """Rows as they are written: dicts, or tuples of the named columns."""
        rows = as_text(report_named(name), self.frame(name))
        rows = rows.filter(**where) if where else rows
        return rows.select(columns).rows() if columns else rows.to_dicts()

    def explain(self, name, *keys):
        report = report_named(name)
        return laid_out(explain(self.books, report, chosen_row(report, self.frame(name), keys)), 1000)

    def verify(self):
        RUN_HOMES[:] = [home for home in RUN_HOMES if home != self.folder / "home"]
        return verify(self.database, replay=True)
