"""The final holders of the awards (3.2.1; 3.2.4, relación de titulares finales)."""

import polars as pl

from contracts.custody import BID_KEY
from workers.auction.auctions.proration import pro_rata


def final_holders(awards: pl.DataFrame, named: pl.DataFrame) -> pl.DataFrame:
    """Split each award's `bonds` as its `bid_bonds` were named. What was not named is for the award's own `holder`.

    Equal remainders go to the lower holder code.
    """
    columns = [*BID_KEY, "settles_through", "holder", "bonds"]
    if named.is_empty():
        return awards.select(columns)
    named = named.select(*BID_KEY, "holder", weight="bonds").join(awards, on=BID_KEY, how="semi")
    shared = awards.join(named.group_by(BID_KEY).agg(pl.col("weight").sum()), on=BID_KEY)
    rest = shared.select(*BID_KEY, "holder", weight=(pl.col("bid_bonds") - pl.col("weight")).clip(0))
    weights = pl.concat([named, rest]).group_by(*BID_KEY, "holder").agg(pl.col("weight").sum())
    parts = weights.join(shared.drop("holder", "weight"), on=BID_KEY).sort(*BID_KEY, "holder")
    parts = parts.with_columns(bonds=pro_rata(pl.col("bonds"), "weight", BID_KEY)).filter(pl.col("bonds") > 0)
    return pl.concat([parts.select(columns), awards.join(named, on=BID_KEY, how="anti").select(columns)])
