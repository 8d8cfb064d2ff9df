"""Checks at intake on currency trades (DV 11), nominations (art. 24) and allocations (DV 12)."""

from collections.abc import Callable
from datetime import date, datetime
from decimal import Decimal

import polars as pl

from contracts import limits
from contracts.correctable import SPENT
from contracts.kinds.fx import ALLOCATIONS, FX_TRADES, NOMINATIONS
from contracts.kinds.trading import FUNDING, RESOLUTIONS
from contracts.money import cents, currencies, money
from workers.netting.currencies.allocation import SIDE, sides_of
from workers.netting.currencies.bilateral import countervalue_cents
from workers.netting.currencies.steps.day import BOOK, CYCLES, TRADE_KEY, cut_off, outcomes
from workers.runtime.toolkit.intake_context import IntakeContext, refuse
from workers.runtime.toolkit.registry import admit, prepare, states

_PARTIES = [*TRADE_KEY, "buyer", "seller", "quantity"]


def _per_day(days: pl.Series, moment: Callable[[date], datetime]) -> pl.Expr:
    first = days.min()
    if first == days.max() and isinstance(first, date):
        return pl.lit(moment(first))
    distinct = days.unique()
    return pl.col(days.name).replace_strict(distinct, [moment(day) for day in distinct])


@prepare(FX_TRADES)
def complete_fx_terms(books: IntakeContext, trades: pl.DataFrame) -> pl.DataFrame:
    due = pl.col("settlement_date")
    trades = trades.with_columns(due.fill_null(pl.col("trade_date")))
    trades = refuse(trades, due < pl.col("trade_date"), "settlement_date", "it is before the trade date")
    far = due > pl.col("trade_date") + limits.SETTLEMENT_AHEAD
    trades = refuse(trades, far, "settlement_date", "it is more than two years after the trade date")
    trades = _off_closed_days(books, trades)
    same = pl.col("fx_currency") == pl.col("currency")
    trades = refuse(trades, same, "fx_currency", "it is the currency that the trade is paid in")
    # Sized in floats first, since the exact product of two extreme cells would not fit.
    rough = pl.col("quantity").cast(pl.Float64) * pl.col("price").cast(pl.Float64)
    fits = (rough < limits.TRADE_AMOUNT) & (pl.col("quantity") < limits.TRADE_AMOUNT)
    trades = refuse(trades, ~fits, "quantity", f"it or its countervalue is past the limit of {limits.TRADE_AMOUNT:,}")
    trades = trades.with_columns(amount=money(pl.when(fits).then(countervalue_cents())))
    return refuse(trades, pl.col("amount") == 0, "price", "the countervalue is less than half a cent")


def _off_closed_days(books: IntakeContext, trades: pl.DataFrame) -> pl.DataFrame:
    """A later day that is closed moves to the next open one. A trade for its own day has no feed if that is closed."""
    due, calendar = pl.col("settlement_date"), books.calendar
    closed = [day for day in trades["settlement_date"].unique() if not calendar.is_business_day(day)]
    if not closed:
        return trades
    reason = pl.format("{} is no business day, so it has no feed", due)
    trades = refuse(trades, due.is_in(closed) & (due == pl.col("trade_date")), "settlement_date", reason)
    return trades.with_columns(due.replace({day: calendar.following(day) for day in closed}))


@admit(FX_TRADES)
def join_a_feed(books: IntakeContext, trades: pl.DataFrame) -> pl.DataFrame:
    """The first feed of the settlement date that is still open when the trade takes effect."""
    history = pl.col("settlement_date") < (books.run.start or date.min)
    moment = pl.when(history).then(FX_TRADES.own_time()).otherwise("effective")

    def closes(feed: int) -> pl.Expr:
        days = trades["settlement_date"]
        return _per_day(days, lambda day: min(books.moment(f"fx.feed_{feed}", day), cut_off(books, feed, day)))

    feed = pl.coalesce(pl.when(moment <= closes(feed)).then(pl.lit(feed, pl.Int64)) for feed in CYCLES)
    trades, last = trades.with_columns(feed=feed), closes(CYCLES[-1])
    if books.earlier.height:
        trades = _in_place_of_earlier(books, trades)
    late = pl.format(
        "it takes effect at {} and meets no feed: the last one of its settlement date closed at {}",
        *(each.dt.to_string("%Y-%m-%d %H:%M:%S") for each in (moment, last)),
    )
    return refuse(trades, pl.col("feed").is_null() & (pl.col("status") != "cancelled"), "time", late)


def _in_place_of_earlier(books: IntakeContext, trades: pl.DataFrame) -> pl.DataFrame:
    """A new version of a trade whose feed has closed stays in that feed, and one that has settled needs --correct."""
    earlier = books.earlier
    days = earlier["settlement_date"].unique().to_list()
    if not days:
        return trades
    passed = [(day, feed) for day in days for feed in CYCLES if books.has_passed(books.moment(f"fx.feed_{feed}", day))]
    closed = pl.DataFrame(passed, {"settlement_date": pl.Date, "feed": pl.Int64}, orient="row")
    earlier = earlier.join(closed, on=closed.columns).join(outcomes(books, min(days), max(days)), TRADE_KEY, "left")
    earlier = earlier.filter(~FX_TRADES.is_cancelled() | pl.col("outcome").is_not_null())
    kept = earlier.select("outcome", line="by_line", was_due="settlement_date", was_in="feed")
    trades = trades.join(kept, on="line", how="left", maintain_order="left")
    if not books.facts.options.correct:
        settled = pl.col("outcome").is_in(["settled", "settled_gross"])
        trades = refuse(trades, settled, "status", "the trade has settled; --correct would reverse it")
    moved = pl.col("was_due") != pl.col("settlement_date")
    reason = pl.format("the trade is already {} in the cycles of {}, so that date stands", "outcome", "was_due")
    trades = refuse(trades, moved & pl.col("outcome").is_not_null(), "settlement_date", reason)
    return trades.with_columns(feed=pl.when(~moved).then("was_in").otherwise("feed")).drop(kept.drop("line").columns)


@prepare(FUNDING)
def check_fx_funding(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    if not (rows["service"] == BOOK).any():
        return rows
    other = (pl.col("service") == BOOK) & ~pl.col("asset").is_in(sorted(currencies()))
    return refuse(rows, other, "asset", "funding for currency trades must be a currency")


@prepare(RESOLUTIONS, 40)
def check_fx_action(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    executed = (pl.col("service") == BOOK) & (pl.col("action") == "execute")
    return refuse(rows, executed, "action", "a failed currency trade is settled gross, abandoned or annulled")


@admit(NOMINATIONS)
def check_nomination(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    """It must name the participant's own trade. One that comes after its last cycle is kept, and serves none."""
    first = rows.select(pl.col("at").min()).item().date()
    parts = [part for part in books.input_parts(FX_TRADES) if part.due_within(first, date.max)]
    own = [
        piece.join(rows, on="trade_id", how="semi").select(*TRADE_KEY, "settlement_date", participant=side)
        for piece in books.pieces(FX_TRADES, [*_PARTIES, "settlement_date"], parts=parts)
        for side in ("buyer", "seller")
    ]
    unknown = pl.format("{} has no currency trade {} that is due on or after that day", "participant", "trade_id")
    if not own:
        return refuse(rows, pl.lit(True), "trade_id", unknown)
    named = rows.join(pl.concat(own), on=["trade_id", "participant"]).filter(
        pl.col("trade_date").fill_null(pl.col("trade_date_right")) == pl.col("trade_date_right"),
        pl.col("settlement_date") >= pl.col("at").dt.date(),
    )
    if named.height:
        last = _per_day(named["settlement_date"], lambda day: cut_off(books, CYCLES[-1], day))
        late = named.filter((pl.col("effective") > last).all().over("line")).unique("line").sort("line")
        for participant, ids in late.group_by("participant").agg("trade_id").iter_rows():
            text = f"Your nomination of trades {', '.join(ids[:10])} came after their last cycle, and serves none."
            books.notify(participant, "late_nomination", text, BOOK)
    return refuse(rows, ~pl.col("line").is_in(named["line"].implode()), "trade_id", unknown)


@admit(ALLOCATIONS)
def check_allocation(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    first, last = rows.select(first=pl.col("trade_date").min(), last=pl.col("trade_date").max()).row(0)
    deadline = _per_day(rows["trade_date"], lambda day: books.moment("fx.allocation_deadline", day))
    late = pl.format("it is late: allocations closed at {}", deadline.dt.to_string("%H:%M on %Y-%m-%d"))
    history = pl.col("trade_date") < (books.run.start or date.min)
    rows = refuse(rows, pl.max_horizontal("at", pl.when(~history).then("effective")) > deadline, "at", late)

    trades = books.rows(FX_TRADES, _PARTIES, first=first, last=last).join(rows, on=TRADE_KEY, how="semi")
    given = books.rows(ALLOCATIONS, first=first, last=last).join(books.earlier, on=["file", "line"], how="anti")
    room = sides_of(trades).join(given.group_by(SIDE).agg(given=cents("amount").sum()), on=SIDE, how="left")
    room = room.select(*SIDE, room=money(cents("quantity") - pl.col("given").fill_null(0)))
    rows = rows.join(room, on=SIDE, how="left", maintain_order="left")
    # One reason for both, so that a participant learns nothing of others' trades.
    foreign = pl.format("{} is no party to a currency trade {} of {}", "participant", "trade_id", "trade_date")
    rows = refuse(rows, pl.col("room").is_null(), "trade_id", foreign)

    crowded = rows.filter(pl.col("error").is_null()).filter(pl.col("amount").sum().over(SIDE) > pl.col("room"))
    left: dict[tuple[object, ...], Decimal] = {}
    reasons: dict[int, str] = {}
    for line, amount, free, *side in crowded.sort("at", "line").select("line", "amount", "room", *SIDE).iter_rows():
        free = left.setdefault(tuple(side), free)
        if amount > free:
            reasons[line] = f"it is too large: only {max(free, Decimal(0)):.2f} of the trade is left to allocate"
        else:
            left[tuple(side)] -= amount
    too_large = pl.col("line").replace_strict(reasons, default=None, return_dtype=pl.String)
    return refuse(rows, too_large.is_not_null(), "amount", too_large).drop("room")


@states(NOMINATIONS)
def served_nominations(books: IntakeContext, rows: pl.DataFrame) -> pl.Series:
    """One serves only the first cycle whose cut-off it meets, so the next cycle needs it again."""

    def next_cut_off(made: datetime) -> datetime:
        days = (made.date(), books.calendar.add(made.date(), 1))
        return min(moment for day in days for cycle in CYCLES if (moment := cut_off(books, cycle, day)) >= made)

    served = [SPENT if books.has_passed(next_cut_off(made)) else None for made in rows["effective"]]
    return pl.Series(served, dtype=pl.String)
