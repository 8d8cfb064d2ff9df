"""What needs a person, service by service. To put something new on the work list, add a chore here."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import Any

import polars as pl

from contracts.access import MASK
from contracts.kinds.trading import TRADE_KEY
from contracts.money import currencies, show_amount
from contracts.reports import Report
from contracts.reports.auctions import ANNOUNCEMENTS
from contracts.reports.banking import BANK_BREAKS
from contracts.reports.cavali import COVERAGE, EARLY_TRADES, MANDATES, TRADE_DEFAULTS
from contracts.reports.collateral import COLLATERAL_CALLS
from contracts.reports.corrections import OPEN_ADJUSTMENTS
from contracts.reports.fund import FUND_BILLS, FUND_BREACHES, FUND_DEBTS
from contracts.reports.fx import FX_CALLS, FX_FAILED_TRADES
from contracts.reports.guarantee import GUARANTEE_ADJUSTMENTS
from contracts.reports.securities import FAILED_TRADES, FUNDING_GAPS
from workers.runtime.toolkit.context import Context

Row = Mapping[str, Any]


@dataclass(frozen=True)
class Line:
    deadline: date  # a moment, or a day that has no hour
    text: str
    form: Mapping[str, Any]  # the cells of the row that would deal with it


@dataclass(frozen=True)
class Chore:
    report: Report
    still_open: Callable[[Context], pl.Expr]  # which of its rows need somebody
    line: Callable[[Context, Row], Line]
    action: str = ""
    kind: str | None = None  # of the form
    amount: str | None = None  # for a shortage ahead of a cut-off: the column that says how much
    roles: tuple[str, ...] = ("operator", "supervisor", "participant")

    def most_pressing_first(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Cash first, largest first: that is what an operator phones about."""
        if self.amount is None:
            return rows
        is_cash = pl.col("asset" if "asset" in rows.columns else "currency").is_in(sorted(currencies()))
        return rows.sort(is_cash, self.amount, descending=True, maintain_order=True)


def _in_state(*states: str) -> Callable[[Context], pl.Expr]:
    return lambda books: pl.col("status").is_in(states)


def _new_id(books: Context, row: Row) -> str:
    return f"{row['participant']}-{books.now:%Y%m%d-%H%M%S}"


def _deposit(books: Context, row: Row, asset: str, amount: Any, service: str) -> dict[str, Any]:
    """Funding serves the day on which it is dated, so that of a later cycle is dated at the start of that day."""
    form = {"participant": row["participant"], "asset": asset, "amount": amount, "service": service}
    day = row["settlement_date"]
    return form | {"at": datetime.combine(day, time.min)} if day > books.today else form


def _funding_gap(books: Context, row: Row) -> Line:
    text = f"{row['participant']} is short of {show_amount(row['shortfall'], row['asset'])} for the securities cycle."
    form = _deposit(books, row, row["asset"], row["shortfall"], "securities")
    return Line(row["cut_off"], text, form)


def _currency_call(books: Context, row: Row) -> Line:
    lacking = show_amount(row["to_pay"], row["currency"])
    text = f"{row['participant']} is short of {lacking} for currency cycle {row['cycle']}."
    return Line(row["cut_off"], text, _deposit(books, row, row["currency"], row["to_pay"], "fx"))


def _failed_trade(service: str) -> Callable[[Context, Row], Line]:
    def line(books: Context, row: Row) -> Line:
        amount = show_amount(row["amount"], row["currency"])
        text = (
            f"Trade {row['trade_id']} of {amount} awaits a decision: {row['buyer']} buys from {row['seller']}, "
            f"and {row['short_participant']} was short."
        )
        form = {"trade_id": row["trade_id"], "trade_date": row["trade_date"], "service": service}
        return Line(row["settlement_date"], text, form)

    return line


def _has_no_default(books: Context) -> pl.Expr:
    """A failed trade that is in `trade_defaults` is listed from there."""
    key = pl.format("{} {}", *TRADE_KEY)
    return (pl.col("status") == "withdrawn") & ~key.is_in(
        books.stored(TRADE_DEFAULTS).select(key).to_series().implode()
    )


def _awaits_a_choice(books: Context) -> pl.Expr:
    return (pl.col("status") == "notified") & (pl.col("affected") != MASK)


def _choice(books: Context, row: Row) -> Line:
    text = f"{row['affected']} may abandon failed trade {row['trade_id']}, which otherwise goes to forced execution."
    return Line(row["choose_by"], text, {name: row[name] for name in TRADE_KEY} | {"participant": row["affected"]})


def _execution(books: Context, row: Row) -> Line:
    left = row["quantity"] - row["executed"]
    text = f"Of trade {row['trade_id']}, {show_amount(left, row['instrument'])} have yet to be executed."
    form = {name: row[name] for name in ("instrument", "side", "currency", *TRADE_KEY)}
    form |= {"execution_id": f"{row['trade_id']}-{books.now:%Y%m%d-%H%M%S}", "participant": row["defaulter"]}
    return Line(
        books.calendar.add((row["extended_until"] or row["choose_by"]).date(), 1), text, form | {"quantity": left}
    )


def _extended_delivery(books: Context, row: Row) -> Line:
    text = f"{row['defaulter']} has been given more time to deliver trade {row['trade_id']}."
    return Line(row["extended_until"], text, {name: row[name] for name in TRADE_KEY} | {"action": "settle_gross"})


def _mandate(books: Context, row: Row) -> Line:
    text = f"Mandate {row['mandate_id']} of {row['participant']} waits for the answer of {row['settles_through']}."
    form = {"participant": row["settles_through"], "broker": row["participant"], "mandate_id": row["mandate_id"]}
    return Line(row["confirm_by"] or books.calendar.add(row["at"].date(), 1), text, form)


def _has_not_asked(books: Context) -> pl.Expr:
    return (pl.col("status") == "requested") & pl.col("asked_at").is_null()


def _early_request(books: Context, row: Row) -> Line:
    text = f"Trade {row['trade_id']} settles early if {row['participant']} asks for that too."
    return Line(
        books.calendar.add(row["due_date"], -1), text, {name: row[name] for name in ("participant", *TRADE_KEY)}
    )


def _coverage(books: Context, row: Row) -> Line:
    text = f"{row['participant']} lacks {show_amount(row['shortfall'], books.config.currency)} of its minimum coverage."
    form = {"movement_id": _new_id(books, row), "participant": row["participant"], "amount": row["shortfall"]}
    check = books.moment("cavali.coverage_check")
    if check < books.now:
        check = books.moment("cavali.coverage_check", books.calendar.add(books.today, 1))
    return Line(row["suspended_since"] or check, text, form)


def _margin_call(books: Context, row: Row) -> Line:
    owed = show_amount(row["open"], row["currency"])
    text = f"{row['participant']} has a margin call of {owed} on contract {row['contract']}."
    form = {name: row[name] for name in ("participant", "product", "contract")}
    form |= {"request_id": _new_id(books, row), "action": "deposit", "asset": row["currency"], "amount": row["open"]}
    return Line(books.moment("margins.closes", row["date"]), text, form)


def _fund_event(books: Context, row: Row, event: str, amount: Any) -> dict[str, Any]:
    form = {"event_id": _new_id(books, row), "event": event, "amount": amount}
    return form | {"participant": row["participant"], "currency": row["currency"]}


def _fund_debt(books: Context, row: Row) -> Line:
    text = f"{row['participant']} has to repay {show_amount(row['total'], row['currency'])} to the settlement fund."
    return Line(row["due"], text, _fund_event(books, row, "repayment", row["total"]))


def _fund_bill(books: Context, row: Row) -> Line:
    unpaid = row["amount"] - row["paid"]
    text = f"{row['participant']} has to pay a bill of {show_amount(unpaid, row['currency'])} to the settlement fund."
    return Line(row["due"], text, _fund_event(books, row, "payment", unpaid))


def _guarantee_adjustment(books: Context, row: Row) -> Line:
    unpaid = row["adjustment"] - row["settled"]
    text = f"{row['participant']} has to pay {show_amount(unpaid, books.config.currency)} to FOGABONA."
    return Line(
        row["pay_by"], text, {"payment_id": _new_id(books, row), "participant": row["participant"], "amount": unpaid}
    )


def _adjustment(books: Context, row: Row) -> Line:
    owed, adjustment = show_amount(row["amount"], row["asset"]), row["adjustment_id"]
    text = f"The house owes {owed} under adjustment {adjustment}."
    if row["debtor"]:
        text = f"{row['debtor']} owes {owed} under adjustment {adjustment}."
    form = {"order_id": f"{adjustment}-{books.now:%Y%m%d-%H%M%S}", "adjustment_id": adjustment, "amount": row["amount"]}
    return Line(row["at"].date() + timedelta(books.parameter("corrections.adjustment_days")), text, form)


def _investment_breach(books: Context, row: Row) -> Line:
    return Line(row["cure_by"], f"The fund's investments pass a limit: {row['limit']}, {row['subject']}.", {})


def _bank_break(books: Context, row: Row) -> Line:
    return Line(row["date"], f"The bank's statement in {row['currency']} differs from the books: {row['problem']}.", {})


def _auction_decision(books: Context, row: Row) -> Line:
    text = f"Bids for auction {row['auction_id']} have closed, and the issuer may decide until its results."
    return Line(row["results"], text, {"auction_id": row["auction_id"]})


def _open_auction(books: Context, row: Row) -> Line:
    text = f"Auction {row['auction_id']} of {row['instrument']} is open for bids."
    return Line(row["closes"], text, {"auction_id": row["auction_id"]})


def _is_short_of_currency(books: Context) -> pl.Expr:
    return (pl.col("to_pay") > 0) & (pl.col("cut_off") > books.now)


def _awaits_the_issuer(books: Context) -> pl.Expr:
    return (pl.col("closes") <= books.now) & (pl.col("results") > books.now)


def _takes_bids(books: Context) -> pl.Expr:
    return (pl.coalesce("opens", pl.col("date").cast(pl.Datetime)) <= books.now) & (pl.col("closes") > books.now)


CHORES = (
    Chore(FUNDING_GAPS, lambda books: pl.col("shortfall") > 0, _funding_gap, "Fund it", "funding", "shortfall"),
    Chore(FX_CALLS, _is_short_of_currency, _currency_call, "Fund it", "funding", "to_pay"),
    Chore(FAILED_TRADES, _has_no_default, _failed_trade("securities"), "Resolve", "resolutions"),
    Chore(TRADE_DEFAULTS, _awaits_a_choice, _choice, "Choose", "default_choices"),
    Chore(TRADE_DEFAULTS, _in_state("to_execute", "executing"), _execution, "Record execution", "forced_executions"),
    Chore(TRADE_DEFAULTS, _in_state("extended"), _extended_delivery, "Resolve", "resolutions"),
    Chore(MANDATES, _in_state("given"), _mandate, "Answer", "mandate_confirmations"),
    Chore(EARLY_TRADES, _has_not_asked, _early_request, "Agree", "early_settlements", roles=("participant",)),
    Chore(COVERAGE, lambda books: pl.col("shortfall") > 0, _coverage, "Record coverage", "coverage_movements"),
    Chore(FX_FAILED_TRADES, _in_state("failed"), _failed_trade("fx"), "Resolve", "resolutions"),
    Chore(COLLATERAL_CALLS, _in_state("open", "unpaid"), _margin_call, "Deposit collateral", "collateral_requests"),
    Chore(FUND_DEBTS, lambda books: pl.col("total") > 0, _fund_debt, "Record repayment", "fund_events"),
    Chore(FUND_BILLS, _in_state("open", "overdue"), _fund_bill, "Record payment", "fund_events"),
    Chore(
        GUARANTEE_ADJUSTMENTS,
        _in_state("due", "overdue"),
        _guarantee_adjustment,
        "Record payment",
        "guarantee_payments",
    ),
    Chore(OPEN_ADJUSTMENTS, _in_state("open"), _adjustment, "Settle it", "adjustment_orders"),
    Chore(FUND_BREACHES, _in_state("open", "overdue"), _investment_breach),
    Chore(BANK_BREAKS, lambda books: pl.col("date").is_not_null(), _bank_break),
    Chore(
        ANNOUNCEMENTS,
        _awaits_the_issuer,
        _auction_decision,
        "Decide",
        "auction_decisions",
        roles=("operator", "supervisor", "issuer"),
    ),
    Chore(ANNOUNCEMENTS, _takes_bids, _open_auction, "Bid", "bids", roles=("participant",)),
)
