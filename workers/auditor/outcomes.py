"""Law 5, second part: awards, and trades that failed."""

from collections.abc import Iterator
from datetime import date

import polars as pl

from contracts.accounts import REGISTER, SECURITIES
from contracts.causes import COUPON_CLAIM, EXECUTION_EXCESS, LATE_INTEREST, PRICE_DIFFERENCE
from contracts.dues import Change
from contracts.kinds.trading import SETTLERS, TRADE_KEY, TRADES
from contracts.money import show_amount
from contracts.reports.auctions import AWARD_SETTLEMENTS
from contracts.reports.fx import FX_FAILED_TRADES
from contracts.reports.securities import FAILED_TRADES, HAS_FAILED, WITHDRAWALS
from workers.auditor.books import Books, dues, is_cash, ledger
from workers.auditor.laws import IS_DELIVERY, Breach, by_participant, differences, law, sums, with_trade
from workers.store.snapshot import stack

_IS_CLAIM = pl.any_horizontal(
    each.is_of() for each in (PRICE_DIFFERENCE, EXECUTION_EXCESS, LATE_INTEREST, COUPON_CLAIM)
)


@law(5, AWARD_SETTLEMENTS, ledger(REGISTER))
def awards_move_both_sides(books: Books) -> Iterator[Breach]:
    """A settled award moved its amount against its bonds, and any other moved nothing (Bonos Soberanos, 3.3)."""
    first = books.first_day(AWARD_SETTLEMENTS, ledger(REGISTER))
    posted = books.postings(first, REGISTER).filter(IS_DELIVERY, pl.col("participant").is_not_null())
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


@law(5, TRADES, dues(SECURITIES))
def claims_follow_their_trade(books: Books) -> Iterator[Breach]:
    """A price difference, its interest, an excess or a missed coupon is between the sides of a trade that stands."""
    named = [with_trade(books.new_movements.filter(_IS_CLAIM))["trade_date"].min()]
    named += [part.first_at.date() for part in books.corrected_parts(TRADES) if part.first_at]
    first = min((day for day in named if isinstance(day, date)), default=None)
    if first is None:
        return
    stated = with_trade(books.movements(first, SECURITIES).filter(_IS_CLAIM, change=Change.STATED.value))
    claims = by_participant(stated).group_by("cause", *TRADE_KEY, "participant", "asset").agg(pl.sum("amount"))
    claims = claims.filter(pl.col("amount") != 0, pl.col("trade_date") >= first)
    if claims.is_empty():
        return
    columns, days = [*TRADE_KEY, "buyer", "seller", *SETTLERS], claims["trade_date"].unique()
    parts = [part for part in books.parts(TRADES, first) if any(part.dated_within(day, day) for day in days)]
    pieces = (
        piece.select(columns).join(claims, on=TRADE_KEY, how="semi") for piece in books.pieces(TRADES, parts, columns)
    )
    sides = stack(pieces, TRADES.schema, columns).unpivot(index=TRADE_KEY, value_name="participant")
    strangers = claims.join(sides, on=[*TRADE_KEY, "participant"], how="anti")
    baseless = claims.filter(LATE_INTEREST.is_of()).join(
        claims.filter(PRICE_DIFFERENCE.is_of()), on=TRADE_KEY, how="anti"
    )
    for row in pl.concat([strangers, baseless]).unique().sort("cause", "participant").iter_rows(named=True):
        cause, party, amount = row["cause"], row["participant"], show_amount(abs(row["amount"]), row["asset"])
        text = f"{party} owes or is owed {amount} for {cause}, which the trade as it now stands gives no ground for."
        yield Breach({"cause": cause, "participant": party}, text, row["amount"], {"dues": stated}, {"cause": cause})


@law(5, FAILED_TRADES, dues(SECURITIES))
def a_price_difference_is_the_defaulters(books: Books) -> Iterator[Breach]:
    """The side that failed owes the loss on a forced execution, once (Cap. VII, art. 10)."""
    new = with_trade(books.new_movements.filter(PRICE_DIFFERENCE.is_of(), change=Change.STATED.value))
    if new.is_empty():
        return
    first = new.select(pl.min("trade_date")).item()
    failed = books.report(FAILED_TRADES, first).join(new, on=TRADE_KEY, how="semi")
    lost = failed.with_columns(debtor="short_participant", asset="currency", amount=pl.col("price_difference"))
    stated = with_trade(books.movements(first, SECURITIES).filter(PRICE_DIFFERENCE.is_of(), change=Change.STATED.value))
    billed = stated.join(new, on=TRADE_KEY, how="semi")
    for row in differences([*TRADE_KEY, "debtor", "asset"], billed=billed, lost=lost):
        debtor, id = row["debtor"], row["trade_id"]
        bill, loss = show_amount(row["billed"], row["asset"]), show_amount(row["lost"], row["asset"])
        text = f"{debtor} is billed {bill} for the execution of trade {id}, and its failure lost {loss}."
        yield Breach(row["subject"], text, row["gap"], {"dues": billed, FAILED_TRADES.name: failed})
