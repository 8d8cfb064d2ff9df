"""Corrections of trades whose cycle has closed. What has settled changes only by a reversing entry."""

from datetime import date

import polars as pl

from contracts import causes
from contracts.accounts import REGISTER, SECURITIES, TRADE_SETTLED
from contracts.kinds.trading import TRADE_KEY, TRADES
from contracts.lifecycles import TRADE
from contracts.reports.securities import FAILED_TRADES
from workers.netting.flows import NETTING
from workers.netting.securities.multilateral import cash_turnover, legs_of, partial_sums
from workers.netting.securities.steps.default_book import default_of, failed_of, has_defaults
from workers.netting.securities.steps.default_decisions import follow_cancelled_trade, follow_corrected_trade
from workers.netting.securities.steps.delivery import add_turnover
from workers.netting.securities.steps.failed import update_failed
from workers.netting.securities.steps.obligations import first_open_day, left_by_first_process
from workers.netting.securities.steps.penalties import bill_penalties_again
from workers.netting.securities.steps.resolutions import execution_of_corrected
from workers.netting.securities.steps.suspensions import review_suspensions
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.registry import step
from workers.runtime.toolkit.settlement_day import as_settled
from workers.runtime.toolkit.trade_dues import owe_for_trades

_TERMS = ("instrument", "buyer", "seller", "quantity", "currency", "amount")


@step(NETTING, 50)
def adjust_closed_cycles(books: Context) -> None:
    closed = pl.col("settlement_date").is_between(books.run.start or date.min, first_open_day(books), closed="left")
    replaced = books.replaced_rows(TRADES)
    if replaced.is_empty():
        return
    bill_penalties_again(books, replaced)
    settled_in_first, _ = left_by_first_process(books, replaced)
    old = as_settled(replaced.filter(closed | settled_in_first, ~TRADES.is_cancelled()))
    if old.is_empty():
        return
    new = as_settled(books.new_rows(TRADES).join(old, on=TRADE_KEY, how="semi"))
    failed = books.published(FAILED_TRADES).join(old, on=TRADE_KEY, how="semi")
    unsettled = failed.filter(pl.col("status") != "settled_gross")
    _amend_failed(books, unsettled, new)

    gross = failed.filter(status="settled_gross").select(*TRADE_KEY, moved_on=pl.col("resolved_at").dt.date())
    old, new = (
        trades.join(unsettled, on=TRADE_KEY, how="anti")
        .join(gross, on=TRADE_KEY, how="left")
        .with_columns(settlement_date=pl.coalesce("moved_on", "settlement_date"))
        for trades in (old, new)
    )
    if old.height:
        _reverse_settled(books, old, new)


def _amend_failed(books: Context, unsettled: pl.DataFrame, new: pl.DataFrame) -> None:
    """A trade that has not settled takes its new terms, and an execution is worked out again on them."""
    for failed in unsettled.iter_rows(named=True):
        version = new.filter(trade_date=failed["trade_date"], trade_id=failed["trade_id"])
        default = default_of(books, failed)
        if default and version.height:
            update_failed(books, failed, version.select(_TERMS).row(0, named=True))
            follow_corrected_trade(books, default, version.row(0, named=True))
        elif version.height:
            execution = execution_of_corrected(books, failed, version) if failed["status"] == "executed" else {}
            update_failed(books, failed, {**version.select(_TERMS).row(0, named=True), **execution})
        elif failed["status"] in ("withdrawn", "executed"):  # cancelled, so its execution should never have been
            if default:
                follow_cancelled_trade(books, default)
            annulled = TRADE.after("withdrawn", "cancel")
            update_failed(
                books,
                failed_of(books, failed),
                {"status": annulled, "resolved_at": books.now, "price_difference": None},
            )
    if unsettled.height and has_defaults(books):
        review_suspensions(books)


def _reverse_settled(books: Context, old: pl.DataFrame, new: pl.DataFrame) -> None:
    """Securities that moved in the register are put right there, when it is restated."""
    first, last = old.select(first=pl.min("settlement_date"), last=pl.max("settlement_date")).row(0)
    in_register = books.ledger.postings(REGISTER, first, last).filter(memo=TRADE_SETTLED)
    undone, redone = (legs_of(trades, *TRADE_KEY).join(in_register, on="asset", how="anti") for trades in (old, new))
    legs = pl.concat([undone.with_columns(-pl.col("amount")), redone])
    reason = "a trade was corrected after it settled"
    owe_for_trades(books, SECURITIES, causes.TRADE, legs, "settled trade as corrected", reason)
    taken_out = cash_turnover(partial_sums(old)).with_columns(
        -pl.col("purchases", "sales", "purchase_trades", "sale_trades")
    )
    add_turnover(books, pl.concat([taken_out, cash_turnover(partial_sums(new))]))
