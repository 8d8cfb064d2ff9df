"""Backups. Whichever database holds the books, a backup is one SQLite file, so it also moves books between the two."""

import os
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from sqlalchemy import URL, Connection, Integer, MetaData, Table, func, insert, select, text
from sqlalchemy.exc import DBAPIError
from sqlmodel import SQLModel

from contracts.errors import UsageError
from workers.audit.verify import Verified, examine
from workers.runtime.engine.domains import load_domains
from workers.runtime.engine.home import BOOKS_FILE, database_url, make_folder, sole_driver
from workers.store.database import Database, known_revisions, run_migrations
from workers.store.tables import File, Journal, Key

_ROWS_AT_A_TIME, _BLOBS_AT_A_TIME = 2000, 8


def back_up(database: Database, target: Path) -> Verified:
    """The books at one instant, while work goes on. The copy is verified before it gets its name.

    Books that break a law are copied, and what is returned lists the breaches. Neither they nor the copy is migrated.
    """
    if target.exists() or not target.parent.is_dir():
        raise UsageError(f"{target} cannot be written: name a new file in a folder that exists")
    if database.revision() not in known_revisions():
        raise UsageError("these books were written by a newer release of cuadre; upgrade to open them")
    with tempfile.TemporaryDirectory(dir=target.parent, prefix=".backup-") as folder:
        file = Path(folder, BOOKS_FILE)
        if database.embedded:
            _copy_file(Path(str(database.engine.url.database)), file)
        else:
            with closing(_opened(file)) as copy, copy.write() as session:
                run_migrations(session.connection(), through=str(database.revision()))
                _copy_tables(database, session.connection())
        found = _verified(file if database.revision() == known_revisions()[-1] else _scratch_copy(file))
        _put_in_place(file, target)
    return found


def restore(backup: Path, home: Path | None) -> Verified:
    """Into a home or a database that holds no books. The backup is verified first, and is never changed."""
    url = database_url(home)
    if url is None:
        raise UsageError("say which books: give --home, or set CUADRE_DATABASE_URL")
    if not backup.is_file():
        raise UsageError(f"{backup} does not exist")
    with closing(Database(url)) as target:
        place = Path(str(target.engine.url.database)) if target.embedded else None
        if place and any(place.parent.glob(f"{place.name}*")):
            raise UsageError(f"{place.parent} already holds books; restore into a new --home")
        if place:
            make_folder(place.parent)
        with tempfile.TemporaryDirectory(dir=place.parent if place else None, prefix=".restore-") as folder:
            file = Path(folder, BOOKS_FILE)
            try:
                _copy_file(backup, file)
                found = _verified(file)
            except (sqlite3.DatabaseError, DBAPIError) as error:
                raise UsageError(f"{backup} is not a whole backup: {getattr(error, 'orig', error)}") from None
            if place:
                _put_in_place(file, place)
            else:
                _load(file, target)
    return found


def _opened(file: Path) -> Database:
    return Database(URL.create("sqlite", database=str(file)).render_as_string())


def _copy_file(source: Path, target: Path) -> None:
    """SQLite's own backup, which reads one snapshot and takes the log into account."""
    reading = sqlite3.connect(f"{source.resolve().as_uri()}?mode=ro", uri=True)
    with closing(reading), closing(sqlite3.connect(target)) as writing:
        reading.backup(writing)


def _scratch_copy(file: Path) -> Path:
    """To be migrated, so that the backup stays one that its own release can restore."""
    scratch = file.with_name(f"scratch-{file.name}")
    _copy_file(file, scratch)
    return scratch


def _verified(file: Path) -> Verified:
    load_domains()
    with closing(_opened(file)) as copy:
        if copy.revision() is None:
            raise sqlite3.DatabaseError("it holds no books")
        copy.migrate()
        return examine(copy)


def _put_in_place(file: Path, target: Path) -> None:
    with closing(sqlite3.connect(file)) as connection:
        connection.execute("PRAGMA journal_mode = DELETE")  # one file, which a read-only disk can serve too
    file.chmod(0o600)  # it holds the secrets of feeds and webhooks
    with file.open("rb") as written:
        os.fsync(written.fileno())
    file.replace(target)


def _load(file: Path, target: Database) -> None:
    target.migrate()
    with closing(_opened(file)) as source, sole_driver(target), target.write() as session:
        connection = session.connection()
        if any(connection.execute(select(func.count()).select_from(table)).scalar() for table in (Journal, File, Key)):
            raise UsageError("that database already holds books; restore into an empty one")
        _copy_tables(source, connection)
        for table in SQLModel.metadata.sorted_tables:
            _move_sequence_on(connection, table)


def _copy_tables(source: Database, target: Connection) -> None:
    """The target has the source's revision, which may be an earlier release's."""
    tables = MetaData()
    tables.reflect(target, only=lambda name, _: name != "alembic_version")
    with source.engine.connect() as connection:
        if not source.embedded:
            connection.execution_options(isolation_level="REPEATABLE READ")  # every table at one instant
        for table in tables.sorted_tables:
            target.execute(table.delete())
            at_a_time = _BLOBS_AT_A_TIME if "data" in table.columns else _ROWS_AT_A_TIME
            rows = connection.execute(select(table).execution_options(yield_per=at_a_time)).mappings()
            for some in rows.partitions():
                target.execute(insert(table), [dict(row) for row in some])


def _move_sequence_on(connection: Connection, table: Table) -> None:
    """PostgreSQL would otherwise give the next row an id that a restored one has."""
    if "id" in table.columns and isinstance(table.c.id.type, Integer):
        last = connection.execute(select(func.max(table.c.id))).scalar()
        if last:
            names = {"table": f'"{table.name}"', "last": last}
            connection.execute(text("SELECT setval(pg_get_serial_sequence(:table, 'id'), :last)"), names)
