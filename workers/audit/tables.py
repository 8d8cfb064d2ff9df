"""Checks the tables that SQL can read against the journal, and builds them again from it."""

from collections import Counter
from itertools import groupby
from operator import attrgetter
from typing import Any

from sqlalchemy import Connection, Table, create_engine, select
from sqlmodel import SQLModel

from contracts.reports.general import NOTICES
from workers.audit.replay import Difference
from workers.store.catalogue import PART_COLUMNS, SEGMENT
from workers.store.database import Database
from workers.store.draft import Part
from workers.store.projections import PROJECTED, project
from workers.store.snapshot import HEAD, Snapshot

_IS_NOTICE = (SEGMENT.c.shelf == "report") & (SEGMENT.c.name == NOTICES.name)


def _build(source: Connection, snapshot: Snapshot, target: Connection) -> None:
    is_new_notice = _IS_NOTICE & (SEGMENT.c.seq > snapshot.database.inherited_through)  # the upgrade repeats the others
    records = select(*PART_COLUMNS).where(SEGMENT.c.shelf.in_(["dues", "facts"]) | is_new_notice)
    parts = [Part(*row) for row in source.execute(records.order_by(SEGMENT.c.seq))]
    for _, of_one_entry in groupby(parts, attrgetter("seq")):
        project(target, of_one_entry, snapshot.load)


def _rows(connection: Connection, table: Table) -> Counter[tuple[Any, ...]]:
    """Without the numbers that the database gives its rows."""
    columns = [column for column in table.columns if column is not table.autoincrement_column]
    return Counter(map(tuple, connection.execute(select(*columns))))


def rebuild_tables(database: Database) -> dict[str, int]:
    """In one transaction. Returns each table's number of rows."""
    with database.write(may_be_long=True) as session:
        connection = session.connection()
        for table in PROJECTED:
            connection.execute(table.delete())
        _build(connection, Snapshot(database), connection)
        return {table.name: _rows(connection, table).total() for table in PROJECTED}


def check_tables(database: Database) -> None:
    """The books are read at one instant, since they may be growing."""
    scratch = create_engine("sqlite://")
    SQLModel.metadata.create_all(scratch, PROJECTED)
    with database.engine.connect() as books, scratch.begin() as rebuilt:
        if database.embedded:
            books.exec_driver_sql("BEGIN")
        else:
            books.execution_options(isolation_level="REPEATABLE READ")
        _build(books, Snapshot(database, books.execute(HEAD).scalar_one()), rebuilt)
        for table in PROJECTED:
            if _rows(books, table) != _rows(rebuilt, table):
                raise Difference(f"the table {table.name} does not match the journal; `cuadre rebuild` writes it again")
