"""The connection to the books, on SQLite or PostgreSQL."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, create_engine, event, inspect, make_url, text
from sqlalchemy.exc import ArgumentError
from sqlmodel import Session

from contracts.errors import UsageError
from workers.store.catalogue import Catalogue

MIGRATIONS = Path(__file__).with_name("migrations")
_WRITE_LOCK = 0x637561647265  # "cuadre"
_BUSY_SECONDS = 300
_BINARY = 1  # of psycopg.pq.Format, which is slow to import


class Database:
    def __init__(self, url: str) -> None:
        try:
            address = make_url(url)
        except (ArgumentError, ValueError):
            raise UsageError("CUADRE_DATABASE_URL is not an address like postgresql://user@host/name") from None
        self.url = url
        self.embedded = address.drivername.startswith("sqlite")
        if self.embedded:
            self.engine = create_engine(address, connect_args={"timeout": _BUSY_SECONDS}, max_overflow=-1)
            event.listen(self.engine, "connect", _prepare_sqlite)
        elif address.drivername.startswith("postgres"):
            address = address.set(drivername="postgresql+psycopg")
            self.engine = create_engine(address, pool_pre_ping=True, connect_args={"connect_timeout": 5})
            event.listen(self.engine, "before_cursor_execute", _fetch_bytes_as_bytes)
        else:
            raise UsageError("CUADRE_DATABASE_URL must name a PostgreSQL or SQLite database")
        self.catalogue = Catalogue(self.engine)

    @contextmanager
    def read(self) -> Iterator[Session]:
        with Session(self.engine, expire_on_commit=False) as session:
            yield session

    @contextmanager
    def write(self) -> Iterator[Session]:
        """One transaction that holds the books' only write lock from its first statement."""
        with Session(self.engine, expire_on_commit=False) as session:
            self._lock(session.connection())
            yield session
            session.commit()

    def _lock(self, connection: Connection) -> None:
        connection.exec_driver_sql(
            "BEGIN IMMEDIATE" if self.embedded else f"SELECT pg_advisory_xact_lock({_WRITE_LOCK})"
        )

    def revision(self) -> str | None:
        with self.engine.connect() as connection:
            if not inspect(connection).has_table("alembic_version"):
                return None
            return connection.execute(text("SELECT version_num FROM alembic_version")).scalar()

    def migrate(self) -> None:
        """Bring the schema up to date. Alembic is imported only if there is work for it."""
        known = sorted(path.name.split("_")[0] for path in (MIGRATIONS / "versions").glob("[0-9]*.py"))
        revision = self.revision()
        if revision == known[-1]:
            return
        if revision is not None and revision not in known:
            raise UsageError("these books were written by a newer release of cuadre; upgrade to open them")
        from alembic import command
        from alembic.config import Config

        with self.write() as session:
            config = Config(attributes={"connection": session.connection()})
            config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
            command.upgrade(config, "head")

    def close(self) -> None:
        self.engine.dispose()


def _fetch_bytes_as_bytes(_: Any, cursor: Any, statement: str, *others: Any) -> None:
    """psycopg would otherwise get segments and files in hexadecimal."""
    if "blob.data" in statement or "file_part.data" in statement:
        cursor.format = _BINARY


def _prepare_sqlite(connection: Any, _: Any) -> None:
    connection.isolation_level = None  # `write` begins transactions itself
    for pragma in ("page_size = 16384", "journal_mode = WAL", "synchronous = FULL"):
        connection.execute(f"PRAGMA {pragma}")
