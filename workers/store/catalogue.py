"""What one process remembers of the segment table, which only grows."""

import threading
from bisect import bisect_right
from operator import attrgetter

from sqlalchemy import Engine, Executable, bindparam, select
from sqlmodel import SQLModel

from workers.store.draft import Part
from workers.store.tables import Segment

SEGMENT = SQLModel.metadata.tables[str(Segment.__tablename__)]
PART_COLUMNS = [SEGMENT.c[name] for name in Part._fields]
_THROUGH = select(*PART_COLUMNS).where(SEGMENT.c.seq <= bindparam("through")).order_by(SEGMENT.c.seq)
_NAMED = _THROUGH.where(SEGMENT.c.shelf == bindparam("shelf"), SEGMENT.c.name == bindparam("name"))
_NEWER = _THROUGH.where(SEGMENT.c.seq > bindparam("after"))


class Catalogue:
    def __init__(self, engine: Engine) -> None:
        self._engine, self._lock = engine, threading.Lock()
        self._through = 0
        self._versions: dict[tuple[str, str], list[Part]] = {}

    def versions(self, shelf: str, name: str, seq: int) -> list[Part]:
        """Every version up to a committed journal entry, oldest first."""
        with self._lock:
            if seq > self._through and self._versions:
                for part in self._read(_NEWER, after=self._through, through=seq):
                    self._versions.get((part.shelf, part.name), []).append(part)
            self._through = max(seq, self._through)
            if (shelf, name) not in self._versions:
                self._versions[shelf, name] = self._read(_NAMED, shelf=shelf, name=name, through=self._through)
            versions = self._versions[shelf, name]
            return versions[: bisect_right(versions, seq, key=attrgetter("seq"))]

    def forget(self) -> None:
        with self._lock:
            self._versions.clear()

    def _read(self, query: Executable, **values: object) -> list[Part]:
        with self._engine.connect() as connection:
            return [Part(*row) for row in connection.execute(query, values)]
