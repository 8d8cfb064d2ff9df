"""What the auction and netting workers share: the book that holds bonds and their cash, and the call to settle."""

from decimal import Decimal

import polars as pl

from contracts import accounts
from contracts.messages import Message

BOOK = accounts.REGISTER  # custody is kept in the same book as the cash, so that delivery against payment is one entry
CUSTODY, PLEDGED, ISSUER = accounts.CUSTODY, accounts.PLEDGED, accounts.ISSUER
STRIP_CODE = r"^(.+)-(?:P|C[0-9]{8})$"  # a bond's code, then P for its principal or C and a coupon's date
AUCTION_SETTLEMENT, EARLY_SETTLEMENT = "auction_settlement", "auction_early_settlement"
INSTRUCT, SETTLE, SANCTION = 10, 20, 30
BID_KEY = ["auction_id", "bid_id", "bidder"]


class AwardsDue(Message):
    """The awards themselves are in the reports, under the auction's id."""

    auction_id: str
    instrument: str
    currency: str
    face: int
    buyback: bool
    resale: bool = False
    index_factor: Decimal | None = None  # of an inflation-linked bond, as it is known at settlement
    unaccepted: list[str] = []  # bid id and bidder of the awards whose `settles_through` has not agreed to settle them


def own_holder(column: str, participants: pl.DataFrame) -> pl.Expr:
    """The holder that is named, else the RUT of the participant in `column`, else that participant's code."""
    ruts = pl.col(column).replace_strict(
        participants["participant"], participants["rut"], default=None, return_dtype=pl.String
    )
    return pl.coalesce("holder", ruts, column)
