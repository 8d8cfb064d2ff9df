"""Reports what an operator needs to state each participant's minimum coverage (Cap. VII, art. 8, 1 and 2)."""

from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import polars as pl

from contracts.calendar import DAY, add_months
from contracts.coverage import least_own_cover, requirements_in_force
from contracts.kinds.cavali import COVERAGE_REQUIREMENTS
from contracts.kinds.trading import TRADE_KEY
from contracts.money import round_half_up, show_amount
from contracts.reports.cavali import COVERAGE_SHARES, COVERAGE_VARIABLES, EARLY_TRADES
from contracts.reports.securities import SETTLED_TURNOVER, WITHDRAWALS
from workers.netting.securities.coverage_variables import MEASURES, market_variables, shares_of
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.registry import view
from workers.runtime.toolkit.settlement_day import is_cavali

_BY = ["settlement_date", "currency", "participant"]


class _Window:
    """The months that end at the clock, as far as the books go back."""

    def __init__(self, books: Context) -> None:
        self._books, self.last = books, books.today
        earliest = add_months(self.last, -books.parameter("cavali.coverage_months")) + DAY
        self.first = max(earliest, books.run.start or earliest)
        self.days = max(len(books.calendar.between(self.first, self.last)), 1)
        self.unconverted: set[str] = set()
        self.totals = {name: self._at_home(rows) for name, rows in zip(MEASURES, self._measures(), strict=True)}

    def _measures(self) -> Iterator[pl.DataFrame]:
        """A trade that left both processes counts once. One that was brought forward is left out (1 c.1)."""
        books = self._books
        turnover = books.stored(SETTLED_TURNOVER, first=self.first, last=self.last)
        turnover = turnover.group_by(_BY).agg(pl.col("purchases", "sales").sum())
        yield turnover.select(*_BY, amount=pl.col("purchases") + pl.col("sales"))
        yield turnover.select(*_BY, amount=pl.col("purchases") - pl.col("sales")).filter(pl.col("amount") > 0)
        withdrawn = (
            books.stored(WITHDRAWALS, first=self.first, last=self.last).sort("process").unique(TRADE_KEY, keep="first")
        )
        withdrawn = withdrawn.join(books.published(EARLY_TRADES).filter(status="agreed"), on=TRADE_KEY, how="anti")
        yield withdrawn.rename({"short_participant": "participant"}).group_by(_BY).agg(pl.sum("amount"))

    def _at_home(self, rows: pl.DataFrame) -> dict[str, Fraction]:
        totals: defaultdict[str, Fraction] = defaultdict(Fraction)
        for (day, currency), amounts in rows.partition_by(_BY[:2], as_dict=True).items():
            rate = self._books.rates.exchange(currency, self._books.config.currency, day)
            if not rate:
                self.unconverted.add(currency)
                continue
            for participant, amount in amounts.select("participant", "amount").iter_rows():
                totals[participant] += Fraction(amount) * rate
        return totals


def _has_settled(books: Context) -> bool:
    return is_cavali(books) and bool(books.snapshot.parts("report", SETTLED_TURNOVER.name))


@view(COVERAGE_VARIABLES)
def coverage_variables(books: Context) -> Iterator[dict[str, Any]]:
    if not _has_settled(books):
        return
    window, stated = _Window(books), requirements_in_force(books.rows(COVERAGE_REQUIREMENTS, last=books.today))
    percent = books.parameter("cavali.least_own_cover")
    own = [least_own_cover(each["imc"], percent, each["trades_on_exchange"]) for each in stated.to_dicts()]
    if books.trace.focus(COVERAGE_VARIABLES):
        totals = (
            show_amount(round_half_up(sum(window.totals[name].values())), books.config.currency) for name in MEASURES
        )
        books.trace.say("Purchases and sales came to {}, net debits to {} and withdrawn trades to {}.".format(*totals))
        books.trace.say(f"The mean is over the business days from {window.first} to {window.last}.")
    yield market_variables(window.totals, window.days) | {
        "date": window.last,
        "since": window.first,
        "days": window.days,
        "exposure_days": books.parameter("cavali.exposure_days"),
        "least_imc": round_half_up(Fraction(sum(own)) / len(own)) if own else None,
        "unconverted": " ".join(sorted(window.unconverted)) or None,
    }


@view(COVERAGE_SHARES)
def coverage_shares(books: Context) -> Iterator[dict[str, Any]]:
    if not _has_settled(books):
        return
    window = _Window(books)
    if row := books.trace.focus(COVERAGE_SHARES):
        books.trace.say(
            f"They are the parts that {row['participant']} had in the market from {window.first} to {window.last}."
        )
        books.trace.reading("A withdrawn trade counts once, against the participant whose shortfall first took it out.")
    for participant in sorted({participant for totals in window.totals.values() for participant in totals}):
        yield {"date": window.last, "participant": participant} | shares_of(participant, window.totals)
