"""What the auction and netting workers share: the book that holds bonds and their cash, and the call to settle."""

import polars as pl

from contracts.messages import Message

BOOK = "auction"  # custody is kept in the same book as the cash, so that delivery against payment is one entry
CUSTODY, PLEDGED, ISSUER = "custody", "pledged", "issuer"
AUCTION_SETTLEMENT = "auction_settlement"
INSTRUCT, SETTLE, SANCTION = 10, 20, 30
BID_KEY = ["auction_id", "bid_id", "bidder"]


class AwardsDue(Message):
    """The awards themselves are in the reports, under the auction's id."""

    auction_id: str
    instrument: str
    currency: str
    face: int
    buyback: bool


def own_holder(column: str, participants: pl.DataFrame) -> pl.Expr:
    """The holder that is named, else the RUT of the participant in `column`, else that participant's code."""
    ruts = pl.col(column).replace_strict(
        participants["participant"], participants["rut"], default=None, return_dtype=pl.String
    )
    return pl.coalesce("holder", ruts, column)
