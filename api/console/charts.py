"""Each service's chart, drawn from the rows that the caller may see."""

from collections.abc import Callable, Iterator
from datetime import timedelta

import polars as pl

from api.console.drawing import Chart, bars, lines
from api.shared.cells import when
from api.shared.disclosure import Disclosure
from contracts.access import Caller
from contracts.money import currencies, plain
from contracts.reports import all_reports
from workers.runtime.toolkit.context import Context

Read = Callable[[str], pl.DataFrame]
_BARS = 16
_OF_ONE_DAY = ("obligations", "fx_positions", "bursatility", "margin_calls")  # only their newest day is drawn
_RECENT = timedelta(days=7)


def _extremes(rows: pl.DataFrame, by: str) -> pl.DataFrame:
    return rows.sort(pl.col(by).abs(), descending=True).head(_BARS).sort(by)


def _net_positions(books: Context, read: Read) -> Iterator[Chart]:
    cash = read("obligations").filter(pl.col("asset").is_in(sorted(currencies())))
    days = cash["settlement_date"].unique().sort().to_list()
    if not days:
        return
    day = next((each for each in days if each >= books.today), days[-1])
    for (currency,), rows in sorted(cash.filter(settlement_date=day).partition_by("asset", as_dict=True).items()):
        nets = _extremes(rows, "net").select("participant", "net")
        yield bars("Net cash positions", f"{when(str(day))}, {currency}", nets.rows())


def _newest(rows: pl.DataFrame, column: str = "date") -> pl.DataFrame:
    return rows.filter(pl.col(column) == pl.col(column).max())


def _currency_positions(books: Context, read: Read) -> Iterator[Chart]:
    day = _newest(read("fx_positions"), "settlement_date")
    for (currency,), rows in sorted(day.partition_by("currency", as_dict=True).items()):
        legs = pl.concat([rows.select("amount", who="receiver"), rows.select(-pl.col("amount"), who="payer")])
        nets = _extremes(legs.group_by("who").agg(pl.col("amount").sum()), "amount")
        yield bars("Net currency positions", f"{when(str(rows['settlement_date'][0]))}, {currency}", nets.rows())


def _fund_against_its_size(books: Context, read: Read) -> Iterator[Chart]:
    sizes = read("fund_size").sort("date")
    names = ("fund", "minimum", "target")
    title = "The fund against its minimum and target"
    if sizes.height == 1:
        figures = [(name, sizes[name][0]) for name in names if sizes[name][0] is not None]
        yield bars(title, f"{sizes['date'][0]}, {books.config.currency}", figures, terms=True)
    elif sizes.height:
        series = {
            name: [(day.toordinal(), y) for day, y in sizes.select("date", name).drop_nulls().rows()] for name in names
        }
        yield lines(title, books.config.currency, series, {day.toordinal(): f"{day:%Y-%m}" for day in sizes["date"]})


def _guarantee_shares(books: Context, read: Read) -> Iterator[Chart]:
    shares = _newest(read("guarantee_shares"))
    if shares.height:
        rows = _extremes(shares, "contribution").reverse().select("participant", "contribution").rows()
        yield bars("Shares of the fund", f"FOGABONA, {shares['date'][0]}, {books.config.currency}", rows)


def _demand_curves(books: Context, read: Read) -> Iterator[Chart]:
    for curve in read("demand_curve").partition_by("auction_id")[-2:]:
        points = curve.sort("marginal_yield").select("marginal_yield", "amount").rows()
        labels = {float(rate): f"{plain(rate)}%" for rate, _ in points}
        yield lines("Demand curve", curve["auction_id"][0], {"amount": [(float(x), y) for x, y in points]}, labels)


def _liquidity_classes(books: Context, read: Read) -> Iterator[Chart]:
    day = _newest(read("bursatility"))
    if day.height:
        counts = [(name, int((day["class"] == name).sum())) for name in ("alta", "media", "baja", "minima")]
        yield bars("Instruments by liquidity class", str(day["date"][0]), counts)


def _margin_headroom(books: Context, read: Read) -> Iterator[Chart]:
    day = _newest(read("margin_calls")).drop_nulls("headroom")
    if day.height:
        tightest = day.sort("headroom", "repo_id").head(_BARS).select("repo_id", "headroom").rows()
        yield bars("Least headroom before a call", f"{day['date'][0]}, %", tightest)


_CHARTS: dict[str, Callable[[Context, Read], Iterator[Chart]]] = {
    "securities": _net_positions,
    "fx": _currency_positions,
    "fund": _fund_against_its_size,
    "guarantee": _guarantee_shares,
    "auction": _demand_curves,
    "bursatility": _liquidity_classes,
    "margins": _margin_headroom,
}


def charts_of(books: Context, caller: Caller, service: str) -> list[Chart]:
    disclosure = Disclosure(books, caller)

    def read(name: str) -> pl.DataFrame:
        report = all_reports()[name]
        if not caller.may_read(report):
            return report.conform([])
        recent = disclosure.read(report, books.today - _RECENT) if name in _OF_ONE_DAY else None
        return recent if recent is not None and recent.height else disclosure.read(report)

    return list(_CHARTS[service](books, read)) if service in _CHARTS else []
