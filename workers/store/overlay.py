"""A past snapshot with later writes laid over it, on which work can be done again in another way."""

from collections.abc import Iterable

from workers.store.database import Database
from workers.store.draft import Draft, Part, Shelf
from workers.store.snapshot import Snapshot

Stored = tuple[str, str, str | None]  # a record's type, key and value


class Overlay(Snapshot):
    """Nothing done on it is ever committed. Its draft is emptied after each piece of work, by `absorb`."""

    def __init__(self, database: Database, seq: int, next_seq: int, beneath: Draft | None = None) -> None:
        """`beneath` holds the contents of laid parts that are not in the database."""
        super().__init__(database, seq)
        self._beneath = beneath or self.draft
        self.draft = Draft(next_seq)
        self._laid_parts: dict[tuple[str, str], dict[str, Part]] = {}
        self._laid_records: dict[str, dict[str, str | None]] = {}

    def lay(self, parts: Iterable[Part], records: Iterable[Stored]) -> None:
        """A part does not replace a later version of itself. Ledger pages count as written now."""
        for part in parts:
            if (part.shelf, part.name) not in self._laid_parts:
                self._laid_parts[part.shelf, part.name] = dict(super().parts(part.shelf, part.name))  # type: ignore[arg-type]
            laid = self._laid_parts[part.shelf, part.name]
            if part.shelf == "ledger":
                laid[part.key] = part._replace(seq=self.draft.seq)
            elif part.key not in laid or laid[part.key].seq <= part.seq:
                laid[part.key] = part
        for record_type, key, value in records:
            self._laid_records.setdefault(record_type, {})[key] = value
        self.draft.seq += 1

    def absorb(self) -> tuple[list[Part], list[Stored]]:
        """Lay the draft over the rest, and return what it held."""
        parts, records = self.discard()
        self.lay(parts, records)
        return parts, records

    def discard(self) -> tuple[list[Part], list[Stored]]:
        draft = self.draft
        parts = list(draft.parts.values())
        records = [(record_type, key, value) for (record_type, key), value in draft.records.items()]
        draft.parts, draft.records = {}, {}
        return parts, records

    def parts(self, shelf: Shelf, name: str) -> dict[str, Part]:
        if (shelf, name) not in self._laid_parts:
            return super().parts(shelf, name)
        drafted = {part.key: part for part in self.draft.parts.values() if part.is_of(shelf, name)}
        return dict(sorted((self._laid_parts[shelf, name] | drafted).items()))

    def _standing_among(self, shelf: Shelf, name: str, stored: list[Part]) -> Iterable[Part]:
        return self.parts(shelf, name).values()  # the catalogue knows nothing of what was laid

    def _drafted_blobs(self, digests: list[str]) -> dict[str, bytes]:
        return self._beneath.blobs(digests) | self.draft.blobs(digests)

    def records(self, type: str) -> dict[str, str]:
        laid = {key: self.record(type, key) for key in self._laid_records.get(type, ())}
        return {key: value for key, value in sorted((super().records(type) | laid).items()) if value is not None}

    def record(self, type: str, key: str) -> str | None:
        is_laid = key in self._laid_records.get(type, ()) and (type, key) not in self.draft.records
        return self._laid_records[type][key] if is_laid else super().record(type, key)
