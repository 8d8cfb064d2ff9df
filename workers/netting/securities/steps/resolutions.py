"""What becomes of a withdrawn trade: gross settlement, forced execution (ejecución forzosa) or annulment."""

from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from typing import Any

import polars as pl

from contracts.accounts import GROSS_SETTLED, PRICE_DIFFERENCE, REVERSED, SECURITIES
from contracts.amending import Restatable
from contracts.cover import difference_id
from contracts.kinds.trading import RESOLUTIONS, TRADE_KEY, TRADES
from contracts.lifecycles import TRADE, NotAllowed
from contracts.money import ZERO, money, show_amount
from contracts.reports.fx import FX_FAILED_TRADES
from contracts.reports.securities import FAILED_TRADES
from workers.netting.securities.multilateral import HOLDING, cash_turnover, net_positions, partial_sums
from workers.netting.securities.steps.coupon_claims import claim_missed_coupons
from workers.netting.securities.steps.delivery import deliver_against_payment, publish_settlements
from workers.netting.securities.steps.intake import with_terms
from workers.netting.securities.steps.positions import positions_at_cut_off
from workers.runtime.toolkit.adjustments import Debt, note_debts
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import Flow
from workers.runtime.toolkit.funding import book_deposits, pay_out_proceeds
from workers.runtime.toolkit.intake_context import IntakeContext, refuse
from workers.runtime.toolkit.overdue import overdue
from workers.runtime.toolkit.past import restate_if_in_use
from workers.runtime.toolkit.register import HELD_BY, immovable
from workers.runtime.toolkit.registry import admit, prepare, step
from workers.store.ledger import Account

RESOLUTION = Flow("securities_resolution", "securities", "Decisions on withdrawn trades", on_rows=(RESOLUTIONS,))
_DIFFERENCE = "price difference of a forced execution"

Row = Mapping[str, Any]


def price_difference(agreed: Decimal, replacement: Decimal, buyer_failed: bool) -> Decimal:
    """What the failing side owes: the loss on selling out or buying in. A gain is not paid to it."""
    return max(agreed - replacement if buyer_failed else replacement - agreed, ZERO)


@prepare(RESOLUTIONS)
def check_execution_price(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    lacking = (pl.col("action") == "execute") & pl.col("price").is_null()
    return refuse(rows, lacking, "price", "a forced execution needs the price of the replacement trade")


@admit(RESOLUTIONS)
def keep_gross_settlements(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    for service, report in ((SECURITIES, FAILED_TRADES), ("fx", FX_FAILED_TRADES)):
        gross = books.earlier.filter(action="settle_gross", service=service)
        if gross.height:
            settled = books.stored(report).filter(status="settled_gross").select("trade_id", effective="resolved_at")
            done = gross.join(settled, on=["trade_id", "effective"], how="semi")["by_line"]
            reason = "the trade has settled gross; to reverse that, correct or cancel the trade itself"
            rows = refuse(rows, pl.col("line").is_in(done.implode()), "action", reason)
    return rows


@step(RESOLUTION)
def resolve_withdrawn(books: Context) -> None:
    replaced = books.replaced_rows(RESOLUTIONS).filter(service=SECURITIES)
    decisions = books.new_rows(RESOLUTIONS).filter(service=SECURITIES).sort("at", "trade_id", "action")
    for decision in decisions.iter_rows(named=True):
        corrected = replaced.filter(at=decision["at"], trade_id=decision["trade_id"])["action"]
        try:
            _resolve(books, decision, [TRADE.after("withdrawn", action) for action in corrected])
        except NotAllowed as reason:
            text = f"{decision['action']} of trade {decision['trade_id']} was not done: {reason}."
            books.attention("resolution_refused", text)


def _named_trade(books: Context, decision: Row, undone: list[str]) -> Row:
    named = books.published(FAILED_TRADES).filter(trade_id=decision["trade_id"])
    named = named.filter(trade_date=decision["trade_date"]) if decision["trade_date"] else named
    undecided = named.filter(pl.col("status").is_in(["withdrawn", *undone]))
    if named.is_empty():
        raise NotAllowed("no such trade has been withdrawn")
    if undecided.height > 1:
        raise NotAllowed("several withdrawn trades have that id; give its trade_date")
    return undecided.row(0, named=True) if undecided.height else named.row(-1, named=True)


def _resolve(books: Context, decision: Row, undone: list[str]) -> None:
    """`undone` holds the state that the row which this one corrects would have left."""
    undone = [state for state in undone if state != "settled_gross"]
    failed = _named_trade(books, decision, undone)
    status = TRADE.after("withdrawn" if failed["status"] in undone else failed["status"], decision["action"])
    day, trade = failed["trade_date"], _trade_of(books, failed)
    resolved_at = failed["resolved_at"] if status == failed["status"] else books.now
    changes: dict[str, Any] = {"status": status, "resolved_at": resolved_at, "price_difference": None}
    if status == "settled_gross":
        _settle_gross(books, trade.with_columns(settlement_date=books.today))
    elif status == "executed":
        changes |= _execution(books, trade, decision["participant"] or failed["short_participant"], decision["price"])
    update_failed(books, failed, changes)
    for participant in sorted({failed["buyer"], failed["seller"]}):
        books.notify(participant, status, f"Trade {failed['trade_id']} of {day} is now {status}.")
    row = books.trace.focus(FAILED_TRADES)
    if row and all(row[name] == failed[name] for name in TRADE_KEY):
        books.trace.say(f"An operator's row made it {status} at {books.now:%Y-%m-%d %H:%M}.")
        books.trace.inputs("The decision", pl.DataFrame([decision]))


def _trade_of(books: Context, failed: Row) -> pl.DataFrame:
    day = failed["trade_date"]
    return books.rows(TRADES, first=day, last=day, future=True).filter(trade_id=failed["trade_id"])


def update_failed(books: Context, failed: Row, changes: Row) -> None:
    """Change a row of failed_trades, and the price difference that is owed for it."""
    this = (pl.col("trade_id") == failed["trade_id"]) & (pl.col("trade_date") == failed["trade_date"])
    others = books.published(FAILED_TRADES, failed["settlement_date"]).filter(~this)
    changed = {**failed, **changes}
    books.publish(FAILED_TRADES, pl.concat([others, FAILED_TRADES.conform([changed])]), key=failed["settlement_date"])
    before, after = _difference_owed(failed), _difference_owed(changed)
    if before == after:
        return
    if before.amount:
        _post_difference(books, _DIFFERENCE + REVERSED, before, -before.amount, failed["trade_id"])
    if failed["status"] == "executed":
        restate_if_in_use(books, Restatable.FUND, failed["resolved_at"], RESOLUTIONS)
    if after.amount:
        _post_difference(books, _DIFFERENCE, after, after.amount, failed["trade_id"])
        note_debts(books, [after], f"trade {failed['trade_id']} of {failed['trade_date']} was executed at a loss")
        amount = show_amount(after.amount, after.asset)
        text = f"{after.debtor} owes {amount} after the forced execution of trade {failed['trade_id']}."
        books.notify(changed["short_participant"], "price_difference", text)
        books.attention("price_difference", f"{text} If it does not pay, that may be claimed from the settlement fund.")
    elif before.amount:
        text = f"The price difference on trade {failed['trade_id']} is no longer owed."
        books.notify(failed["short_participant"], "price_difference", text)


def _difference_owed(failed: Row) -> Debt:
    failing = failed["short_participant"]
    other = failed["seller"] if failing == failed["buyer"] else failed["buyer"]
    amount = failed["price_difference"] or ZERO
    return Debt(failing, other, failed["currency"], amount, SECURITIES, PRICE_DIFFERENCE, difference_id(failed))


def _post_difference(books: Context, memo: str, debt: Debt, amount: Decimal, trade_id: str) -> None:
    accounts = Account(PRICE_DIFFERENCE, debt.debtor, debt.id), Account(PRICE_DIFFERENCE, debt.creditor, debt.id)
    books.ledger.transfer(SECURITIES, memo, *accounts, debt.asset, amount, trade_id)


def _settle_gross(books: Context, trade: pl.DataFrame) -> None:
    instrument, sums = trade["instrument"].item(), partial_sums(trade)
    if state := immovable(books).get(instrument):
        raise NotAllowed(f"{instrument} is {state} and cannot move")
    book_deposits(books, SECURITIES)
    positions = positions_at_cut_off(books, sums, [], trade)
    short = positions.filter(pl.col("slack") < 0).select(*HOLDING, money(-pl.col("slack"))).rows()
    if short:
        raise NotAllowed(
            " and ".join(f"{who} lacks {show_amount(amount, asset)} today" for who, asset, amount in short)
        )
    held = positions.drop_nulls("holder").select(*HELD_BY, amount=money("net"))
    assumed, reference = positions.filter("assumed"), trade["trade_id"].item()
    deliver_against_payment(books, GROSS_SETTLED, net_positions(sums), held, assumed, reference)
    pay_out_proceeds(books, SECURITIES)
    publish_settlements(books, cash_turnover(sums))
    claim_missed_coupons(books, trade)


def _execution(books: Context, trade: pl.DataFrame, failing: str, price: Decimal) -> Row:
    terms = trade.row(0, named=True)
    if failing not in (terms["buyer"], terms["seller"]):
        raise NotAllowed(f"{failing} is no party to it")
    repriced = with_terms(books, trade.with_columns(price=pl.lit(price, trade.schema["price"])))
    replacement = repriced.select(money("amount_cents")).item()
    owed = price_difference(terms["amount"], replacement, buyer_failed=failing == terms["buyer"])
    return {"price_difference": owed, "short_participant": failing}


def execution_of_corrected(books: Context, failed: Row, trade: pl.DataFrame) -> Row:
    """The execution that stands, on the trade's new terms. The side that failed is the same side."""
    decisions = books.rows(RESOLUTIONS).filter(trade_id=failed["trade_id"], action="execute", service=SECURITIES)
    decisions = decisions.filter(pl.col("trade_date").fill_null(failed["trade_date"]) == failed["trade_date"])
    side = "buyer" if failed["short_participant"] == failed["buyer"] else "seller"
    price = decisions.filter(pl.col("at") <= failed["resolved_at"]).sort("at")["price"][-1]
    return _execution(books, trade, trade[side].item(), price)


@overdue(TRADE, "securities")
def still_undecided(books: Context, day: str) -> str | None:
    ids = books.stored(FAILED_TRADES, date.fromisoformat(day)).filter(status="withdrawn")["trade_id"]
    if ids.is_empty():
        return None
    return f"Trades withdrawn on {day} that still await a decision: {len(ids):,}, the first being {ids[0]}."
