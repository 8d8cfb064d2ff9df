"""`cuadre run` from end to end: submit the files, drive the clock through the workers, and write the reports."""

import contextlib
import getpass
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import partial
from pathlib import Path

import redis
from rich.progress import Progress

from api.cli.options import read_settings
from api.cli.terminal import progress_bar, safe
from api.shared.moments import parse_moment
from api.shared.output import encode, write_whole
from api.shared.reading import read_report
from api.shared.summary import Line, parked_lines, run_summary, since
from contracts.configuration import Configuration
from contracts.errors import UsageError
from contracts.kinds import kind_named
from contracts.messages import QUEUES, FileOptions
from contracts.reports import all_reports
from contracts.reports.general import REJECTIONS
from contracts.wording import plural
from workers.ingest.doors.submission import OUTPUT_MARK, gather, in_intake_order, state_of
from workers.runtime.engine import clock as business_clock
from workers.runtime.engine.broker import Broker
from workers.runtime.engine.clock import Target, books_now, clock_of, read_clock, start_clock
from workers.runtime.engine.crew import Crew
from workers.runtime.engine.driver import drive
from workers.runtime.engine.home import BOOKS_FILE, database_url, make_folder, open_books, sole_driver
from workers.runtime.engine.settings import configure
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import FLOWS
from workers.store.database import Database
from workers.store.files import store_content, store_file
from workers.store.snapshot import Snapshot, head
from workers.store.tables import File, Run
from workers.store.threads import side_by_side

_FURTHEST = timedelta(days=366 * 60)


@dataclass
class Batch:
    paths: list[Path]
    out: Path
    home: Path | None = None
    config: Path | None = None
    first_day: date | None = None
    until: str | None = None
    assume_funded: bool = False
    options: FileOptions = FileOptions()  # noqa: RUF009 - frozen


@dataclass
class Result:
    lines: list[Line]
    rejected: bool
    parked: bool


def local_user() -> str:
    with contextlib.suppress(KeyError, OSError):
        return getpass.getuser()
    return f"user {os.getuid()}"


def run_batch(batch: Batch, crew: Crew) -> Result:
    files = gather(batch.paths)
    has_books = batch.home is not None and (batch.home / BOOKS_FILE).exists()
    has_something_to_do = files or batch.config or has_books
    if batch.paths and not has_something_to_do:
        raise UsageError(f"there are no files in {', '.join(map(str, batch.paths))}")
    given, source = read_settings(batch.paths, batch.config)
    if batch.until not in (None, "end"):
        stop = parse_moment(str(batch.until), "--until")
        if batch.first_day and stop.date() < batch.first_day:
            raise UsageError("--until is before --from")
    if batch.options.kind:
        kind_named(batch.options.kind)
    one_off = database_url(batch.home) is None
    make_folder(batch.out)
    home = _fresh_books(batch.out) if one_off else batch.home
    database = open_books(home, create=True)
    with (
        sole_driver(database),
        contextlib.closing(connect(crew.redis_url, database, crew)) as broker,
        progress_bar() as bar,
    ):
        clock, before = read_clock(database), head(database)
        if batch.first_day and clock.start not in (None, batch.first_day):
            raise UsageError(f"--from is for new books; these began on {clock.start}")
        config = configure(database, given, source)
        if crew.valkey is None:
            broker.set_goal(None)  # that of a command which was killed a moment ago
        crew.begin(database.url, QUEUES)
        submit(database, config, files, batch.options, bar)
        with _watching(bar, broker, "Reading") as watch:
            drive(database, broker, None, files_only=True, supervise=crew.supervise, watch=watch)
        with database.write() as session:
            clock = clock_of(session)
            start_clock(clock, batch.first_day or business_clock.first_day(Snapshot(database)))
            clock.assume_funded, clock.epoch_wall = batch.assume_funded, None  # no longer live
        drive(database, broker, None, supervise=crew.supervise)  # new rows may move due dates, and so the end
        target = _target(database, config, batch.until or ("end" if one_off else None), batch.assume_funded)
        with _watching(bar, broker, "Settling", (clock.now, target.at) if clock.now and target else None) as watch:
            drive(database, broker, target, supervise=crew.supervise, watch=watch)
        business_clock.wait_for_the_disk(database)
        books = books_now(database)
        written = export(books, batch.out, bar)
    lines = list(run_summary(books, before))
    was_past_the_target = target and clock.now and target.at < clock.now
    if was_past_the_target and batch.until not in (None, "end"):
        lines.append(("Clock", "it was already past --until, and never goes back"))
    lines.append(("Reports", f"{batch.out}: {', '.join(written) or 'none has any rows'}"))
    lines.append(("Books", str(home) if database.embedded and home else database.shown))
    result = Result(lines, since(books, REJECTIONS, before).height > 0, any(parked_lines(database)))
    database.close()
    return result


def connect(url: str, database: Database, crew: Crew | None = None) -> Broker:
    broker = Broker(url, read_clock(database).books_id)
    if crew is None or crew.valkey is None:
        try:
            broker.client.ping()
        except redis.RedisError as error:
            raise UsageError(f"the Redis server in CUADRE_REDIS_URL does not answer: {error}") from None
    return broker


def _fresh_books(out: Path) -> Path:
    """A one-off run starts over. Only books that an earlier one-off run left there are replaced."""
    home = out / "books"
    mark = home / ".one-off"
    if (home / BOOKS_FILE).exists():
        if not mark.exists():
            raise UsageError(f"{home} holds lasting books; give it as --home, or choose another --out")
        with sole_driver(Database(str(database_url(home)))):
            for suffix in ("", "-wal", "-shm"):
                (home / (BOOKS_FILE + suffix)).unlink(missing_ok=True)
    make_folder(home)
    mark.touch()
    return home


def submit(
    database: Database,
    config: Configuration,
    files: list[Path],
    options: FileOptions,
    bar: Progress,
    arrives: datetime | None = None,
) -> list[File]:
    """All the files in one transaction, so that a command which is cut off has submitted all of them or none."""
    ordered, stored = in_intake_order(files, config, options.kind), []
    task = bar.add_task(f"Storing {plural(len(files), 'file')}", total=sum(file.stat().st_size for file in files))
    options = options.model_copy(update={"actor": options.actor or local_user()})

    def store(file: Path) -> str:
        with file.open("rb") as content:
            return store_content(database, content, partial(bar.advance, task))

    states = [state_of(file) for file in ordered]
    digests = list(side_by_side(store, ordered))
    with database.write() as session:
        received = config.present()
        for file, digest, state in zip(ordered, digests, states, strict=True):
            with file.open("rb") as content:
                stored.append(store_file(session, file.name, content, options, received, arrives, digest=digest))
            if state_of(file) != state:
                raise UsageError(f"{file} changed while it was being read; nothing was taken in")
    bar.remove_task(task)
    return stored


def _target(database: Database, config: Configuration, until: str | None, assume_funded: bool) -> Target | None:
    if until is None:
        return business_clock.newest_row(Snapshot(database))
    if until == "end":
        return business_clock.end(Snapshot(database), assume_funded)
    return Target(min(parse_moment(until, "--until", config.timezone), config.present() + _FURTHEST))


@contextlib.contextmanager
def _watching(
    bar: Progress, broker: Broker, title: str, days: tuple[datetime, datetime] | None = None
) -> Iterator[Callable[[File | Run], None]]:
    task = bar.add_task(title, total=None)

    def watch(job: File | Run) -> None:
        if bar.disable:
            return
        if isinstance(job, File):
            bar.update(
                task,
                description=f"Reading {safe(job.name)}",
                total=job.size,
                completed=broker.progress(f"file/{job.id}"),
            )
        elif job.due and days:
            total, done = ((moment - days[0]).total_seconds() for moment in (days[1], job.due))
            bar.update(
                task,
                description=f"{job.due:%Y-%m-%d} {FLOWS[job.flow].title}",
                total=max(total, 1),
                completed=max(done, 0),
            )

    yield watch
    bar.remove_task(task)


def export(books: Context, out: Path, bar: Progress) -> list[str]:
    """Write each report that has rows, and remove our own earlier copy of one that has none."""
    mark, written = out / OUTPUT_MARK, []
    earlier = mark.read_text().split() if mark.exists() else []
    for report in bar.track([each for each in all_reports().values() if each.exported], description="Writing reports"):
        rows, path = read_report(books, report), out / f"{report.name}.csv"
        if rows.height:
            write_whole(path, encode(report, rows, "csv"))
            written.append(report.name)
        elif path.name in earlier:
            path.unlink(missing_ok=True)
    mark.write_text("".join(f"{name}.csv\n" for name in written))
    return written
