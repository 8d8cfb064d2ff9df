"""What the bursatility and valuation workers agree on."""

import polars as pl
from pydantic import BaseModel

CLASSES = ("alta", "media", "baja", "minima")
LEAST_LIQUID = CLASSES[-1]
MARGIN_CALLS_FLOW, REQUESTS_FLOW = "margin_calls", "collateral_requests"
YIELDS = "trust_yields"  # a state frame for each issuer's event: what it yielded to each position


class CollateralInUse(BaseModel):
    """Saved, under an empty key, once the books hold input that only the guarantee system reads."""


def family() -> pl.Expr:
    """An instrument's family: as listed, else the one that its class and margin group imply."""
    implied = (
        pl.when(pl.col("class") == "equity")
        .then(pl.lit("shares"))
        .when(pl.col("class") == "fund")
        .then(pl.lit("funds"))
        .when(pl.col("margin_group") == "1", pl.col("segment") == "local")
        .then(pl.lit("government"))
        .otherwise(pl.lit("corporate"))
    )
    return pl.coalesce("family", implied)


def grace_ends(months: int) -> pl.Expr:
    """The first day on which a new issue is no longer an exception (Sección 3 d)."""
    return pl.col("placed_on").dt.offset_by(f"{months}mo")
