"""What each participant has and needs for a settlement: the cut-off, a gross settlement and `funding_gaps` all ask."""

from collections.abc import Iterator, Sequence

import polars as pl

from contracts.accounts import COVERAGE_CASH, COVERAGE_LINE, KEPT, REGISTER, SECURITIES, Nature
from contracts.cover import PROCESSES, CashAmount
from contracts.kinds.cavali import COVERAGE_MOVEMENTS
from contracts.kinds.trading import TRADES
from contracts.money import MONEY_DTYPE, cents, money
from workers.netting.securities.multilateral import HOLDING, NETTED, merged, partial_sums
from workers.netting.securities.steps.process import Process
from workers.netting.securities.withdrawal import UNLIMITED
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.funding import available, unlimited
from workers.runtime.toolkit.register import HELD_BY, Register, holders_nets, immovable, with_holders, with_own_holder
from workers.runtime.toolkit.settlement_day import is_between_processes
from workers.store.snapshot import stack

TRADE_COLUMNS = ["trade_id", "trade_date", "time", *NETTED]
_GRANTS = {"participant": pl.String(), "asset": pl.String(), "granted": MONEY_DTYPE}


def _pieces_in(process: Process, instruments: Sequence[str]) -> Iterator[pl.DataFrame]:
    for piece in process.pieces(TRADE_COLUMNS) if instruments else ():
        yield piece.filter(pl.col("instrument").is_in(instruments))


def without_immovable(process: Process) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Its sums less the trades in bonds that are redeemed, called or not yet issued; and those trades."""
    assets = set(process.sums["asset"].unique())
    codes = sorted(immovable(process.books, assets).keys() & assets)
    gone = stack(_pieces_in(process, codes), TRADES.schema, TRADE_COLUMNS)
    return merged([process.sums], less=partial_sums(gone)), gone


def _registered_nets(books: Context, codes: Sequence[str], trades: pl.DataFrame | Process) -> pl.DataFrame:
    """What each holder receives net of those registered securities."""
    nets = pl.DataFrame(schema={**dict.fromkeys(HELD_BY, pl.String()), "amount": MONEY_DTYPE})
    if not codes:
        return nets
    is_theirs = pl.col("instrument").is_in(codes)
    for piece in _pieces_in(trades, codes) if isinstance(trades, Process) else [trades.filter(is_theirs)]:
        both = pl.concat([nets, holders_nets(with_holders(books, piece))])
        nets = both.group_by(HELD_BY).agg(money(cents("amount").sum()))
    return nets.sort(HELD_BY)


def kept_balances(books: Context) -> pl.DataFrame:
    """Participant, asset and the `amount` that today's first process has kept for it."""
    if not is_between_processes(books):
        return pl.DataFrame(schema={**dict.fromkeys(HOLDING, pl.String()), "amount": MONEY_DTYPE})
    return books.ledger.balances(SECURITIES).filter(account=KEPT).select(*HOLDING, amount="balance")


def _standing_coverage(books: Context) -> pl.DataFrame:
    """Participant, asset and the `coverage` that a running process may draw. No gap or gross settlement counts it."""
    if books.run.flow not in PROCESSES or not books.has_rows(COVERAGE_MOVEMENTS):
        return pl.DataFrame(schema={**dict.fromkeys(HOLDING, pl.String()), "coverage": MONEY_DTYPE})
    held = books.ledger.balances(SECURITIES).filter(pl.col("account").is_in([COVERAGE_LINE, COVERAGE_CASH]))
    return held.group_by(HOLDING).agg(coverage=money(cents("balance").sum()))


def _with_own_receipts(books: Context, funds: pl.DataFrame) -> pl.DataFrame:
    """Funding of a registered security includes what the register held, but not what today's first process added."""
    if not is_between_processes(books):
        return funds
    moved = books.ledger.postings(REGISTER, books.today, books.today).filter(
        pl.col("amount") > 0, Nature.REGISTERED_TRADE.is_posted()
    )
    own = moved.join(with_own_holder(books, moved.select(HOLDING).unique()), on=HELD_BY, how="semi")
    both = pl.concat([funds, own.select(*HOLDING, available="amount").join(funds, on=HOLDING, how="semi")])
    return both.group_by(HOLDING).agg(money(cents("available").sum()))


def positions_at_cut_off(
    books: Context, sums: pl.DataFrame, grants: list[CashAmount], trades: pl.DataFrame | Process | None = None
) -> pl.DataFrame:
    """Per holding, in hundredths: net, what is funded, the fund's grant, and the slack left if everything settles.

    `trades` are those behind the sums: by default, the running process's. `funded` includes what was `kept`, and
    the minimum `coverage`.
    A registered security has a row for each `holder`, and is funded by what the register lets it deliver.
    """
    register, funds = Register(books), available(books, SECURITIES)
    net = (pl.col("received") - pl.col("delivered")).sum()
    positions = sums.group_by(HOLDING).agg(net=net, is_cash=pl.col("debt").is_not_null().any())
    positions = positions.with_columns(holder=pl.lit(None, pl.String), assumed=unlimited(books, SECURITIES, positions))
    positions = positions.join(funds, on=HOLDING, how="left")
    positions = positions.join(kept_balances(books).rename({"amount": "kept"}), on=HOLDING, how="left")
    positions = positions.join(_standing_coverage(books), on=HOLDING, how="left")
    codes = sorted(set(register.instruments) & set(sums["asset"].unique()))
    held = _registered_nets(books, codes, Process(books) if trades is None else trades)
    if held.height:
        held = held.select(*HELD_BY, net=cents("amount").cast(pl.Int64), is_cash=False)
        held = held.with_columns(assumed=unlimited(books, SECURITIES, held))
        held = register.deliverable(held, _with_own_receipts(books, funds))
        positions = pl.concat([positions.join(held, on="asset", how="anti"), held], how="diagonal")
    granted = pl.DataFrame([(each.participant, each.currency, each.amount) for each in grants], _GRANTS, orient="row")
    positions = positions.join(granted, on=HOLDING, how="left")
    positions = positions.with_columns(
        cents(name).cast(pl.Int64).fill_null(0) for name in ("available", "kept", "coverage", "granted")
    )
    positions = positions.with_columns(funded=pl.col("available") + pl.col("kept") + pl.col("coverage"))
    slack = pl.when("assumed").then(UNLIMITED).otherwise(pl.col("net") + pl.col("funded") + pl.col("granted"))
    return positions.drop("available").with_columns(slack=slack).sort(*HOLDING, "holder")
