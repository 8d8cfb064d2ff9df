"""Settles an auction's awards, gross and delivery against payment (Reglamento de Bonos Soberanos, 1.18, 3.3)."""

import polars as pl

from contracts import custody
from contracts.custody import BID_KEY, BOOK, CUSTODY, ISSUER, AwardsDue
from contracts.kinds.trading import FUNDING
from contracts.money import MONEY_DTYPE, cents, money, show_amount
from contracts.reports.auctions import AUCTION_AWARDS, AUCTION_HOLDERS, AWARD_SETTLEMENTS
from workers.netting.securities.gross import settle_in_turn
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import DAY_END, Flow
from workers.runtime.toolkit.funding import FUNDS, OUTSIDE, book_deposits, deposits_today, return_unused, unlimited
from workers.runtime.toolkit.registry import step

PROCEEDS = "proceeds"
_NO_LIMIT = 10**30

CLOSE = Flow(
    "auction_close",
    BOOK,
    "Return of unused auction funding",
    at=DAY_END,
    days="all",
    wanted=lambda books: (
        books.has_rows(FUNDING, books.today, books.today) and deposits_today(books, BOOK, True).height > 0
    ),
)


@step(custody.AUCTION_SETTLEMENT, custody.SETTLE)
def settle_awards(books: Context) -> None:
    due = books.received(AwardsDue)
    assert due is not None
    awards = books.stored(AUCTION_AWARDS, due.auction_id).sort("settles_through", "turn")
    awards = awards.with_columns(participant="settles_through", reference=pl.format("{} {} {}", *BID_KEY))
    holders = awards.drop("bonds", "amount").join(
        books.stored(AUCTION_HOLDERS, due.auction_id), on=BID_KEY, maintain_order="left_right"
    )
    bonds = holders.select("reference", "participant", "holder", amount=(pl.col("bonds") * due.face).cast(MONEY_DTYPE))
    cash = awards.select("reference", "participant", holder=pl.lit(None, pl.String), amount="amount")
    bonds, cash = bonds.with_columns(asset=pl.lit(due.instrument)), cash.with_columns(asset=pl.lit(due.currency))
    given, got = (bonds, cash) if due.buyback else (cash, bonds)

    shortfalls, given = _draw(books, given)
    awards = awards.with_columns(shortfall=money(pl.lit(pl.Series(shortfalls, dtype=pl.Int64))))
    settled = awards.filter(pl.col("shortfall") == 0)
    given, got = (legs.join(settled, on="reference", how="semi") for legs in (given, got))
    _post(books, given, got, due.buyback)
    short = pl.col("shortfall") > 0
    outcomes = awards.with_columns(
        pl.when(short).then("shortfall"),
        status=pl.when(short).then(pl.lit("annulled")).otherwise(pl.lit("settled")),
        settlement_date=books.today,
        currency=pl.lit(due.currency),
    )
    books.publish(AWARD_SETTLEMENTS, outcomes, key=due.auction_id)
    if row := books.trace.focus(AWARD_SETTLEMENTS):
        asset, own = due.instrument if due.buyback else due.currency, {"participant": row["settles_through"]}
        lacking = f"it lacked {show_amount(row['shortfall'], asset)}" if row["shortfall"] else "it had enough"
        books.trace.say(f"Awards settle one by one in the order of their bids. At this one's turn {lacking}.")
        books.trace.inputs(
            "Its participant's awards", outcomes.filter(**own).select("turn", *BID_KEY, "amount", "status")
        )
        books.trace.inputs("Its funding", deposits_today(books, BOOK, future=True).filter(**own, asset=asset))


def _draw(books: Context, needs: pl.DataFrame) -> tuple[list[int], pl.DataFrame]:
    """Each award's shortfall, and the needs with what comes `from_custody` and whether the rest is `assumed`."""
    asset = needs["asset"][0]
    needs = needs.with_columns(assumed=unlimited(books, BOOK, needs))
    funds = dict(book_deposits(books, BOOK).filter(asset=asset).select("participant", cents("available")).rows())
    funds |= dict.fromkeys(needs.filter("assumed")["participant"].unique(), _NO_LIMIT)
    free = books.ledger.balances(BOOK).filter(account=CUSTODY, asset=asset)
    held = {(who, holder): sum for who, holder, sum in free.select("participant", "holder", cents("balance")).rows()}
    each = needs.group_by("reference", "participant", maintain_order=True).agg("holder", cents("amount").cast(pl.Int64))
    turns = ((who, list(zip(holders, sums, strict=True))) for _, who, holders, sums in each.iter_rows())
    shortfalls, drawn = settle_in_turn(turns, funds, held)
    return shortfalls, needs.with_columns(from_custody=money(pl.lit(pl.Series(drawn, dtype=pl.Int64))))


def _post(books: Context, given: pl.DataFrame, got: pl.DataFrame, buyback: bool) -> None:
    """One entry an award, with both its cash and its bonds."""
    put_up = given.with_columns(pl.col("amount") - pl.col("from_custody"), holder=pl.lit(None, pl.String))
    totals = put_up.filter("assumed").group_by("participant", "asset").agg(pl.col("amount").sum())
    books.ledger.move(BOOK, "assumed funding", OUTSIDE, FUNDS, totals)
    legs = [
        put_up.with_columns(-pl.col("amount"), account=pl.lit(FUNDS)),
        given.with_columns(amount=-pl.col("from_custody"), account=pl.lit(CUSTODY)),
        given.select("reference", "asset", "amount", account=pl.lit(ISSUER)),
        got.select("reference", "asset", -pl.col("amount"), account=pl.lit(ISSUER)),
        got.with_columns(account=pl.lit(PROCEEDS if buyback else CUSTODY)),
    ]
    books.ledger.post(BOOK, "delivery against payment", pl.concat(legs, how="diagonal_relaxed"))
    if buyback:
        proceeds = got.group_by("participant", "asset").agg(pl.col("amount").sum())
        books.ledger.move(BOOK, "proceeds paid out", PROCEEDS, OUTSIDE, proceeds)


@step(CLOSE)
def return_unused_auction_funding(books: Context) -> None:
    return_unused(books, BOOK)
