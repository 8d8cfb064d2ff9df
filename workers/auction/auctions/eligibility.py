"""Who may bid how (2.1, 2.2), and for whom (3.2.1). An entity whose type is not listed may bid in any way."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import polars as pl


class Objection(NamedTuple):
    applies: pl.Expr
    column: str
    reason: pl.Expr


def names_a_client() -> pl.Expr:
    """For bids with their bidder's `rut`: whether the holder is somebody else."""
    holder = pl.col("holder")
    return holder.is_not_null() & (holder != pl.col("bidder")) & holder.ne_missing(pl.col("rut"))


def objections(types_allowed: Callable[[str], Sequence[str]]) -> list[Objection]:
    """For bids with their bidder's `type` and `rut`. `types_allowed` gives the types that may bid in each way."""
    ways = (
        ("competitive", pl.col("yield").is_not_null(), "yield", "bid with a yield"),
        ("noncompetitive", pl.col("yield").is_null(), "yield", "bid without a yield"),
        ("third_party", pl.col("account") == "third_party", "account", "bid for third parties"),
    )
    found = []
    for name, bids_so, column, words in ways:
        is_allowed = pl.col("type").is_in(types_allowed(name))
        found.append(
            Objection(bids_so & ~is_allowed, column, pl.format(f"an entity of type {{}} may not {words}", "type"))
        )
    reason = pl.format("a bid for its own account goes to the bidder's listed RUT, not to {}", "holder")
    return [*found, Objection((pl.col("account") == "own") & names_a_client(), "holder", reason)]
