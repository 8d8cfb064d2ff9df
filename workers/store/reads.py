"""A piece of work's read set, and the check that nobody has written any of it since the work's snapshot."""

from dataclasses import dataclass, field

from sqlalchemy import Connection, select
from sqlmodel import SQLModel

from workers.store.catalogue import RECORD, SEGMENT
from workers.store.tables import Journal

JOURNAL = SQLModel.metadata.tables[str(Journal.__tablename__)]


@dataclass
class Reads:
    """Finding nothing is a read too."""

    segments: set[tuple[str, str]] = field(default_factory=set)  # shelf and name
    records: set[tuple[str, str]] = field(default_factory=set)  # type and key
    record_types: set[str] = field(default_factory=set)
    names: dict[str, set[str]] = field(default_factory=dict)  # per shelf that was listed, the names that it had

    def add(self, others: "Reads") -> None:
        self.segments |= others.segments
        self.records |= others.records
        self.record_types |= others.record_types
        self.names |= others.names

    def first_conflict(
        self, connection: Connection, after: int, through: int, but_for: str | None = None
    ) -> str | None:
        """Something read that those journal entries wrote. Entries whose job begins with `but_for` do not count."""
        if after == through:
            return None
        entries = select(JOURNAL.c.seq).where(JOURNAL.c.seq > after, JOURNAL.c.seq <= through)
        if but_for:
            entries = entries.where(~JOURNAL.c.job.startswith(but_for, autoescape=True))
        for shelf, name in connection.execute(
            select(SEGMENT.c.shelf, SEGMENT.c.name).where(SEGMENT.c.seq.in_(entries))
        ):
            is_new_name = shelf in self.names and name not in self.names[shelf]
            if (shelf, name) in self.segments or is_new_name:
                return f"{shelf} {name}"
        for type, key in connection.execute(select(RECORD.c.type, RECORD.c.key).where(RECORD.c.seq.in_(entries))):
            if (type, key) in self.records or type in self.record_types:
                return f"{type} {key}".strip()
        return None
