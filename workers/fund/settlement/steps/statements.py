"""The accounts as they stand, their movements, and each quarter's summary for the board (Cap. IX, art. 5 and DV 01)."""

from collections.abc import Iterator
from datetime import date
from typing import Any

import polars as pl

from contracts.calendar import add_months
from contracts.money import ZERO, show_amount
from contracts.reports.fund import FUND_ACCOUNTS, FUND_MOVEMENTS, FUND_QUARTERS, FUND_SIZE, FUND_USES
from workers.fund.settlement.accounts import in_currency
from workers.fund.settlement.steps.contributions import is_below_minimum
from workers.fund.settlement.steps.treasury import Movement, Treasury, has_accounts
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.registry import summary, view


def quarter_of(day: date) -> str:
    return f"{day.year}Q{(day.month + 2) // 3}"


@view(FUND_MOVEMENTS)
def movements(books: Context) -> pl.DataFrame:
    account = ["participant", "asset"]
    postings = Treasury(books).postings().sort("seq", "entry", maintain_order=True)
    return postings.with_columns(
        currency="asset",
        movement="memo",
        number=pl.int_range(1, pl.len() + 1).over(account),
        balance=pl.col("amount").cum_sum().over(account),
    )


@view(FUND_ACCOUNTS)
def accounts(books: Context) -> list[dict[str, Any]]:
    fund = Treasury(books)
    if row := books.trace.focus(FUND_ACCOUNTS):
        own = books.published(FUND_MOVEMENTS).filter(participant=row["participant"], currency=row["currency"])
        for movement, amount in own.group_by("movement", maintain_order=True).agg(pl.col("amount").sum()).iter_rows():
            books.trace.say(f"{movement[0].upper()}{movement[1:]}: {show_amount(amount, row['currency'])}.")
        books.trace.inputs("Its movements", own)
    lent = fund.lent
    return [
        {"participant": participant, "currency": currency}
        | {"balance": fund.balances.get((participant, currency), ZERO), "lent": lent.get((participant, currency), ZERO)}
        for participant, currency in sorted({*fund.balances, *lent})
    ]


@view(FUND_QUARTERS)
def quarters(books: Context) -> Iterator[dict[str, Any]]:
    postings = Treasury(books).postings()
    moved = postings.group_by("asset", pl.col("at").dt.truncate("1q").dt.date(), "nature")
    totals = {(code, start, sort): amount for code, start, sort, amount in moved.agg(pl.sum("amount")).iter_rows()}
    for currency in sorted({code for code, _, _ in totals}):
        start, balance = min(start for code, start, _ in totals if code == currency), ZERO
        while start <= books.today:
            moves = [(each.value, totals.get((currency, start, each.nature), ZERO)) for each in Movement]
            moves = [(movement, amount) for movement, amount in moves if amount]
            opening, balance = balance, balance + sum(amount for _, amount in moves)
            lines = [("opening balance", opening), *moves, ("closing balance", balance)]
            for line, (movement, amount) in enumerate(lines, 1):
                named = {"quarter": quarter_of(start), "currency": currency, "line": line}
                yield named | {"movement": movement, "amount": amount}
            start = add_months(start, 3)


@summary(20)
def summarise_fund(books: Context) -> Iterator[tuple[str, str]]:
    if has_accounts(books):
        fund = Treasury(books)
        held = [
            show_amount(sum(in_currency(fund.balances, currency).values(), ZERO), currency)
            for currency in sorted({currency for _, currency in fund.balances})
        ]
        text = f"{' and '.join(held)} in {len({participant for participant, _ in fund.balances}):,} accounts"
        if used := books.published(FUND_USES).filter(pl.col("covered") > 0).height:
            text += f"; uses: {used:,}, of which {len(fund.uses):,} still to repay"
        stopped = fund.status.at_target or (fund.status.suspended_by_board and not is_below_minimum(fund))
        if fund.status.dissolved:
            text += "; dissolved"
        elif stopped:
            text += "; contributions suspended"
        yield "Fund", text
    for day, minimum, target in (
        books.published(FUND_SIZE).sort("date").tail(1).select("date", "minimum", "target").rows()
    ):
        yield "Fund", f"sized on {day}: minimum {show_amount(minimum, books.config.currency)}, target {target:,}"
