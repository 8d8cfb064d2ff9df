"""A bond's dates and rates, worked out afresh from its row (Reglamento de Bonos Soberanos, 1.10 and 1.16)."""

from calendar import monthrange
from dataclasses import dataclass
from datetime import date, timedelta
from fractions import Fraction
from typing import NamedTuple

import polars as pl

from contracts.calendar import add_months
from contracts.kinds.bonds import AMORTISATIONS, BOND_CALLS
from contracts.kinds.reference import INSTRUMENTS
from contracts.reports.bonds import NEW_COUPONS
from workers.auditor.books import COUNTS_FROM, Books


class Event(NamedTuple):
    name: str
    due_date: date
    rate: Fraction | None  # of the original face value; None where the auditor does not work it out


@dataclass(frozen=True)
class Bond:
    maturity: date
    issued: date | None
    first_coupon: date | None
    coupon: Fraction | None  # of face, a year
    frequency: int
    is_indexed: bool
    instalments: dict[date, Fraction]
    call: tuple[date, Fraction] | None  # its day and price

    @property
    def ends(self) -> date:
        return min(self.maturity, self.call[0]) if self.call else self.maturity

    def left_before(self, day: date) -> Fraction:
        return 1 - sum((share for paid, share in self.instalments.items() if paid < day), Fraction())

    def events(self, first: date, last: date) -> list[Event]:
        """Those that fall due on those days. A bond whose coupons do not run back from maturity gives none."""
        dates = self._coupon_dates(min(first, self.first_coupon or first))
        if self.coupon is None or self.is_indexed or (self.first_coupon and self.first_coupon not in dates):
            return []
        regular = self.coupon / self.frequency
        found = [
            Event("coupon", day, None if day == self.first_coupon else regular * self.left_before(day))
            for day in dates
            if day >= (self.first_coupon or day) and day > (self.issued or date.min)
        ]
        found += [Event("amortisation", day, share) for day, share in self.instalments.items() if day < self.maturity]
        if self.call and self.ends < self.maturity:
            found.append(Event("call", self.ends, self.call[1] * self.left_before(self.ends + timedelta(1))))
        else:
            found.append(Event("redemption", self.maturity, self.left_before(self.maturity)))
        return [event for event in found if first <= event.due_date <= min(last, self.ends)]

    def _coupon_dates(self, first: date) -> list[date]:
        at_month_end, dates = (self.maturity + timedelta(1)).day == 1, list[date]()
        while (day := add_months(self.maturity, -len(dates) * (12 // self.frequency))) >= first.replace(day=1):
            dates.append(day.replace(day=monthrange(day.year, day.month)[1]) if at_month_end else day)
        return dates


def listed_bonds(books: Books) -> dict[str, Bond]:
    """Those with a maturity, whose terms have had one version."""
    today = books.progress.today
    rows = books.rows(INSTRUMENTS).filter(pl.col("class") == "debt", pl.col("maturity").is_not_null())
    if rows.is_empty():
        return {}
    terms = ["maturity", "issue_date", "first_coupon", "coupon", "frequency", "index_series"]
    rows = rows.select("instrument", *terms).unique().unique("instrument", keep="none")
    fixed = dict(books.report(NEW_COUPONS).select("instrument", "coupon").rows())
    calls = books.rows(BOND_CALLS).filter(books.progress.before > COUNTS_FROM)
    called = {code: (day, Fraction(price) / 100) for code, day, price in calls["instrument", "date", "price"].rows()}
    instalments: dict[str, dict[date, Fraction]] = {}
    for code, day, percent in books.rows(AMORTISATIONS)["instrument", "date", "percent"].rows():
        instalments.setdefault(code, {})[day] = Fraction(percent) / 100
    usual, bonds = books.config.setting("bonds.frequency", today).value, {}
    for code, maturity, issued, first, coupon, frequency, index in rows.rows():
        coupon = fixed.get(code) if coupon is None else coupon
        rate = None if coupon is None or 12 % (frequency or usual) else Fraction(coupon) / 100
        bonds[code] = Bond(
            maturity, issued, first, rate, frequency or usual, bool(index), instalments.get(code, {}), called.get(code)
        )
    return bonds
