"""Checks at intake for lot trading: lot sizes, fraction codes, and the contracts that listed shares may enter (9)."""

from datetime import date
from decimal import Decimal

import polars as pl
from pydantic import BaseModel

from contracts import limits
from contracts.kinds.collateral import COLLATERAL_REQUESTS, FORWARDS, REPOS, SECURITIES_LOANS
from contracts.kinds.lots import ENTITLEMENTS, LOT_DECISIONS
from contracts.kinds.reference import INSTRUMENTS
from contracts.reference import with_versions
from contracts.reports.lots import LOT_LIST
from workers.netting.lots.sizes import least_lot, size_on
from workers.netting.lots.steps.foresight import foreseen_sizes
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.intake_context import IntakeContext, refuse
from workers.runtime.toolkit.registry import admit, prepare, states


class LotDays(BaseModel):
    """The days on which a lot size may change. It exists once any is given, and so the market uses lots."""

    days: list[date] = []


def note_lot_days(books: Context, days: pl.Series) -> None:
    known = books.recall(LotDays, "") or LotDays()
    books.save("", LotDays(days=sorted({*known.days, *days.drop_nulls()})))


def least_lot_for(books: Context, nominal: Decimal | None) -> int:
    rule = (books.parameter(f"lots.{name}") for name in ("sizes", "tiny_nominal", "least_nominal"))
    return 1 if nominal is None else least_lot(nominal, *rule)


def _check_size(books: Context, rows: pl.DataFrame) -> pl.DataFrame:
    sizes = books.parameter("lots.sizes")
    reason = f"a lot is one of {', '.join(map(str, sizes))} shares (the parameter lots.sizes)"
    return refuse(rows, ~pl.col("lot_size").is_in(sizes), "lot_size", reason)


@prepare(INSTRUMENTS)
def check_lot_terms(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    size, regular, nominal = pl.col("lot_size"), pl.col("fraction_of"), pl.col("nominal_value")
    if rows.select(pl.all_horizontal(each.is_null().all() for each in (size, regular, nominal))).item():
        return rows
    rows = _check_size(books, rows)
    rows = refuse(rows, (size > 1) & (pl.col("class") == "debt"), "lot_size", "debt does not trade in lots")
    rows = refuse(rows, (size > 1) & regular.is_not_null(), "lot_size", "a fraction code trades single shares")
    rows = refuse(rows, regular == pl.col("instrument"), "fraction_of", "a code is no fraction of itself")

    nominals = rows["nominal_value"].drop_nulls().unique()
    leasts = pl.Series([least_lot_for(books, each) for each in nominals], dtype=pl.Int64)
    least = pl.when(regular.is_null(), pl.col("class").ne_missing("debt")).then(
        nominal.replace_strict(nominals, leasts, default=None, return_dtype=pl.Int64)
    )
    rows = refuse(rows, size < least, "lot_size", pl.format("at its nominal value a lot is at least {} shares", least))
    rows = rows.with_columns(size.fill_null(pl.when(least > 1).then(least)))

    columns = ["instrument", "valid_from", "isin", "fraction_of"]
    known = pl.concat([books.instrument_versions.select(columns), rows.select(columns)])
    known = known.sort("valid_from", maintain_order=True).unique("instrument", keep="last")
    theirs = known.select(fraction_of="instrument", regular_isin="isin", chained=regular.is_not_null())
    rows = rows.join(theirs, on="fraction_of", how="left", maintain_order="left")
    rows = refuse(rows, pl.col("chained"), "fraction_of", pl.format("{} is itself a fraction code", regular))
    other = pl.format("a fraction code has the ISIN of its regular code, {}", "regular_isin")
    return refuse(rows, pl.col("isin") != pl.col("regular_isin"), "isin", other).drop("regular_isin", "chained")


@admit(INSTRUMENTS)
def note_lot_sizes(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    sized = rows.drop_nulls("lot_size")
    if sized.height:
        note_lot_days(books, sized["valid_from"])
    return rows


@prepare(LOT_DECISIONS)
def check_decision(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    action = pl.col("action")
    lacking = action.is_in(["include", "remove"]) & pl.col("instrument").is_null()
    rows = refuse(rows, lacking, "instrument", "an inclusion or a removal names its share")
    rows = refuse(
        _check_size(books, rows), (action == "include") & (pl.col("lot_size") == 1), "lot_size", "1 is no lot"
    )
    days = rows["effective_date"].drop_nulls().unique()
    closed = pl.Series([day for day in days if not books.calendar.is_business_day(day)], dtype=pl.Date)
    return refuse(rows, pl.col("effective_date").is_in(closed.implode()), "effective_date", "it is no business day")


@admit(LOT_DECISIONS)
def check_notice(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    """The market is told at least five business days ahead (6; Anexo 1, 6)."""
    days = [books.calendar.add(at.date(), books.parameter("lots.notice_days", at.date())) for at in rows["effective"]]
    earliest = pl.lit(pl.Series(days))
    reason = pl.format("the market must be given notice, so the earliest date is {}", earliest)
    return refuse(rows, pl.col("effective_date") < earliest, "effective_date", reason)


@states(LOT_DECISIONS)
def decisions_in_force(books: IntakeContext, rows: pl.DataFrame) -> pl.Expr:
    in_force = books.stored(LOT_LIST).filter(pl.col("effective_date") <= books.today, source="director")
    decisions = rows.with_row_index().with_columns(announced_on=pl.col("effective").dt.date())
    found = decisions.join(in_force, on=["instrument", "announced_on"], how="semi")["index"].cast(pl.Int64)
    return pl.when(pl.int_range(pl.len()).is_in(found.implode())).then(pl.lit("in_force"))


@prepare(ENTITLEMENTS)
def check_entitlement(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    empty = pl.all_horizontal(pl.col("dividend", "bonus", "new_nominal").is_null())
    return refuse(rows, empty, "dividend", "give a dividend, a bonus or a new_nominal")


def _in_lots(books: IntakeContext, rows: pl.DataFrame, day: pl.Expr, code: str) -> pl.Expr:
    """Whether that code, or the one that it is a fraction of, is on the list on that day."""
    history = foreseen_sizes(books, rows.select(day).to_series())
    if not (history["lot_size"] > 1).any():
        return pl.lit(False)
    named = rows.select(day=day, instrument=code)
    named = with_versions(named, "day", books.instrument_versions, "instrument", ["fraction_of"])
    named = named.with_columns(instrument=pl.coalesce("fraction_of", "instrument"))
    return pl.lit(size_on(named, "day", history).is_not_null())


@prepare(REPOS, 10)
def convert_repo_lots(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    """A listed share may be used if it is in the reference table (9.1), under its regular code (9.2)."""
    history, in_lots = foreseen_sizes(books, rows["start_date"]), pl.col("unit").eq_missing("lot")
    if not (history["lot_size"] > 1).any() and not rows["unit"].is_not_null().any():
        return rows
    facts = ["fraction_of", "reference_table"]
    rows = with_versions(rows, "start_date", books.instrument_versions, "instrument", facts)
    size = pl.lit(size_on(rows, "start_date", history))
    regular = pl.format("a repo is made under the regular code, {}", "fraction_of")
    rows = refuse(rows, pl.col("fraction_of").is_not_null(), "instrument", regular)
    outside = size.is_not_null() & pl.col("reference_table").ne_missing(True)
    rows = refuse(rows, outside, "instrument", "it trades in lots and is not listed with reference_table true")
    rows = refuse(rows, in_lots & size.is_null(), "unit", "the share is not on the lot list on the start date")
    shares = pl.col("quantity").cast(pl.Int128) * pl.when(in_lots).then(size).otherwise(1)
    rows = refuse(rows, shares >= limits.WHOLE, "quantity", f"in shares it is past the limit of {limits.WHOLE:,}")
    return rows.with_columns(quantity=shares.cast(pl.Int64, strict=False), unit=pl.lit(None, pl.String)).drop(facts)


@prepare(FORWARDS, 10)
@prepare(SECURITIES_LOANS, 10)
def refuse_listed_principal(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    listed = _in_lots(books, rows, pl.col("start_date"), "instrument")
    return refuse(rows, listed, "instrument", "a share that trades in lots cannot be lent or bought forward")


@prepare(COLLATERAL_REQUESTS, 10)
def refuse_listed_collateral(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    for column, action in (("asset", "deposit"), ("new_asset", "substitute")):
        offered = pl.col("product").is_in(["loan", "forward"]) & (pl.col("action") == action)
        listed = _in_lots(books, rows, pl.col("at").dt.date(), column)
        rows = refuse(
            rows, offered & listed, column, "a share that trades in lots is no collateral for loans or forwards"
        )
    return rows
