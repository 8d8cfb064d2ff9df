"""Whose money a bank entry is, that it funds only once, and the breaks between the bank and the books."""

from collections.abc import Iterator
from datetime import date

import polars as pl

from contracts.kinds.banking import BANK_ENTRIES, BANK_STATEMENTS, OF_ACCOUNT
from contracts.kinds.trading import FUNDING
from contracts.reports.banking import BANK_BREAKS
from contracts.wording import plural
from workers.ingest.banking.reconciliation import Row, breaks
from workers.ingest.banking.steps.payouts import payouts
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.intake_context import IntakeContext, refuse
from workers.runtime.toolkit.registry import prepare, summary, view

_ENTRY = ["account", "date", "reference"]
_DEPOSIT = ["participant", "asset", "amount", "reference", "date"]
_COMPARED = ["date", "currency", "participant", "reference", "amount"]
_ACCOUNTS = {
    "not_in_books": "The bank booked it, and the books have nothing with its reference, or its participant and amount.",
    "not_in_bank": "The books have it, and no entry has its reference, or its participant and amount.",
    "amount_differs": "The bank and the books have this reference with different amounts.",
    "unidentified": "Neither its accounts nor its parties are those of one participant.",
    "reversal": "The bank undid an earlier entry. Correct the funding row, or make the payment again.",
    "out_of_balance": "The statement's opening balance and its entries do not add up to its closing balance.",
}


def identified(books: Context, first: date | None = None, last: date | None = None) -> pl.DataFrame:
    """The entries, each with the participant that owns its account or the other one, else the one that it names."""
    members = books.participants(last)
    owners = members.drop_nulls("bank_account").with_columns(_bare("bank_account")).unique("bank_account", keep="none")
    by_account = (
        _bare(name).replace_strict(owners["bank_account"], owners["participant"], default=None, return_dtype=pl.String)
        for name in ("account", "other_account")
    )
    named = pl.col("participant")
    named = pl.when(named.is_in(members["participant"].implode())).then(named) if members.height else named
    entries = books.rows(BANK_ENTRIES, first=first, last=last)
    return entries.with_columns(participant=pl.coalesce(*by_account, named))


def _bare(account: str) -> pl.Expr:
    return pl.col(account).str.replace_all(r"[\s-]", "").str.to_uppercase()


@prepare(FUNDING, 10)
def fund_from_bank(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    """A credit funds once, though a notification, a statement and a keyed row all give its reference."""
    if rows["reference"].null_count() == rows.height:
        return rows
    first, last = rows.select(first=pl.min("at").dt.date(), last=pl.max("at").dt.date()).row(0)
    from_bank = pl.col("participant").str.starts_with(OF_ACCOUNT)
    if not books.has_rows(BANK_ENTRIES, first, last) and not rows.select(from_bank.any()).item():
        return rows
    entries, columns = identified(books, first, last), rows.columns
    account = pl.when(from_bank).then(pl.col("participant").str.strip_prefix(OF_ACCOUNT))
    rows = rows.with_columns(account=account, date=pl.col("at").dt.date()).join(
        entries.select(*_ENTRY, owner="participant", booked="amount"), on=_ENTRY, how="left", maintain_order="left"
    )
    stands = pl.col("amount").eq_missing(pl.col("booked"))
    rows = refuse(rows, from_bank & ~stands, "amount", "its bank entry was rejected, so it funds nothing")
    reason = "no participant is known by its accounts or its payer; list a bank_account and send the file again"
    rows = refuse(rows, from_bank & pl.col("owner").is_null(), "participant", reason)
    rows = rows.with_columns(participant=pl.coalesce("owner", "participant"))
    held = books.rows(FUNDING, first=first, last=last).with_columns(date=pl.col("at").dt.date())
    held = held.join(entries, on=["date", "reference"], how="semi").unique(_DEPOSIT, keep="first", maintain_order=True)
    # Given the stored row's own terms, it is the same row again.
    terms = held.clear() if books.facts.options.correct else held
    return rows.update(terms.select(*_DEPOSIT, "at", "source", "service"), on=_DEPOSIT).select(columns)


@view(BANK_BREAKS)
def bank_breaks(books: Context) -> list[Row]:
    if not books.has_rows(BANK_ENTRIES) and not books.has_rows(BANK_STATEMENTS):
        return []
    entries, statements = identified(books), books.rows(BANK_STATEMENTS)
    found: list[Row] = []
    for day in sorted({*entries["date"], *statements["date"]}):
        listed = entries.filter(date=day).to_dicts()
        # A statement gives all of a day, and a notification only credits or only debits.
        covered = {(entry["currency"], entry["direction"]) for entry in listed}
        covered |= {(each, way) for each in statements.filter(date=day)["currency"] for way in ("credit", "debit")}
        ours = [row for row in _ours(books, day).to_dicts() if (row["currency"], row["direction"]) in covered]
        found += breaks(listed, ours)
    expected = pl.col("opening") + pl.col("movement")
    odd = statements.filter(expected != pl.col("closing"))
    shown = {"problem": pl.lit("out_of_balance"), "reference": pl.col("statement_id"), "bank": pl.col("closing")}
    found += BANK_BREAKS.conform(odd.with_columns(**shown, books=expected)).to_dicts()
    if row := books.trace.focus(BANK_BREAKS):
        books.trace.say(_ACCOUNTS[row["problem"]])
        books.trace.inputs(
            "The bank's entry", entries.filter(pl.col("reference").eq_missing(row["reference"]), date=row["date"])
        )
    return found


def _ours(books: Context, day: date) -> pl.DataFrame:
    cash = books.rows(FUNDING, first=day, last=day).filter(pl.col("source") != "credit_line", pl.col("amount") > 0)
    deposits = cash.with_columns(date=day, currency="asset").select(*_COMPARED, direction=pl.lit("credit"))
    paid = payouts(books, day).with_columns(date=day).select(*_COMPARED, direction=pl.lit("debit"))
    return pl.concat([deposits, paid], how="vertical_relaxed")


@summary(90)
def bank_summary(books: Context) -> Iterator[tuple[str, str]]:
    if books.has_rows(BANK_ENTRIES):
        count = books.published(BANK_BREAKS).height
        yield "Bank", f"{plural(count, 'break')}, in the bank_breaks report" if count else "reconciled"
