"""That a keyed deposit does not repeat a bank's credit, and the breaks between the bank and the books."""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal

import polars as pl

from contracts.kinds.banking import BANK_ENTRIES, BANK_STATEMENTS
from contracts.kinds.trading import FUNDING
from contracts.reports.banking import BANK_BREAKS
from contracts.wording import plural
from workers.ingest.banking.movements import Movement, totals_of
from workers.ingest.banking.reconciliation import Row, breaks
from workers.ingest.banking.reversals import undone_amounts
from workers.ingest.banking.steps.owners import Owners
from workers.ingest.banking.steps.payouts import payouts
from workers.ingest.formats.camt_model import CREDIT, DEBIT
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.intake_context import IntakeContext, refuse
from workers.runtime.toolkit.registry import admit, prepare, summary, view

_DEPOSIT = ["participant", "asset", "amount", "reference", "date"]
_COMPARED = ["date", "currency", "participant", "reference", "amount"]
_ACCOUNTS = {
    "not_in_books": "The bank booked it, and the books have nothing with its reference, or its participant and amount.",
    "not_in_bank": "The books have it, and no entry has its reference, or its participant and amount.",
    "amount_differs": "The bank and the books have this reference with different amounts.",
    "unidentified": "Neither its accounts nor its parties are those of one participant.",
    "reversal": "The bank undid an earlier entry. A reversed credit no longer funds; a payment must be made again.",
    "out_of_balance": "The statement's opening balance and its entries do not add up to its closing balance.",
}


def identified(books: Context, first: date | None = None, last: date | None = None) -> pl.DataFrame:
    """The entries, each with the participant that owns its account or the other one, else the one that it names."""
    entries, owners = books.rows(BANK_ENTRIES, first=first, last=last), Owners(books, last)
    codes = [owners.of(Movement.stored(row)) for row in entries.iter_rows(named=True)]
    return entries.with_columns(participant=pl.Series(codes, dtype=pl.String))


def _funded_by_the_bank(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame | None:
    """The standing funding of those days whose reference is a bank entry's, with `date` and `entry_reference`."""
    first, last = rows.select(first=pl.min("at").dt.date(), last=pl.max("at").dt.date()).row(0)
    if (
        books.facts.options.correct
        or rows["reference"].is_null().all()
        or not books.has_rows(BANK_ENTRIES, first, last)
    ):
        return None
    entries = books.rows(BANK_ENTRIES, ["date", "reference", "entry_reference"], first=first, last=last)
    held = books.rows(FUNDING, first=first, last=last).with_columns(date=pl.col("at").dt.date())
    return held.join(entries.unique(["date", "reference"]), on=["date", "reference"], maintain_order="left")


@prepare(FUNDING, 10)
def fund_from_bank(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    """A row keyed in with a credit's reference is given that deposit's own terms, and so is the same row again."""
    held = _funded_by_the_bank(books, rows)
    if held is None:
        return rows
    terms = held.unique(_DEPOSIT, keep="first", maintain_order=True).select(*_DEPOSIT, "at", "source", "service")
    return rows.with_columns(date=pl.col("at").dt.date()).update(terms, on=_DEPOSIT).drop("date")


@admit(FUNDING, 10)
def refuse_what_the_bank_has_funded(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    """With the reference of a credit or of its batch, a row of another amount would fund it a second time."""
    held = _funded_by_the_bank(books, rows)
    if held is None:
        return rows
    key = ["participant", "asset", "date", "reference"]
    held = held.filter(pl.col("seq") < books.snapshot.draft.seq)
    taken = pl.concat([held.select(key), held.with_columns(reference="entry_reference").select(key)])
    again = rows.with_columns(date=pl.col("at").dt.date()).join(taken, on=key, how="semi")["line"]
    reason = "the bank's credit with this reference has already been taken, with another amount"
    return refuse(rows, pl.col("line").is_in(again.implode()), "reference", reason)


@view(BANK_BREAKS)
def bank_breaks(books: Context) -> list[Row]:
    if not books.has_rows(BANK_ENTRIES) and not books.has_rows(BANK_STATEMENTS):
        return []
    entries, statements = books.rows(BANK_ENTRIES), books.rows(BANK_STATEMENTS)
    deposits = books.rows(FUNDING, ["at", "reference"]).drop_nulls()
    funded = set(deposits.select(pl.col("at").dt.date(), "reference").iter_rows())
    bank = _to_reconcile([Movement.stored(row) for row in entries.iter_rows(named=True)], Owners(books), funded)
    # A statement gives all of a day, and a notification only credits or only debits.
    covered = set(entries.select(pl.coalesce(pl.col("at").dt.date(), "date"), "currency", "direction").iter_rows())
    covered |= {(*each, way) for each in statements.select("date", "currency").iter_rows() for way in (CREDIT, DEBIT)}
    found = [
        each
        for each in breaks(bank, _ours(books, sorted({day for day, _, _ in covered})))
        if each["problem"] != "not_in_bank" or (each["date"], each["currency"], each["direction"]) in covered
    ]
    expected = pl.col("opening") + pl.col("movement")
    odd = statements.filter(expected != pl.col("closing"))
    shown = {"problem": pl.lit("out_of_balance"), "reference": pl.col("statement_id"), "bank": pl.col("closing")}
    found += BANK_BREAKS.conform(odd.with_columns(**shown, books=expected)).to_dicts()
    if row := books.trace.focus(BANK_BREAKS):
        books.trace.say(_ACCOUNTS[row["problem"]])
        its_own = identified(books).filter(pl.col("reference").eq_missing(row["reference"]), date=row["date"])
        books.trace.inputs("The bank's entry", its_own)
    return found


def _to_reconcile(movements: list[Movement], owners: Owners, funded: set[tuple[date, str]]) -> list[Row]:
    """Credits less what was reversed, and each batch once: as its total or as its parts.

    A payment of ours that reached its payee stands for its debit, where the bank's files do not show that too.
    """
    undone = undone_amounts(movements)
    amounts = {each: each.amount - undone.get(each, 0) for each in movements}
    for part, total in totals_of(movements).items():
        if (total.at.date(), total.reference) in funded:
            amounts[total] -= part.amount - amounts[part]
            amounts[part] = Decimal(0)
        else:
            amounts[total] -= part.amount if part.direction == total.direction else -part.amount
    debited = {each.end_to_end_id for each in movements if each.direction == DEBIT}
    rows: list[Row] = []
    for each, amount in amounts.items():
        row = each.cells() | {"date": each.at.date(), "amount": amount, "participant": owners.of(each)}
        if each.is_credit and owners.is_our_payment(each):
            if not owners.is_members_account(each.account):
                row["reversal"] = True  # it has come back
            elif each.end_to_end_id is not None and each.end_to_end_id in debited:
                continue
            else:
                row["direction"] = DEBIT
        if amount:
            rows.append(row)
    return rows


def _ours(books: Context, days: list[date]) -> list[Row]:
    """The deposits of those days, and every payment that the bank may have booked on them."""
    if not days:
        return []
    funding = books.rows(FUNDING, first=days[0], last=days[-1]).with_columns(
        date=pl.col("at").dt.date(), currency="asset"
    )
    cash = funding.filter(pl.col("source") != "credit_line", pl.col("amount") > 0)
    paid = payouts(books, None).with_columns(date="value_date")
    return [
        *cash.select(*_COMPARED, direction=pl.lit(CREDIT)).to_dicts(),
        *paid.select(*_COMPARED, direction=pl.lit(DEBIT)).to_dicts(),
    ]


@summary(90)
def bank_summary(books: Context) -> Iterator[tuple[str, str]]:
    if books.has_rows(BANK_ENTRIES):
        count = books.published(BANK_BREAKS).height
        yield "Bank", f"{plural(count, 'break')}, in the bank_breaks report" if count else "reconciled"
