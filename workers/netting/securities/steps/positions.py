"""What each participant has and needs for a settlement: the cut-off, a gross settlement and `funding_gaps` all ask."""

from collections.abc import Sequence

import polars as pl

from contracts.accounts import SECURITIES
from contracts.cover import CashAmount
from contracts.kinds.trading import TRADES
from contracts.money import MONEY_DTYPE, cents
from workers.netting.securities.multilateral import HOLDING, NETTED, merged, partial_sums
from workers.netting.securities.withdrawal import UNLIMITED
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.funding import available, unlimited
from workers.runtime.toolkit.register import HELD_BY, Register, holders_nets, immovable, with_holders
from workers.store.snapshot import stack

TRADE_COLUMNS = ["trade_id", "trade_date", "time", *NETTED]
_GRANTS = {"participant": pl.String(), "asset": pl.String(), "granted": MONEY_DTYPE}


def due_in(books: Context, instruments: Sequence[str]) -> pl.DataFrame:
    """Today's trades in those instruments."""
    pieces = books.pieces(TRADES, TRADE_COLUMNS, due=books.today, future=True) if instruments else ()
    return stack(
        (piece.filter(pl.col("instrument").is_in(instruments)) for piece in pieces), TRADES.schema, TRADE_COLUMNS
    )


def without_immovable(books: Context, sums: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The day's sums less the trades in bonds that are redeemed, called or not yet issued; and those trades."""
    gone = due_in(books, sorted(immovable(books).keys() & set(sums["asset"].unique())))
    return merged([sums], less=partial_sums(gone)), gone


def registered_nets(
    books: Context, register: Register, sums: pl.DataFrame, trades: pl.DataFrame | None
) -> pl.DataFrame:
    """What each holder receives net of registered securities, from the trades behind the sums: by default, today's."""
    codes = sorted(set(register.instruments) & set(sums["asset"].unique()))
    if not codes:
        return pl.DataFrame(schema={**dict.fromkeys(HELD_BY, pl.String()), "amount": MONEY_DTYPE})
    own = due_in(books, codes) if trades is None else trades.filter(pl.col("instrument").is_in(codes))
    return holders_nets(with_holders(books, own))


def positions_at_cut_off(
    books: Context, sums: pl.DataFrame, grants: list[CashAmount], trades: pl.DataFrame | None = None
) -> pl.DataFrame:
    """Per holding, in hundredths: net, what is funded, the fund's grant, and the slack left if everything settles.

    A registered security has a row for each `holder`, and is funded by what the register lets it deliver.
    """
    register, funds = Register(books), available(books, SECURITIES)
    net = (pl.col("received") - pl.col("delivered")).sum()
    positions = sums.group_by(HOLDING).agg(net=net, is_cash=pl.col("debt").is_not_null().any())
    positions = positions.with_columns(holder=pl.lit(None, pl.String), assumed=unlimited(books, SECURITIES, positions))
    positions = positions.join(funds, on=HOLDING, how="left")
    held = registered_nets(books, register, sums, trades)
    if held.height:
        held = held.select(*HELD_BY, net=cents("amount").cast(pl.Int64), is_cash=False)
        held = register.deliverable(held.with_columns(assumed=unlimited(books, SECURITIES, held)), funds)
        positions = pl.concat([positions.join(held, on="asset", how="anti"), held], how="diagonal")
    granted = pl.DataFrame([(each.participant, each.currency, each.amount) for each in grants], _GRANTS, orient="row")
    positions = positions.join(granted, on=HOLDING, how="left").with_columns(
        funded=cents("available").cast(pl.Int64).fill_null(0), granted=cents("granted").cast(pl.Int64).fill_null(0)
    )
    slack = pl.when("assumed").then(UNLIMITED).otherwise(pl.col("net") + pl.col("funded") + pl.col("granted"))
    return positions.drop("available").with_columns(slack=slack).sort(*HOLDING, "holder")
