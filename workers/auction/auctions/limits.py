"""How many bonds one bidder may win (3.1.2; 3.2.4 v, vi)."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import polars as pl

from contracts.kinds.auctions import ENTITY_TYPES
from contracts.money import NUMBER_DTYPE, NUMBER_SCALE, scaled


def whole_bonds(principal: Decimal, face: int, percent: Decimal | int = 100) -> int:
    return int(principal * percent // (100 * face))


def with_limits(bids: pl.DataFrame, participants: pl.DataFrame, auction: Mapping[str, Any], face: int) -> pl.DataFrame:
    """Add `limit_percent`, the competitive `limit`, and `most`, which the announcement may set for a type of entity.

    The percentage is the announcement's for market makers, else the bidder's own, else the auction's.
    """
    known = participants.select("type", "market_maker", "auction_limit", bidder="participant")
    for_makers = pl.when("market_maker").then(pl.lit(auction["market_maker_limit"], NUMBER_DTYPE))
    percent = pl.coalesce(for_makers, "auction_limit", pl.lit(auction["limit"], NUMBER_DTYPE))
    mosts = {type: auction[f"most_{type}"] for type in ENTITY_TYPES}
    by_type = {type: whole_bonds(most, face) for type, most in mosts.items() if most is not None}
    most = pl.col("type").replace_strict(by_type, default=None, return_dtype=pl.Int64)
    share = scaled(percent) * whole_bonds(auction["reference_amount"], face) // (100 * NUMBER_SCALE)
    limit = pl.min_horizontal(share.clip(0, 2**62).cast(pl.Int64), most)
    bidders = bids.select("bidder").unique().join(known, on="bidder", how="left")
    limits = bidders.select("bidder", limit_percent=percent, limit=limit, most=most)
    return bids.join(limits, on="bidder", maintain_order="left")
