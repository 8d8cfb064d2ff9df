"""Reads one auction from the books: its announcement, its bond and its bids."""

from datetime import date, datetime
from functools import cached_property
from typing import Any, Literal

import polars as pl
from pydantic import BaseModel

from contracts.bonds.indexation import with_index_factor
from contracts.bonds.terms import NO_COUPON, with_bond_terms
from contracts.kinds.auctions import AUCTION_DECISIONS, AUCTIONS, BIDS
from contracts.money import NUMBER_DTYPE
from contracts.ordering import id_order
from workers.auction.auctions.adjudication import BidBook
from workers.auction.auctions.eligibility import Objection, objections
from workers.auction.auctions.limits import whole_bonds, with_limits
from workers.runtime.toolkit.bonds import listed_bonds
from workers.runtime.toolkit.context import Context


class AuctionProgress(BaseModel):
    stage: Literal["open", "closed", "adjudicated", "settled"] = "open"
    barred: list[str] = []
    ineligible: list[str] = []  # bid id and bidder of the bids that the list of participants had come to forbid


def objections_on(books: Context, day: date) -> list[Objection]:
    return objections(lambda way: books.parameter(f"auctions.{way}_types", day))


def bid_name() -> pl.Expr:
    return pl.format("{} {}", "bid_id", "bidder")


def with_usual_terms(books: Context, auctions: pl.DataFrame) -> pl.DataFrame:
    """Fill what the announcement leaves to the rules of its day, and add the moments opens, closes and results.

    A settlement date on which the depository is closed becomes the next open one (3.3).
    """
    rows = auctions.select("date", "operation").rows()

    def hour(name: str) -> pl.Expr:
        return pl.lit(pl.Series([books.parameter(f"auctions.{name}", day) for day, _ in rows], dtype=pl.Time))

    def percent(name: str) -> pl.Expr:
        usual = [books.parameter(f"auctions.{name}", day)[operation] for day, operation in rows]
        return pl.coalesce(name, pl.lit(pl.Series(usual, dtype=NUMBER_DTYPE)))

    day, is_issue = pl.col("date").dt, pl.col("operation") == "issue"
    closes = day.combine(pl.coalesce("closes_at", hour("bids_close")))
    open_days = [books.calendar.following(due) for due in auctions["settlement_date"]]
    return auctions.with_columns(
        pl.Series("settlement_date", open_days, dtype=pl.Date),
        percent("limit"),
        percent("noncompetitive"),
        pl.coalesce("call_id", "auction_id"),
        pl.coalesce("type", pl.when(is_issue).then(pl.lit("ordinary")).otherwise(pl.lit("special"))),
        opens=day.combine(pl.col("opens_at")),
        closes=closes,
        results=pl.coalesce(day.combine(pl.col("results_at")), pl.max_horizontal(day.combine(hour("results")), closes)),
    )


def announced(books: Context, ids: pl.Series) -> pl.DataFrame:
    """Those auctions, with the usual terms."""
    return with_usual_terms(books, books.rows(AUCTIONS, future=True).filter(pl.col("auction_id").is_in(ids.implode())))


def with_bond(books: Context, auctions: pl.DataFrame) -> pl.DataFrame:
    """Add the bond's terms, currency and index factor, and the `fault` that stops it being priced, but for a coupon."""
    rows = with_index_factor(with_bond_terms(auctions, "date", listed_bonds(books), "currency"), books.rates)
    fault = pl.coalesce(
        pl.when(pl.col("fault") != NO_COUPON).then("fault"),
        pl.when(pl.col("settlement_date") >= pl.col("maturity")).then(pl.lit("has matured by the settlement date")),
        pl.when(pl.col("index_factor").is_null()).then(pl.lit("is indexed, and rates lack its index")),
    )
    return rows.with_columns(pl.col("currency").fill_null(books.config.currency), fault=fault)


class Sitting:
    """The auction that a run is about."""

    def __init__(self, books: Context) -> None:
        self.books, self.id = books, books.run.subject
        self.progress = books.recall(AuctionProgress, self.id) or AuctionProgress()
        self.announcement = announced(books, pl.Series([self.id]))
        self.terms: dict[str, Any] = with_bond(books, self.announcement).row(0, named=True)

    def advance(self, **changes: Any) -> None:
        self.progress = self.progress.model_copy(update=changes)
        self.books.save(self.id, self.progress)

    @property
    def fault(self) -> str | None:
        lacks_coupon = self.terms["coupon"] is None and self.terms["operation"] != "issue"
        fault = self.terms["fault"] or (NO_COUPON if lacks_coupon else None)
        return f"{self.terms['instrument']} {fault}" if fault else None

    @property
    def settles(self) -> datetime:
        return self.books.moment("auctions.settlement", self.books.calendar.following(self.terms["settlement_date"]))

    @cached_property
    def all_bids(self) -> pl.DataFrame:
        """Earliest first: by id or, where bidders sent their own, as the server received them."""
        bids = self.books.rows(BIDS).filter(auction_id=self.id)
        if bids["sender"].is_not_null().any():
            return bids.sort("seq", "line")
        numbers = bids["bid_id"].cast(pl.UInt64, strict=False)
        return bids.sort(id_order("bid_id") if numbers.has_nulls() else [pl.lit(numbers), pl.col("bid_id")])

    @cached_property
    def bids(self) -> pl.DataFrame:
        bids, ineligible = self.all_bids.filter(~pl.col("bidder").is_in(self.progress.barred)), self.progress.ineligible
        return bids.filter(~bid_name().is_in(ineligible)) if ineligible else bids

    @cached_property
    def book(self) -> BidBook:
        terms = self.terms
        bids = with_limits(self.bids, self.books.participants(), terms, terms["face"])
        tranche = whole_bonds(terms["reference_amount"], terms["face"], terms["noncompetitive"])
        return BidBook(bids, terms["operation"] == "buyback", tranche, self.books.parameter("auctions.average"))

    @cached_property
    def decision(self) -> pl.DataFrame:
        """The issuer's latest: one row with amount, marginal_yield and void."""
        later = self.books.rows(AUCTION_DECISIONS).filter(auction_id=self.id).sort("at").tail(1)
        first = self.announcement.select("file", "line", "amount", "marginal_yield", void=False)
        return later if later.height else first
