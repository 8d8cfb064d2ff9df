"""An auction from its announcement to its results (3.1, 3.2). Each stage books the next."""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from typing import Any

import polars as pl

from contracts.bonds.indexation import indexed_cents
from contracts.custody import AUCTION_SETTLEMENT, BID_KEY, BOOK, EARLY_SETTLEMENT, own_holder
from contracts.kinds.auctions import AUCTIONS, BID_HOLDERS
from contracts.kinds.trading import TRADES
from contracts.money import money, show_amount
from contracts.reports import auctions as reports
from contracts.reports.bonds import NEW_COUPONS
from contracts.wording import plural
from workers.auction.auctions.adjudication import Adjudication
from workers.auction.auctions.bars import Bar
from workers.auction.auctions.demand import demand_curve, prices_at
from workers.auction.auctions.explain import explain_award, explain_level, explain_result
from workers.auction.auctions.holders import final_holders
from workers.auction.auctions.limits import whole_bonds
from workers.auction.auctions.steps.sitting import Sitting, bid_name, objections_on, with_bond, with_usual_terms
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import Flow
from workers.runtime.toolkit.register import IssueSeen
from workers.runtime.toolkit.registry import step, summary
from workers.store.draft import Booking

ANNOUNCEMENT = Flow("auction_announcement", BOOK, "Announcement of auctions", on_arrival=(AUCTIONS,))
CUT_OFF = Flow("auction_cut_off", BOOK, "Cut-off for bids", rank=40)
RESULTS = Flow("auction_results", BOOK, "Adjudication of an auction")


@step(ANNOUNCEMENT)
def announce(books: Context) -> None:
    auctions = with_bond(books, with_usual_terms(books, books.new_rows(AUCTIONS)))
    for auction in auctions.filter(pl.col("date") >= (books.run.start or date.min)).iter_slices(1):
        id, closes = auction.select("auction_id", "closes").row(0)
        books.publish(reports.ANNOUNCEMENTS, auction, key=id)
        books.schedule(CUT_OFF, closes, id)


@step(CUT_OFF)
def close_bids(books: Context) -> None:
    sitting = Sitting(books)
    terms, call = sitting.terms, sitting.terms["call_id"]
    if sitting.progress.stage != "open":
        return
    if books.now < terms["closes"]:  # the hour was moved after this run was booked
        books.schedule(CUT_OFF, terms["closes"], sitting.id)
        return
    reasons = {}
    for bidder, before in books.recall_all(Bar).items():
        bar = before.after_cut_off(call)
        if bar != before:
            books.save(bidder, bar)
        if bar.excludes_from(call):
            until = "until the issuer lifts the bar" if bar.indefinite else f"from {bar.to_miss} auctions"
            reasons[bidder] = f"{bidder} is barred {until} for failing to settle in {bar.failed_in[-1]}"
    barred = sitting.all_bids.filter(pl.col("bidder").is_in(list(reasons)))
    ineligible = _ineligible(sitting).join(barred, on=BID_KEY, how="anti")
    sitting.advance(
        stage="closed", barred=sorted(reasons), ineligible=sorted(ineligible.select(bid_name()).to_series())
    )
    excluded = pl.concat([barred.select(*BID_KEY, reason=pl.col("bidder").replace(reasons)), ineligible])
    books.publish(reports.EXCLUDED_BIDS, excluded, sitting.id)
    for bidder, reason in sorted(excluded.select("bidder", "reason").unique().rows()):
        books.notify(bidder, "bids_excluded", f"Your bids in auction {sitting.id} are left out: {reason}.")
    if not sitting.fault and sitting.book.levels.height:
        curve = demand_curve(sitting.book, terms).with_columns(auction_id=pl.lit(sitting.id))
        books.publish(reports.DEMAND_CURVE, curve, key=sitting.id)
        if level := books.trace.focus(reports.DEMAND_CURVE):
            explain_level(sitting, level)
    text = f"Auction {sitting.id} has closed with {plural(sitting.bids.height, 'bid')}; see demand_curve, and decide by"
    books.notify(books.parameter("bonds.issuer"), "auction_closed", f"{text} {terms['results']:%H:%M}.")
    books.schedule(RESULTS, terms["results"], sitting.id)


def _ineligible(sitting: Sitting) -> pl.DataFrame:
    """Bids that were taken in before their bidder was listed as one that may not make them, each with the reason."""
    books = sitting.books
    bidders = books.participants().select("type", "rut", bidder="participant")
    reason = pl.coalesce(pl.when(each.applies).then(each.reason) for each in objections_on(books, books.today))
    return sitting.all_bids.join(bidders, on="bidder", how="left").select(*BID_KEY, reason=reason).drop_nulls("reason")


@step(RESULTS)
def adjudicate(books: Context) -> None:
    sitting = Sitting(books)
    terms, face = sitting.terms, sitting.terms["face"] or books.parameter("bonds.face")
    sitting.advance(stage="adjudicated")
    result: dict[str, Any] = terms | {"demanded": sitting.bids["bonds"].sum() * face, "marginal_yield": None}
    outcome = _outcome(sitting)
    if isinstance(outcome, str):
        void = {"awarded": 0, "proceeds": 0, "status": "void", "reason": outcome}
        books.publish(reports.AUCTION_RESULTS, [result | void], key=sitting.id)
        for bidder in sitting.bids["bidder"].unique():
            books.notify(bidder, "auction_void", f"Auction {sitting.id} is void: {outcome}.")
        if sitting.fault:
            books.attention("auction_void", f"Auction {sitting.id} is void: {outcome}.")
        books.trace.say(f"The auction is void: {outcome}.")
        return

    coupon = _fix_coupon(sitting, outcome.average_yield) if terms["coupon"] is None else terms["coupon"]
    awards = _awards(sitting, outcome, coupon)
    at_average, at_margin = prices_at(terms, pl.Series([outcome.average_yield, outcome.marginal_yield]), coupon)
    figures = {name: getattr(outcome, name) for name in reports.AUCTION_RESULTS.schema if hasattr(outcome, name)}
    bonds, proceeds = awards.select(pl.col("bonds", "amount").sum()).row(0)
    figures |= {"awarded": bonds * face, "proceeds": proceeds, "average_price": at_average, "marginal_price": at_margin}
    books.publish(reports.AUCTION_RESULTS, [result | figures | {"status": "awarded"}], key=sitting.id)
    books.publish(reports.AUCTION_AWARDS, awards, key=sitting.id)
    prices = awards.group_by("auction_id", "yield", "price").agg(pl.col("bonds").sum())
    books.publish(reports.AUCTION_PRICES, prices, key=sitting.id)
    named = books.rows(BID_HOLDERS).filter(auction_id=sitting.id)
    books.publish(reports.AUCTION_HOLDERS, final_holders(awards, named), key=sitting.id)
    _tell_bidders(sitting, awards, named)
    _book_settlement(sitting)
    if award := books.trace.focus(reports.AUCTION_AWARDS):
        explain_award(sitting, outcome, award, coupon)
    elif part := books.trace.focus(reports.AUCTION_HOLDERS):
        bid = {name: part[name] for name in BID_KEY}
        won, asked = awards.filter(**bid).select("bonds", "bid_bonds").row(0)
        books.trace.say(
            f"The bid won {won:,} of its {plural(asked, 'bond')}. They are split as its holders were named."
        )
        books.trace.inputs("Its named holders", named.filter(**bid))
    elif books.trace.focus(reports.AUCTION_RESULTS, reports.AUCTION_PRICES, NEW_COUPONS):
        explain_result(sitting, outcome)
        books.trace.inputs("The bids", outcome.bids.select("file", "line", *BID_KEY, "bonds", "yield", "awarded"))


def _book_settlement(sitting: Sitting) -> None:
    books, terms = sitting.books, sitting.terms
    books.schedule(AUCTION_SETTLEMENT, sitting.settles, sitting.id)
    cycle = books.moment("securities.cut_off", sitting.settles.date())
    if terms["operation"] != "buyback" and books.now < cycle < sitting.settles:
        books.schedule(EARLY_SETTLEMENT, cycle, sitting.id)
    if terms["operation"] == "issue" and terms["issue_date"] and terms["issue_date"] >= terms["date"]:
        books.save(terms["instrument"], IssueSeen())


def _outcome(sitting: Sitting) -> Adjudication | str:
    """The adjudication, or why the auction is void (desierta)."""
    terms, decision = sitting.terms, sitting.decision.row(0, named=True)
    if decision["void"] or sitting.fault:
        return sitting.fault or "the issuer has declared it so"
    if sitting.bids["yield"].null_count() == sitting.bids.height:
        return "there is no competitive bid"
    undecided = terms["reference_amount"] if decision["marginal_yield"] is None else terms["maximum_amount"]
    principal = decision["amount"] or undecided
    amount = None if principal is None else whole_bonds(principal, terms["face"])
    outcome = sitting.book.adjudicate(amount, decision["marginal_yield"])
    if outcome is None:
        return "no competitive bid is within the marginal yield and the limits"
    if outcome.bids.drop_nulls("yield")["awarded"].sum() * terms["face"] < (terms["minimum_amount"] or 0):
        return "less than the announced minimum would be awarded"
    return outcome


def _fix_coupon(sitting: Sitting, average_yield: Decimal) -> Decimal:
    """3.2.4 a) iii. Pending trades in the new bond then get their accrued interest."""
    books, coupon = sitting.books, max(average_yield, Decimal("0.0000"))
    books.publish(NEW_COUPONS, [sitting.terms | {"coupon": coupon}], key=sitting.terms["instrument"])
    if books.has_rows(TRADES):
        books.snapshot.draft.bookings.append(Booking("netting", "arrival", None))
    return coupon


def _awards(sitting: Sitting, outcome: Adjudication, coupon: Decimal) -> pl.DataFrame:
    won = outcome.bids.filter(pl.col("awarded") > 0).rename({"bonds": "bid_bonds", "yield": "bid_yield"})
    won = won.rename({"awarded": "bonds", "awarded_yield": "yield"})
    yields = won.select("yield").unique()
    prices = yields.with_columns(price=prices_at(sitting.terms, yields["yield"], coupon))
    won = won.join(prices, on="yield", maintain_order="left").with_columns(
        pl.coalesce("settles_through", "bidder"),
        holder=own_holder("bidder", sitting.books.participants()),
        index_factor=pl.lit(sitting.terms["index_factor"]),
    )
    amount = money(indexed_cents(pl.col("price").to_physical() * pl.col("bonds"), 100))
    return won.with_columns(amount=amount, turn=pl.int_range(1, pl.len() + 1).over("settles_through"))


def _tell_bidders(sitting: Sitting, awards: pl.DataFrame, named: pl.DataFrame) -> None:
    books, terms = sitting.books, sitting.terms
    buyback, due = terms["operation"] == "buyback", f"by {sitting.settles:%H:%M on %Y-%m-%d}"
    totals = (pl.col("bonds").sum(), pl.col("amount").sum())
    won = {bidder: (bonds, amount) for bidder, bonds, amount in awards.group_by("bidder").agg(totals).iter_rows()}
    for bidder in sitting.bids["bidder"].unique():
        text = "none of your bids won"
        if bidder in won:
            bonds, amount = won[bidder]
            cash = show_amount(amount, terms["currency"])
            text = f"you {'sell' if buyback else 'buy'} {plural(bonds, 'bond')} of {terms['instrument']} for {cash}"
        books.notify(bidder, "auction_result", f"In auction {sitting.id} {text}.")
    for participant, bonds, amount in awards.group_by("settles_through").agg(totals).iter_rows():
        owed = (bonds * terms["face"], terms["instrument"]) if buyback else (amount, terms["currency"])
        books.notify(participant, "auction_due", f"To settle auction {sitting.id}, have {show_amount(*owed)} {due}.")
    named_by_bidder = sitting.bids.filter(pl.col("settles_through") != pl.col("bidder"), pl.col("sender").is_not_null())
    for bidder, other in sorted(
        named_by_bidder.join(awards, BID_KEY, "semi").select("bidder", "settles_through").unique().rows()
    ):
        text = (
            f"In auction {sitting.id}, {other} settles for {bidder} only if it has accepted {due}; else {bidder} does."
        )
        for told in (bidder, other):
            books.notify(told, "acceptance_needed", text)
    nameless = sitting.bids.filter(pl.col("holder").is_null(), account="third_party").join(named, BID_KEY, "anti")
    for bidder in nameless.join(awards, on=BID_KEY, how="semi")["bidder"].unique():
        text = (
            f"You named no holders for third-party bids that won in auction {sitting.id}, so they are under your RUT."
        )
        books.notify(bidder, "holders_missing", text)


@summary(40)
def summarise_auctions(books: Context) -> Iterator[tuple[str, str]]:
    if not books.has_rows(AUCTIONS):
        return
    results, settled = books.stored(reports.AUCTION_RESULTS), books.stored(reports.AWARD_SETTLEMENTS)
    if results.height > 5:
        yield "Auctions", f"{results.height:,} held; the last five:"
    for row in results.sort("date", "auction_id").tail(5).iter_rows(named=True):
        annulled = settled.filter(auction_id=row["auction_id"], status="annulled").height
        news = f"{row['awarded']:,.0f} of {row['demanded']:,.0f} awarded at an average of {row['average_yield']}%"
        if row["reason"]:
            news = f"void, as {row['reason']}"
        elif annulled:
            news += f"; awards annulled: {annulled:,}"
        yield "Auctions", f"{row['auction_id']}, {row['operation']} of {row['instrument']}: {news}"
    if coming := books.stored(reports.ANNOUNCEMENTS).join(results, on="auction_id", how="anti").height:
        yield "Auctions", f"{coming:,} announced and still to be adjudicated"
