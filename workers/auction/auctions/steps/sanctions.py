"""Hands the awards to the netting worker, and bars the winners that fail to settle them (3.3)."""

import polars as pl

from contracts import custody
from contracts.custody import BOOK, AwardsDue
from contracts.kinds.auctions import BAR_LIFTS, SETTLEMENT_ACCEPTANCES
from contracts.money import show_amount
from contracts.reports import Rows
from contracts.reports.auctions import AUCTION_BARS, AWARD_SETTLEMENTS
from contracts.reports.securities import OBLIGATIONS
from workers.auction.auctions.bars import Bar
from workers.auction.auctions.steps.sitting import Sitting
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import Flow
from workers.runtime.toolkit.registry import step, view

SETTLEMENT = Flow(custody.AUCTION_SETTLEMENT, BOOK, "Settlement of an auction", rank=70)
EARLY = Flow(custody.EARLY_SETTLEMENT, BOOK, "Settlement of awards before the cycle", rank=30)
LIFTING = Flow("bar_lifting", BOOK, "Lifting of bars", on_rows=(BAR_LIFTS,))


@step(EARLY, custody.INSTRUCT)
def instruct_early(books: Context) -> None:
    """A winner may have sold its bonds for the day that they settle, so they are delivered before the cycle if paid."""
    sitting = Sitting(books)
    if sitting.terms["instrument"] in books.stored(OBLIGATIONS, books.today)["asset"]:
        books.send(_awards_due(sitting))


@step(SETTLEMENT, custody.INSTRUCT)
def instruct(books: Context) -> None:
    sitting = Sitting(books)
    if books.postponed():
        books.schedule(EARLY, books.moment("securities.cut_off", books.calendar.following(books.today)), sitting.id)
        return
    assert sitting.progress.stage == "adjudicated", "an auction settles once"
    sitting.advance(stage="settled")
    books.send(_awards_due(sitting))
    series, day = sitting.terms["index_series"], sitting.terms["settlement_date"]
    if series and day not in books.rates.row(series, day)["date"]:
        text = f"Auction {sitting.id} settles on the newest {series}; when that of {day} comes, the difference is owed."
        books.attention("index_missing", text)


def _awards_due(sitting: Sitting) -> AwardsDue:
    terms = sitting.terms
    return AwardsDue(
        **{name: terms[name] for name in ("auction_id", "instrument", "currency", "face")},
        buyback=terms["operation"] == "buyback",
        resale=terms["operation"] == "resale",
        index_factor=terms["index_factor"] if terms["index_series"] else None,
        unaccepted=_unaccepted(sitting),
    )


def _unaccepted(sitting: Sitting) -> list[str]:
    """A bidder speaks for itself alone, so another's money needs that other's word. The venue's bids vouch for it."""
    bids = sitting.bids.filter(pl.col("settles_through") != pl.col("bidder"))
    words = sitting.books.rows(SETTLEMENT_ACCEPTANCES).filter(pl.col("auction_id").fill_null(sitting.id) == sitting.id)
    latest = words.sort("at", "seq").unique(["participant", "bidder"], keep="last")
    bids = bids.join(
        latest.select("bidder", "accepts", settles_through="participant"), ["bidder", "settles_through"], "left"
    )
    refused = bids.filter(~pl.col("accepts").fill_null(pl.col("sender").is_null()))
    return sorted(f"{bid_id} {bidder}" for bid_id, bidder in refused.select("bid_id", "bidder").rows())


@step(SETTLEMENT, custody.SANCTION)
def bar_those_that_failed(books: Context) -> None:
    if books.received(AwardsDue) is None:
        return
    id, terms = books.run.subject, Sitting(books).terms
    settlements = books.stored(AWARD_SETTLEMENTS, id)
    for bidder, reason in sorted(settlements.drop_nulls("reason").select("bidder", "reason").unique().rows()):
        text = f"Awards of {bidder} in auction {id} are annulled, because {reason}."
        for told in (bidder, books.parameter("bonds.issuer")):
            books.notify(told, "award_annulled", text)
        books.attention("award_annulled", text)
    for bidder, bonds in settlements.filter(status="settled").group_by("bidder").agg(pl.col("bonds").sum()).iter_rows():
        books.notify(bidder, "award_settled", f"{bonds:,} bonds of your awards in auction {id} have settled.")
    failed = (
        settlements.filter(pl.col("reason").is_null(), status="annulled")
        .group_by("bidder")
        .agg(pl.col("bonds", "amount").sum())
    )
    for bidder, bonds, amount in failed.sort("bidder").iter_rows():
        bar = (books.recall(Bar, bidder) or Bar()).after_failure(terms["call_id"], books.parameter("auctions.bar"))
        books.save(bidder, bar)
        lacking = "bonds" if terms["operation"] == "buyback" else "funds"
        until = "until the issuer lifts the bar" if bar.indefinite else f"from the next {bar.to_miss} auctions"
        text = (
            f"{bidder} lacked the {lacking} for {bonds:,} bonds ({show_amount(amount, terms['currency'])}) of auction "
            f"{id}. Those awards are annulled, and it is barred {until}."
        )
        for told in (bidder, books.parameter("bonds.issuer")):
            books.notify(told, "award_annulled", text)
        books.attention("default", text)


@step(LIFTING)
def lift_bars(books: Context) -> None:
    for bidder in books.new_rows(BAR_LIFTS)["bidder"].unique().sort():
        bar = books.recall(Bar, bidder)
        if bar is None or bar.status in ("served", "lifted"):
            books.attention("bar_not_lifted", f"{bidder} is not barred, so there is nothing to lift.")
        else:
            books.save(bidder, bar.model_copy(update={"lifted": True}))
            books.notify(bidder, "bar_lifted", "The issuer has lifted your bar; you may bid again.")


@view(AUCTION_BARS)
def auction_bars(books: Context) -> Rows:
    return [
        {
            "bidder": bidder,
            "failures": len(bar.failed_in),
            "last_failure": bar.failed_in[-1],
            "status": bar.status,
            "auctions_left": bar.to_miss - len(bar.missed) if bar.status == "barred" else None,
        }
        for bidder, bar in books.recall_all(Bar).items()
    ]
