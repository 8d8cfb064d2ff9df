"""What one unit of any asset is worth to a position this morning, and the guarantee that it bears."""

from decimal import Decimal
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import polars as pl

from contracts.money import NUMBER_DTYPE, currencies
from workers.runtime.toolkit.bonds import shares_left
from workers.runtime.toolkit.context import Context
from workers.valuation.groups import BILATERAL, NOTHING
from workers.valuation.margins.guarantee import Level, MarginTable, currency_risk
from workers.valuation.margins.margin_call import TOO_LARGE, times, tolerance_on
from workers.valuation.prices.haircut import adjusted_price
from workers.valuation.prices.steps.pricing import valuations_on, variation_opens, with_listing
from workers.valuation.prices.variation import variation
from workers.valuation.ratings.grades import UNRATED
from workers.valuation.ratings.steps.grading import Grading

_TERMS = ["asset", "currency", "at_base", "compliance", "margin"]
_UNSTATED = {"at_base": pl.lit(False), "compliance": pl.lit(None, NUMBER_DTYPE), "margin": pl.lit(None, NUMBER_DTYPE)}


class Quote(NamedTuple):
    instrument: str
    currency: str
    debt: bool
    base_price: Decimal
    full_haircut: Decimal
    haircut_days: int
    variation: float | None
    group: str
    days_left: int | None


class Mark(NamedTuple):
    unit: Fraction = Fraction(0)  # one share, or one unit of face or cash, in the position's currency
    level: Level = Level()
    problem: str | None = None

    @property
    def lendable(self) -> Fraction:
        return self.unit * _kept(self.level)


@cache
def _kept(level: Level) -> Fraction:
    return 1 - Fraction(level.total) / 100


def _varies(column: pl.Series) -> bool:
    return bool(len(column) and column.ne_missing(column.head(1)).any())


class Marks:
    """Today's table and grades, on the previous business day's prices and exchange rates."""

    def __init__(self, books: Context) -> None:
        self._books, self.price_day = books, books.calendar.add(books.today, -1)
        self.valuations = valuations_on(books, self.price_day)
        self.grading = Grading(books, books.today)
        self._full_days = books.parameter("valuation.full_haircut_days", self.price_day)
        names = ("table", "term_days", "price_bands", "price_steps")
        self._table = MarginTable(*(books.parameter(f"margins.{name}") for name in names))
        facts = with_listing(books, self.valuations, books.today).select(
            "instrument",
            "currency",
            pl.col("class") == "debt",
            "base_price",
            "full_haircut",
            "haircut_days",
            "variation",
            "margin_group",
            (pl.col("maturity") - books.today).dt.total_days(),
        )
        self.quotes = {quote.instrument: quote for quote in (Quote(*row) for row in facts.iter_rows())}
        self.shares_left = shares_left(books, books.today)
        self.exchange, self.currency_risk = cache(self._exchange), cache(self._currency_risk)

    def _exchange(self, source: str, target: str) -> Fraction | None:
        """From their own series, else through the home currency."""
        rates, home, day = self._books.rates, self._books.config.currency, self.price_day
        rate = rates.exchange(source, target, day)
        if rate is None:
            into_home, out_of_home = rates.exchange(source, home, day), rates.exchange(home, target, day)
            rate = into_home * out_of_home if into_home and out_of_home else None
        return rate if rate and rate > 0 else None

    def _currency_risk(self, one: str, other: str) -> Decimal:
        if one == other:
            return NOTHING
        books = self._books
        bands, add_ons = books.parameter("margins.currency_bands"), books.parameter("margins.currency_add_ons")
        return currency_risk(self.currency_variation(one, other), bands, add_ons)

    def currency_variation(self, one: str, other: str) -> float | None:
        """Of the pair's rate, in percent, if one is calculated. UDES/USD borrows CRC/USD's; UDES/CRC has none (4 a)."""
        books, twins = self._books, self._books.parameter("margins.currency_twins")
        pair = {twins.get(one, one), twins.get(other, other)}
        window = pl.col("date").is_between(variation_opens(books, self.price_day), self.price_day)
        for name in books.parameter("margins.currency_series"):
            base, _, quoted = name.partition("/")
            if {base, quoted} == pair:
                rates = books.rates.series(name).filter(window)
                if rates.is_empty():
                    inverse = books.rates.series(f"{quoted}/{base}").filter(window)
                    rates = inverse.select(value=1 / pl.col("value").cast(pl.Float64))
                found: float | None = rates.select(variation("value")).item()
                return found
        return None

    def mark(
        self,
        asset: str,
        currency: str,
        at_base: bool = False,
        compliance: Decimal | None = None,
        margin: Decimal | None = None,
    ) -> Mark:
        """`compliance` and `margin` are what the parties agreed, which counts for group 6 alone."""
        quote = None if asset in currencies() else self.quotes.get(asset)
        if quote is None and asset not in currencies():
            return Mark(problem=f"{asset} has no price on or before {self.price_day}, or has matured")
        own = quote.currency if quote else asset
        rate = self.exchange(own, currency)
        if rate is None:
            return Mark(problem=f"there is no {own}/{currency} rate on or before {self.price_day}")
        add_on = self.currency_risk(own, currency)
        if quote is None:
            return Mark(rate, Level(currency_risk=add_on))
        if quote.group == BILATERAL:
            level = Level(compliance or NOTHING, margin or NOTHING, NOTHING, add_on)
        else:
            grade = self.grading.in_force.get(asset, UNRATED).grade
            level = self._table.level(quote.group, grade, quote.days_left, quote.variation, add_on)
        price = self.price(quote, at_base)
        if quote.debt:
            price = price / 100 * self.shares_left.get(asset, 1)
        return Mark(price if own == currency else price * rate, level)

    def price(self, quote: Quote, at_base: bool) -> Fraction:
        return adjusted_price(
            quote.base_price, quote.full_haircut, 0 if at_base else quote.haircut_days, self._full_days
        )

    def valued(self, lines: pl.DataFrame) -> pl.DataFrame:
        """To lines with asset, `held` (hundredths) and currency, add value, cover, tolerance, guarantee and problem."""
        terms = lines.with_columns(**{name: cell for name, cell in _UNSTATED.items() if name not in lines.columns})
        terms = terms.select(_TERMS)
        on = [name for name in _TERMS if name == "asset" or _varies(terms[name])]
        distinct = terms.unique(on).with_row_index("which")
        which = terms.join(distinct, on=on, how="left", nulls_equal=True, maintain_order="left")["which"]
        marks = [self.mark(*row) for row in distinct.select(_TERMS).iter_rows()]
        levels = {level: index for index, level in enumerate(dict.fromkeys(mark.level for mark in marks))}
        schema = {"guarantee": NUMBER_DTYPE, "level_margin": NUMBER_DTYPE}
        percents = pl.DataFrame([(level.total, level.margin) for level in levels], schema, orient="row")
        percents = percents[pl.Series([levels[mark.level] for mark in marks], dtype=pl.UInt32).gather(which)]
        found = lines.with_columns(
            *percents,
            value=times(lines["held"], which, [mark.unit for mark in marks]),
            cover=times(lines["held"], which, [mark.lendable for mark in marks]),
            problem=pl.Series([mark.problem for mark in marks], dtype=pl.String).gather(which),
        )
        too_large = found["value"] >= TOO_LARGE
        if too_large.any():
            past = pl.when(too_large).then(pl.lit("its value is past the limit of an amount"))
            found = found.with_columns(
                pl.when(too_large).then(0).otherwise(pl.col("value", "cover")).name.keep(),
                problem=past.otherwise("problem"),
            )
        return found.with_columns(tolerance=tolerance_on(pl.col("value"), pl.col("level_margin"))).drop("level_margin")
