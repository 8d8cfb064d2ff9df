"""Takes a bank's messages against the books: each movement once, and its funding only from a statement that adds up."""

from collections import defaultdict
from dataclasses import dataclass, field
from datetime import date

from pydantic import BaseModel

from contracts.configuration import Feed
from contracts.kinds.banking import BANK_ENTRIES, BANK_STATEMENTS
from contracts.kinds.trading import FUNDING
from contracts.money import show_amount
from workers.ingest.banking.movements import Movement, bare
from workers.ingest.banking.proof import Proof, StatementPage, StatementPages, prove
from workers.ingest.banking.recognition import STATEMENT_LAG, KnownMovements, Message, Reported, recognise
from workers.ingest.banking.reversals import REVERSAL_REACH, pair_reversals
from workers.ingest.banking.steps.deposits import Deposits
from workers.ingest.banking.steps.owners import Owners
from workers.ingest.formats.camt import KindRows
from workers.ingest.formats.camt_model import DEBIT, STATEMENT, BankFile, Statement
from workers.ingest.formats.table import Table
from workers.ingest.intake.tables import in_standard_style, resolves
from workers.runtime.toolkit.intake_context import IntakeContext

_SERVICE = "banking"
_MOST_NOTES = 20


class BankSightings(BaseModel):
    """Which messages have told of each movement. It is saved under the account and the date."""

    seen_in: dict[str, list[str]] = {}  # by reference
    totals: list[str] = []  # the references of batches that were not itemised


@dataclass
class _Sighting:
    line: int
    movement: Movement
    fault: str | None = None
    may_fund: bool = True
    names_nobody: bool = False  # a statement's entry that leaves its payer to a notification


@dataclass
class _File:
    """One message file, and the rows that it gives."""

    table: Table
    feed: Feed
    statements: list[Statement]
    reported: list[list[Reported]] = field(default_factory=list)  # for each statement
    sightings: list[_Sighting] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.entries, self.entry_corrections = KindRows(BANK_ENTRIES), KindRows(BANK_ENTRIES)
        self.funding, self.funding_corrections = KindRows(FUNDING), KindRows(FUNDING)
        self.balances = KindRows(BANK_STATEMENTS)

    def tables(self) -> list[Table]:
        tables = []
        corrections = (self.entry_corrections, self.funding_corrections)
        for rows in (self.entries, self.entry_corrections, self.funding, self.funding_corrections, self.balances):
            if len(rows) or (rows is self.entries and not len(self.entry_corrections)):
                table = rows.table(self.table.format)
                table.member, table.feed, table.corrects = self.table.member, self.feed, rows in corrections
                tables.append(table)
        tables[0].notes += self.notes[:_MOST_NOTES]
        return tables


@resolves(BankFile)
def read_against_the_books(books: IntakeContext, tables: list[Table]) -> list[Table]:
    sources = {table.source: table for table in tables if isinstance(table.source, BankFile)}
    files = [
        _File(table, in_standard_style(table.feed or books.feed_for(books.facts.name)), source.statements)
        for source, table in sources.items()
    ]
    for file in files:
        file.reported = [_reported(books, file, statement) for statement in file.statements]
    first, last = _days_to_consult(books, files)
    known = _recall(books, first, last)
    for file in files:
        for statement, reported in zip(file.statements, file.reported, strict=True):
            _take_statement(books, file, statement, reported, known)
    owners = Owners(books, last)
    _pair_and_mark(books, files, known, owners)
    deposits = Deposits(books, known, owners, first, last)
    for file in files:
        _add_entries(file)
        if file.feed.kind != BANK_ENTRIES.name:
            _add_funding(books, file, deposits, owners)
    _remember(books, known, [sighting.movement for file in files for sighting in file.sightings])
    return [table for file in files for table in file.tables()]


def _reported(books: IntakeContext, file: _File, statement: Statement) -> list[Reported]:
    file.notes += statement.notes
    for line, reason in statement.unreadable:
        file.entries.reject(line, reason)
    found = []
    for entry in statement.entries:
        try:
            whole, *parts = (
                Movement.reported(statement.account, entry, transfer, books.config.timezone)
                for transfer in (entry.whole, *entry.parts)
            )
        except ValueError as reason:
            file.entries.reject(entry.line, str(reason))
            continue
        if statement.account is None:
            file.entries.reject(entry.line, "its statement names no account")
            continue
        whole.is_total = entry.is_batch and not entry.has_details
        for movement in (whole, *parts):
            movement.participant = movement.participant or file.feed.constants.get("participant")
        found.append(Reported(entry.line, whole, parts, entry.has_details))
    return found


def _pages_key(statement: Statement) -> str:
    return f"{bare(statement.account)} {statement.id}"


def _days_to_consult(books: IntakeContext, files: list[_File]) -> tuple[date, date]:
    """Those of the files' entries and of their statements' other pages, and as far as a reversal reaches."""
    wholes = [entry.whole for file in files for entries in file.reported for entry in entries]
    days = [day for movement in wholes for day in (movement.date, movement.booked_on)]
    for statement in (statement for file in files for statement in file.statements if statement.page is not None):
        pages = books.recall(StatementPages, _pages_key(statement)) or StatementPages()
        days += [day for page in pages.pages.values() for day, _ in page.credits]
    days = days or [books.today]
    reach = REVERSAL_REACH if any(movement.reversal for movement in wholes) else STATEMENT_LAG
    return min(days) - reach, max(days) + STATEMENT_LAG


def _sightings_key(movement: Movement) -> str:
    return f"{bare(movement.account)} {movement.date}"


def _recall(books: IntakeContext, first: date, last: date) -> KnownMovements:
    movements = [Movement.stored(row) for row in books.rows(BANK_ENTRIES, first=first, last=last).to_dicts()]
    records = {key: books.recall(BankSightings, key) or BankSightings() for key in set(map(_sightings_key, movements))}
    for movement in movements:
        record = records[_sightings_key(movement)]
        movement.seen_in = list(record.seen_in.get(movement.reference, ()))
        movement.is_total = movement.reference in record.totals
    return KnownMovements(movements)


def _remember(books: IntakeContext, known: KnownMovements, seen: list[Movement]) -> None:
    days = set(map(_sightings_key, seen))
    records: defaultdict[str, BankSightings] = defaultdict(BankSightings)
    for movement in known.all:
        key = _sightings_key(movement)
        if key in days:
            records[key].seen_in[movement.reference] = movement.seen_in
            if movement.is_total:
                records[key].totals.append(movement.reference)
    for key, record in sorted(records.items()):
        books.save(key, record)


def _take_statement(
    books: IntakeContext, file: _File, statement: Statement, reported: list[Reported], known: KnownMovements
) -> None:
    found = recognise(known, Message.of(statement), reported)
    for line, held, new in found.conflicts:
        if books.facts.options.correct:
            held.amend(amount=new.amount)
            found.movements.append((line, held))
        else:  # intake rejects it, and names the line that stands
            file.entries.add(line, new.cells() | {"account": held.account, "version": held.version})
    if found.by_likeness:
        file.notes.append(f"entries taken for ones already held, by their amount, day and payer: {found.by_likeness:,}")
    proof = _proof(books, statement, [movement for _, movement in found.movements if movement.is_credit])
    fault = None
    if proof.fault:
        fault = f"statement {statement.id} funds nothing, because {proof.fault}"
        text = f"Statement {statement.id} of account {statement.account} funds nothing, because {proof.fault}."
        books.attention("statement_out_of_balance", text, _SERVICE)
    if proof.waits:
        file.notes.append(
            f"page {statement.page} of {statement.id} funds nothing until all its pages have come and add up"
        )
    if statement.balance_error:
        file.balances.reject(statement.line, statement.balance_error)
    elif proof.balances:
        file.balances.add(statement.line, proof.balances)
    bare_lines = {entry.line for entry in reported if not entry.has_details and statement.type == STATEMENT}
    for line, movement in found.movements:
        file.sightings.append(_Sighting(line, movement, fault, not proof.waits, line in bare_lines))
    here = {movement for _, movement in found.movements}
    for day, reference in proof.released:
        for movement in known.by_reference[bare(statement.account), reference]:
            if (movement.date, movement.reference) == (day, reference) and movement not in here:
                file.sightings.append(_Sighting(statement.line, movement))


def _proof(books: IntakeContext, statement: Statement, credits: list[Movement]) -> Proof:
    if statement.page is None or statement.type != STATEMENT:
        return prove(statement, StatementPages())
    pages = books.recall(StatementPages, _pages_key(statement)) or StatementPages()
    page = StatementPage(
        opening=statement.opening,
        closing=statement.closing,
        movement=statement.movement,
        is_last=statement.is_last_page,
        credits=sorted((credit.date, credit.reference) for credit in credits),
    )
    pages.add(statement.page, page)
    books.save(_pages_key(statement), pages)
    return prove(statement, pages)


def _pair_and_mark(books: IntakeContext, files: list[_File], known: KnownMovements, owners: Owners) -> None:
    """Find the credit of each reversal, and our own payments among the credits; and tell the operators."""
    where = {each.movement: (file, each.line) for file in files for each in file.sightings}
    for reversal, credit in pair_reversals(known.all):
        file, line = where.get(reversal) or where.get(credit) or (files[0], 1)
        file.notes.append(f"credit {credit.reference} is reversed by {reversal.reference}")
        file.sightings += [_Sighting(line, each) for each in (reversal, credit) if each not in where]
        amount = show_amount(reversal.amount, str(reversal.currency))
        text = f"The bank reversed {amount} of credit {credit.reference} of {credit.date}, which no longer counts."
        books.attention("credit_reversed", text, _SERVICE)
    new = [movement for movement in where if not movement.is_stored]
    for movement in new:
        amount = show_amount(movement.amount, str(movement.currency))
        if movement.reversal and movement.direction == DEBIT and not movement.undoes:
            text = (
                f"The bank reversed {amount} as {movement.reference}, and its credit is not known. Correct its funding."
            )
            books.attention("credit_reversed", text, _SERVICE)
        elif movement.reversal and movement.direction != DEBIT:
            text = f"The bank returned a payment of {amount} as {movement.reference}. It is no deposit; pay it again."
            books.attention("payment_returned", text, _SERVICE)
    for credit in owners.mark_our_payments([movement for movement in new if movement.is_credit], known.all):
        text = (
            f"Credit {credit.reference} of {credit.date} equals our payment {credit.end_to_end_id}, and was taken for "
            "it. If it is a deposit, key it in as funding."
        )
        books.attention("payment_assumed", text, _SERVICE)


def _add_entries(file: _File) -> None:
    for sighting in file.sightings:
        movement = sighting.movement
        rows = file.entry_corrections if movement.is_stored and movement.is_changed else file.entries
        rows.add(sighting.line, movement.cells())


def _add_funding(books: IntakeContext, file: _File, deposits: Deposits, owners: Owners) -> None:
    ours_before, unnamed = deposits.our_payments, 0
    for sighting in file.sightings:
        credit = sighting.movement
        if not credit.is_credit or not sighting.may_fund:
            continue
        is_unfunded = deposits.standing(credit) is None
        rest = deposits.not_itemised(credit)
        if is_unfunded and rest is not None:
            if rest:
                amount = show_amount(rest, str(credit.currency))
                file.notes.append(f"{amount} of the batch {credit.reference} funds nobody until it is itemised")
            continue
        if is_unfunded and sighting.names_nobody and owners.of(credit) is None and not sighting.fault:
            unnamed += 1
            continue
        deposits.add(sighting.line, credit, sighting.fault, file.funding, file.funding_corrections)
    if count := deposits.our_payments - ours_before:
        file.notes.append(f"credits that are our own payments, and so no deposits: {count:,}")
    if unnamed:
        file.notes.append(f"credits that name no payer, and fund nobody until a notification does: {unnamed:,}")
