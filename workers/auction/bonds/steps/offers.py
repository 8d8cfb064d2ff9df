"""Exchange offers and their tenders (1.14): the checks at intake, and the prices at which an offer settles."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import Any

import polars as pl

from contracts import limits
from contracts.bonds.amortisation import share_left
from contracts.bonds.indexation import index_factor
from contracts.bonds.pricing import priced
from contracts.bonds.schedule import PRICE_PLACES, accrued_interest, with_period
from contracts.bonds.terms import with_bond_terms
from contracts.kinds.bonds import EXCHANGE_OFFERS, EXCHANGE_TENDERS
from contracts.lifecycles import NotAllowed
from contracts.money import NUMBER_DTYPE, round_half_up
from contracts.reports.bonds import EXCHANGE_TERMS
from workers.auction.bonds.explain import explain_price
from workers.runtime.toolkit.bonds import listed_bonds
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.intake_context import IntakeContext, refuse
from workers.runtime.toolkit.register import bond_states
from workers.runtime.toolkit.registry import admit, prepare, view

Row = Mapping[str, Any]
_PRICES, _YIELDS = (1, 1000), (-10, 1000)  # in percent; well beyond real use


@dataclass(frozen=True)
class Side:
    """The old bond or the new one, on the day of the exchange."""

    quote: pl.DataFrame  # one row: the bond's terms, and its yield or its dirty price
    terms: Row
    dirty_price: Decimal
    index_factor: Decimal

    @property
    def value(self) -> Fraction:
        return Fraction(self.dirty_price) * Fraction(self.index_factor)


def settles_on(books: Context, offer: Row) -> date:
    return books.calendar.following(offer["settlement_date"])


def sides_of(books: Context, offer: Row) -> tuple[Side, Side]:
    """The old bond and the new. Raises NotAllowed if the exchange cannot be made on their terms."""
    day = settles_on(books, offer)
    old = _side(books, offer["instrument"], day, offer["price"], offer["yield"])
    new = _side(books, offer["new_instrument"], day, offer["new_price"], offer["new_yield"])
    if old.terms["currency"] != new.terms["currency"]:
        raise NotAllowed("the two bonds are in different currencies")
    return old, new


def _side(books: Context, code: str, day: date, clean_percent: Decimal | None, rate: Decimal | None) -> Side:
    named = pl.DataFrame({"instrument": [code], "settlement_date": [day]})
    bond = with_bond_terms(named, "settlement_date", listed_bonds(books), "currency")
    terms = bond.with_columns(pl.col("currency").fill_null(books.config.currency)).row(0, named=True)
    if terms["fault"]:
        raise NotAllowed(f"{code} {terms['fault']}")
    state = bond_states(books, day).filter(instrument=code)["state"].item()
    if state != "issued":
        raise NotAllowed(f"{code} is {state} and cannot move")
    factor = index_factor(terms, day, books.rates)
    if factor is None:
        raise NotAllowed(f"{code} is indexed, and rates lack its index")
    dirty = None
    if clean_percent is not None:
        principal = terms["face"] * share_left(terms["amortisation"], day)
        clean = round_half_up(Fraction(clean_percent) / 100 * principal, PRICE_PLACES)
        dirty = clean + with_period(bond).select(accrued_interest()).item()
    quote = bond.with_columns(pl.lit(rate, NUMBER_DTYPE).alias("yield"), dirty_price=pl.lit(dirty, NUMBER_DTYPE))
    price = dirty or priced(quote)["dirty_price"].item()
    if not price:
        raise NotAllowed("at that yield the price is past any limit")
    return Side(quote, terms, round_half_up(price, PRICE_PLACES), factor)


def _refuse_parts_of_bonds(books: IntakeContext, rows: pl.DataFrame, column: str) -> pl.DataFrame:
    face = books.parameter("bonds.face")
    rows = refuse(rows, pl.col(column) % face != 0, column, f"principal is in multiples of {face:,}")
    too_large = pl.col(column) >= limits.TRADE_AMOUNT
    return refuse(rows, too_large, column, f"it is past the limit of {limits.TRADE_AMOUNT:,}")


@prepare(EXCHANGE_OFFERS)
def check_offer(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    rows = refuse(rows, pl.col("settlement_date") < pl.col("date"), "settlement_date", "it is before tenders close")
    open_days = [settles_on(books, offer) for offer in rows.iter_rows(named=True)]
    rows = rows.with_columns(settlement_date=pl.Series(open_days, dtype=pl.Date))
    rows = refuse(rows, pl.col("new_instrument") == pl.col("instrument"), "new_instrument", "it is the old bond itself")
    for price, rate in (("price", "yield"), ("new_price", "new_yield")):
        rows = refuse(
            rows, pl.col(price).is_null() == pl.col(rate).is_null(), price, "give a price or a yield, not both"
        )
        rows = refuse(rows, ~pl.col(price).is_between(*_PRICES), price, "it is in percent of face")
        rows = refuse(rows, ~pl.col(rate).is_between(*_YIELDS), rate, "a yield is from {}% to {}%".format(*_YIELDS))
    rows = _refuse_parts_of_bonds(books, rows, "maximum_amount")
    for offer in rows.filter(pl.col("error").is_null(), ~EXCHANGE_OFFERS.is_cancelled()).iter_rows(named=True):
        try:
            sides_of(books, offer)
        except NotAllowed as reason:
            column = "new_instrument" if str(reason).startswith(f"{offer['new_instrument']} ") else "instrument"
            rows = refuse(rows, pl.col("line") == offer["line"], column, str(reason))
    return rows


@admit(EXCHANGE_TENDERS)
def check_tender(books: IntakeContext, given: pl.DataFrame) -> pl.DataFrame:
    """After the close a participant changes nothing, though an operator may still correct a tender."""
    offers = books.rows(EXCHANGE_OFFERS, future=True)
    closes = pl.Series([books.moment("bonds.tenders_close", day) for day in offers["date"]], dtype=pl.Datetime("us"))
    rows = given.join(offers.select("offer_id", closes=closes), on="offer_id", how="left", maintain_order="left")
    unknown = pl.col("closes").is_null() & ~EXCHANGE_TENDERS.is_cancelled()
    rows = refuse(rows, unknown, "offer_id", pl.format("no exchange offer {} is announced", "offer_id"))
    received = pl.max_horizontal("at", "effective")
    if books.earlier.height and not books.facts.options.sender:
        is_correction = pl.col("line").is_in(books.earlier["by_line"].implode())
        received = pl.when(is_correction).then("at").otherwise(received)
    late = pl.format("it is late: tenders closed at {}", pl.col("closes").dt.to_string("%Y-%m-%d %H:%M:%S"))
    rows = refuse(rows, received > pl.col("closes"), "at", late)
    return _refuse_parts_of_bonds(books, rows, "quantity").select(given.columns)


@view(EXCHANGE_TERMS)
def exchange_terms(books: Context) -> Iterator[dict[str, Any]]:
    for offer in books.rows(EXCHANGE_OFFERS, future=True).iter_rows(named=True):
        row = offer | {"closes": books.moment("bonds.tenders_close", offer["date"])}
        row["settlement_date"] = settles_on(books, offer)
        try:
            old, new = sides_of(books, offer)
        except NotAllowed as reason:
            yield row | {"reason": str(reason)}
            continue
        asked = books.trace.focus(EXCHANGE_TERMS)
        if asked and asked["offer_id"] == offer["offer_id"]:
            explain_sides(books, old, new)
        ratio = round_half_up(old.value / new.value, 8)
        yield row | {"dirty_price": old.dirty_price, "new_dirty_price": new.dirty_price, "ratio": ratio}


def explain_sides(books: Context, old: Side, new: Side) -> None:
    for side in (old, new):
        code, day = side.terms["instrument"], side.terms["settlement_date"]
        books.trace.say(f"One bond of {code} is worth {round_half_up(side.value, PRICE_PLACES)} on {day}.")
        explain_price(books.trace, side.quote)
