"""Takes the exchange's reports of forced executions, and shares each among the affected (BVL, art. 49, 3 and 5)."""

from datetime import date, datetime
from decimal import Decimal

import polars as pl

from contracts import limits
from contracts.cover import RESOLUTION_FLOW
from contracts.kinds.cavali import FORCED_EXECUTIONS
from contracts.kinds.reference import RATES
from contracts.kinds.trading import TRADE_KEY
from contracts.lifecycles import DEFAULT, NotAllowed
from contracts.money import ZERO, plain, show_amount
from contracts.ordering import id_order
from contracts.reports.cavali import EXECUTION_SHARES, TRADE_DEFAULTS
from workers.netting.securities.execution import commission_on, in_proportion, shared_out
from workers.netting.securities.steps.default_book import Default, default_of, tell
from workers.netting.securities.steps.execution_account import read_dues_of, set_shares, settle_up, shares_of
from workers.netting.securities.steps.failed import Row, amount_at, trade_of
from workers.netting.securities.steps.suspensions import review_suspensions
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import Flow
from workers.runtime.toolkit.intake_context import IntakeContext, refuse
from workers.runtime.toolkit.registry import admit, prepare, step
from workers.store.draft import Booking

BY_RESOLUTION = "resolution"  # as the id of an execution that a `resolutions` row reported
NEW_RATES = Flow("execution_interest", "securities", "Interest on forced executions")


@prepare(FORCED_EXECUTIONS)
def check_execution(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    rows = refuse(rows, pl.col("execution_id") == BY_RESOLUTION, "execution_id", "that id is reserved; give another")
    too_large = pl.col("quantity").cast(pl.Float64) * pl.col("price").cast(pl.Float64) > float(limits.TRADE_AMOUNT)
    rows = refuse(rows, too_large, "quantity", f"the amount is past the limit of {limits.TRADE_AMOUNT:,}")
    for day in rows["at"].dt.date().unique():
        most = books.parameter("cavali.execution_commission", day)
        reason = f"the commission of a forced execution is at most {plain(most)}% (BVL, art. 49)"
        rows = refuse(rows, (pl.col("at").dt.date() == day) & (pl.col("commission") > most), "commission", reason)
    return rows


def _has_executions(books: Context) -> bool:
    return books.has_rows(FORCED_EXECUTIONS)


@step(RESOLUTION_FLOW, 20, wanted=_has_executions)
def take_executions(books: Context) -> None:
    rows = books.new_rows(FORCED_EXECUTIONS, cancelled=True).sort("at", *id_order("execution_id"))
    for execution in rows.iter_rows(named=True):
        earlier = books.stored(EXECUTION_SHARES).filter(execution_id=execution["execution_id"])
        try:
            shares = [] if execution["row_status"] else _shares(books, execution, earlier)
        except NotAllowed as reason:
            books.decline(FORCED_EXECUTIONS, execution, reason)
            books.attention("execution_refused", f"Execution {execution['execution_id']} was not taken: {reason}.")
            shares = []
        _replace_shares(books, execution["execution_id"], earlier, EXECUTION_SHARES.conform(shares))
        row = books.trace.focus(EXECUTION_SHARES)
        if row and row["execution_id"] == execution["execution_id"]:
            executed, part = (show_amount(each["quantity"], execution["instrument"]) for each in (execution, row))
            books.trace.say(f"Of the {executed} executed, {part} went to trade {row['trade_id']}.")
            books.trace.inputs("The execution", rows.filter(execution_id=row["execution_id"]))
            books.trace.reading("Affected parties share an execution by what each has left, oldest trade first.")
    if rows.height:
        review_suspensions(books)


def _waiting(books: Context, execution: Row, earlier: pl.DataFrame) -> pl.DataFrame:
    """The defaults that it may serve, oldest first, with what each has `left` apart from this execution."""
    named = {name: execution[name] for name in ("instrument", "side", "currency", *TRADE_KEY) if execution[name]}
    theirs = books.stored(TRADE_DEFAULTS).filter(defaulter=execution["participant"], **named)
    theirs = theirs.join(earlier.select(*TRADE_KEY, undone="quantity"), on=TRADE_KEY, how="left")
    # Until it has had its time to choose, the affected party's trade is executed only where the row names it.
    states = [state for state in DEFAULT.allowing("execute") if state != DEFAULT.first or execution["trade_id"]]
    theirs = theirs.filter(pl.col("status").is_in(states) | pl.col("undone").is_not_null())
    left = pl.col("quantity") - (pl.col("executed") - pl.col("undone").fill_null(0)).clip(0)
    return theirs.with_columns(left=left).sort("settlement_date", "trade_date", *id_order("trade_id"))


def _shares(books: Context, execution: Row, earlier: pl.DataFrame) -> list[Row]:
    waiting, quantity, instrument = _waiting(books, execution, earlier), execution["quantity"], execution["instrument"]
    if waiting.is_empty():
        raise NotAllowed(f"no such trade of {execution['participant']} in {instrument} is to be executed")
    if waiting["currency"].n_unique() > 1:
        raise NotAllowed("its trades are in several currencies; give its currency")
    if quantity > (left := int(waiting["left"].sum())):
        raise NotAllowed(f"only {show_amount(left, instrument)} is to be executed")
    defaults, parts = waiting.to_dicts(), shared_out(quantity, waiting.select("affected", "left").rows())
    amount = amount_at(books, trade_of(books, defaults[0]), execution["price"], quantity)
    amounts = in_proportion(amount, parts)
    commissions = in_proportion(commission_on(amount, execution["commission"]), parts)
    terms = {
        "at": next(iter(earlier["at"]), books.now),
        "execution_id": execution["execution_id"],
        "price": execution["price"],
    }
    return [
        default | terms | {"quantity": part, "amount": amount, "commission": commission}
        for default, part, amount, commission in zip(defaults, parts, amounts, commissions, strict=True)
        if part
    ]


def _replace_shares(books: Context, execution_id: str, earlier: pl.DataFrame, shares: pl.DataFrame) -> None:
    touched = pl.concat([earlier, shares]).unique(TRADE_KEY).sort(TRADE_KEY).to_dicts()
    new = {(share["trade_date"], share["trade_id"]): [share] for share in shares.to_dicts()}
    read_dues_of(books, touched)
    for trade in touched:
        default = default_of(books, trade)
        assert default is not None, "only a default has a share of an execution"
        others = [share for share in shares_of(books, trade) if share["execution_id"] != execution_id]
        set_shares(books, trade, others + new.get((trade["trade_date"], trade["trade_id"]), []))
        settle_up(books, default)
        if default["status"] == "executing":
            executed, whole = f"{default['executed']:,}", show_amount(default["quantity"], default["instrument"])
            tell(
                books,
                default,
                "executing",
                f"Of trade {default['trade_id']}, {executed} of {whole} have been executed.",
            )


def execute_the_rest(books: Context, default: Default, price: Decimal, at: datetime) -> None:
    """A `resolutions` row stands for one execution of all that is left, with no commission."""
    others = [share for share in shares_of(books, default) if share["execution_id"] != BY_RESOLUTION]
    quantity = max(default["quantity"] - sum(share["quantity"] for share in others), 0)
    share = {"at": at, "execution_id": BY_RESOLUTION, "price": price, "quantity": quantity, "commission": ZERO}
    share["amount"] = amount_at(books, trade_of(books, default), price, quantity)
    set_shares(books, default, [*others, default | share])
    settle_up(books, default)


@admit(RATES)
def bill_again_at_new_rates(books: IntakeContext, rates: pl.DataFrame) -> pl.DataFrame:
    if books.snapshot.parts("report", EXECUTION_SHARES.name) and rates["series"].is_in(["TAMN", "TAMEX"]).any():
        books.snapshot.draft.bookings.append(Booking(NEW_RATES.name, "arrival", None))
    return rates


@step(NEW_RATES)
def bill_again(books: Context) -> None:
    """A rate that is late or corrected reaches the executions from its date on."""
    first = books.new_rows(RATES).filter(pl.col("series").is_in(["TAMN", "TAMEX"])).select(pl.min("date")).item()
    reached = books.stored(TRADE_DEFAULTS).filter(pl.col("pay_by").is_not_null())
    is_later = pl.max_horizontal("pay_by", pl.col("ended_at").fill_null(books.now)).dt.date() > (first or date.max)
    defaults = reached.filter(is_later).to_dicts()
    read_dues_of(books, defaults)
    for default in defaults:
        settle_up(books, default)
    review_suspensions(books)
