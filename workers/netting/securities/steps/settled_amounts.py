"""Trades and awards settled on the terms, index and lot then known. If those change, the difference is owed."""

from dataclasses import replace

import polars as pl

from contracts.accounts import ISSUER, REGISTER, SECURITIES
from contracts.amending import Restatable
from contracts.bonds.indexation import indexed_cents, with_index_factor
from contracts.bonds.terms import with_bond_terms
from contracts.causes import AWARD_AMOUNT, BOND_AMOUNT
from contracts.custody import BID_KEY
from contracts.dues import Due
from contracts.kinds.trading import TRADE_KEY, TRADES
from contracts.money import money
from contracts.reports.auctions import AUCTION_AWARDS, AUCTION_RESULTS, AWARD_SETTLEMENTS
from workers.netting.lots.sizes import uses_lots
from workers.netting.securities.multilateral import legs_of
from workers.netting.securities.steps.coupon_claims import claim_missed_coupons
from workers.netting.securities.steps.intake import restated
from workers.runtime.restating import restatable
from workers.runtime.toolkit.bonds import at_corrected_terms, listed_bonds
from workers.runtime.toolkit.context import Context, Restated
from workers.runtime.toolkit.dues import owe
from workers.runtime.toolkit.flows import DAY_END, Flow
from workers.runtime.toolkit.register import Register, settled_today
from workers.runtime.toolkit.registry import step
from workers.runtime.toolkit.trade_dues import owe_for_trades
from workers.store.ledger import Account

_REASON = "an instrument's terms, index or lot changed after it had settled"


def _may_have_changed(books: Context) -> bool:
    """In a restatement; or at the end of a day on which there was one, since that did not reach the day's end."""
    done = books.recall(Restated, Restatable.AMOUNTS)
    return books.restating or (done is not None and done.until.date() == books.today)


TRUE_UP = Flow(
    "settled_amounts",
    "securities",
    "Amounts of settled bonds",
    DAY_END,
    wanted=_may_have_changed,
    restated=Restatable.AMOUNTS,
)


def _has_settled_awards(books: Context) -> bool:
    """Their terms may have been corrected since the results, when there was nothing to restate yet."""
    return books.restating or bool(
        books.snapshot.dated_parts("report", AWARD_SETTLEMENTS.name, books.today, books.today)
    )


TRUE_UP_AWARDS = replace(TRUE_UP, name="settled_awards", title="Amounts of settled awards", wanted=_has_settled_awards)


@restatable(Restatable.AMOUNTS, "securities")
def has_settled_bonds(books: Context) -> bool:
    has_settled = any(books.snapshot.parts("ledger", book) for book in (SECURITIES, REGISTER))
    has_lots = books.instrument_versions["lot_size"].is_not_null().any() or uses_lots(books)
    return has_settled and ((books.instrument_versions["class"] == "debt").any() or has_lots)


@step(TRUE_UP)
def true_up_amounts(books: Context) -> None:
    bonds = books.instrument_versions.filter(pl.col("class") == "debt")["instrument"]
    rests_on_listing = pl.col("debt") | pl.col("instrument").is_in(bonds.implode()) | (pl.col("unit") == "lot")
    paid = settled_today(books, rests_on_listing, list(TRADES.schema))
    claim_missed_coupons(books)
    if paid.is_empty():
        return
    undone, redone = (legs_of(trades, *TRADE_KEY) for trades in (paid, restated(books, paid)))
    legs = pl.concat([undone.with_columns(-pl.col("amount")), redone]).group_by(*TRADE_KEY, "participant", "asset")
    changes = legs.agg(pl.sum("amount")).filter(pl.col("amount") != 0)
    is_registered = pl.col("asset").is_in(Register(books).instruments)
    for book, some in ((SECURITIES, changes.filter(~is_registered)), (REGISTER, changes.filter(is_registered))):
        owe_for_trades(books, book, BOND_AMOUNT, {"amount of a settled bond trade worked out again": some}, _REASON)


@step(TRUE_UP_AWARDS, revision=2)
def true_up_awards(books: Context) -> None:
    """An award's yield is final. Its amount follows the day on which it settled, and the terms and index of now."""
    paid = books.stored(AWARD_SETTLEMENTS).filter(settlement_date=books.today, status="settled")
    if paid.is_empty():
        return
    paid = paid.join(books.stored(AUCTION_AWARDS).select(*BID_KEY, "yield", "price"), on=BID_KEY)
    paid = at_corrected_terms(books, paid)
    paid = paid.join(
        books.stored(AUCTION_RESULTS).select("auction_id", "date", "operation", "instrument"), on="auction_id"
    )
    terms = listed_bonds(books)
    indexed = with_index_factor(with_bond_terms(paid, "date", terms), books.rates).drop_nulls("index_factor")
    more = money(indexed_cents(pl.col("price").to_physical() * pl.col("bonds"), 100)) - pl.col("amount")
    legs = indexed.select(
        participant="settles_through",
        asset="currency",
        reference=pl.format("{} {} {}", *BID_KEY),
        amount=pl.when(operation="buyback").then(more).otherwise(-more),
    )
    owed = {Due(AWARD_AMOUNT.of(award), None, who, asset): amount for who, asset, award, amount in legs.iter_rows()}
    owe(books, REGISTER, owed, "amount of a settled award worked out again", _REASON, Account(ISSUER))
