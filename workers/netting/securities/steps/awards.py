"""Settles an auction's awards, gross and delivery against payment (Reglamento de Bonos Soberanos, 1.18, 3.3)."""

import polars as pl

from contracts import custody
from contracts.accounts import CUSTODY, CYCLE_SETTLED, FUNDS, ISSUER, ISSUER_STOCK, PROCEEDS, REGISTER
from contracts.amending import Restatable
from contracts.bonds.indexation import indexed_cents
from contracts.custody import BID_KEY, AwardsDue
from contracts.lifecycles import AWARD
from contracts.money import MONEY_DTYPE, cents, money, show_amount
from contracts.reports.auctions import AUCTION_AWARDS, AUCTION_HOLDERS, AWARD_SETTLEMENTS
from workers.netting.securities.gross import settle_in_turn, within_stock
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import DAY_END, Flow
from workers.runtime.toolkit.funding import (
    HOLDING,
    assume,
    book_deposits,
    collect_nets,
    deposits_today,
    has_funding_today,
    pay_out_proceeds,
    return_unused,
    unlimited,
)
from workers.runtime.toolkit.register import HELD_BY, IssueSeen, Register, immovable
from workers.runtime.toolkit.registry import step

_NO_LIMIT = 10**30

CLOSE = Flow(
    "auction_close",
    REGISTER,
    "Return of unused auction funding",
    at=DAY_END,
    days="all",
    wanted=lambda books: has_funding_today(books, REGISTER),
    restated=Restatable.FUNDING,
)


@step(custody.EARLY_SETTLEMENT, custody.SETTLE)
@step(custody.AUCTION_SETTLEMENT, custody.SETTLE)
def settle_awards(books: Context) -> None:
    """Ahead of the deadline, only participants that can pay for all their awards settle, and nothing is annulled."""
    due = books.received(AwardsDue)
    if due is None:
        return
    done = books.stored(AWARD_SETTLEMENTS, due.auction_id)
    awards = _awards(books, due).join(done, on=BID_KEY, how="anti", maintain_order="left")
    if awards.is_empty():
        return
    bonds, cash = _legs(books, due, awards)
    given, got = (bonds, cash) if due.buyback else (cash, bonds)
    shortfalls, given = _draw(books, given)
    awards = awards.with_columns(shortfall=money(pl.lit(pl.Series(shortfalls, dtype=pl.Int64))))
    awards = awards.with_columns(reason=_not_the_bidders_fault(books, due, awards))
    settles = (pl.col("shortfall") == 0) & pl.col("reason").is_null()
    if books.run.flow == custody.EARLY_SETTLEMENT:
        awards = awards.filter(settles.all().over("participant"))
    given, got = (legs.join(awards.filter(settles), on="reference", how="semi") for legs in (given, got))
    _post(books, due, given, got)
    settled, annulled = (pl.lit(AWARD.after(AWARD.first, move)) for move in ("settle", "annul"))
    outcomes = awards.with_columns(
        pl.when(pl.col("shortfall") > 0, pl.col("reason").is_null()).then("shortfall"),
        status=pl.when(settles).then(settled).otherwise(annulled),
        settles_through="participant",
        settlement_date=books.today,
        currency=pl.lit(due.currency),
    )
    books.publish(AWARD_SETTLEMENTS, pl.concat([done, AWARD_SETTLEMENTS.conform(outcomes)]), key=due.auction_id)
    row = books.trace.focus(AWARD_SETTLEMENTS)
    if row and outcomes.filter(**{name: row[name] for name in BID_KEY}).height:
        asset, own = due.instrument if due.buyback else due.currency, {"participant": row["settles_through"]}
        lacking = f"it lacked {show_amount(row['shortfall'], asset)}" if row["shortfall"] else "it had enough"
        books.trace.say(f"Awards settle one by one in the order of their bids. At this one's turn {lacking}.")
        if row["reason"]:
            books.trace.say(f"It was annulled because {row['reason']}.")
        books.trace.inputs(
            "Its participant's awards", outcomes.filter(**own).select("turn", *BID_KEY, "amount", "status")
        )
        books.trace.inputs("Its funding", deposits_today(books, REGISTER, future=True).filter(**own, asset=asset))


def _awards(books: Context, due: AwardsDue) -> pl.DataFrame:
    """In the order in which they settle: a participant's own before those that it settles for others."""
    awards = books.stored(AUCTION_AWARDS, due.auction_id)
    unaccepted = pl.format("{} {}", "bid_id", "bidder").is_in(due.unaccepted)
    awards = awards.with_columns(
        participant=pl.when(unaccepted).then("bidder").otherwise("settles_through"),
        reference=pl.format("{} {} {}", *BID_KEY),
    )
    if due.index_factor is not None:
        indexed = indexed_cents(pl.col("price").to_physical() * pl.col("bonds"), 100)
        awards = awards.with_columns(index_factor=pl.lit(due.index_factor)).with_columns(amount=money(indexed))
    return awards.sort("participant", pl.col("participant") != pl.col("bidder"), "turn", "bid_id")


def _legs(books: Context, due: AwardsDue, awards: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The bonds by holder, and the cash."""
    named = books.stored(AUCTION_HOLDERS, due.auction_id)
    holders = awards.drop("bonds", "amount").join(named, on=BID_KEY, maintain_order="left_right")
    bonds = holders.select("reference", "participant", "holder", amount=(pl.col("bonds") * due.face).cast(MONEY_DTYPE))
    cash = awards.select("reference", "participant", holder=pl.lit(None, pl.String), amount="amount")
    return bonds.with_columns(asset=pl.lit(due.instrument)), cash.with_columns(asset=pl.lit(due.currency))


def _draw(books: Context, needs: pl.DataFrame) -> tuple[list[int], pl.DataFrame]:
    """Each award's shortfall, and the needs with whether each is `registered` or its funding `assumed`."""
    asset, register = needs["asset"][0], Register(books)
    is_registered = asset in register.instruments
    needs = needs.with_columns(assumed=unlimited(books, REGISTER, needs), registered=is_registered)
    funded = book_deposits(books, REGISTER).filter(asset=asset)
    funds: dict[str, int] = {}
    held: dict[tuple[str, str | None], int] = {}
    if is_registered:
        accounts = register.deliverable(needs.select(*HELD_BY, "assumed").unique(), funded)
        for who, holder, free, assumed in accounts.select(
            "participant", "holder", cents("available"), "assumed"
        ).rows():
            held[who, holder] = _NO_LIMIT if assumed else free
    else:
        funds = dict(funded.select("participant", cents("available")).rows())
        funds |= dict.fromkeys(needs.filter("assumed")["participant"].unique(), _NO_LIMIT)
    each = needs.group_by("reference", "participant", maintain_order=True).agg("holder", cents("amount").cast(pl.Int64))
    turns = ((who, list(zip(holders, amounts, strict=True))) for _, who, holders, amounts in each.iter_rows())
    shortfalls, _ = settle_in_turn(turns, funds, held)
    return shortfalls, needs


def _issuers_account(books: Context, due: AwardsDue) -> str:
    """What the issuer buys back is its stock for resales, where the books have seen the bond's whole life."""
    is_secondary = due.buyback or due.resale
    return ISSUER_STOCK if is_secondary and books.recall(IssueSeen, due.instrument) else ISSUER


def _not_the_bidders_fault(books: Context, due: AwardsDue, awards: pl.DataFrame) -> pl.Expr:
    """Why an award cannot settle whatever its bidder has put up; empty if it can."""
    if state := immovable(books).get(due.instrument):
        return pl.lit(f"{due.instrument} is {state} and cannot move")
    if not due.resale or _issuers_account(books, due) != ISSUER_STOCK:
        return pl.lit(None, pl.String)
    stock = books.ledger.balances(REGISTER).filter(account=ISSUER_STOCK, asset=due.instrument)["balance"].sum()
    funded = awards.filter(pl.col("shortfall") == 0).sort("yield", "turn", "reference")
    fitting = funded.filter(pl.Series(within_stock(funded["bonds"], int(stock) // due.face), dtype=pl.Boolean))
    beyond = (pl.col("shortfall") == 0) & ~pl.col("reference").is_in(fitting["reference"].implode())
    return pl.when(beyond).then(pl.lit("the issuer has bought back too few bonds to resell"))


def _post(books: Context, due: AwardsDue, given: pl.DataFrame, got: pl.DataFrame) -> None:
    """One entry an award, with both its cash and its bonds."""
    from_register, put_up = given.filter("registered"), given.filter(~pl.col("registered")).drop("holder")
    Register(books).prepare_delivery(REGISTER, from_register.group_by(HELD_BY).agg(pl.sum("amount")))
    assume(books, REGISTER, put_up.filter("assumed").group_by(HOLDING).agg(pl.sum("amount")))
    collect_nets(books, REGISTER, put_up)
    issuers = pl.when(asset=due.instrument).then(pl.lit(_issuers_account(books, due))).otherwise(pl.lit(ISSUER))
    legs = [
        put_up.with_columns(-pl.col("amount"), account=pl.lit(FUNDS)),
        from_register.with_columns(-pl.col("amount"), account=pl.lit(CUSTODY)),
        given.select("reference", "asset", "amount", account=issuers),
        got.select("reference", "asset", -pl.col("amount"), account=issuers),
        got.with_columns(account=pl.lit(PROCEEDS if due.buyback else CUSTODY)),
    ]
    books.ledger.post(REGISTER, CYCLE_SETTLED, pl.concat(legs, how="diagonal_relaxed"))
    pay_out_proceeds(books, REGISTER)


@step(CLOSE)
def return_unused_auction_funding(books: Context) -> None:
    return_unused(books, REGISTER)
