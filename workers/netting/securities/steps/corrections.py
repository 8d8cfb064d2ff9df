"""A corrected trade that a process has already decided. What its terms ask, less what has moved, is due."""

import polars as pl

from contracts import causes
from contracts.accounts import POSITIONS, REGISTER, SECURITIES
from contracts.kinds.trading import TRADE_KEY, TRADES
from contracts.lifecycles import TRADE
from contracts.reports.securities import FAILED_TRADES
from workers.netting.flows import NETTING
from workers.netting.securities.multilateral import cash_turnover, legs_of, partial_sums
from workers.netting.securities.steps.default_book import default_of, failed_of, has_defaults
from workers.netting.securities.steps.default_decisions import follow_cancelled_trade, follow_corrected_trade, reinstate
from workers.netting.securities.steps.delivery import add_turnover
from workers.netting.securities.steps.execution_account import read_dues_of
from workers.netting.securities.steps.failed import Row, update_failed
from workers.netting.securities.steps.penalties import bill_penalties_again
from workers.netting.securities.steps.resolutions import execution_of_corrected
from workers.netting.securities.steps.suspensions import review_suspensions
from workers.netting.securities.steps.versions import with_outcomes
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.registry import step
from workers.runtime.toolkit.settlement_day import as_settled
from workers.runtime.toolkit.trade_dues import owe_for_corrected

_TERMS = ("instrument", "buyer", "seller", "quantity", "currency", "amount")


@step(NETTING, 50)
def adjust_closed_cycles(books: Context) -> None:
    replaced = books.replaced_rows(TRADES)
    if replaced.is_empty():
        return
    old = as_settled(with_outcomes(books, replaced, books.now))
    new = as_settled(books.new_rows(TRADES).join(old, on=TRADE_KEY, how="semi"))
    bill_penalties_again(books, pl.concat([old["settlement_date"], new["settlement_date"]]).to_frame())
    if (failed := old.filter(outcome="failed")).height:
        _amend_failed(books, failed, new)
    if (settled := old.filter(outcome="settled")).height:
        _amend_settled(books, settled.filter(~TRADES.is_cancelled()), new.join(settled, on=TRADE_KEY, how="semi"))


def _amend_failed(books: Context, old: pl.DataFrame, new: pl.DataFrame) -> None:
    """A trade that has not settled takes its new terms, and an execution is worked out again on them."""
    places = {key: place for place, key in enumerate(new.select(TRADE_KEY).iter_rows())}
    cancelled_at = {(day, id): at for day, id, at in old.filter(TRADES.is_cancelled())[*TRADE_KEY, "effective"].rows()}
    trades = books.stored(FAILED_TRADES).join(old, on=TRADE_KEY, how="semi", maintain_order="left").to_dicts()
    read_dues_of(books, trades)
    for failed in trades:
        key = failed["trade_date"], failed["trade_id"]
        if key not in places:
            _cancel(books, failed)
            continue
        if key in cancelled_at and failed["status"] == "annulled" and failed["resolved_at"] >= cancelled_at[key]:
            update_failed(books, failed, {"status": TRADE.after("pending", "withdraw"), "resolved_at": None})
            if default := default_of(books, failed):
                reinstate(books, default)
        _take_new_terms(books, failed_of(books, failed), new.slice(places[key], 1))
    if has_defaults(books):
        review_suspensions(books)


def _take_new_terms(books: Context, failed: Row, version: pl.DataFrame) -> None:
    """The side that failed is the same side."""
    trade, default = version.row(0, named=True), default_of(books, failed)
    is_buyers = default["side"] == "buy" if default else failed["short_participant"] == failed["buyer"]
    changes = {name: trade[name] for name in _TERMS} | {"short_participant": trade["buyer" if is_buyers else "seller"]}
    if failed["status"] == "executed" and not default:
        changes |= execution_of_corrected(books, failed, version)
    update_failed(books, failed, changes)
    if default:
        follow_corrected_trade(books, default, trade)


def _cancel(books: Context, failed: Row) -> None:
    """Its execution should never have been."""
    if failed["status"] in ("withdrawn", "executed"):
        if default := default_of(books, failed):
            follow_cancelled_trade(books, default)
        annulled = {"status": TRADE.after("withdrawn", "cancel"), "resolved_at": books.now, "price_difference": None}
        update_failed(books, failed_of(books, failed), annulled)


def _amend_settled(books: Context, old: pl.DataFrame, new: pl.DataFrame) -> None:
    gross = books.stored(FAILED_TRADES).select(*TRADE_KEY, moved_on=pl.col("resolved_at").dt.date())
    old, new = (
        trades.join(gross, on=TRADE_KEY, how="left").with_columns(
            settlement_date=pl.coalesce("moved_on", "settlement_date")
        )
        for trades in (old, new)
    )
    undone, redone = (_outside_the_register(books, trades) for trades in (old, new))
    reason = "a trade was corrected after it settled"
    owe_for_corrected(books, SECURITIES, causes.TRADE, undone, redone, reason)
    taken_out = cash_turnover(partial_sums(old)).with_columns(
        -pl.col("purchases", "sales", "purchase_trades", "sale_trades")
    )
    add_turnover(books, pl.concat([taken_out, cash_turnover(partial_sums(new))]))


def _outside_the_register(books: Context, trades: pl.DataFrame) -> pl.DataFrame:
    """The trades' legs. A security that was registered when it settled is put right there, when that is restated."""
    held = books.ledger.postings(REGISTER).filter(pl.col("account").is_in(POSITIONS))
    registered = held.group_by("asset").agg(since=pl.min("at").dt.date())
    legs = legs_of(trades, *TRADE_KEY, "settlement_date").join(
        registered, on="asset", how="left", maintain_order="left"
    )
    return legs.filter((pl.col("since") > pl.col("settlement_date")).fill_null(True)).drop("since")
