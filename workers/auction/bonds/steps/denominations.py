"""Peru's sovereign bonds are held, traded and pledged only in multiples of their face value (1.10)."""

import polars as pl

from contracts.kinds.bonds import CUSTODY_ORDERS, HOLDINGS
from contracts.kinds.collateral import COLLATERAL_REQUESTS, FORWARDS, REPOS, SECURITIES_LOANS
from contracts.kinds.trading import TRADES
from workers.runtime.toolkit.bonds import denominations
from workers.runtime.toolkit.intake_context import IntakeContext, refuse
from workers.runtime.toolkit.registry import prepare


def _refuse_parts_of_bonds(books: IntakeContext, rows: pl.DataFrame, code: str, amount: str) -> pl.DataFrame:
    sovereign = denominations(books)
    if not sovereign:
        return rows
    face = books.parameter("bonds.face")
    is_part = pl.col(code).is_in(list(sovereign)) & (pl.col(amount) % face != 0)
    return refuse(rows, is_part, amount, f"a sovereign bond moves only in multiples of {face:,}")


@prepare(TRADES, 20)
@prepare(HOLDINGS, 20)
@prepare(CUSTODY_ORDERS, 20)
@prepare(REPOS, 20)
@prepare(FORWARDS, 20)
@prepare(SECURITIES_LOANS, 20)
def check_whole_bonds(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    return _refuse_parts_of_bonds(books, rows, "instrument", "quantity")


@prepare(COLLATERAL_REQUESTS, 20)
def check_whole_collateral(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    rows = _refuse_parts_of_bonds(books, rows, "asset", "amount")
    return _refuse_parts_of_bonds(books, rows, "new_asset", "new_amount")
