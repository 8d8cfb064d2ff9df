"""What becomes of a withdrawn trade: gross settlement, forced execution (ejecución forzosa) or annulment."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import polars as pl

from contracts.cover import SECURITIES_BOOK as BOOK
from contracts.kinds.trading import RESOLUTIONS, TRADES
from contracts.money import ZERO, money, show_amount
from contracts.reports.securities import FAILED_TRADES, SETTLED_TURNOVER, SETTLEMENTS
from workers.netting.securities.multilateral import HOLDING, cash_turnover, legs_of, net_positions, partial_sums
from workers.netting.securities.steps.cycle import PROCEEDS
from workers.netting.securities.steps.intake import TRADE_KEY, with_terms
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import Flow
from workers.runtime.toolkit.funding import FUNDS, OUTSIDE, book_deposits, unlimited
from workers.runtime.toolkit.intake_context import IntakeContext, refuse
from workers.runtime.toolkit.registry import prepare, step
from workers.store.ledger import Account

RESOLUTION = Flow("securities_resolution", "securities", "Decisions on withdrawn trades", on_rows=(RESOLUTIONS,))
_STATUS = {"settle_gross": "settled_gross", "execute": "executed", "annul": "annulled", "abandon": "abandoned"}

Row = Mapping[str, Any]


class NotDone(Exception):
    pass


def price_difference(agreed: Decimal, replacement: Decimal, buyer_failed: bool) -> Decimal:
    """What the failing side owes: the loss on selling out or buying in. A gain is not paid to it."""
    return max(agreed - replacement if buyer_failed else replacement - agreed, ZERO)


@prepare(RESOLUTIONS)
def check_execution_price(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    lacking = (pl.col("action") == "execute") & pl.col("price").is_null()
    return refuse(rows, lacking, "price", "a forced execution needs the price of the replacement trade")


@step(RESOLUTION)
def resolve_withdrawn(books: Context) -> None:
    for decision in (
        books.new_rows(RESOLUTIONS).filter(service=BOOK).sort("at", "trade_id", "action").iter_rows(named=True)
    ):
        try:
            _resolve(books, decision)
        except NotDone as reason:
            books.attention(
                "resolution_refused", f"{decision['action']} of trade {decision['trade_id']} was not done: {reason}."
            )


def _resolve(books: Context, decision: Row) -> None:
    named = books.published(FAILED_TRADES).filter(trade_id=decision["trade_id"])
    named = named.filter(trade_date=decision["trade_date"]) if decision["trade_date"] else named
    open_ones = named.filter(status="withdrawn")
    if open_ones.is_empty():
        raise NotDone(f"it is already {named['status'][-1]}" if named.height else "no such trade has been withdrawn")
    if open_ones.height > 1:
        raise NotDone("several withdrawn trades have that id; give its trade_date")
    failed = open_ones.row(0, named=True)
    day = failed["trade_date"]
    trade = books.rows(TRADES, first=day, last=day).filter(trade_id=failed["trade_id"])
    changes: dict[str, Any] = {"status": _STATUS[decision["action"]], "resolved_at": books.now}
    if decision["action"] == "settle_gross":
        _settle_gross(books, trade.with_columns(settlement_date=books.today))
    elif decision["action"] == "execute":
        changes |= _execute(books, trade, decision["participant"] or failed["short_participant"], decision["price"])
    update_failed(books, failed, changes)
    for participant in {failed["buyer"], failed["seller"]}:
        books.notify(participant, changes["status"], f"Trade {failed['trade_id']} of {day} is now {changes['status']}.")
    if (row := books.trace.focus(FAILED_TRADES)) and all(row[name] == failed[name] for name in TRADE_KEY):
        books.trace.say(f"An operator's row made it {changes['status']} at {books.now:%Y-%m-%d %H:%M}.")
        books.trace.inputs("The decision", pl.DataFrame([decision]))


def update_failed(books: Context, failed: Row, changes: Row) -> None:
    this = (pl.col("trade_id") == failed["trade_id"]) & (pl.col("trade_date") == failed["trade_date"])
    others = books.published(FAILED_TRADES, failed["settlement_date"]).filter(~this)
    changed = FAILED_TRADES.conform([{**failed, **changes}])
    books.publish(FAILED_TRADES, pl.concat([others, changed]), key=failed["settlement_date"])


def _settle_gross(books: Context, trade: pl.DataFrame) -> None:
    legs = legs_of(trade).with_columns(reference=pl.lit(trade["trade_id"][0]))
    needs = legs.filter(pl.col("amount") < 0).with_columns(-pl.col("amount"))
    needs = needs.join(book_deposits(books, BOOK), on=HOLDING, how="left", maintain_order="left")
    needs = needs.with_columns(pl.col("available").fill_null(0), assumed=unlimited(books, BOOK, needs))
    lacking = needs.filter(~pl.col("assumed"), pl.col("available") < pl.col("amount"))
    if lacking.height:
        short = lacking.select(*HOLDING, pl.col("amount") - pl.col("available")).iter_rows()
        raise NotDone(" and ".join(f"{who} lacks {show_amount(amount, asset)} today" for who, asset, amount in short))
    books.ledger.move(BOOK, "assumed funding", OUTSIDE, FUNDS, needs.filter("assumed").select(legs.columns))
    account = pl.when(pl.col("amount") < 0).then(pl.lit(FUNDS)).otherwise(pl.lit(PROCEEDS))
    books.ledger.post(BOOK, "gross delivery against payment", legs.with_columns(account=account))
    books.ledger.move(BOOK, "proceeds paid out", PROCEEDS, OUTSIDE, legs.filter(pl.col("amount") > 0))
    sums = partial_sums(trade)
    add_to_day(books, net_positions(sums), cash_turnover(sums))


def add_to_day(books: Context, moved: pl.DataFrame, turnover: pl.DataFrame) -> None:
    """Add to what has moved today, in a cycle or in earlier gross settlements."""
    for report, new in ((SETTLEMENTS, moved), (SETTLED_TURNOVER, turnover)):
        both = pl.concat([books.published(report, books.today), report.conform(new)])
        totals = both.group_by(report.key).agg(pl.all().sum())
        books.publish(report, totals.filter(pl.col("net") != 0) if report is SETTLEMENTS else totals, key=books.today)


def _execute(books: Context, trade: pl.DataFrame, failing: str, price: Decimal) -> Row:
    terms = trade.row(0, named=True)
    if failing not in (terms["buyer"], terms["seller"]):
        raise NotDone(f"{failing} is no party to it")
    repriced = with_terms(books, trade.with_columns(price=pl.lit(price, trade.schema["price"])))
    replacement = repriced.select(money("amount_cents")).item()
    owed = price_difference(terms["amount"], replacement, buyer_failed=failing == terms["buyer"])
    other = terms["seller"] if failing == terms["buyer"] else terms["buyer"]
    accounts = Account("price_difference", failing), Account("price_difference", other)
    books.ledger.transfer(
        BOOK, "price difference of a forced execution", *accounts, terms["currency"], owed, terms["trade_id"]
    )
    if owed:
        amount = show_amount(owed, terms["currency"])
        text = f"{failing} owes {amount} after the forced execution of trade {terms['trade_id']}."
        books.notify(failing, "price_difference", text)
        books.attention("price_difference", f"{text} If it does not pay, that may be claimed from the settlement fund.")
    return {"price_difference": owed, "short_participant": failing}
