"""Sizing the settlement fund each month, the yearly filing, and the projection (Cap. IX, arts. 2, 4; DV 01, DV 03)."""

from datetime import date
from decimal import Decimal
from typing import Any

import polars as pl

from contracts.amending import Restatable
from contracts.calendar import DAY, add_months
from contracts.errors import UsageError
from contracts.kinds.fund import FAILS, PRICE_ADJUSTMENTS
from contracts.kinds.lots import ENTITLEMENTS
from contracts.money import plain, round_half_up, show_amount
from contracts.reference import with_versions
from contracts.reports import Report
from contracts.reports.fund import FUND_FILINGS, FUND_PROJECTION, FUND_SIZE, FUND_VOLATILITY
from contracts.reports.securities import COVERED_TRADES, HAS_FAILED, SETTLED_TURNOVER, WITHDRAWALS
from workers.fund.periods import has_published, is_first_of_month, some_of, whole_months_before, with_home_rate
from workers.fund.settlement.projection import Outlook, rate_needed
from workers.fund.settlement.size import Size, size
from workers.fund.settlement.steps.treasury import REGULATOR, SERVICE, Treasury, has_accounts
from workers.fund.settlement.volatility import corrected_closes, fluctuations, intervals, least_closes
from workers.runtime.toolkit.closes import closes
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import Flow
from workers.runtime.toolkit.intake_context import IntakeContext, refuse
from workers.runtime.toolkit.registry import prepare, step, view
from workers.runtime.toolkit.staleness import note_short_history

_OWN_FAILS = (WITHDRAWALS, COVERED_TRADES)
_KEY = ["date", "instrument"]
_SERVICE = "fund_size"  # a service apart, so that a parked sizing never holds back a cycle


def _window(books: Context, before: date) -> tuple[date, date]:
    return whole_months_before(before, books.parameter("fund.sizing_months"))


def _has_fails(books: Context, before: date) -> bool:
    window = _window(books, before)
    has_fund = books.parameter("fund.equity_rate") > 0 or has_accounts(books)
    return books.has_rows(FAILS, *window) or (
        has_fund and any(has_published(books, each, *window) for each in _OWN_FAILS)
    )


def _is_filing_day(books: Context) -> bool:
    """The last business day up to the deadline."""
    if books.today.month > 2:
        return False
    return books.today == books.calendar.add(date(books.today.year, 2, books.parameter("fund.filing_day")) + DAY, -1)


SIZING = Flow(
    "fund_sizing",
    _SERVICE,
    "Size of the settlement fund",
    at="fund.sizing_time",
    wanted=lambda books: is_first_of_month(books) and _has_fails(books, books.today),
    after=("securities", "fund"),
    restated=Restatable.FUND,
)
FILING = Flow(
    "fund_filing",
    _SERVICE,
    "Yearly filing of the settlement fund's size",
    at="fund.sizing_time",
    wanted=lambda books: _is_filing_day(books) and _has_fails(books, books.today.replace(month=1)),
    after=("securities", "fund"),
    restated=Restatable.FUND,
)


@prepare(PRICE_ADJUSTMENTS)
def check_price_adjustments(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    neither = pl.col("ratio").is_null() & pl.col("dividend").is_null()
    return refuse(rows, neither, "ratio", "give a ratio, a dividend or both")


def _fails(books: Context, first: date, last: date) -> pl.DataFrame:
    """Per date and instrument: `value` in the home currency, empty if a rate is missing, and `excluded`."""
    columns = ["instrument", "currency", "amount"]
    withdrawn, covered = (books.published(each, first=first, last=last) for each in _OWN_FAILS)
    own = pl.concat(each.select(*columns, date="settlement_date") for each in (withdrawn.filter(HAS_FAILED), covered))
    own = own.group_by(*_KEY, "currency").agg(pl.col("amount").sum())
    loaded = books.rows(FAILS, [*_KEY, "currency", "amount", "excluded", "file", "line"], first=first, last=last)
    loaded = loaded.with_columns(pl.col("currency").fill_null(books.config.currency))
    both = pl.concat([loaded, own.join(loaded, on=_KEY, how="anti")], how="diagonal_relaxed").filter(
        (pl.col("amount") > 0) | pl.col("excluded").is_not_null()
    )
    value = pl.col("amount").cast(pl.Float64) * pl.col("rate")
    return (
        with_home_rate(books, both, "date")
        .group_by(_KEY)
        .agg(pl.col("file", "line", "excluded").first(), value=pl.when(~value.has_nulls()).then(value.sum()))
        .sort(_KEY)
    )


def _corporate_actions(books: Context, first: date, last: date) -> pl.DataFrame:
    """What corrects the closes (DV 03 3.1 a): `price_adjustments`, and on other days the exchange's `entitlements`."""
    given, rights = (books.rows(kind, first=first, last=last) for kind in (PRICE_ADJUSTMENTS, ENTITLEMENTS))
    if rights.is_empty():
        return given
    rights = rights.with_columns(date="ex_date", eve=pl.col("ex_date") - DAY).join(given, on=_KEY, how="anti")
    rights = with_versions(rights, "eve", books.instrument_versions, "instrument", ["nominal_value"])
    split = pl.col("nominal_value").cast(pl.Float64) / pl.col("new_nominal").cast(pl.Float64)
    ratio = (1 + pl.col("bonus").cast(pl.Float64).fill_null(0) / 100) * split.fill_null(1)
    implied = rights.select("file", "line", *_KEY, ratio.alias("ratio"), "dividend")
    return pl.concat([given.select(implied.columns), implied], how="vertical_relaxed")


def _measure(fund: Treasury, report: Report, first: date, last: date) -> dict[str, Any] | None:
    """Size the fund on the data of those days, and publish that in the report."""
    books, horizon = fund.books, fund.books.parameter("fund.horizon_days")
    every = _fails(books, first, last)
    fails, excluded = every.filter(pl.col("excluded").is_null()), every.drop_nulls("excluded")
    prices = closes(books, first, last).join(fails, on="instrument", how="semi")
    actions = _corporate_actions(books, first, last).join(fails, on="instrument", how="semi")
    by_span = intervals(corrected_closes(prices, actions), horizon, float(books.parameter("fund.deviations")))
    widest = fluctuations(by_span)
    debt = books.instruments().filter(pl.col("class") == "debt")["instrument"]
    fails = fails.join(widest.select("instrument", "fluctuation"), on="instrument", how="left", maintain_order="left")
    fails = fails.with_columns(debt=pl.col("instrument").is_in(debt.implode()))
    for column, subject, lacking in (
        ("fluctuation", "short_price_history", f"{least_closes(horizon)} usable closes from {first} to {last}"),
        ("value", "missing_rate", "an exchange rate for the day of a fail"),
    ):
        left_out = fails.filter(pl.col(column).is_null())["instrument"]
        if len(left_out):
            fund.attention(subject, f"Sizing the fund leaves out {some_of(left_out)}, for lack of {lacking}.")
    first_closes = prices.join(widest, on="instrument", how="semi").group_by("instrument").agg(pl.min("date"))
    note_short_history(books, "sizing of the settlement fund", first, dict(first_closes.rows()), SERVICE)
    if report is FUND_SIZE:
        books.publish(FUND_VOLATILITY, widest.with_columns(date=books.today), key=books.today)
    if row := books.trace.focus(FUND_VOLATILITY):
        _explain_fluctuation(books, row["instrument"], by_span, prices, actions)
    measured = fails.drop_nulls(["value", "fluctuation"])
    if measured.is_empty():
        fund.attention("fund_not_sized", f"The fund has no size: no fail from {first} to {last} can be measured.")
        return None
    usable = books.parameter("fund.global_limit")
    ours, other = (size(measured, books.parameter(f"fund.{name}"), usable) for name in ("risk_days", "other_risk_days"))
    figures = {
        "date": books.today,
        "first_day": first,
        "last_day": last,
        "worst_day": ours.worst_day,
        "minimum": ours.minimum,
        "target": ours.target,
        "other_minimum": other.minimum,
        "other_target": other.target,
        "fund": fund.size(),
        "excluded": excluded.height,
        "unmeasured": fails.height - measured.height,
    }
    books.publish(report, [figures], key=books.today)
    if books.trace.focus(report):
        _explain_size(books, ours, measured, excluded)
    return figures


def _in_words(books: Context, figures: dict[str, Any]) -> str:
    minimum, target = (show_amount(figures[name], books.config.currency) for name in ("minimum", "target"))
    return f"On data to {figures['last_day']}, the settlement fund's minimum size is {minimum} and its target {target}."


@step(SIZING)
def size_fund(books: Context) -> None:
    fund, home = Treasury(books), books.config.currency
    figures = _measure(fund, FUND_SIZE, *_window(books, books.today))
    if figures is None or not has_accounts(books):
        return
    if figures["fund"] < figures["minimum"]:
        held, minimum = (show_amount(figures[name], home) for name in ("fund", "minimum"))
        fund.attention("fund_below_minimum", f"The settlement fund holds {held}, less than its minimum of {minimum}.")
    opens_a_quarter = books.today.month % 3 == 1
    if opens_a_quarter:
        standing = fund.standing()
        for member in fund.members():
            account = show_amount(round_half_up(standing.account(member)), home)
            fund.notify(member, "fund_size", f"{_in_words(books, figures)} Your account is {account}.")


@step(FILING)
def file_yearly_size(books: Context) -> None:
    fund = Treasury(books)
    if figures := _measure(fund, FUND_FILINGS, *_window(books, books.today.replace(month=1))):
        for recipient in (REGULATOR, *fund.members()):
            fund.notify(recipient, "fund_filing", _in_words(books, figures))


def _explain_fluctuation(
    books: Context, instrument: str, by_span: pl.DataFrame, prices: pl.DataFrame, actions: pl.DataFrame
) -> None:
    trace = books.trace
    for each in by_span.filter(instrument=instrument).iter_rows(named=True):
        trace.say(
            "Its {span}-day log returns have mean {mean:.6f} and deviation {deviation:.6f}, "
            "which over the horizon is {fluctuation:.6f}.".format(**each)
        )
    trace.say("The fluctuation is the widest of those intervals.")
    trace.inputs("Its closes", prices.filter(instrument=instrument))
    trace.inputs("The corporate actions that correct them", actions.filter(instrument=instrument))
    trace.reading("A j-day return spans j consecutive closes, returns overlap, and the deviation is the sample one.")


def _explain_size(books: Context, found: Size, fails: pl.DataFrame, excluded: pl.DataFrame) -> None:
    trace, usable = books.trace, plain(books.parameter("fund.global_limit"))
    trace.say(f"{fails.height:,} fails of {fails['instrument'].n_unique():,} securities count, each as MI x FP x N.")
    trace.say(
        f"The worst day is {found.worst_day}, with {found.worst_loss:,.2f}. "
        f"Divided by {usable}%, the minimum is {found.minimum:,}."
    )
    trace.say(
        f"Each security's average over the days that it failed adds up to {found.usual_loss:,.2f}. "
        f"Divided by {usable}%, the target is {found.target:,}."
    )
    shown = fails.select("file", "line", *_KEY, pl.col("value").round(2), pl.col("fluctuation").round(6))
    trace.inputs("The fails of the worst day", shown.filter(date=found.worst_day))
    trace.inputs("All the fails; those without a file are the books' own", shown)
    trace.inputs("Left out, with the reason", excluded)
    trace.reading("The rulebook gives N as both 4 and 3. The larger applies, and the report shows the other beside it.")


def _yearly_turnover(books: Context) -> Decimal | None:
    """The equity purchases plus sales of the last twelve months, scaled up where the books are younger."""
    year_ago = add_months(books.today, -12) + DAY
    settled = books.published(SETTLED_TURNOVER, first=year_ago, last=books.today).filter(~pl.col("debt"))
    if settled.is_empty():
        return None
    settled = with_home_rate(books, settled, "settlement_date")
    if settled["rate"].has_nulls():
        lacking = some_of(settled.filter(pl.col("rate").is_null())["currency"])
        raise UsageError(f"there is no exchange rate for {lacking}; give --turnover")
    total = settled.select(((pl.col("purchases") + pl.col("sales")).cast(pl.Float64) * pl.col("rate")).sum()).item()
    seen, whole = (books.calendar.between(day, books.today) for day in (min(settled["settlement_date"]), year_ago))
    return round_half_up(Decimal(total) * len(whole) / max(len(seen), 1))


def project(books: Context, years: list[int], **given: Decimal | None) -> pl.DataFrame:
    """The rate needed for each schedule. `given` may replace the minimum or any field of the outlook."""
    known = {name: value for name, value in given.items() if value is not None}
    sizes = books.published(FUND_SIZE).sort("date")
    if "minimum" not in known and sizes.is_empty():
        raise UsageError("the fund has not been sized yet; give --minimum")
    turnover = known.get("turnover") or _yearly_turnover(books)
    if not turnover:
        raise UsageError("no equity trade has settled in the last year; give --turnover")
    outlook = Outlook(
        turnover,
        known.get("growth", books.parameter("fund.projection_growth")),
        known.get("fund_yield", books.parameter("fund.projection_yield")),
        known.get("other_income", books.parameter("fund.projection_income")),
    )
    minimum, held = known["minimum"] if "minimum" in known else sizes["minimum"][-1], Treasury(books).size()
    same = {"current_rate": books.parameter("fund.equity_rate"), "minimum": minimum, "fund": held, "turnover": turnover}
    return FUND_PROJECTION.conform(
        same | {"years": count, "rate": rate_needed(count, held, minimum, outlook)} for count in years
    )


@view(FUND_PROJECTION)
def projection(books: Context) -> pl.DataFrame:
    try:
        return project(books, list(range(1, books.parameter("fund.projection_years") + 1)))
    except UsageError:
        return FUND_PROJECTION.conform([])
