"""Checks at intake on announcements (3.1), bids (2, 3.2.1 to 3.2.3) and the issuer's decisions."""

from collections.abc import Sequence
from datetime import date

import polars as pl

from contracts.correctable import SPENT
from contracts.custody import BID_KEY
from contracts.kinds.auctions import AUCTION_DECISIONS, AUCTIONS, BID_HOLDERS, BIDS, SETTLEMENT_ACCEPTANCES
from contracts.kinds.reference import PARTICIPANTS
from contracts.money import NUMBER_SCALE, cents, scaled
from contracts.ordering import id_order
from contracts.reference import with_versions
from workers.auction.auctions.eligibility import names_a_client
from workers.auction.auctions.steps.sitting import announced, objections_on, with_bond, with_usual_terms
from workers.runtime.toolkit.intake_context import IntakeContext, refuse
from workers.runtime.toolkit.registry import admit, prepare, states

# Bounds well beyond real use, which keep every award's amount within what the books hold.
_YIELDS, _MOST_BONDS, _MOST_PRINCIPAL = (-10, 1000), 10**9, 10**12
_MOMENT = "%Y-%m-%d %H:%M:%S"


def _only(checked: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
    return checked.select(rows.columns)


def _check_yield(rows: pl.DataFrame, column: str) -> pl.DataFrame:
    return refuse(rows, ~pl.col(column).is_between(*_YIELDS), column, "a yield is from {}% to {}%".format(*_YIELDS))


def _check_principal(books: IntakeContext, rows: pl.DataFrame, *columns: str) -> pl.DataFrame:
    face = books.parameter("bonds.face")
    for column in columns:
        rows = refuse(rows, cents(column) % (face * 100) != 0, column, f"principal is in multiples of {face:,}")
        rows = refuse(rows, pl.col(column) > _MOST_PRINCIPAL, column, f"it is past the limit of {_MOST_PRINCIPAL:,}")
    return rows


def _check_decision(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    rows, amount = _check_yield(_check_principal(books, rows, "amount"), "marginal_yield"), pl.col("amount")
    outside = (amount < pl.col("minimum_amount")) | (amount > pl.col("maximum_amount"))
    return refuse(rows, outside, "amount", "it is outside the announced minimum and maximum")


def _with_auction(books: IntakeContext, rows: pl.DataFrame, *columns: str) -> pl.DataFrame:
    auctions = announced(books, rows["auction_id"].unique()).select("auction_id", "date", *columns)
    rows = rows.join(auctions, on="auction_id", how="left", maintain_order="left")
    return refuse(rows, pl.col("date").is_null(), "auction_id", pl.format("no auction {} is announced", "auction_id"))


def _arrival(books: IntakeContext) -> pl.Expr:
    """The clock, for an auction that it runs: one from before the books' first day is history."""
    return pl.when(pl.col("date") >= (books.run.start or date.min)).then(pl.lit(books.facts.opens, pl.Datetime("us")))


def _refuse_after(rows: pl.DataFrame, moment: pl.Expr, deadline: str, column: str, what: str) -> pl.DataFrame:
    reason = pl.format(f"it is late: {what} at {{}}", pl.col(deadline).dt.to_string(_MOMENT))
    return refuse(rows, moment > pl.col(deadline), column, reason)


def _beyond_room(rows: pl.DataFrame, key: Sequence[str]) -> pl.Expr:
    """Whether a row's `bonds` do not fit in the `room` that the rows before it in its group have left."""
    crowded = rows.filter(pl.col("error").is_null(), pl.col("room").is_not_null())
    crowded = crowded.filter(pl.col("bonds").sum().over(key) > pl.col("room"))
    left: dict[tuple[object, ...], int] = {}
    lines = []
    for line, bonds, room, *group in crowded.select("line", "bonds", "room", *key).iter_rows():
        if bonds > left.setdefault(tuple(group), room):
            lines.append(line)
        else:
            left[tuple(group)] -= bonds
    return pl.col("line").is_in(lines)


@prepare(AUCTIONS)
def check_announcement(books: IntakeContext, given: pl.DataFrame) -> pl.DataFrame:
    rows = with_bond(books, with_usual_terms(books, given))
    rows = refuse(rows, pl.col("fault").is_not_null(), "instrument", pl.format("{} {}", "instrument", "fault"))
    rows = refuse(rows, pl.lit(given["settlement_date"] < given["date"]), "settlement_date", "it is before the auction")
    unissued = pl.lit(given["settlement_date"]) < pl.col("issue_date")
    rows = refuse(rows, unissued, "settlement_date", pl.format("it is not issued until {}", "issue_date"))
    rows = _check_principal(books, rows, "reference_amount", "minimum_amount", "maximum_amount")
    reference = pl.col("reference_amount")
    outside = (reference < pl.col("minimum_amount")) | (reference > pl.col("maximum_amount"))
    rows = _check_decision(books, refuse(rows, outside, "reference_amount", "it is outside the minimum and maximum"))
    for column in ("limit", "market_maker_limit", "noncompetitive"):
        rows = refuse(rows, pl.col(column) > 1000, column, "it is a percentage of the reference amount")
    ordinary = (pl.col("type") == "ordinary") & (pl.col("operation") != "issue")
    rows = refuse(rows, ordinary, "type", "a resale or a buyback is a special auction")
    rows = refuse(rows, pl.col("opens") >= pl.col("closes"), "opens_at", "it is not before the cut-off")
    rows = refuse(rows, pl.col("results") < pl.col("closes"), "results_at", "it is before the cut-off")
    days = [books.calendar.add(day, -books.parameter("auctions.notice_days", day)) for day in rows["date"]]
    latest = pl.lit(pl.Series(days))
    notice = pl.format("the notice is too short: it had to be announced by {}", latest)
    return _only(refuse(rows, pl.col("announced_on") > latest, "announced_on", notice), given)


@admit(AUCTIONS)
def check_announcement_time(books: IntakeContext, given: pl.DataFrame) -> pl.DataFrame:
    rows = _refuse_after(with_usual_terms(books, given), _arrival(books), "closes", "date", "bids for it closed")
    return _only(rows, given)


@states(AUCTIONS)
def closed_auctions(books: IntakeContext, rows: pl.DataFrame) -> pl.Series:
    is_closed = _arrival(books) > pl.col("closes")
    return with_usual_terms(books, rows).select(pl.when(is_closed).then(pl.lit("closed"))).to_series()


@prepare(BIDS)
def check_bidder(books: IntakeContext, given: pl.DataFrame) -> pl.DataFrame:
    rows = _check_yield(_with_auction(books, given), "yield")
    rows = refuse(rows, pl.col("bonds") > _MOST_BONDS, "bonds", f"it is past the limit of {_MOST_BONDS:,}")
    bidders = books.rows(PARTICIPANTS).select("valid_from", "type", "rut", bidder="participant")
    rows = with_versions(rows, "date", bidders, "bidder", ["type", "rut"])
    implied = pl.when(names_a_client()).then(pl.lit("third_party")).otherwise(pl.lit("own"))
    rows = rows.with_columns(pl.col("account").fill_null(implied))
    for day in rows["date"].drop_nulls().unique().sort():
        for objection in objections_on(books, day):
            rows = refuse(rows, (pl.col("date") == day) & objection.applies, objection.column, objection.reason)
    return _only(rows, given).with_columns(sender=pl.lit(books.facts.options.sender, pl.String))


@admit(BIDS)
def check_bid(books: IntakeContext, given: pl.DataFrame) -> pl.DataFrame:
    rows = _with_auction(books, given, "operation", "reference_amount", "opens", "closes")
    rows = _refuse_after(rows, pl.max_horizontal("at", _arrival(books)), "closes", "at", "bids closed")
    early = pl.format("it is early: bids open at {}", pl.col("opens").dt.to_string(_MOMENT))
    rows = refuse(rows, pl.col("at") < pl.col("opens"), "at", early)
    if books.facts.options.sender:
        rows = refuse(rows, pl.col("line").is_in(books.earlier["by_line"].implode()), "bid_id", "a bid is irrevocable")
    standing = books.rows(BIDS).join(books.earlier, on=["file", "line"], how="anti")
    twice = rows.join(standing, on=BID_KEY, how="semi")["line"]
    rows = refuse(rows, pl.col("line").is_in(twice.implode()), "bid_id", "the bidder already has a bid with that id")
    rows = _check_total(_check_one_side(books, rows, standing), standing)
    return _only(_check_public_limit(books, rows, standing), given)


def _check_total(rows: pl.DataFrame, standing: pl.DataFrame) -> pl.DataFrame:
    """So that no bidder can make an auction's demand larger than the books hold."""
    key = ["auction_id", "bidder"]
    rooms = standing.group_by(key).agg(room=_MOST_BONDS - pl.col("bonds").sum())
    bids = rows.join(rooms, on=key, how="left", maintain_order="left").with_columns(
        pl.col("room").fill_null(_MOST_BONDS)
    )
    return refuse(rows, _beyond_room(bids, key), "bonds", f"its bids would pass the limit of {_MOST_BONDS:,} bonds")


def _earliest_first(books: IntakeContext, bids: pl.DataFrame) -> pl.DataFrame:
    return bids if books.facts.options.sender else bids.sort("at", *id_order("bid_id"), "auction_id")


def _check_one_side(books: IntakeContext, rows: pl.DataFrame, standing: pl.DataFrame) -> pl.DataFrame:
    """A bidder's first bid of the day in a buyback or a resale closes the other to it (3.2.1 b)."""
    secondary = pl.col("operation").is_in(["buyback", "resale"])
    auctions = books.rows(AUCTIONS).filter(secondary).filter(pl.col("operation").n_unique().over("date") == 2)
    if auctions.is_empty():
        return rows
    before = standing.join(auctions.select("auction_id", "date", "operation"), on="auction_id", maintain_order="left")
    new = _earliest_first(books, rows.filter(secondary, pl.col("error").is_null()))
    sides = pl.concat(each.select("bidder", "date", chosen="operation") for each in (before, new))
    rows = rows.join(sides.unique(["bidder", "date"], keep="first"), ["bidder", "date"], "left", maintain_order="left")
    reason = pl.format("{} has bid in that day's {}, and cannot be on both sides", "bidder", "chosen")
    return refuse(rows, secondary & (pl.col("operation") != pl.col("chosen")), "auction_id", reason)


def _check_public_limit(books: IntakeContext, rows: pl.DataFrame, standing: pl.DataFrame) -> pl.DataFrame:
    """A public entity's bids without a yield add up to at most 5% of the reference amount (2.1)."""
    key, plain = ["auction_id", "bidder"], pl.col("yield").is_null()
    asked = standing.filter(plain).group_by(key).agg(asked=pl.col("bonds").sum())
    for day in rows.filter(plain)["date"].drop_nulls().unique().sort():
        public = books.participants(day).filter(type="public")["participant"]
        percent = books.parameter("auctions.public_limit", day)
        per_bond = books.parameter("bonds.face", day) * 100 * 100 * NUMBER_SCALE
        most = (cents("reference_amount") * scaled(pl.lit(percent)) // per_bond).cast(pl.Int64)
        bids = rows.filter(plain, pl.col("bidder").is_in(public.implode()), date=day).join(asked, on=key, how="left")
        bids = _earliest_first(books, bids.sort("line")).with_columns(room=most - pl.col("asked").fill_null(0))
        reason = f"without a yield, a public entity may ask for at most {percent}% of the reference amount in all"
        rows = refuse(rows, _beyond_room(bids, key), "bonds", reason)
    return rows


@admit(BID_HOLDERS)
def check_bid_holders(books: IntakeContext, given: pl.DataFrame) -> pl.DataFrame:
    rows = _refuse_after(
        _with_auction(books, given, "results"), _arrival(books), "results", "auction_id", "it was adjudicated"
    )
    named = books.rows(BID_HOLDERS).join(books.earlier, on=["file", "line"], how="anti")
    bids = books.rows(BIDS).filter(account="third_party")
    bids = bids.join(named.group_by(BID_KEY).agg(named=pl.col("bonds").sum()), on=BID_KEY, how="left")
    room = bids.select(*BID_KEY, room=pl.col("bonds") - pl.col("named").fill_null(0))
    rows = rows.join(room, on=BID_KEY, how="left", maintain_order="left")
    rows = refuse(rows, pl.col("room").is_null(), "bid_id", "the bidder has no such bid for third parties")
    return _only(refuse(rows, _beyond_room(rows, BID_KEY), "bonds", "its holders would have more than the bid"), given)


@admit(AUCTION_DECISIONS)
def check_later_decision(books: IntakeContext, given: pl.DataFrame) -> pl.DataFrame:
    rows = _check_decision(books, _with_auction(books, given, "results", "minimum_amount", "maximum_amount"))
    moment = pl.max_horizontal("at", _arrival(books))
    return _only(_refuse_after(rows, moment, "results", "at", "the results were due"), given)


@states(SETTLEMENT_ACCEPTANCES)
def overtaken_acceptances(books: IntakeContext, rows: pl.DataFrame) -> pl.Series:
    """The latest word between the two counts, be it about one auction or about all."""
    latest = books.rows(SETTLEMENT_ACCEPTANCES).group_by("participant", "bidder").agg(latest=pl.max("at"))
    rows = rows.join(latest, on=["participant", "bidder"], how="left", maintain_order="left")
    return rows.select(pl.when(pl.col("latest") > pl.col("at")).then(pl.lit(SPENT))).to_series()
