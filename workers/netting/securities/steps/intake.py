"""What happens to a trade at intake: its terms are completed, and it is given a cycle that is still open."""

from collections.abc import Callable
from datetime import date

import polars as pl

from contracts import limits
from contracts.bonds.amortisation import on_original_face
from contracts.bonds.indexation import with_index_factor
from contracts.bonds.schedule import accrued_interest, with_period
from contracts.bonds.terms import is_mislisted, with_bond_terms
from contracts.kinds.lots import LOT_DECISIONS
from contracts.kinds.trading import TRADE_KEY as TRADE_KEY
from contracts.kinds.trading import TRADES
from contracts.money import cents, money, to_cents
from contracts.reference import with_versions
from workers.netting.lots.sizes import (
    as_sent,
    is_convertible,
    lot_sizes,
    may_exceed_a_lot,
    per_share,
    size_on,
    under_regular_codes,
    uses_lots,
)
from workers.netting.lots.steps.foresight import foreseen_sizes
from workers.netting.securities.terms import debt_amount_cents, is_too_large, trade_amount_cents, usual_due_date
from workers.runtime.toolkit.bonds import listed_bonds
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.intake_context import IntakeContext, refuse
from workers.runtime.toolkit.registry import prepare
from workers.runtime.toolkit.settlement_day import (
    is_between_processes,
    is_cavali,
    last_cut_off,
    processes_on,
)


def with_terms(books: Context, trades: pl.DataFrame) -> pl.DataFrame:
    """Fill currency, debt and due_date from the instruments as they stood on each trade date, and add `amount_cents`.

    It serves new rows, and pending ones again when an instrument or the calendar changes.
    """
    listed = books.instrument_versions.select("instrument", "valid_from", "class", "segment", listed_in="currency")
    trades = with_versions(trades, "trade_date", listed, "instrument", ["class", "segment", "listed_in"])
    usual = usual_due_date(
        trades, books.calendar, lambda segment, day: books.parameter(f"securities.{segment}_lag", day)
    )
    trades = trades.with_columns(
        currency=pl.coalesce(pl.when("currency_given").then("currency"), "listed_in", pl.lit(books.config.currency)),
        due_date=pl.when("date_given").then("due_date").otherwise(usual),
        debt=pl.col("class").eq_missing("debt"),
    )
    trades = trades.with_columns(amount_cents=trade_amount_cents()).drop("class", "segment", "listed_in")
    has_bonds = books.instrument_versions["maturity"].is_not_null().any() and trades["debt"].any()
    return _with_accrued_interest(books, trades) if has_bonds else trades


def _with_accrued_interest(books: Context, trades: pl.DataFrame) -> pl.DataFrame:
    """Interest runs to the agreed day. `amount_cents` is left empty where the bond's index is not known."""
    key = ["instrument", "trade_date", "due_date"]
    terms = listed_bonds(books)
    bonds = with_bond_terms(trades.filter("debt").select(key).unique(), "trade_date", terms)
    bonds = bonds.filter(pl.col("fault").is_null()).with_columns(settlement_date="due_date")
    if bonds.is_empty():
        return trades
    bonds = with_index_factor(with_period(bonds), books.rates)
    added = bonds.select(*key, "face", "index_factor", "unamortised", accrued=accrued_interest())
    known = pl.col("face").is_not_null() & ~is_too_large(pl.col("amount_cents"))
    trades = trades.join(added, on=key, how="left", maintain_order="left")
    with_interest = debt_amount_cents(on_original_face("price"))
    trades = trades.with_columns(amount_cents=pl.when(known).then(with_interest).otherwise("amount_cents"))
    return trades.drop("face", "index_factor", "unamortised", "accrued")


def _refuse_mislisted(books: IntakeContext, trades: pl.DataFrame) -> pl.DataFrame:
    """A bond that bears interest never trades without it (Reglamento de Bonos Soberanos, 1.11)."""
    if books.instrument_versions["coupon"].is_null().all() or not trades["debt"].any():
        return trades
    faults = listed_bonds(books).with_columns(pl.when(is_mislisted()).then("fault"))
    fault = pl.lit(
        with_versions(trades.select("instrument", "trade_date"), "trade_date", faults, "instrument", ["fault"])["fault"]
    )
    cannot_accrue = pl.col("debt") & fault.is_not_null() & ~TRADES.is_cancelled()
    return refuse(trades, cannot_accrue, "instrument", pl.format("{} {}", "instrument", fault))


def restated(books: Context, trades: pl.DataFrame) -> pl.DataFrame:
    """Stored trades as they would be taken in now. An amount that cannot be worked out again stands."""
    if (
        uses_lots(books)
        or trades.select(pl.any_horizontal(pl.col("lot_size", "fraction_code").is_not_null().any())).item()
    ):
        trades = per_share(under_regular_codes(as_sent(trades), books.instrument_versions, lot_sizes(books)))
    return with_terms(books, trades).with_columns(amount=pl.coalesce(money("amount_cents"), "amount"))


@prepare(TRADES, 10)
def convert_lots(books: IntakeContext, trades: pl.DataFrame) -> pl.DataFrame:
    """Everything after intake is per share, under the regular code."""
    if not uses_lots(books):
        return trades
    trades = under_regular_codes(trades, books.instrument_versions, lot_sizes(books))
    size = pl.col("lot_size")
    if books.has_rows(LOT_DECISIONS):
        size = pl.lit(size_on(trades, "trade_date", foreseen_sizes(books, trades["trade_date"], reviews=False)))
    most = size.fill_null(books.parameter("lots.size")) - 1
    limited = pl.col("fraction_code").is_not_null() & ~may_exceed_a_lot(trades["order_type"])
    reason = pl.format("a fraction is at most {} shares, unless its order_type is ioc or aon", most)
    trades = refuse(trades, limited & (pl.col("quantity") > most), "quantity", reason)
    reason = pl.format("in lots of {}, the shares are too many or the price of one has too many decimals", "lot_size")
    return per_share(refuse(trades, ~is_convertible(), "price", reason))


@prepare(TRADES)
def complete_terms(books: IntakeContext, trades: pl.DataFrame) -> pl.DataFrame:
    given = pl.col("settlement_date")
    trades = refuse(trades, given < pl.col("trade_date"), "settlement_date", "it is before the trade date")
    far = given > pl.col("trade_date") + limits.SETTLEMENT_AHEAD
    trades = refuse(trades, far, "settlement_date", "it is more than two years after the trade date")
    trades = trades.with_columns(
        currency_given=pl.col("currency").is_not_null(), date_given=given.is_not_null(), due_date=given
    )
    trades = _refuse_mislisted(books, with_terms(books, trades))
    ours = pl.col("amount_cents")
    trades = refuse(trades, ours.is_null(), "instrument", "it is indexed, and rates lack its index for those dates")
    trades = refuse(trades, is_too_large(ours), "quantity", f"the amount is past the limit of {limits.TRADE_AMOUNT:,}")
    trades = refuse(trades, pl.col("instrument") == pl.col("currency"), "instrument", "it is the trade's own currency")
    trades = trades.with_columns(ours=money(pl.when(~is_too_large(ours)).then(ours)))
    if trades["amount"].null_count() < trades.height:
        apart = (cents("amount") - ours).abs() > to_cents(books.parameter("securities.amount_tolerance"))
        trades = refuse(trades, apart, "amount", pl.format("{} does not agree with our {}", "amount", "ours"))
    return trades.with_columns(amount="ours", settlement_date="due_date").drop("ours", "amount_cents")


def join_cycle(books: Context, trades: pl.DataFrame, not_before: pl.Expr) -> pl.DataFrame:
    """Set settlement_date: the first business day from the due date whose last cut-off is not before `not_before`.

    A trade that was due before the books' first day is history, and joins no cycle. One that is `brought_forward` is
    due from that moment. Set `process` too.
    """
    early = pl.col("brought_forward")
    if trades["brought_forward"].null_count() == trades.height:
        return _with_process(books, _on_first_open_day(books, trades, "due_date", not_before), not_before)
    early_day = pl.when(early.is_not_null()).then(pl.max_horizontal(early.dt.date(), pl.lit(books.run.start, pl.Date)))
    trades, not_before = (
        trades.with_columns(_due=pl.min_horizontal("due_date", early_day)),
        pl.max_horizontal(not_before, early),
    )
    return _with_process(books, _on_first_open_day(books, trades, "_due", not_before), not_before).drop("_due")


def _on_days(days: pl.Series, function: Callable[[date], date]) -> pl.Expr:
    return pl.col(days.name).replace_strict(days, [function(day) for day in days])


def _on_first_open_day(books: Context, trades: pl.DataFrame, due: str, not_before: pl.Expr) -> pl.DataFrame:
    calendar, start = books.calendar, books.run.start or date.min
    days = trades[due].unique()
    cut_offs = [last_cut_off(books, day) for day in days]
    newest = trades.select(not_before.max()).item()
    if all(map(calendar.is_business_day, days)) and (newest is None or newest <= min(cut_offs)):
        return trades.with_columns(settlement_date=due)
    trades = trades.with_columns(_at=not_before).with_columns(_day=pl.max_horizontal(due, pl.col("_at").dt.date()))
    days = trades["_day"].unique()
    missed = pl.col("_at") > _on_days(days, lambda day: last_cut_off(books, day))
    cycle = (
        pl.when(missed)
        .then(_on_days(days, lambda day: calendar.add(day, 1)))
        .otherwise(_on_days(days, calendar.following))
    )
    history = pl.col(due) < start
    return trades.with_columns(settlement_date=pl.when(history).then(due).otherwise(cycle)).drop("_at", "_day")


def _with_process(books: Context, trades: pl.DataFrame, not_before: pl.Expr) -> pl.DataFrame:
    """The second takes what comes after the first, and debt traded for that same day (Cap. VII, art. 7, 3.1.2)."""
    if not is_cavali(books) and not is_between_processes(books):
        has_one = trades["process"].null_count() < trades.height
        return trades.with_columns(process=pl.lit(None, pl.Int8)) if has_one else trades
    days = trades["settlement_date"].unique()
    two = pl.Series([day for day in days if processes_on(books, day) == 2], dtype=pl.Date)
    has_missed_first = not_before > _on_days(days, lambda day: books.moment("securities.cut_off", day))
    is_same_day_debt = pl.col("debt") & (pl.col("trade_date") == pl.col("settlement_date"))
    is_second = pl.col("settlement_date").is_in(two.implode()) & (has_missed_first | is_same_day_debt)
    return trades.with_columns(process=pl.when(is_second).then(pl.lit(2, pl.Int8)))
