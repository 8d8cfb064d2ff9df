"""Where the books are: a home folder, or the database that CUADRE_DATABASE_URL names."""

import contextlib
import fcntl
import os
from collections.abc import Iterator
from pathlib import Path

from sqlalchemy import URL
from sqlalchemy.exc import DBAPIError, InternalError, ProgrammingError

from contracts.errors import UsageError
from workers.runtime.engine.clock import clock_of
from workers.runtime.engine.domains import load_domains
from workers.runtime.engine.driving_lease import Taken, driving_lease
from workers.store.database import Database

BOOKS_FILE = "books.sqlite"


def database_url(home: Path | None) -> str | None:
    if url := os.environ.get("CUADRE_DATABASE_URL"):
        return url
    return URL.create("sqlite", database=str(home.resolve() / BOOKS_FILE)).render_as_string() if home else None


def open_books(home: Path | None, create: bool = False, as_they_are: bool = False) -> Database:
    """Open the books, migrating them if they are from an earlier release, unless they are wanted `as_they_are`."""
    url = database_url(home)
    if url is None:
        raise UsageError("say which books: give --home, or set CUADRE_DATABASE_URL")
    if home and not os.environ.get("CUADRE_DATABASE_URL"):
        if not create and not (home / BOOKS_FILE).exists():
            raise UsageError(f"there are no books in {home}; `cuadre run --home {home}` starts them")
        make_folder(home)
    load_domains()
    database = Database(url)
    try:
        revision = database.revision()
    except DBAPIError as error:
        raise UsageError(f"the books cannot be opened: {str(error.orig).strip().splitlines()[0]}") from None
    if revision is None and not create:
        raise UsageError("that database holds no books yet; `cuadre run` or `cuadre up` starts them")
    if as_they_are:
        return database
    try:
        database.migrate()
        if create:
            with database.write() as session:
                clock_of(session)
    except (ProgrammingError, InternalError) as error:  # a role that lacks a right, or a replica that only reads
        raise UsageError(f"the books cannot be written: {str(error.orig).strip().splitlines()[0]}") from None
    return database


def scratch_books(folder: Path) -> Database:
    """Empty books in a folder, whatever the environment names."""
    load_domains()
    database = Database(URL.create("sqlite", database=str(folder / BOOKS_FILE)).render_as_string())
    database.migrate()
    return database


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise UsageError(f"{folder} cannot be used as a folder: {error.strerror}") from None


@contextlib.contextmanager
def sole_driver(database: Database, shared: bool = False) -> Iterator[None]:
    """Keep other commands from moving this clock; live clocks share it. The right ends with its process."""
    busy = UsageError("another cuadre command is driving these books; wait for it, or use `cuadre submit`")
    if database.embedded:
        with Path(f"{database.engine.url.database}.lock").open("w") as lock:
            try:
                fcntl.flock(lock, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
            except BlockingIOError:
                raise busy from None
            yield
        return
    try:
        with driving_lease(database, live=shared):
            yield
    except Taken:
        raise busy from None
