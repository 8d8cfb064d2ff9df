"""Law 5. What moved and what is open equal each trade's terms as they now stand, or nothing if it ended unsettled.

A cycle moves nets, so the trades of one day are added up by participant and asset.
"""

from collections.abc import Iterator
from datetime import date

import polars as pl

from contracts.accounts import FX, POSITIONS, REGISTER, SECURITIES, THROUGH_REGISTER, Nature
from contracts.kinds.fx import FX_TRADES
from contracts.kinds.trading import TRADE_KEY, TRADES
from contracts.money import show_amount
from contracts.reports.fx import FX_CYCLES, FX_WITHDRAWALS
from contracts.reports.securities import CYCLES, FIRST_SETTLED, WITHDRAWALS
from workers.auditor.books import Books, ledger
from workers.auditor.laws import IS_DELIVERY, Breach, differences, law
from workers.auditor.terms import CURRENCIES, NET, SECURITIES_MARKET, Market, Terms

_IS_EXCHANGE = Nature.EXCHANGED_NET.is_posted() | Nature.EXCHANGED_GROSS.is_posted()


@law(5, TRADES, CYCLES, ledger(SECURITIES), ledger(REGISTER))
def securities_trades_move_their_terms(books: Books) -> Iterator[Breach]:
    """Each side of a settled trade gave and got what the trade now says, or is owed the rest (Cap. VII, art. 7)."""
    first = _first_day(books, SECURITIES_MARKET, books.first_day(CYCLES, ledger(SECURITIES), ledger(REGISTER)))
    if first is None:
        return
    cycles = books.report(CYCLES, first)["settlement_date", "status"].rows()
    half_done, waits = [day for day, status in cycles if status == FIRST_SETTLED], None
    if half_done:
        is_put_off = _is_among(books.report(WITHDRAWALS, min(half_done)))
        waits = pl.col("day").is_in(half_done) & (pl.col("process").eq_missing(2) | is_put_off)
    moved = books.postings(first, SECURITIES).filter(IS_DELIVERY, pl.col("account") != THROUGH_REGISTER)
    registered = books.postings(first, REGISTER).filter(
        Nature.REGISTERED_TRADE.is_posted(), pl.col("account").is_in(POSITIONS)
    )
    if registered.height:  # where the register has a security, it alone says what moved
        moved = pl.concat([moved.join(registered, on=["day", "asset"], how="anti"), registered])
    has_run = {day for day, status in cycles if status != "pending"}
    yield from _compared(Terms(books, SECURITIES_MARKET, first, has_run, waits), moved)


@law(5, FX_TRADES, FX_CYCLES, ledger(FX))
def currency_trades_move_their_terms(books: Books) -> Iterator[Breach]:
    """The same for currencies, payment against payment (Cap. VII, art. 24)."""
    first, today = _first_day(books, CURRENCIES, books.first_day(FX_CYCLES, ledger(FX))), books.progress.today
    if first is None:
        return
    cycles, waits = books.report(FX_CYCLES, first)["settlement_date", "cycle"].rows(), None
    if last := max((cycle for day, cycle in cycles if day == today), default=0):
        is_rolled = _is_among(books.report(FX_WITHDRAWALS, today).filter(settlement_date=today, cycle=last))
        waits = (pl.col("day") == today) & ((pl.col("feed") > last) | is_rolled)
    moved = books.postings(first, FX).filter(_IS_EXCHANGE)
    yield from _compared(Terms(books, CURRENCIES, first, {day for day, _ in cycles}, waits), moved)


def _is_among(trades: pl.DataFrame) -> pl.Expr:
    return pl.struct(TRADE_KEY).is_in(trades.select(pl.struct(TRADE_KEY)).to_series().implode())


def _first_day(books: Books, market: Market, touched: date | None) -> date | None:
    """The first settlement day that new entries bear on. What lies before the books' first day is history."""
    start = books.progress.start
    if start is None:
        return None
    days = [touched, *(part.first_due for part in books.new_parts(market.trades) if part.due_within(start, date.max))]
    first = max(start, min(filter(None, days), default=date.max))
    return first if first <= books.progress.today else None


def _compared(terms: Terms, moved: pl.DataFrame) -> Iterator[Breach]:
    moved = moved.drop_nulls("participant")
    if (reported := terms.of_a_large_day()) and not differences(NET, terms=reported, found=moved):
        return
    owed = terms.owed_after_corrections()
    for row in differences(NET, terms=terms.nets(), found=[moved, owed]):
        day, party, asset = row["subject"].values()
        asked, found = show_amount(row["terms"], asset), show_amount(row["found"], asset)
        yield Breach(
            row["subject"],
            f"The trades of {party} that settled on {day} come to {asked}, and what moved or is owed to {found}.",
            row["gap"],
            {terms.market.trades.name: terms.sides, "ledger": moved, "dues": owed},
            {"book": terms.market.book, "day": day, "participant": party},
        )
