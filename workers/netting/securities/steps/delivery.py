"""Delivery against payment (entrega contra pago): posts a settlement, and reports what has moved from the ledger."""

import polars as pl

from contracts.accounts import (
    CUSTODY,
    FUNDS,
    KEPT,
    PROCEEDS,
    REGISTER,
    SECURITIES,
    THROUGH_REGISTER,
    TRADE_SETTLED,
    Nature,
)
from contracts.money import cents, currencies, money
from contracts.reports.securities import SETTLED_TURNOVER, SETTLEMENTS
from workers.netting.securities.multilateral import HOLDING
from workers.netting.securities.steps.positions import kept_balances
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.funding import assume, collect_nets
from workers.runtime.toolkit.register import Register


def deliver_against_payment(
    books: Context,
    memo: str,
    nets: pl.DataFrame,
    held: pl.DataFrame,
    assumed: pl.DataFrame,
    reference: str | None = None,
) -> None:
    """Move `nets` (participant, asset, net) in one entry. Deliveries come from `funds`, and receipts go to `proceeds`.

    `held` has the holders' nets of the registered securities among them, which move in the register instead.
    `assumed` has the holdings whose funding is assumed.
    """
    registered = pl.col("asset").is_in(held["asset"].unique().implode())
    legs = nets.select(*HOLDING, amount="net")
    owed = legs.filter(pl.col("amount") < 0, ~registered).with_columns(-pl.col("amount"))
    assume(books, SECURITIES, _less_what_was_kept(books, owed).join(assumed, on=HOLDING, how="semi"))
    collect_nets(books, SECURITIES, owed)
    account = pl.when(registered).then(pl.lit(THROUGH_REGISTER)).when(pl.col("amount") < 0).then(pl.lit(FUNDS))
    named = {"reference": pl.lit(reference, pl.String)}
    books.ledger.post(SECURITIES, memo, legs.with_columns(account=account.otherwise(pl.lit(PROCEEDS)), **named))
    if held.height:
        Register(books).prepare_delivery(SECURITIES, held.filter(pl.col("amount") < 0).with_columns(-pl.col("amount")))
        books.ledger.post(REGISTER, TRADE_SETTLED, held.with_columns(account=pl.lit(CUSTODY), **named))


def _less_what_was_kept(books: Context, delivered: pl.DataFrame) -> pl.DataFrame:
    """What the first process kept for a participant is spent before its funding. Returns what is left to deliver."""
    kept = kept_balances(books).rename({"amount": "kept"})
    if kept.is_empty():
        return delivered
    both = delivered.join(kept, on=HOLDING, how="left", maintain_order="left")
    both = both.with_columns(kept=pl.min_horizontal("amount", pl.col("kept").fill_null(0)))
    books.ledger.move(SECURITIES, "kept proceeds used", KEPT, FUNDS, both.select(*HOLDING, amount="kept"))
    return both.select(*HOLDING, pl.col("amount") - pl.col("kept"))


def keep_for_second_process(books: Context) -> None:
    """Securities stay, and the cash of whoever has asked for that (Cap. VII, art. 7, 3.1.1 d)."""
    keepers = books.participants().filter("keeps_proceeds")["participant"]
    stays = ~pl.col("asset").is_in(sorted(currencies())) | pl.col("participant").is_in(keepers.implode())
    received = books.ledger.balances(SECURITIES).filter(stays, account=PROCEEDS).select(*HOLDING, amount="balance")
    books.ledger.move(SECURITIES, "proceeds kept for the second process", PROCEEDS, KEPT, received)


def release_what_was_kept(books: Context) -> None:
    books.ledger.move(SECURITIES, "kept proceeds released", KEPT, PROCEEDS, kept_balances(books))


def settlements_in(postings: pl.DataFrame) -> pl.DataFrame:
    """The rows of `settlements` that these postings of the securities book come to."""
    moved = postings.filter(Nature.SETTLED_NET.is_posted() | Nature.SETTLED_GROSS.is_posted())
    nets = moved.group_by(*HOLDING, settlement_date=pl.col("at").dt.date()).agg(net=cents("amount").sum())
    return nets.filter(pl.col("net") != 0).with_columns(money("net"))


def publish_settlements(books: Context, turnover: pl.DataFrame) -> None:
    """Today's settlements as the ledger has them, and today's turnover with this much more."""
    today = books.ledger.postings(SECURITIES, books.today, books.today)
    books.publish(SETTLEMENTS, settlements_in(today), key=books.today)
    add_turnover(books, turnover)


def add_turnover(books: Context, turnover: pl.DataFrame) -> None:
    """Add to each day's settled turnover. Negative figures take a corrected trade out of it."""
    for (day,), more in SETTLED_TURNOVER.conform(turnover).partition_by("settlement_date", as_dict=True).items():
        both = pl.concat([books.stored(SETTLED_TURNOVER, day), more])
        totals = both.group_by(SETTLED_TURNOVER.key).agg(pl.all().sum())
        books.publish(SETTLED_TURNOVER, totals.filter(pl.col("purchase_trades") + pl.col("sale_trades") > 0), key=day)


def add_to_day(books: Context, moved: pl.DataFrame, turnover: pl.DataFrame) -> None:
    """The first release's name for `publish_settlements`, which reads what has moved from the ledger."""
    publish_settlements(books, turnover)
