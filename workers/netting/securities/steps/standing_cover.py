"""Draws on the minimum coverage of whoever has not funded its net, before the fund is asked (Cap. VII, art. 8, 4)."""

import polars as pl

from contracts.accounts import COVERAGE_CASH, COVERAGE_DRAWN, COVERAGE_LINE, FUNDS, SECURITIES
from contracts.money import cents, money, show_amount
from workers.netting.securities.multilateral import HOLDING
from workers.runtime.toolkit.context import Context


def draw_on_coverage(books: Context, payers: pl.DataFrame) -> pl.DataFrame:
    """The credit line goes first. To payers' positions with what is `owed`, add `from_line` and `from_cash`."""
    beyond_funding = pl.col("owed") - (pl.col("funded") - pl.col("coverage"))
    payers = payers.with_columns(drawn=pl.when("assumed").then(0).otherwise(beyond_funding.clip(0, pl.col("coverage"))))
    if not payers["drawn"].sum():
        return payers.with_columns(from_line=0, from_cash=0)
    lines = books.ledger.balances(SECURITIES).filter(account=COVERAGE_LINE)
    payers = payers.join(
        lines.select(*HOLDING, line=cents("balance").cast(pl.Int64)), HOLDING, "left", maintain_order="left"
    )
    from_line = pl.min_horizontal("drawn", pl.col("line").fill_null(0))
    payers = payers.with_columns(from_line=from_line, from_cash=pl.col("drawn") - from_line)
    for account, column in ((COVERAGE_LINE, "from_line"), (COVERAGE_CASH, "from_cash")):
        books.ledger.move(SECURITIES, COVERAGE_DRAWN, account, FUNDS, payers.select(*HOLDING, amount=money(column)))
    check = books.moment("cavali.coverage_check", books.calendar.add(books.today, 1))
    for who, currency, drawn in payers.filter(pl.col("drawn") > 0).select(*HOLDING, money("drawn")).iter_rows():
        used = show_amount(drawn, currency)
        books.notify(
            who,
            "coverage_used",
            f"Your minimum coverage paid {used} for you. Replenish it by {check:%H:%M on %Y-%m-%d}.",
        )
        books.attention("coverage_used", f"The minimum coverage of {who} paid {used} of its net.")
    return payers
