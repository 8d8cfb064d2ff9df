"""Checks that the books hold: the hash chain, the ledger, the auditor's laws and, on request, a replay."""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import polars as pl
import zstandard
from sqlalchemy import bindparam
from sqlalchemy import select as core_select
from sqlmodel import col, select

from contracts.accounts import direction_of_bound
from contracts.messages import FileFacts, IntakeFacts
from contracts.money import cents, from_cents
from contracts.reports.general import BALANCES
from workers.audit.business import findings
from workers.audit.replay import Difference as Difference
from workers.audit.replay import Records as Records
from workers.audit.replay import check_replay, is_of_todays_rule, named
from workers.audit.rerun import facts_of
from workers.audit.tables import check_tables
from workers.auditor import Breach, Progress
from workers.outbox.law import message_breaches
from workers.runtime.engine.clock import books_now
from workers.runtime.steps.audit import all_breaches
from workers.store.balances import describe
from workers.store.catalogue import PART_COLUMNS
from workers.store.database import Database
from workers.store.draft import Part
from workers.store.files import StoredFile
from workers.store.journal import entry_hash
from workers.store.ledger import ACCOUNT, PAGE, unbalanced_entries
from workers.store.snapshot import BLOB, RECORD, Snapshot
from workers.store.tables import File, Journal

_CONTENT = core_select(BLOB.c.data).where(BLOB.c.digest == bindparam("digest"))
_ROWS_SHOWN = 20
_NOT_SHOWN = ("entry", "day", "nature", "effective", "counts_from", "occurrence", "deadline", "is_queued")
_LAW_7 = "messages_read_as_they_were_stored"
Totals = defaultdict[tuple[str | None, ...], int]  # hundredths, by book and account


@dataclass
class Finding:
    text: str
    is_inherited: bool
    law: str | None = None  # the auditor's query; None for a bound, or a report that the ledger does not bear out
    rows: dict[str, list[dict[str, str]]] = field(default_factory=dict)  # the first few, by the name of their table


@dataclass
class Verified:
    entries: int = 0
    files: int = 0
    segments: int = 0
    postings: int = 0
    replayed: int = 0
    head: str = ""  # keep it elsewhere: it vouches for everything before it
    inherited: list[str] = field(default_factory=list)  # the texts of the breaches that an earlier release left
    earlier_rules: list[str] = field(default_factory=list)  # how today's code differs on entries of an earlier revision
    breaches: list[Finding] = field(default_factory=list)  # new and inherited
    is_mid_work: bool = False  # work was waiting or parked, so rows were not yet set against what came of them


class Breached(Difference):
    """The books are as they were written, and break a law."""

    def __init__(self, found: Verified) -> None:
        super().__init__("\n".join(each.text for each in found.breaches if not each.is_inherited))
        self.found = found


def verify(
    database: Database, replay: bool = False, progress: Callable[[int, int], None] = lambda *_: None
) -> Verified:
    found = examine(database, replay, progress)
    if not all(each.is_inherited for each in found.breaches):
        raise Breached(found)
    return found


def examine(
    database: Database, replay: bool = False, progress: Callable[[int, int], None] = lambda *_: None
) -> Verified:
    """Lists every breach, and raises a `Difference` only if the books are not as they were written."""
    database.forget()  # drop the cached catalogue and segments, which are what we are checking
    snapshot, found, checked = Snapshot(database), Verified(), set[str]()
    totals: Totals = defaultdict(int)
    work, last_inherited = Progress.of(snapshot), 0
    for entry, parts, records in _entries(snapshot):
        where, facts = f"journal entry {entry.seq} ({entry.job})", facts_of(entry)
        is_inherited = entry.seq <= database.inherited_through or (facts is not None and facts.revision == 0)
        last_inherited = entry.seq if is_inherited else last_inherited
        if entry.seq != found.entries + 1:
            raise Difference(f"journal entry {found.entries + 1} is missing")
        if entry_hash(found.head, entry, parts, records) != entry.hash:
            raise Difference(f"{where} does not match its hash: it, or the list of what it wrote, has been altered")
        for part in sorted(parts):
            if part.digest not in checked:
                _check_content(database, part, where)
                checked.add(part.digest)
            if part.shelf == "ledger":
                found.postings += part.rows
                found.breaches += [Finding(text, is_inherited) for text in _add_page(snapshot, part, totals, where)]
        if isinstance(facts, IntakeFacts):
            for file in facts.files:
                _check_file(database, file, where)
            found.files += len(facts.files)
        if replay and facts:
            _replay(database, entry, parts, records, found)
        found.entries, found.segments, found.head = entry.seq, found.segments + len(parts), entry.hash
        progress(entry.seq, snapshot.seq)
    _check_balances(snapshot, totals)
    check_tables(database)
    new, old = all_breaches(snapshot, progress=work)
    found.breaches += [*(_finding(each, False) for each in new), *(_finding(each, True) for each in old)]
    found.breaches += _check_reports(snapshot, last_inherited)
    found.breaches += [Finding(text, False, _LAW_7) for text in message_breaches(books_now(database, snapshot.fork()))]
    found.inherited = [each.text for each in found.breaches if each.is_inherited]
    found.is_mid_work = work.is_mid_work and work.start is not None
    return found


def _replay(database: Database, entry: Journal, parts: list[Part], records: Records, found: Verified) -> None:
    """An entry is held to today's code only if it was made under today's revision of its step."""
    facts, where = facts_of(entry), f"journal entry {entry.seq} ({entry.job})"
    try:
        check_replay(database, entry, parts, records, where)
    except Exception as difference:
        if facts is None or (is_of_todays_rule(facts) and entry.seq > database.inherited_through):
            raise
        is_named = isinstance(difference, Difference)
        found.earlier_rules.append(str(difference) if is_named else f"replaying {where} is refused: {difference}")
    found.replayed += 1


def _finding(breach: Breach, is_inherited: bool) -> Finding:
    return Finding(breach.text, is_inherited, breach.law, {name: _shown(rows) for name, rows in breach.rows.items()})


def _shown(rows: pl.DataFrame) -> list[dict[str, str]]:
    """As text, without the columns that say nothing."""
    rows = rows.head(_ROWS_SHOWN).drop(_NOT_SHOWN, strict=False)
    filled = [column.name for column in rows if column.null_count() < rows.height]
    rows = rows.select(filled).with_columns(pl.col(pl.Datetime).dt.to_string("%FT%T"))
    return rows.cast(pl.String).fill_null("").to_dicts()


def _check_reports(snapshot: Snapshot, last_inherited: int) -> list[Finding]:
    database = snapshot.database
    now = findings(books_now(database, snapshot))
    inherited = findings(books_now(database, Snapshot(database, last_inherited))) if now and last_inherited else []
    return [Finding(text, text in inherited) for text in now]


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
    intakes = (facts for facts in map(facts_of, entries) if isinstance(facts, IntakeFacts))
    if lost := sorted(set(filter(None, taken)) - {file.file_id for facts in intakes for file in facts.files}):
        raise Difference(f"file {lost[0]} was taken in, but its journal entry is missing")
    return ((entry, parts[entry.seq], records[entry.seq]) for entry in entries if entry.seq <= snapshot.seq)


def _check_content(database: Database, part: Part, where: str) -> None:
    with database.engine.connect() as connection:
        data = connection.execute(_CONTENT, {"digest": part.digest}).scalar()
    if not isinstance(data, bytes) or hashlib.sha256(data).hexdigest() != part.digest:
        raise Difference(f"{named(part)}, written by {where}, is {'missing' if data is None else 'altered'}")


def _check_file(database: Database, facts: FileFacts, where: str) -> None:
    try:
        digest = hashlib.file_digest(StoredFile(database, facts.digest), "sha256").hexdigest()
    except (zstandard.ZstdError, TypeError):
        digest = ""
    if digest != facts.digest:
        raise Difference(f"the stored copy of {facts.name}, taken in by {where}, is altered")


def _add_page(snapshot: Snapshot, part: Part, totals: Totals, where: str) -> list[str]:
    """Add its postings to the totals, entry by entry. Returns each bound that an entry breaks."""
    page, book, broken = snapshot.load(part, PAGE), part.name, []
    for entry, asset, amount in unbalanced_entries(page).head(1).iter_rows():
        raise Difference(f"ledger entry {entry} of {where} is out of balance by {amount} {asset}")
    moves = page.group_by("entry", *ACCOUNT).agg(cents("amount").sum()).sort("entry", *ACCOUNT)
    for entry, *account, hundredths, direction in moves.with_columns(
        direction_of_bound(book).alias("direction")
    ).rows():
        totals[book, *account] += hundredths
        balance = totals[book, *account]
        if hundredths * direction < 0 and balance * direction < 0:
            left = describe(dict(zip(ACCOUNT, account, strict=True)) | {"balance": from_cents(balance)})
            broken.append(f"ledger entry {entry} of {where} breaks a bound: it leaves {left}")
    return broken


def _check_balances(snapshot: Snapshot, totals: Totals) -> None:
    """The balances that are reported, against the postings added up one by one."""
    rows = books_now(snapshot.database, snapshot).published(BALANCES)
    reported = {tuple(account): balance for *account, balance in rows.select("book", *ACCOUNT, cents("balance")).rows()}
    for account in {*reported, *totals}:
        if reported.get(account, 0) != totals.get(account, 0):
            raise Difference(f"the balance of {' '.join(filter(None, account))} is not the sum of its entries")
