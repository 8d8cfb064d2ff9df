"""A PostgreSQL server of the test's own, so that its connections can be dropped at will."""

import contextlib
import os
import shutil
import subprocess
import tempfile
import uuid
from pathlib import Path

import psycopg
from sqlalchemy import MetaData

from workers.store.database import Database, run_migrations


def binaries():
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    return Path(found).parent if found else None


class Postgres:
    def __init__(self, folder, user):
        self.folder, self.user = folder, user

    def execute(self, statement):
        with psycopg.connect(f"postgresql://postgres@/postgres?host={self.folder}", autocommit=True) as connection:
            connection.execute(statement)

    def new_database(self):
        name = f"books_{uuid.uuid4().hex}"
        self.execute(f"CREATE DATABASE {name}")
        return f"postgresql://postgres@/{name}?host={self.folder}"

    def drop_connections(self, url):
        name = url.partition("@/")[2].partition("?")[0]
        self.execute(f"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = '{name}'")


@contextlib.contextmanager
def own_postgres():
    """It listens on a socket in its own folder only. PostgreSQL refuses to run as root."""
    user = "postgres" if os.getuid() == 0 else None
    with tempfile.TemporaryDirectory(prefix="pg-") as folder:
        if user:
            shutil.chown(folder, user)

        def run(program, *arguments):
            command = [binaries() / program, "-D", f"{folder}/data", *arguments]
            subprocess.run(command, user=user, cwd=folder, check=True, stdout=subprocess.DEVNULL)

        run("initdb", "--auth=trust", "--username=postgres", "--no-sync", "--encoding=UTF8", "--no-locale")
        run("pg_ctl", "start", "--wait", "--log", f"{folder}/log", "-o", f"-k {folder} -c listen_addresses=''")
        try:
            yield Postgres(folder, user)
        finally:
            run("pg_ctl", "stop", "--mode=immediate")


def copy_books(file, url):
    """SQLite books into an empty PostgreSQL database, row for row and in the format version that they have."""
    source, target = Database(f"sqlite:///{file}"), Database(url)
    with target.write() as session, source.engine.connect() as reading:
        writing, stored, made = session.connection(), MetaData(), MetaData()
        run_migrations(writing, source.revision())
        stored.reflect(reading)
        made.reflect(writing)
        for name, table in stored.tables.items():
            rows = [row._asdict() for row in reading.execute(table.select())]
            if rows and name != "alembic_version":
                writing.execute(made.tables[name].insert(), rows)
                if "id" in table.columns and isinstance(rows[0]["id"], int):
                    writing.exec_driver_sql(
                        f"SELECT setval(pg_get_serial_sequence('{name}', 'id'), max(id)) FROM {name}"
                    )
    source.close()
    target.close()
