"""The daily index and the monthly fixing. Both rest on the bulletin's daily totals, and read no trades."""

from datetime import date

import polars as pl

from contracts import collateral
from contracts.amending import Restatable
from contracts.collateral import CollateralInUse
from contracts.kinds.trading import TRADES
from contracts.reports.collateral import BURSATILITY, BURSATILITY_CLASSES
from contracts.reports.securities import BULLETIN
from workers.bursatility.activity import in_home_currency, window_opens, window_totals
from workers.bursatility.explain import explain_index
from workers.bursatility.index import Method, bursatility
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import Flow
from workers.runtime.toolkit.registry import step
from workers.runtime.toolkit.staleness import history_begins, note_short_history
from workers.store.snapshot import stack

_TOTALS = ("date", "instrument", "currency", "trades", "turnover")


def _first_day(books: Context, day: date) -> date:
    return window_opens(day, books.parameter("bursatility.window_months", day))


def _wanted(books: Context) -> bool:
    in_use = books.parameter("valuation.always") or books.recall(CollateralInUse, "") is not None
    return bool(in_use) and books.has_rows(TRADES, _first_day(books, books.today), books.today)


INDEX = Flow(
    "bursatility",
    "bursatility",
    "Bursatility index",
    at="valuation.cut_off",
    wanted=_wanted,
    after=("securities",),
    rank=40,
    restated=Restatable.COLLATERAL,
)


def index_on(books: Context, day: date) -> pl.DataFrame:
    first, home = _first_day(books, day), books.config.currency
    parts = (part for part in books.snapshot.parts("report", BULLETIN.name).values() if part.dated_within(first, day))
    daily = stack(books.snapshot.frames(parts, BULLETIN.schema, _TOTALS), BULLETIN.schema, _TOTALS)
    daily = in_home_currency(daily, lambda currency, on: books.rates.exchange(currency, home, on))
    lacking = daily.filter(pl.col("rate").is_null()).group_by("currency").agg(pl.col("date").max())
    for currency, last in lacking.sort("currency").iter_rows():
        text = f"There is no {currency}/{home} rate up to {last}, so the index of {day} leaves that volume out."
        books.attention("no_rate", text, "bursatility")
    method = Method(
        *(
            books.parameter(f"bursatility.{name}", day)
            for name in ("least_presence", "weights", "family_weight", "classes")
        )
    )
    totals = window_totals(daily, books.instruments(day), day, books.parameter("bursatility.grace_months", day))
    rows = bursatility(totals, method).with_columns(date=day)
    row = books.trace.focus(BURSATILITY, BURSATILITY_CLASSES)
    if row and row.get("classed_on", row.get("date")) == day:
        explain_index(books.trace, row["instrument"], first, day, rows, daily, method)
    return rows


def _classed(index: pl.DataFrame) -> pl.DataFrame:
    rows = index.filter(~pl.col("in_grace"))
    return BURSATILITY_CLASSES.conform(rows.with_columns(month=pl.col("date").dt.month_start(), classed_on="date"))


def _fix_month(books: Context, day: date, index: pl.DataFrame | None = None) -> None:
    """Sección 3 d: the first business day's classes stand all month; an issue that had none is classed on the day."""
    month, fixing_day = day.replace(day=1), books.calendar.first_of_month(day)
    before = fixed = books.stored(BURSATILITY_CLASSES, month)
    if index is None and before.height:
        return
    if fixed.is_empty() and fixing_day < day:
        fixed = _classed(index_on(books, fixing_day))
    index = index_on(books, day) if index is None else index
    entering = _classed(index).join(fixed, on="instrument", how="anti")
    if before.is_empty():
        traded = index.filter(pl.col("trades") > 0, ~pl.col("in_grace"))["instrument"]
        held_from = dict.fromkeys(traded, history_begins(books, TRADES))
        note_short_history(
            books, "monthly fixing of bursatility", _first_day(books, fixing_day), held_from, "bursatility"
        )
    if fixed.height + entering.height > before.height:
        books.publish(BURSATILITY_CLASSES, pl.concat([fixed, entering]), key=month)


@step(INDEX)
def publish_index(books: Context) -> None:
    if _wanted(books):
        index = index_on(books, books.today)
        books.publish(BURSATILITY, index, key=books.today)
        _fix_month(books, books.today, index)


@step(collateral.MARGIN_CALLS_FLOW, 5)
@step(collateral.REQUESTS_FLOW, 5)
def fix_classes_if_missing(books: Context) -> None:
    """On new books' first morning, the previous day's prices need classes that no run has fixed."""
    day = books.calendar.add(books.today, -1)
    if books.has_rows(TRADES, _first_day(books, day), day):
        _fix_month(books, day)
