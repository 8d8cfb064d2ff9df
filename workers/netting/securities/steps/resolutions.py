"""What becomes of a withdrawn trade: gross settlement, forced execution (ejecución forzosa) or annulment."""

from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from typing import Any

import polars as pl

from contracts.accounts import GROSS_SETTLED, SECURITIES
from contracts.cover import RESOLUTION_FLOW
from contracts.kinds.cavali import DEFAULT_CHOICES, DEFAULT_EXTENSIONS, FORCED_EXECUTIONS
from contracts.kinds.trading import RESOLUTIONS, TRADE_KEY
from contracts.lifecycles import DEFAULT, TRADE, NotAllowed
from contracts.money import ZERO, money, show_amount
from contracts.reports.cavali import TRADE_DEFAULTS
from contracts.reports.fx import FX_FAILED_TRADES
from contracts.reports.securities import FAILED_TRADES
from workers.netting.securities.multilateral import HOLDING, cash_turnover, net_positions, partial_sums
from workers.netting.securities.steps import default_decisions
from workers.netting.securities.steps.coupon_claims import claim_missed_coupons
from workers.netting.securities.steps.default_book import Default, default_of, failed_of, has_defaults
from workers.netting.securities.steps.defaults import end_default
from workers.netting.securities.steps.delivery import deliver_against_payment, publish_settlements
from workers.netting.securities.steps.execution_account import shares_of
from workers.netting.securities.steps.failed import amount_at, named_failed_trade, trade_of, update_failed
from workers.netting.securities.steps.positions import positions_at_cut_off
from workers.netting.securities.steps.suspensions import review_suspensions
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import Flow
from workers.runtime.toolkit.funding import book_deposits, pay_out_proceeds
from workers.runtime.toolkit.intake_context import IntakeContext, refuse
from workers.runtime.toolkit.overdue import overdue
from workers.runtime.toolkit.register import HELD_BY, immovable
from workers.runtime.toolkit.registry import admit, prepare, step

RESOLUTION = Flow(
    RESOLUTION_FLOW,
    "securities",
    "Decisions on withdrawn trades",
    on_rows=(RESOLUTIONS, DEFAULT_CHOICES, DEFAULT_EXTENSIONS, FORCED_EXECUTIONS),
)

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
            books.decline(RESOLUTIONS, decision, reason)
            books.attention("resolution_refused", text)
    if decisions.height and has_defaults(books):
        review_suspensions(books)


def _resolve(books: Context, decision: Row, undone: list[str]) -> None:
    """`undone` holds the state that the row which this one corrects would have left."""
    undone = [state for state in undone if state != "settled_gross"]
    failed = named_failed_trade(books, decision, undone)
    status = TRADE.after("withdrawn" if failed["status"] in undone else failed["status"], decision["action"])
    day, trade = failed["trade_date"], trade_of(books, failed)
    if default := default_of(books, failed):
        _resolve_default(books, default, trade, decision, is_correction=failed["status"] in undone)
        status = failed_of(books, default)["status"]
    else:
        _carry_out(books, failed, trade, decision, status)
    for participant in sorted({failed["buyer"], failed["seller"]}):
        books.notify(participant, status, f"Trade {failed['trade_id']} of {day} is now {status}.")
    row = books.trace.focus(FAILED_TRADES)
    if row and all(row[name] == failed[name] for name in TRADE_KEY):
        books.trace.say(f"An operator's row made it {status} at {books.now:%Y-%m-%d %H:%M}.")
        books.trace.inputs("The decision", pl.DataFrame([decision]))


def _carry_out(books: Context, failed: Row, trade: pl.DataFrame, decision: Row, status: str) -> None:
    resolved_at = failed["resolved_at"] if status == failed["status"] else books.now
    changes: dict[str, Any] = {"status": status, "resolved_at": resolved_at, "price_difference": None}
    if status == "settled_gross":
        _settle_gross(books, trade.with_columns(settlement_date=books.today))
    elif status == "executed":
        changes |= _execution(books, trade, decision["participant"] or failed["short_participant"], decision["price"])
    update_failed(books, failed, changes)
    if status == "settled_gross" and trade["debt"].item():
        claim_missed_coupons(books)


def _resolve_default(books: Context, default: Default, trade: pl.DataFrame, decision: Row, is_correction: bool) -> None:
    """Under CAVALI's procedure the default's own state must allow the move too."""
    action, shares = decision["action"], shares_of(books, default)
    if is_correction:
        default_decisions.reopen(books, default)
    if action == "execute":
        default_decisions.execute(books, default, trade.row(0, named=True), decision, shares)
    elif DEFAULT.after(default["status"], action) not in DEFAULT.ends:
        default_decisions.annul_the_rest(books, default)
    else:
        _carry_out(books, failed_of(books, default), trade, decision, TRADE.after("withdrawn", action))
        end_default(books, default, action)


def _settle_gross(books: Context, trade: pl.DataFrame) -> None:
    instrument, sums = trade["instrument"].item(), partial_sums(trade)
    if state := immovable(books, [instrument]).get(instrument):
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


def _execution(books: Context, trade: pl.DataFrame, failing: str, price: Decimal) -> Row:
    terms = trade.row(0, named=True)
    if failing not in (terms["buyer"], terms["seller"]):
        raise NotAllowed(f"{failing} is no party to it")
    replacement = amount_at(books, trade, price, terms["quantity"])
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
    """A default under CAVALI's procedure has deadlines of its own."""
    failed, defaults = (books.stored(report, date.fromisoformat(day)) for report in (FAILED_TRADES, TRADE_DEFAULTS))
    ids = failed.filter(status="withdrawn").join(defaults, on=TRADE_KEY, how="anti", maintain_order="left")["trade_id"]
    if ids.is_empty():
        return None
    return f"Trades withdrawn on {day} that still await a decision: {len(ids):,}, the first being {ids[0]}."
