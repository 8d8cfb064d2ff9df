"""Rows of everyday kinds that would do what only two operators may. In live mode, they need that approval too.

The check is at intake, where the books are known, so it holds at every door and the file's other rows go in.
"""

import polars as pl

from contracts.kinds import Kind
from contracts.kinds.fx import FX_TRADES
from contracts.kinds.reference import PARTICIPANTS
from contracts.kinds.trading import TRADES
from contracts.reports import Report
from contracts.reports.fx import FX_FAILED_TRADES
from contracts.reports.securities import FAILED_TRADES
from workers.runtime.toolkit.intake_context import IntakeContext, refuse
from workers.runtime.toolkit.registry import admit

_FIRST = 5
_ANNULS = "annulling a failed trade needs a second operator: send a resolution, or this row as a correction"
_REDIRECTS = "it changes where the participant is paid, which needs a second operator: send it as a correction"


def _refuse_annulments(books: IntakeContext, rows: pl.DataFrame, kind: Kind, failed: Report) -> pl.DataFrame:
    column = str(kind.cancelled_by)
    if not books.facts.options.unapproved or not (rows[column] == "cancelled").any():
        return rows
    of_failed = rows.join(books.stored(failed), on=kind.identity, how="semi")["line"]
    return refuse(rows, (pl.col(column) == "cancelled") & pl.col("line").is_in(of_failed.implode()), column, _ANNULS)


@admit(TRADES, _FIRST)
def check_annulled_trades(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    return _refuse_annulments(books, rows, TRADES, FAILED_TRADES)


@admit(FX_TRADES, _FIRST)
def check_annulled_currency_trades(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    return _refuse_annulments(books, rows, FX_TRADES, FX_FAILED_TRADES)


@admit(PARTICIPANTS, _FIRST)
def check_bank_accounts(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    """A new version with another account is a correction of the account in all but name."""
    if not books.facts.options.unapproved:
        return rows
    on_record = books.rows(PARTICIPANTS).drop_nulls("bank_account").unique("participant", keep="last")
    others = rows.drop_nulls("bank_account").join(on_record, on="participant", how="semi")
    changed = others.join(on_record, on=["participant", "bank_account"], how="anti")["line"]
    return refuse(rows, pl.col("line").is_in(changed.implode()), "bank_account", _REDIRECTS)
