"""The bids and what became of each. They are sealed until the cut-off (3.2.2), except to their bidder."""

import polars as pl

from contracts.custody import BID_KEY
from contracts.kinds.auctions import BIDS
from contracts.reports.auctions import AUCTION_AWARDS, AUCTION_RESULTS, EXCLUDED_BIDS
from contracts.reports.registers import BID_REGISTER
from workers.auction.auctions.steps.sitting import AuctionProgress
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.origins import with_file_names
from workers.runtime.toolkit.own_views import own_view
from workers.runtime.toolkit.registry import view


def _with_status(books: Context, bids: pl.DataFrame) -> pl.DataFrame:
    if bids.is_empty():
        return BID_REGISTER.conform([])
    # By the record of the cut-off, and not by the clock, which a reader can set ahead with --as-of.
    closed = [auction for auction, progress in books.recall_all(AuctionProgress).items() if progress.stage != "open"]
    awards = books.stored(AUCTION_AWARDS).select(*BID_KEY, awarded="bonds")
    excluded = books.stored(EXCLUDED_BIDS).select(*BID_KEY, excluded=True)
    bids = bids.join(awards, BID_KEY, "left").join(excluded, BID_KEY, "left")
    is_decided = pl.col("auction_id").is_in(books.stored(AUCTION_RESULTS)["auction_id"].implode())
    status = pl.coalesce(
        pl.when(pl.col("excluded")).then(pl.lit("excluded")),
        pl.when(pl.col("awarded") > 0).then(pl.lit("awarded")),
        pl.when(is_decided).then(pl.lit("not_awarded")),
        pl.when(pl.col("auction_id").is_in(closed)).then(pl.lit("opened")),
        pl.lit("sealed"),
    )
    return with_file_names(books, bids.with_columns(status=status))


@view(BID_REGISTER)
def opened_bids(books: Context) -> pl.DataFrame:
    return _with_status(books, books.rows(BIDS)).filter(pl.col("status") != "sealed")


@own_view(BID_REGISTER)
def own_bids(books: Context, bidder: str) -> pl.DataFrame:
    return _with_status(books, books.rows(BIDS).filter(bidder=bidder))
