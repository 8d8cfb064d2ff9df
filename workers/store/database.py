"""The connection to the books, on SQLite or PostgreSQL."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Engine, ExceptionContext, create_engine, event, inspect, make_url, text
from sqlalchemy.exc import ArgumentError, OperationalError
from sqlmodel import Session, SQLModel

from contracts.errors import UsageError
from workers.store.catalogue import Catalogue
from workers.store.recent import RecentFrames

MIGRATIONS = Path(__file__).with_name("migrations")
_WRITE_LOCK = 0x637561647265  # "cuadre"
_BUSY_SECONDS, _CONNECT_SECONDS = 300, 5
SILENT_SECONDS, _SILENT_TOO_LONG = 60, "25P03"
_FORM = "CUADRE_DATABASE_URL is not an address like postgresql://user@host/name"
_AFTER_COMMIT = "after commit"
_BINARY = 1  # of psycopg.pq.Format, which is slow to import


def after_commit(session: Session, action: Callable[[], None]) -> None:
    """Do it once that write transaction has committed, and not at all if it fails."""
    session.info.setdefault(_AFTER_COMMIT, []).append(action)


class Database:
    def __init__(self, url: str) -> None:
        try:
            address = make_url(url)
        except (ArgumentError, ValueError):
            raise UsageError(_FORM) from None
        self.url = url
        self.embedded = address.drivername.startswith("sqlite")
        if self.embedded:
            if address.database in (None, "", ":memory:"):
                raise UsageError("CUADRE_DATABASE_URL must name a file: workers cannot share a database in memory")
            self.engine = create_engine(address, connect_args={"timeout": _BUSY_SECONDS}, max_overflow=-1)
            event.listen(self.engine, "connect", _prepare_sqlite)
        elif address.drivername.startswith("postgres"):
            self.engine = _postgresql(address)
        else:
            raise UsageError("CUADRE_DATABASE_URL must name a PostgreSQL or SQLite database")
        # This process's threads queue here: SQLite would have them sleep and poll, and each holds a connection.
        self._writers = threading.RLock()
        self.catalogue, self.recent = Catalogue(self.engine), RecentFrames()

    @property
    def shown(self) -> str:
        """The address for people to read, without a password in any of its places."""
        address = make_url(self.url)
        return address.difference_update_query(name for name in address.query if "password" in name).render_as_string()

    @contextmanager
    def read(self) -> Iterator[Session]:
        with Session(self.engine, expire_on_commit=False) as session:
            yield session

    @contextmanager
    def write(self, durable: bool = True, may_be_long: bool = False) -> Iterator[Session]:
        """One transaction that holds the books' only write lock from its first statement.

        One that is not `durable` does not wait for the disk. A power cut may then lose it, but only with all that
        followed it, so it suits bookkeeping that would simply be done again.
        PostgreSQL ends one whose process falls silent, as a frozen or unplugged one does, unless it `may_be_long`.
        """
        with self._writers, Session(self.engine, expire_on_commit=False) as session:
            self._lock(session.connection(), durable, may_be_long)
            yield session
            session.commit()
            for action in session.info.pop(_AFTER_COMMIT, ()):
                action()

    def _lock(self, connection: Connection, durable: bool, may_be_long: bool) -> None:
        if not self.embedded:
            settings = {"idle_in_transaction_session_timeout": "0" if may_be_long else f"{SILENT_SECONDS}s"}
            if not durable:
                settings["synchronous_commit"] = "off"
            setting = "".join(f", set_config('{name}', '{value}', true)" for name, value in settings.items())
            connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_WRITE_LOCK}){setting}")
            return
        if connection.info.get("durable", True) != durable:
            connection.exec_driver_sql(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
            connection.info["durable"] = durable
        connection.exec_driver_sql("BEGIN IMMEDIATE")

    def revision(self) -> str | None:
        with self.engine.connect() as connection:
            if not inspect(connection).has_table("alembic_version"):
                return None
            return connection.execute(text("SELECT version_num FROM alembic_version")).scalar()

    @cached_property
    def inherited_through(self) -> int:
        """The last journal entry that an earlier format version wrote; 0 if none did."""
        with self.engine.connect() as connection:
            return connection.execute(text("SELECT inherited_through FROM clock")).scalar() or 0

    def migrate(self) -> None:
        """Bring the schema up to date. Alembic is imported only if there is work for it."""
        known, revision = known_revisions(), self.revision()
        if revision == known[-1]:
            return
        if revision is not None and revision not in known:
            raise UsageError("these books were written by a newer release of cuadre; upgrade to open them")
        with self.write() as session:
            connection = session.connection()
            if not self.embedded:
                _require_unicode(connection)
            if self.embedded and not inspect(connection).get_table_names():
                _create_tables(connection, known[-1])
            else:
                run_migrations(connection)

    def forget(self) -> None:
        """Drop all that this process has cached of the books."""
        self.catalogue.forget()
        self.recent.forget()

    def close(self) -> None:
        self.engine.dispose()


def known_revisions() -> list[str]:
    return sorted(path.name.split("_")[0] for path in (MIGRATIONS / "versions").glob("[0-9]*.py"))


def run_migrations(connection: Connection, through: str = "head") -> None:
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    command.upgrade(config, through)


def _create_tables(connection: Connection, revision: str) -> None:
    """What the migrations would build in an empty SQLite file. Every one-off run starts so, and is spared Alembic."""
    SQLModel.metadata.create_all(connection, checkfirst=False)
    connection.exec_driver_sql("CREATE TABLE alembic_version (version_num VARCHAR(32) NOT NULL PRIMARY KEY)")
    connection.execute(text("INSERT INTO alembic_version VALUES (:revision)"), {"revision": revision})


def _postgresql(address: URL) -> Engine:
    """Nothing is kept in a session, not even prepared statements, so a pooler may hand out another each transaction.

    Whoever gets the write lock must see all that was committed while it waited, hence READ COMMITTED.
    """
    options: dict[str, Any] = {"prepare_threshold": None, "client_encoding": "utf8"}
    if "connect_timeout" not in address.query:
        options["connect_timeout"] = _CONNECT_SECONDS
    try:
        engine = create_engine(
            address.set(drivername="postgresql+psycopg"),
            pool_pre_ping=True,
            isolation_level="READ COMMITTED",
            connect_args=options,
        )
    except (ArgumentError, ValueError):
        raise UsageError(_FORM) from None
    event.listen(engine, "before_cursor_execute", _fetch_bytes_as_bytes)
    event.listen(engine, "handle_error", _treat_silence_as_an_outage)
    return engine


def _treat_silence_as_an_outage(context: ExceptionContext) -> None:
    """psycopg calls it an internal error, but it is a dropped connection, which callers wait out."""
    if getattr(context.original_exception, "sqlstate", None) == _SILENT_TOO_LONG:
        raise OperationalError(context.statement, None, context.original_exception)


def _fetch_bytes_as_bytes(_: Any, cursor: Any, statement: str, *others: Any) -> None:
    """psycopg would otherwise get segments and files in hexadecimal."""
    if "blob.data" in statement or "file_part.data" in statement:
        cursor.format = _BINARY


def _require_unicode(connection: Connection) -> None:
    """SQL_ASCII will do, since it keeps whatever bytes it is given."""
    encoding = connection.exec_driver_sql("SHOW server_encoding").scalar()
    if encoding not in ("UTF8", "SQL_ASCII"):
        raise UsageError(
            f"that database's encoding, {encoding}, cannot hold every name; create it with ENCODING 'UTF8'"
        )


def _prepare_sqlite(connection: Any, _: Any) -> None:
    connection.isolation_level = None  # `write` begins transactions itself
    for pragma in ("page_size = 16384", "journal_mode = WAL", "synchronous = FULL"):
        connection.execute(f"PRAGMA {pragma}")
