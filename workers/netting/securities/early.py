"""Early settlement (liquidación anticipada; Reglamento Interno de CAVALI, Cap. VII, art. 7, 3.1.1 and 3.1.2)."""

from collections.abc import Sequence

import polars as pl

from contracts.kinds.trading import TRADE_KEY

BROKERS = ("buyer", "seller")
ASKED_FROM = pl.max_horizontal("effective", pl.col("settle_on").cast(pl.Datetime("us")))


def all_have_asked(trades: pl.DataFrame, requests: pl.DataFrame, parties: Sequence[str]) -> pl.Series:
    """For each trade, the moment from which everybody in those columns wants it settled. Empty while one does not."""
    asked = requests.group_by(*TRADE_KEY, "participant").agg(since=ASKED_FROM.min())
    sides = trades.with_row_index().unpivot(parties, index=["index", *TRADE_KEY], value_name="participant")
    sides = sides.drop_nulls("participant").join(asked, on=[*TRADE_KEY, "participant"], how="left")
    moments = sides.group_by("index").agg(pl.when(~pl.col("since").has_nulls()).then(pl.max("since")))
    return moments.sort("index")["since"]
