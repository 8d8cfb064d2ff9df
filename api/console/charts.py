"""Each service's chart, drawn from the rows that the caller may see."""

from collections.abc import Callable, Iterator

import polars as pl

from api.console.drawing import Chart, bars
from contracts.access import Caller
from contracts.reports import all_reports
from workers.runtime.context import Context

Read = Callable[[str], pl.DataFrame]
_BARS = 16


def _extremes(rows: pl.DataFrame, by: str) -> pl.DataFrame:
    return rows.sort(pl.col(by).abs(), descending=True).head(_BARS).sort(by)


def _net_positions(books: Context, read: Read) -> Iterator[Chart]:
    cash = read("obligations").filter(asset=books.config.currency)
    days = cash["settlement_date"].unique().sort().to_list()
    if days:
        day = next((each for each in days if each >= books.today), days[-1])
        nets = _extremes(cash.filter(settlement_date=day), "net")
        yield bars("Net cash positions", f"{day}, {books.config.currency}", nets.select("participant", "net").rows())


_CHARTS: dict[str, Callable[[Context, Read], Iterator[Chart]]] = {"securities": _net_positions}


def charts_of(books: Context, caller: Caller, service: str) -> list[Chart]:
    def read(name: str) -> pl.DataFrame:
        report = all_reports()[name]
        return caller.visible(report, books.published(report))

    return list(_CHARTS[service](books, read)) if service in _CHARTS else []
