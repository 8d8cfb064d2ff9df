"""Checks that the books hold: the hash chain, the ledger and, on request, every result against its inputs."""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import polars as pl
import zstandard
from polars.testing import assert_frame_equal
from sqlalchemy import select as core_select
from sqlmodel import col, select

from contracts.messages import FileFacts, IntakeFacts
from contracts.reports.general import BALANCES
from workers.audit.rerun import facts_of, rerun
from workers.runtime.engine.clock import books_now
from workers.store.catalogue import PART_COLUMNS
from workers.store.database import Database
from workers.store.draft import Part
from workers.store.files import StoredFile
from workers.store.journal import entry_hash
from workers.store.ledger import ACCOUNT, PAGE, unbalanced_entries
from workers.store.snapshot import RECORD, Snapshot
from workers.store.tables import Blob, File, Journal

Records = list[tuple[str, str, str | None]]


class Difference(Exception):
    """The first thing that does not hold."""


@dataclass
class Verified:
    entries: int = 0
    files: int = 0
    segments: int = 0
    postings: int = 0
    replayed: int = 0
    head: str = ""  # keep it elsewhere: it vouches for everything before it


def verify(
    database: Database, replay: bool = False, progress: Callable[[int, int], None] = lambda *_: None
) -> Verified:
    database.forget()  # drop the cached catalogue and segments, which are what we are checking
    snapshot, found, checked = Snapshot(database), Verified(), set[str]()
    totals: defaultdict[tuple[str | None, ...], int] = defaultdict(int)
    for entry, parts, records in _entries(snapshot):
        where = f"journal entry {entry.seq} ({entry.job})"
        if entry.seq != found.entries + 1:
            raise Difference(f"journal entry {found.entries + 1} is missing")
        if entry_hash(found.head, entry, parts, records) != entry.hash:
            raise Difference(f"{where} does not match its hash: it, or the list of what it wrote, has been altered")
        for part in parts:
            if part.digest not in checked:
                _check_content(database, part, where)
                checked.add(part.digest)
            if part.shelf == "ledger":
                found.postings += _add_page(snapshot, part, totals, where)
        if isinstance(facts := facts_of(entry), IntakeFacts):
            for file in facts.files:
                _check_file(database, file, where)
            found.files += len(facts.files)
        if replay and facts:
            _check_replay(database, entry, parts, records, where)
            found.replayed += 1
        found.entries, found.segments, found.head = entry.seq, found.segments + len(parts), entry.hash
        progress(entry.seq, snapshot.seq)
    _check_balances(snapshot, totals)
    return found


def _entries(snapshot: Snapshot) -> Iterator[tuple[Journal, list[Part], Records]]:
    parts: defaultdict[int, list[Part]] = defaultdict(list)
    records: defaultdict[int, Records] = defaultdict(list)
    with snapshot.database.read() as session:
        for row in session.connection().execute(core_select(*PART_COLUMNS)):
            parts[row.seq].append(Part(*row))
        for row in session.connection().execute(core_select(RECORD)):
            records[row.seq].append((row.type, row.key, row.value))
        taken = session.exec(select(File.id).where(File.status == "taken")).all()
        entries = session.exec(select(Journal).order_by(col(Journal.seq))).all()  # last, as the books may be growing
    if orphans := {*parts, *records} - {entry.seq for entry in entries}:
        raise Difference(f"journal entry {min(orphans)} is missing, though the books hold what it wrote")
    intakes = (facts for entry in entries if isinstance(facts := facts_of(entry), IntakeFacts))
    if lost := sorted(set(filter(None, taken)) - {file.file_id for facts in intakes for file in facts.files}):
        raise Difference(f"file {lost[0]} was taken in, but its journal entry is missing")
    return ((entry, parts[entry.seq], records[entry.seq]) for entry in entries if entry.seq <= snapshot.seq)


def _named(part: Part) -> str:
    return f"the {part.shelf} segment {part.name} {part.key}"


def _check_content(database: Database, part: Part, where: str) -> None:
    with database.read() as session:
        data = session.exec(select(Blob.data).where(Blob.digest == part.digest)).first()
    if not isinstance(data, bytes) or hashlib.sha256(data).hexdigest() != part.digest:
        raise Difference(f"{_named(part)}, written by {where}, is {'missing' if data is None else 'altered'}")


def _check_file(database: Database, facts: FileFacts, where: str) -> None:
    try:
        digest = hashlib.file_digest(StoredFile(database, facts.digest), "sha256").hexdigest()
    except (zstandard.ZstdError, TypeError):
        digest = ""
    if digest != facts.digest:
        raise Difference(f"the stored copy of {facts.name}, taken in by {where}, is altered")


def _add_page(snapshot: Snapshot, part: Part, totals: defaultdict[tuple[str | None, ...], int], where: str) -> int:
    page = snapshot.load(part, PAGE)
    for entry, asset, amount in unbalanced_entries(page).head(1).iter_rows():
        raise Difference(f"ledger entry {entry} of {where} is out of balance by {amount} {asset}")
    for *account, hundredths in page.select(*ACCOUNT, pl.col("amount").to_physical()).iter_rows():
        totals[part.name, *account] += hundredths
    return page.height


def _check_balances(snapshot: Snapshot, totals: dict[tuple[str | None, ...], int]) -> None:
    """The balances that are reported, against the postings added up one by one."""
    rows = books_now(snapshot.database, snapshot).published(BALANCES)
    reported = {
        tuple(row[:-1]): row[-1] for row in rows.select("book", *ACCOUNT, pl.col("balance").to_physical()).rows()
    }
    for account in {*reported, *totals}:
        if reported.get(account, 0) != totals.get(account, 0):
            raise Difference(f"the balance of {' '.join(filter(None, account))} is not the sum of its entries")


def _check_replay(database: Database, entry: Journal, parts: list[Part], records: Records, where: str) -> None:
    books = rerun(database, entry)
    assert books is not None
    stored, again = {part[1:4]: part for part in parts}, books.snapshot.draft.parts
    for key in sorted({*stored, *again}):
        if key not in stored or key not in again:
            raise Difference(
                f"replaying {where}: only the {'books have' if key in stored else 'replay has'} {' '.join(key)}"
            )
        if stored[key].digest != again[key].digest:
            _compare(
                books.snapshot.load(stored[key]), books.snapshot.load(again[key]), f"{where}: {_named(stored[key])}"
            )
    kept, made = {(type, key): value for type, key, value in records}, books.snapshot.draft.records
    for name in sorted({*kept, *made}):
        if kept.get(name) != made.get(name):
            raise Difference(f"replaying {where}: {' '.join(name)} is stored as {kept.get(name)}, not {made.get(name)}")


def _compare(stored: pl.DataFrame, again: pl.DataFrame, what: str) -> None:
    """Equal but for row order, a statistic's last bits, and columns that were declared since."""
    again = again.select(name for name in stored.columns if name in again.columns)
    exact = [name for name, dtype in stored.schema.items() if not dtype.is_float() and not dtype.is_nested()]
    if stored.schema == again.schema and exact:
        stored, again = stored.sort(exact), again.sort(exact)
        if (odd := stored.join(again, on=exact, how="anti", nulls_equal=True)).height:
            row = ", ".join(f"{name} {value}" for name, value in odd.row(0, named=True).items() if value is not None)
            raise Difference(f"replaying {what} does not give its row: {row}")
    try:
        assert_frame_equal(stored, again, rel_tol=1e-9, abs_tol=1e-12)
    except AssertionError as error:
        raise Difference(f"replaying {what} gives other rows: {str(error).splitlines()[0]}") from None
