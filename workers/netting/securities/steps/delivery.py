"""Delivery against payment (entrega contra pago): posts a settlement, and reports what has moved from the ledger."""

import polars as pl

from contracts.accounts import (
    CUSTODY,
    CYCLE_SETTLED,
    FUNDS,
    GROSS_SETTLED,
    PROCEEDS,
    REGISTER,
    SECURITIES,
    THROUGH_REGISTER,
    TRADE_SETTLED,
)
from contracts.money import cents, money
from contracts.reports.securities import SETTLED_TURNOVER, SETTLEMENTS
from workers.netting.securities.multilateral import HOLDING
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.funding import assume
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
    delivered = legs.filter(pl.col("amount") < 0, ~registered).with_columns(-pl.col("amount"))
    assume(books, SECURITIES, delivered.join(assumed, on=HOLDING, how="semi"))
    account = pl.when(registered).then(pl.lit(THROUGH_REGISTER)).when(pl.col("amount") < 0).then(pl.lit(FUNDS))
    named = {"reference": pl.lit(reference, pl.String)}
    books.ledger.post(SECURITIES, memo, legs.with_columns(account=account.otherwise(pl.lit(PROCEEDS)), **named))
    if held.height:
        Register(books).prepare_delivery(SECURITIES, held.filter(pl.col("amount") < 0).with_columns(-pl.col("amount")))
        books.ledger.post(REGISTER, TRADE_SETTLED, held.with_columns(account=pl.lit(CUSTODY), **named))


def settlements_in(postings: pl.DataFrame) -> pl.DataFrame:
    """The rows of `settlements` that these postings of the securities book come to."""
    moved = postings.filter(pl.col("memo").is_in([CYCLE_SETTLED, GROSS_SETTLED]))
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
