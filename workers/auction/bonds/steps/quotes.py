"""Prices bond quotes as they arrive, and again when a bond's terms or its index change."""

from collections.abc import Iterator

import polars as pl

from contracts.bonds.indexation import with_index_factor
from contracts.bonds.pricing import priced
from contracts.bonds.terms import with_bond_terms
from contracts.kinds import Kind
from contracts.kinds.bonds import AMORTISATIONS, BOND_QUOTES
from contracts.kinds.reference import INSTRUMENTS, RATES
from contracts.reports.bonds import BOND_PRICES
from contracts.wording import plural
from workers.auction.bonds.explain import explain_price
from workers.runtime.toolkit.bonds import listed_bonds
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import Flow
from workers.runtime.toolkit.intake_context import IntakeContext, refuse
from workers.runtime.toolkit.registry import admit, prepare, step, summary
from workers.store.draft import Booking

PRICING = Flow("bond_pricing", "bonds", "Pricing of bond quotes", on_arrival=(BOND_QUOTES,))
_NO_FIGURE = pl.any_horizontal(pl.col("yield", "dirty_price").is_null())


def _with_terms(books: Context, quotes: pl.DataFrame) -> pl.DataFrame:
    day = pl.col("settlement_date")
    return with_bond_terms(quotes, "settlement_date", listed_bonds(books)).with_columns(
        pl.coalesce(
            "fault",
            pl.when(day >= pl.col("maturity")).then(pl.format("matures on {}, and pays nothing after", "maturity")),
            pl.when(day < pl.col("issue_date")).then(pl.format("is not issued until {}", "issue_date")),
        )
    )


@prepare(BOND_QUOTES)
def check_quote(books: IntakeContext, quotes: pl.DataFrame) -> pl.DataFrame:
    rows, has_yield = _with_terms(books, quotes), pl.col("yield").is_not_null()
    rows = refuse(
        rows, has_yield == pl.col("dirty_price").is_not_null(), "yield", "give a yield or a dirty_price, not both"
    )
    rows = refuse(rows, pl.col("yield") <= -100, "yield", "a yield is above -100%")
    rows = refuse(rows, pl.col("fault").is_not_null(), "instrument", pl.format("{} {}", "instrument", "fault"))
    absurd = pl.col("line").is_in(priced(rows.filter(pl.col("error").is_null())).filter(_NO_FIGURE)["line"].implode())
    rows = refuse(rows, absurd & has_yield, "yield", "at that yield the price is past any limit")
    return refuse(rows, absurd, "dirty_price", "no yield within limits gives that price").select(quotes.columns)


@admit(INSTRUMENTS)
@admit(AMORTISATIONS)
@admit(RATES)
def price_again(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    if books.has_rows(BOND_QUOTES):
        books.snapshot.draft.bookings.append(Booking(PRICING.name, "arrival", None))
    return rows


@step(PRICING)
def price_quotes(books: Context) -> None:
    def has_changed(kind: Kind) -> bool:
        return any(part.seq > books.run.since for part in books.input_parts(kind))

    index_changed = has_changed(RATES) and books.instrument_versions["index_series"].is_not_null().any()
    everything = has_changed(INSTRUMENTS) or has_changed(AMORTISATIONS) or index_changed
    for part in books.input_parts(BOND_QUOTES):
        if not everything and part.seq <= books.run.since:
            continue
        quotes = _with_terms(books, next(books.pieces(BOND_QUOTES, parts=[part])))
        usable = quotes.filter(pl.col("fault").is_null())
        prices = with_index_factor(priced(usable).filter(~_NO_FIGURE), books.rates)
        prices = prices.with_columns(pl.when(pl.col("index_series").is_not_null()).then("index_factor"))
        books.publish(BOND_PRICES, prices, key=part.key)
        if skipped := quotes.height - prices.height:
            books.attention("quotes_skipped", f"{skipped:,} bond quotes can no longer be priced on their bonds' terms.")
        unindexed = prices.filter(pl.col("index_series").is_not_null(), pl.col("index_factor").is_null())
        for code in unindexed["instrument"].unique():
            books.attention("index_missing", f"{code} is priced in real terms only: rates lack its index.")
        if row := books.trace.focus(BOND_PRICES):
            lines = prices.filter(**{name: row[name] for name in BOND_PRICES.key})["line"].head(1)
            for quote in usable.filter(pl.col("line").is_in(lines.implode())).iter_slices(1):
                explain_price(books.trace, quote)
                books.trace.inputs("The quote", quote.select("file", "line", *BOND_PRICES.key, "dirty_price"))


@summary(39)
def summarise_quotes(books: Context) -> Iterator[tuple[str, str]]:
    if count := sum(part.rows for part in books.snapshot.parts("report", BOND_PRICES.name).values()):
        yield "Bond prices", f"{plural(count, 'quote')} priced"
