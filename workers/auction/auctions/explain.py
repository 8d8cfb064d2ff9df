"""The accounts that the auction worker gives of a price, an award and a result."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import polars as pl

from contracts.money import plain
from workers.auction.auctions.adjudication import Adjudication
from workers.auction.auctions.steps.sitting import Sitting
from workers.auction.bonds.explain import explain_price

Row = Mapping[str, Any]
_BID = ["file", "line", "bid_id", "bidder", "bonds", "yield", "trimmed", "awarded"]


def explain_level(sitting: Sitting, level: Row) -> None:
    trace, outcome = sitting.books.trace, sitting.book.adjudicate(None, level["marginal_yield"])
    assert outcome is not None
    filled = outcome.bids.filter(pl.col("awarded") > 0)
    trace.say(f"With a marginal yield of {level['marginal_yield']}% and no amount, {filled.height:,} bids would win.")
    trace.say(f"Those better than the average of {outcome.average_yield}% would pay its price, the rest their own.")
    trace.inputs("Those bids", filled.select(*_BID, "awarded_yield"))


def explain_result(sitting: Sitting, outcome: Adjudication) -> None:
    trace, decision, terms = sitting.books.trace, sitting.decision.row(0, named=True), sitting.terms
    decided = [f"an amount of {decision['amount']:,}"] if decision["amount"] else []
    if decision["marginal_yield"] is not None:
        decided.append(f"a marginal yield of {plain(decision['marginal_yield'])}%")
    nothing = f"nothing, so the amount is the reference amount of {terms['reference_amount']:,}"
    trace.say(f"The issuer decided {' and '.join(decided) or nothing}.")
    won = outcome.bids.drop_nulls("yield")["awarded"].sum()
    cut = ", where bids were prorated" if outcome.prorated else ""
    trace.say(
        f"Competitive bids, best first and within limits, won {won:,} bonds up to {outcome.marginal_yield}%{cut}."
    )
    trace.say(
        f"Their average is {outcome.average_of_bids}% weighed as submitted and {outcome.average_of_awards}% as "
        f"awarded; {outcome.average_yield}% applies."
    )
    trace.inputs("The decision", sitting.decision)
    trace.reading("Bids are trimmed to their bidder's limit, best yield first. The tranche without a yield is on top.")


def explain_award(sitting: Sitting, outcome: Adjudication, award: Row, coupon: Decimal) -> None:
    trace, terms = sitting.books.trace, sitting.terms
    own = outcome.bids.filter(bidder=award["bidder"])
    bid = own.filter(bid_id=award["bid_id"]).row(0, named=True)
    explain_result(sitting, outcome)
    if bid["yield"] is None:
        tranche = outcome.bids.filter(pl.col("yield").is_null())
        trace.say(
            f"It asked for {bid['bonds']:,} bonds without a yield. {tranche['awarded'].sum():,} bonds were shared "
            f"equally among {tranche['bidder'].n_unique():,} such bidders, and it gets {bid['awarded']:,}."
        )
    else:
        trace.say(
            f"It asked for {bid['bonds']:,} bonds at {plain(bid['yield'])}%. {bid['bidder']} may win {bid['limit']:,} "
            f"(its limit is {plain(bid['limit_percent'])}%), so after better bids {bid['trimmed']:,} count here."
        )
        if outcome.prorated and bid["yield"] == outcome.marginal_yield:
            left, asked = outcome.bids.filter(tick=bid["tick"]).select(pl.col("awarded", "trimmed").sum()).row(0)
            trace.say(f"At the margin {left:,} bonds were left for {asked:,}; its share is {bid['awarded']:,}.")
    whose = "its own" if award["yield"] == bid["yield"] else "the average"
    trace.say(f"It is awarded at {whose} yield, {award['yield']}%.")
    quote = pl.DataFrame([{**terms, "coupon": coupon, "yield": award["yield"], "dirty_price": None}])
    explain_price(trace, quote.with_columns(pl.col("issue_date", "first_coupon").cast(pl.Date)))
    indexed = f" x the index factor {terms['index_factor']}" if terms["index_series"] else ""
    trace.say(f"{award['bonds']:,} bonds x {award['price']}{indexed} is {award['amount']:,}.")
    trace.inputs(f"The bids of {bid['bidder']}", own.select(_BID))
