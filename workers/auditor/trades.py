"""Law 5. What moved and what is open equal each trade's terms as they now stand, or nothing if it ended unsettled.

A cycle moves nets, so the trades of one day are added up by participant and asset.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta

import polars as pl

from contracts.accounts import CYCLE_SETTLED, FX, GROSS_SETTLED, POSITIONS, REGISTER, SECURITIES, TRADE_SETTLED
from contracts.causes import CURRENCY_TRADE, TRADE, Ground
from contracts.kinds import Kind
from contracts.kinds.fx import FX_TRADES
from contracts.kinds.trading import SETTLERS, TRADE_KEY, TRADES
from contracts.money import show_amount
from contracts.reports import Report
from contracts.reports.auctions import AWARD_SETTLEMENTS
from contracts.reports.fx import FX_CYCLES, FX_FAILED_TRADES, FX_WITHDRAWALS
from contracts.reports.securities import CYCLES, FAILED_TRADES, FIRST_SETTLED, HAS_FAILED, WITHDRAWALS
from workers.auditor import inherited
from workers.auditor.books import IS_STATED, Books, dues, is_cash, ledger
from workers.auditor.inherited import MEMO
from workers.auditor.laws import Breach, by_participant, differences, law, sums

LARGE_DAY = 100_000  # trades. The everyday run takes a larger day's nets from `obligations`, and `verify` reads it all
_NET = ["day", "participant", "asset"]
_OF_TRADE = pl.col("cause").str.extract_groups(r"^[^/]+/(?<trade_date>[^/]+)/(?<trade_id>.+)$").struct.unnest()


@dataclass(frozen=True)
class Market:
    book: str
    trades: Kind
    bought: str  # the column that names what is bought
    cycles: Report
    failed: Report
    corrected: Ground


_SECURITIES = Market(SECURITIES, TRADES, "instrument", CYCLES, FAILED_TRADES, TRADE)
_CURRENCIES = Market(FX, FX_TRADES, "fx_currency", FX_CYCLES, FX_FAILED_TRADES, CURRENCY_TRADE)


@law(5, TRADES, CYCLES, FAILED_TRADES, ledger(SECURITIES), ledger(REGISTER), dues(SECURITIES))
def securities_trades_move_their_terms(books: Books) -> Iterator[Breach]:
    """Each side of a settled trade gave and got what the trade now says, or is owed the rest (Cap. VII, art. 7)."""
    first = books.first_day(CYCLES, ledger(SECURITIES), ledger(REGISTER))
    days = _days(books, _SECURITIES, first)
    if not days:
        return
    cycles = books.report(CYCLES, days[0])
    half_done = cycles.filter(status=FIRST_SETTLED)["settlement_date"].to_list()
    has_run = {*half_done, *cycles.filter(status="closed")["settlement_date"]}
    waits = pl.lit(False)
    if half_done:
        put_off = books.report(WITHDRAWALS, min(half_done)).select(pl.struct(TRADE_KEY)).to_series().implode()
        waits = pl.col("day").is_in(half_done) & (pl.col("process").eq_missing(2) | pl.struct(TRADE_KEY).is_in(put_off))
    posted = books.postings(days[0], SECURITIES, REGISTER)
    settled = posted.filter(MEMO.is_in([CYCLE_SETTLED, GROSS_SETTLED]), book=SECURITIES)
    registered = posted.filter(MEMO == TRADE_SETTLED, pl.col("account").is_in(POSITIONS), book=REGISTER)
    moved = pl.concat([settled.join(registered, on=["day", "asset"], how="anti"), registered])
    yield from _compared(books, _SECURITIES, days, has_run, waits, moved)


@law(5, FX_TRADES, FX_CYCLES, FX_FAILED_TRADES, ledger(FX), dues(FX))
def currency_trades_move_their_terms(books: Books) -> Iterator[Breach]:
    """The same for currencies, payment against payment (Cap. VII, art. 24)."""
    days = _days(books, _CURRENCIES, books.first_day(FX_CYCLES, ledger(FX)))
    if not days:
        return
    cycles = books.report(FX_CYCLES, days[0])
    today = books.progress.today
    last = cycles.filter(settlement_date=today)["cycle"].max() or 0
    rolled = books.report(FX_WITHDRAWALS, today).filter(settlement_date=today, cycle=last)
    is_rolled = pl.struct(TRADE_KEY).is_in(rolled.select(pl.struct(TRADE_KEY)).to_series().implode())
    waits = (pl.col("day") == today) & ((pl.col("feed") > last) | is_rolled)
    moved = books.postings(days[0], FX).filter(MEMO.str.contains("payment against payment"))
    yield from _compared(books, _CURRENCIES, days, set(cycles["settlement_date"]), waits, moved)


def _days(books: Books, market: Market, first: date | None) -> list[date]:
    """Those that new entries touch, from the books' first day to the clock's."""
    firsts = [first, *(part.first_due for part in books.new_parts(market.trades))]
    start, today = books.progress.start, books.progress.today
    if start is None or not any(firsts):
        return []
    first = max(start, min(filter(None, firsts)))
    return [first + timedelta(offset) for offset in range((today - first).days + 1)]


def _compared(
    books: Books, market: Market, days: list[date], has_run: set[date], waits: pl.Expr, moved: pl.DataFrame
) -> Iterator[Breach]:
    cycle_days = [day for day in days if day in has_run or day < books.progress.today]
    failed = books.report(market.failed).filter(pl.col("settlement_date") <= days[-1])
    corrections = _corrections(books, market, days[0])
    terms, named = _terms(books, market, days[0], cycle_days, waits, failed, corrections)
    owed = corrections.join(named, on=TRADE_KEY)
    for row in differences(_NET, terms=terms, found=[moved, owed]):
        day, party, asset = row["subject"].values()
        asked, found = show_amount(row["terms"], asset), show_amount(row["found"], asset)
        yield Breach(
            row["subject"],
            f"The trades of {party} that settled on {day} come to {asked}, and what moved or is owed to {found}.",
            row["gap"],
            {
                "ledger": moved,
                "dues": owed,
                market.failed.name: failed.filter(
                    pl.col(market.bought).eq(asset) | pl.col("currency").eq(asset),
                    pl.col("buyer").eq_missing(party) | pl.col("seller").eq_missing(party),
                ),
            },
            {"book": market.book, "day": day, "participant": party},
        )


def _corrections(books: Books, market: Market, first: date) -> pl.DataFrame:
    """What each participant is due for trades that were corrected after they had settled."""
    stated = books.movements(first, market.book).filter(market.corrected.is_of(), IS_STATED)
    found = [by_participant(stated.with_columns(_OF_TRADE).with_columns(pl.col("trade_date").str.to_date("%F")))]
    if books.snapshot.database.inherited_through:
        found.append(inherited.trade_corrections(books.postings(first, market.book)))
    return pl.concat(each.select("at", *TRADE_KEY, "participant", "asset", "amount") for each in found)


def _terms(
    books: Books,
    market: Market,
    first: date,
    cycle_days: list[date],
    waits: pl.Expr,
    failed: pl.DataFrame,
    corrections: pl.DataFrame,
) -> tuple[list[pl.DataFrame], pl.DataFrame]:
    """The nets of the trades that have settled since `first`, and the `day` on which each corrected trade did."""
    gross = failed.filter(pl.col("resolved_at").dt.date() >= first, status="settled_gross")
    wanted = {*cycle_days, *gross["settlement_date"]}
    parts = books.parts(market.trades) if wanted else []
    parts = [part for part in parts if part.due_within(min(wanted), max(wanted))]
    extra = [name for name in (*SETTLERS, "process", "feed") if name in market.trades.schema]
    columns = [
        *TRADE_KEY,
        "settlement_date",
        "buyer",
        "seller",
        market.bought,
        "quantity",
        "currency",
        "amount",
        *extra,
    ]
    outcomes = failed.select(*TRADE_KEY, outcome="status", resolved=pl.col("resolved_at").dt.date())
    in_cycle = pl.col("outcome").is_null() & pl.col("settlement_date").is_in(
        pl.Series(cycle_days, dtype=pl.Date).implode()
    )
    is_gross = pl.col("outcome").eq("settled_gross") & (pl.col("resolved") >= first)
    day = pl.when(in_cycle).then("settlement_date").when(is_gross).then("resolved")
    nets = []
    for piece in books.pieces(market.trades, parts, columns):
        piece = piece.join(outcomes, on=TRADE_KEY, how="left").with_columns(day=day)
        nets.append(_nets(piece.drop_nulls("day").filter(~waits), market.bought))
    named = [pl.DataFrame(schema={"trade_date": pl.Date, "trade_id": pl.String, "day": pl.Date})]
    if corrections.height:
        for piece in books.snapshot.frames(parts, market.trades.schema, [*TRADE_KEY, "settlement_date"]):
            piece = piece.join(corrections, on=TRADE_KEY, how="semi").join(outcomes, on=TRADE_KEY, how="left")
            named.append(piece.select(*TRADE_KEY, day=day).drop_nulls("day"))
    return nets, pl.concat(named).unique(TRADE_KEY, keep="last")


def _nets(trades: pl.DataFrame, bought: str) -> pl.DataFrame:
    """The buyer gets the quantity and pays the amount, and the seller the reverse. A settler stands for its broker."""
    legs = []
    for side, sign in (("buyer", 1), ("seller", -1)):
        party = pl.coalesce(name for name in (f"{side}_settler", side) if name in trades.columns).alias("participant")
        for asset, amount, way in ((bought, "quantity", sign), ("currency", "amount", -sign)):
            total = (pl.sum(amount) * way).cast(pl.Decimal(38, 2))
            legs.append(trades.lazy().group_by("day", party, asset=asset).agg(amount=total))
    return pl.concat(legs).collect(engine="in-memory")


@law(5, AWARD_SETTLEMENTS, ledger(REGISTER))
def awards_move_both_sides(books: Books) -> Iterator[Breach]:
    """A settled award moved its amount against its bonds, and any other moved nothing (Bonos Soberanos, 3.3)."""
    first = books.first_day(AWARD_SETTLEMENTS, ledger(REGISTER))
    posted = books.postings(first, REGISTER).filter(MEMO == CYCLE_SETTLED, pl.col("participant").is_not_null())
    if posted.is_empty() and not books.new_parts(AWARD_SETTLEMENTS):
        return
    awards = books.report(AWARD_SETTLEMENTS).filter(pl.col("settlement_date") >= first, status="settled")
    awards = awards.with_columns(reference=pl.concat_str("auction_id", "bid_id", "bidder", separator=" "))
    face = books.config.setting("bonds.face", books.progress.today).value
    terms = [awards.with_columns(is_cash=True), awards.with_columns(is_cash=False, amount=pl.col("bonds") * face)]
    moved = posted.group_by("reference", is_cash=is_cash()).agg(pl.sum("amount").abs())
    for row in differences(["reference", "is_cash"], terms=terms, moved=moved):
        award, asked, found = row["reference"], row["terms"], row["moved"]
        text = f"One side of award {award} comes to {asked:,}, and {found:,} moved."
        yield Breach(row["subject"], text, row["gap"], {"award_settlements": awards, "ledger": posted})


@law(5, FAILED_TRADES, FX_FAILED_TRADES, WITHDRAWALS)
def a_failed_trade_has_one_outcome(books: Books) -> Iterator[Breach]:
    """A trade that left its last cycle is listed among the failed, once (Cap. VII, art. 9)."""
    first = books.first_day(FAILED_TRADES, FX_FAILED_TRADES, WITHDRAWALS)
    left = books.report(WITHDRAWALS, first).filter(HAS_FAILED, pl.col("settlement_date") >= first)
    for report, expected in ((FAILED_TRADES, left), (FX_FAILED_TRADES, left.clear())):
        failed = books.report(report, first)
        counted = {"outcomes": failed.with_columns(amount=1), "left": expected.with_columns(amount=1)}
        for row in sums(["settlement_date", *TRADE_KEY], pl.col("outcomes") == 1, **counted):
            text = (
                f"Trade {row['trade_id']} of {row['trade_date']} has {row['outcomes']:.0f} outcomes among the failed."
            )
            yield Breach(row["subject"], text, row["outcomes"] - 1, {report.name: failed, WITHDRAWALS.name: expected})
