"""Allocation of trades to final holders (asignación; Reglamento Interno de CAVALI, Cap. VII, arts. 3, 4 and 6)."""

import polars as pl

from contracts.money import cents, money

SIDES = {"buy": "buyer", "sell": "seller"}
SIDE = ["trade_date", "trade_id", "participant", "side"]
COUNTS_FROM = pl.coalesce("counts_from", "effective")  # a correction is as timely as the row that it replaces
PART = "part"  # from 0, among the rows of a trade that is shared by several holders


def standing_allocations(sides: pl.DataFrame, allocations: pl.DataFrame) -> pl.DataFrame:
    """Each holder's `quantity`, and `since` when, of sides with a `quantity` and a moment `until` which rows count.

    A holder's latest row stands. Where a correction of the trade has left them too large together, they all lapse,
    unless the side `has_moved` for a sole holder: that one has all of it.
    """
    has_moved = pl.col("has_moved") if "has_moved" in sides.columns else pl.lit(False)
    rows = allocations.select(*SIDE, "holder", "quantity", "at", since=COUNTS_FROM)
    rows = rows.join(sides.select(*SIDE, "until", whole="quantity", has_moved=has_moved), on=SIDE).filter(
        pl.col("since") <= pl.col("until")
    )
    latest = rows.sort("since", "at").unique([*SIDE, "holder"], keep="last").filter(pl.col("quantity") > 0)
    is_sole = pl.col("has_moved") & (pl.len().over(SIDE) == 1)
    latest = latest.with_columns(
        quantity=pl.when(is_sole).then(pl.min_horizontal("quantity", "whole")).otherwise("quantity")
    )
    fitting = latest.filter(pl.sum("quantity").over(SIDE) <= pl.col("whole"))
    return fitting.select(*SIDE, "holder", "quantity", "whole", "since").sort(*SIDE, "holder")


def first_excess(rows: pl.DataFrame) -> pl.DataFrame:
    """For each side that its rows ever allocate beyond its `whole`: the first such moment, `since`, and the `total`."""
    rows = rows.sort("since", "at")
    change = pl.col("quantity") - pl.col("quantity").shift(fill_value=0).over(*SIDE, "holder")
    moments = rows.with_columns(change=change).group_by(*SIDE, "since", "whole").agg(pl.sum("change")).sort("since")
    totals = moments.with_columns(total=pl.col("change").cum_sum().over(SIDE))
    return totals.filter(pl.col("total") > pl.col("whole")).unique(SIDE, keep="first").select(*SIDE, "since", "total")


def in_parts(trades: pl.DataFrame, allocated: pl.DataFrame) -> pl.DataFrame:
    """Trades in their order, as a row for each buying and selling holder that meet in one.

    `trades` have an `index`, and the holders of any remainder. `allocated` has index, side, holder and quantity. A
    trade of several rows numbers them in PART, shares its quantity and amount among them, and keeps both as `whole_`.
    """
    touched = trades.join(allocated, on="index", how="semi")
    ends = {party: _ends(touched, allocated.filter(side=side), party) for side, party in SIDES.items()}
    parts = pl.concat(each.select("index", "end") for each in ends.values()).unique().sort("end")
    for each in ends.values():
        parts = parts.join_asof(each.sort("end"), on="end", by="index", strategy="forward", check_sortedness=False)
    parts = parts.join(touched.drop("buyer_holder", "seller_holder"), on="index").sort("index", "end")
    end, is_shared = pl.col("end"), pl.len().over("index") > 1
    start = end.shift(fill_value=0).over("index")
    shares = {"quantity": end - start, "whole_quantity": pl.col("quantity")}
    if "amount" in trades.columns:
        up_to_end, up_to_start = (cents("amount") * each // pl.col("quantity") for each in (end, start))
        shares |= {"amount": money(up_to_end - up_to_start), "whole_amount": pl.col("amount")}
    parts = parts.with_columns(**shares, **{PART: pl.when(is_shared).then(pl.int_range(pl.len()).over("index"))})
    others = trades.join(touched, on="index", how="anti")
    return pl.concat([others, parts.drop("end")], how="diagonal").sort("index", PART)


def _ends(trades: pl.DataFrame, allocated: pl.DataFrame, party: str) -> pl.DataFrame:
    """Where each holder's share of a side ends, if they are laid end to end with the remainder last."""
    holder = f"{party}_holder"
    named = allocated.sort("index", "holder").select(
        "index", pl.col("holder").alias(holder), end=pl.col("quantity").cum_sum().over("index")
    )
    remainders = trades.select("index", holder, end="quantity")
    return pl.concat([named, remainders]).unique(["index", "end"], keep="first")


def made_whole(parts: pl.DataFrame) -> pl.DataFrame:
    """The first row of each trade, with the whole trade's quantity and amount."""
    if PART not in parts.columns:
        return parts
    wholes = (pl.coalesce(f"whole_{name}", name).alias(name) for name in ("quantity", "amount"))
    return parts.with_columns(wholes).unique(SIDE[:2], keep="first", maintain_order=True)
