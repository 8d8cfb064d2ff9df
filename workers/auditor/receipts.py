"""Law 1. Every receipt is applied, held or returned, once."""

from collections.abc import Iterator
from datetime import date, timedelta

import polars as pl

from contracts import accounts
from contracts.accounts import DAY_BOOKS, FUND, GUARANTEE, Nature
from contracts.causes import LATE_FUNDING, RECEIPT, UNUSED_FUNDING, Ground
from contracts.kinds import Kind
from contracts.kinds.fund import FUND_EVENTS
from contracts.kinds.guarantee import GUARANTEE_PAYMENTS
from contracts.kinds.trading import FUNDING
from contracts.money import show_amount
from workers.auditor import inherited
from workers.auditor.books import COUNTS_FROM, DAY, IS_STATED, Books, dues, is_cash, ledger
from workers.auditor.laws import Breach, by_participant, differences, law, negated, sums

RECEIPTS = (FUNDING, FUND_EVENTS, GUARANTEE_PAYMENTS)
_DAY_LEDGERS = tuple(map(ledger, DAY_BOOKS))
_DEPOSITOR = ["book", "day", "participant", "asset"]
_IS_A_LINE = pl.col("source").eq_missing("credit_line")
_POSTED_WITHIN = timedelta(hours=1)
_PASSING = (accounts.FUNDS, accounts.CREDIT_LINE, accounts.PROCEEDS, accounts.KEPT, accounts.REALISED)
_OWN = (accounts.OUTSIDE, accounts.FUNDS, accounts.PROCEEDS, accounts.TRUST, accounts.RETURNING)
_PAID_TO_THE_FUND = ("opening", "payment", "direct_contribution", "fine", "penalty", "repayment", "sale")


@law(1, FUNDING, *_DAY_LEDGERS)
def deposits_are_booked_once(books: Books) -> Iterator[Breach]:
    """A day's cash deposits are credited to their payer, or owed back to it if they came after the close."""
    first, progress = books.first_day(FUNDING, *_DAY_LEDGERS), books.progress
    rows = _cash_funding(books, first)
    is_new = pl.col("seq") > books.snapshot.database.inherited_through  # format version 1 posted them at the close
    has_had_its_hour = is_new & (progress.before > COUNTS_FROM + _POSTED_WITHIN)
    has_closed = (pl.col("day") < progress.today) & (progress.before > COUNTS_FROM)
    overdue = rows.filter(~_IS_A_LINE, has_had_its_hour | has_closed)
    credited = _funds(books, first).filter(accounts.Nature.DEPOSIT.is_posted())
    owed_back = _of_funding(books, LATE_FUNDING, first)
    for row in sums(
        _DEPOSITOR,
        pl.col("booked").is_between("overdue", "sent"),
        sent=rows,
        overdue=overdue,
        booked=[credited, owed_back],
    ):
        payer, day, asset = row["participant"], row["day"], row["asset"]
        sent, booked = show_amount(row["sent"], asset), show_amount(row["booked"], asset)
        yield Breach(
            row["subject"],
            f"{payer} deposited {sent} on {day}, and the books credit it with {booked}.",
            row["sent"] - row["booked"],
            {"funding": rows, "ledger": credited, "dues": owed_back},
            {"book": row["book"], "day": day, "participant": payer, "currency": asset},
        )


@law(1, *_DAY_LEDGERS)
def unused_funding_is_what_was_left(books: Books) -> Iterator[Breach]:
    """What is due back at the close is what was deposited and not spent. An undrawn credit line is no cash."""
    first, has_closed = books.first_day(*_DAY_LEDGERS), pl.col("day") < books.progress.today
    unused = _of_funding(books, UNUSED_FUNDING, first).filter(has_closed)
    left = _funds(books, first).filter(has_closed, ~Nature.RETURNED.is_posted())
    lines = _cash_funding(books, first).filter(has_closed, _IS_A_LINE)  # format versions 1 and 2 kept them as funds
    holds = (pl.col("left") - pl.col("due")).is_between(0, "lines")
    for row in sums(_DEPOSITOR, holds, left=left, due=unused, lines=lines):
        book, day, payer, asset = row["subject"].values()
        rest, due = show_amount(row["left"], asset), show_amount(row["due"], asset)
        yield Breach(
            row["subject"],
            f"{payer} had {rest} left on {day}, and is due {due} back.",
            row["left"] - row["due"],
            {"funding": lines, "ledger": left, "dues": unused},
            {"cause": UNUSED_FUNDING.of(book, day, payer), "currency": asset},
        )


def _cash_funding(books: Books, first: date | None) -> pl.DataFrame:
    rows = books.rows(FUNDING, first).filter(pl.col("at") >= first).filter(is_cash())
    return rows.with_columns(book=pl.col("service").fill_null(accounts.SECURITIES), day=DAY)


def _funds(books: Books, first: date | None) -> pl.DataFrame:
    return books.postings(first, *DAY_BOOKS).filter(is_cash(), account=accounts.FUNDS)


def _of_funding(books: Books, ground: Ground, first: date | None) -> pl.DataFrame:
    """What is due to each depositor on that ground, under the `day` of the deposit."""
    stated = books.movements(first, *DAY_BOOKS).filter(ground.is_of(), IS_STATED, is_cash())
    if stated.is_empty():
        return stated
    day = pl.col("cause").str.splitn("/", 4).struct[2].str.to_date("%F")
    return by_participant(stated.with_columns(day=day).filter(pl.col("day") >= first))


@law(1, *_DAY_LEDGERS)
def nothing_stays_overnight(books: Books) -> Iterator[Breach]:
    """When a day has closed, its funding has been spent or returned, and its proceeds have been paid out."""
    is_passing, today = pl.col("account").is_in(_PASSING), books.progress.today
    used = [book for book in DAY_BOOKS if books.new_parts(ledger(book))]
    used = [book for book in used if books.holds_any(book, is_passing)]
    if not used:
        return
    held = pl.concat(books.balances(book) for book in used).filter(is_passing)
    todays = books.postings(today, *used).filter(is_passing)
    for row in sums(["book", "account", "participant", "asset"], pl.col("left") <= 0, left=[held, negated(todays)]):
        left, owner = show_amount(row["left"], row["asset"]), row["participant"]
        text = f"{left} of {owner} was neither used nor paid out by the close of its day."
        yield Breach(row["subject"], text, row["left"], {"balances": held})


@law(1, FUND_EVENTS, ledger(FUND), dues(FUND))
def payments_to_the_fund_are_booked_once(books: Books) -> Iterator[Breach]:
    """What a participant pays to the settlement fund is in its books, even if a rule declines it (Cap. IX, art. 11)."""
    is_paid_in = pl.col("event").is_in(_PAID_TO_THE_FUND)
    yield from _booked_once(books, FUND_EVENTS, "event_id", FUND, is_paid_in)


@law(1, GUARANTEE_PAYMENTS, ledger(GUARANTEE), dues(GUARANTEE))
def payments_to_fogabona_are_booked_once(books: Books) -> Iterator[Breach]:
    """The same for FOGABONA (Cap. 2, Sec. 6)."""
    yield from _booked_once(books, GUARANTEE_PAYMENTS, "payment_id", GUARANTEE, pl.lit(True))


def _booked_once(books: Books, kind: Kind, id: str, book: str, is_paid_in: pl.Expr) -> Iterator[Breach]:
    first = books.first_day(kind, ledger(book), dues(book))
    rows = books.rows(kind, first).filter(is_paid_in, pl.col("amount") > 0, books.progress.before > COUNTS_FROM)
    rows = rows.filter(first <= DAY).with_columns(reference=id, asset=_currency(books, kind))
    if rows.is_empty():
        return
    stated = books.movements(first, book).filter(RECEIPT.is_of(), IS_STATED)
    stated = by_participant(stated.with_columns(reference=pl.col("cause").str.splitn("/", 3).struct[2]))
    posted = inherited.receipts(books.postings(first, book), rows).join(stated, on="reference", how="anti")
    booked = [each.join(rows, on="reference", how="semi") for each in (stated, posted)]
    for row in differences(["reference"], paid=rows, booked=booked):
        payer, asset = rows.filter(reference=row["reference"]).select("participant", "asset").row(0)
        paid, kept, name = show_amount(row["paid"], asset), show_amount(row["booked"], asset), row["reference"]
        text = f"{payer} paid in {paid} as {name}, and the books account for {kept}."
        yield Breach(row["subject"], text, row["gap"], {kind.name: rows, "ledger": posted, "dues": stated})


def _currency(books: Books, kind: Kind) -> pl.Expr:
    home = pl.lit(books.config.currency)
    return pl.coalesce("currency", home) if "currency" in kind.schema else home


@law(1, *_DAY_LEDGERS, waits=False)
def own_money_stays_its_owners(books: Books) -> Iterator[Breach]:
    """What is deposited, pledged, returned or paid out does not pass to another participant on the way."""
    entry = ["book", "seq", "entry"]
    is_own = pl.col("account").is_in(_OWN) & pl.col("participant").is_not_null()
    is_in_or_out = pl.col("account").is_in([accounts.OUTSIDE, accounts.TRUST])
    posted = books.new_postings.filter((is_own.all() & is_in_or_out.any()).over(entry))
    for row in sums([*entry, "participant", "asset"], pl.col("gained") <= 0, gained=posted):
        party, amount = row["participant"], show_amount(row["gained"], row["asset"])
        yield Breach(
            {name: row[name] for name in (*entry, "asset")},
            f"{party} was credited with {amount} that was another participant's.",
            row["gained"],
            {"ledger": posted},
            {"seq": row["seq"], "participant": party, "currency": row["asset"]},
        )
