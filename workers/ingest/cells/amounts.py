"""The currency of a row's amounts, where a header or the cell itself states it."""

import polars as pl

from contracts.columns import NUMERIC, Column
from workers.ingest.cells.currency_names import OTHER_DOLLARS, currency_named, split_currency
from workers.ingest.cells.layout import Layout
from workers.ingest.formats.table import MERGED, NATIVE_POINT
from workers.runtime.toolkit.intake_context import refuse

# In a kind with no column for the currency: the one that was stated, and in which column. Intake checks it.
STATED, STATED_IN = "_stated_currency", "_stated_in"
_NO_AMOUNT = rf"^[^1-9#\ue001]*(?:[0.,{NATIVE_POINT}]|[-\u2013\u2014])\s*$|^\s*$"


def with_chosen_amounts(chunk: pl.DataFrame, layout: Layout) -> pl.DataFrame:
    """Where a figure has a column for each currency, put the row's own in the first of them, with its currency.

    A row with figures in several is read once for each where rows may repeat, as deposits do, and else rejected.
    """
    for name, places in layout.by_currency.items():
        stated = [
            pl.when(~pl.col(f"c{place}").str.contains(_NO_AMOUNT)).then(_with_currency(pl.col(f"c{place}"), currency))
            for currency, place in places.items()
        ]
        filled = pl.concat_list(stated).list.drop_nulls()
        own_place = layout.positions.get(layout.currency_column(name) or "")
        if own_place is not None and not layout.kind.repeats_without:  # the others are then its equivalents
            own = pl.col(f"c{own_place}").map_elements(currency_named, return_dtype=pl.String)
            in_own = pl.coalesce(
                pl.when(own == currency).then(cell) for currency, cell in zip(places, stated, strict=True)
            )
            filled = pl.when(in_own.is_not_null()).then(pl.concat_list(in_own)).otherwise(filled)
        if layout.amount_number:
            chunk = chunk.filter(filled.list.len() > layout.amount_number)
        elif len(layout.passes()) == 1:
            reason = pl.lit(f"it gives {name} in more than one currency, and only one can be meant")
            chunk = chunk.with_columns(error=pl.coalesce("error", pl.when(filled.list.len() > 1).then(reason)))
        chosen = filled.list.get(layout.amount_number, null_on_oob=True)
        chunk = chunk.with_columns(chosen.alias(f"c{layout.positions[name]}"))
    return chunk


def _with_currency(cell: pl.Expr, currency: str) -> pl.Expr:
    def with_code(text: str) -> str:
        number, sign = split_currency(text.strip())
        # A cell that contradicts its column keeps both currencies, and so is no number.
        return f"{number if sign and currency_named(sign) == currency else text} {currency}"

    return cell.map_elements(with_code, return_dtype=pl.String)


def with_stated_currencies(rows: pl.DataFrame, chunk: pl.DataFrame, layout: Layout, unusual: set[str]) -> pl.DataFrame:
    """Fill each row's currency from what its amounts state, and reject a row in which the two differ.

    Only the columns named in `unusual` have cells that are more than plain numbers.
    """
    for column in layout.kind.columns:
        if column.type not in NUMERIC or column.name not in layout.positions:
            continue
        if currency := layout.heading(column.name).currency:
            given: pl.Expr = pl.when(pl.col(column.name).is_not_null()).then(pl.lit(currency))
            rows = _applied(rows, layout, column, given, by_header=True)
        if column.name in unusual:
            cells = chunk[f"c{layout.positions[column.name]}"]
            worded = cells.filter(cells.str.contains(rf"[^0-9.,\s{NATIVE_POINT}-]")).unique()
            signs = {cell: split_currency(cell.removeprefix(MERGED).strip())[1] for cell in worded}
            if signs := {cell: sign for cell, sign in signs.items() if sign}:
                codes = {cell: "$" if sign == "$" else currency_named(sign) for cell, sign in signs.items()}
                given = pl.lit(cells.replace_strict(codes, default=None, return_dtype=pl.String))
                rows = _applied(rows, layout, column, given, by_header=False)
    return rows


def _applied(rows: pl.DataFrame, layout: Layout, amount: Column, given: pl.Expr, by_header: bool) -> pl.DataFrame:
    target = layout.currency_column(amount.name) or STATED
    if target == STATED:
        if STATED not in rows.columns:
            rows = rows.with_columns(pl.lit(None, pl.String).alias(name) for name in (STATED, STATED_IN))
        rows = rows.with_columns(pl.coalesce(STATED_IN, pl.when(given.is_not_null()).then(pl.lit(amount.name))))
    own = pl.col(target)
    dollar = pl.when(own.is_in(sorted(OTHER_DOLLARS))).then(own).otherwise(pl.lit("USD"))
    stated = pl.when(given == "$").then(dollar).otherwise(given)
    differs = own != stated
    if by_header:  # a column of cash may also hold the count of a security
        differs &= own.is_in([code for code in rows[target].drop_nulls().unique() if currency_named(code)])
    rows = refuse(rows, differs, amount.name, pl.format("it is stated in {}, and the row is in {}", stated, own))
    return rows.with_columns(pl.coalesce(own, stated).alias(target))
