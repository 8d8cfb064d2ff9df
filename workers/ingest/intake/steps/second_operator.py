"""Rows of everyday kinds that would do what only two operators may. In live mode, they need that approval too.

The check is at intake, where the books are known, so it holds at every door and the file's other rows go in.
"""

from functools import partial

import polars as pl

from contracts.kinds import Kind, all_kinds
from contracts.kinds.fx import FX_TRADES
from contracts.kinds.reference import INSTRUMENTS, PARTICIPANTS
from contracts.kinds.trading import TRADES
from contracts.reports import Report
from contracts.reports.fx import FX_FAILED_TRADES
from contracts.reports.securities import FAILED_TRADES
from workers.runtime.toolkit.intake_context import IntakeContext, refuse
from workers.runtime.toolkit.registry import admit

_FIRST = 5
_ANNULS = "annulling a failed trade needs a second operator: send a resolution, or this row as a correction"
_UNDOES = "it cancels a row that has taken effect, which needs a second operator: send it as a correction"
_REDIRECTS = "it changes where the participant is paid, which needs a second operator: send it as a correction"
_RESIZES = "changing a share's lot needs a second operator: send a lot decision, or this row as a correction"


def _refuse_annulments(kind: Kind, failed: Report, books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    """A trade that is still to settle may be cancelled by whoever sends trades."""
    if not books.facts.options.unapproved or not rows.select(kind.is_cancelled().any()).item():
        return rows
    of_failed = rows.join(books.stored(failed), on=kind.identity, how="semi")["line"]
    return refuse(rows, kind.is_cancelled() & pl.col("line").is_in(of_failed.implode()), "status", _ANNULS)


def _refuse_undoing(kind: Kind, books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    """To cancel a row that has taken effect is to correct it."""
    if not books.facts.options.unapproved or books.earlier.is_empty():
        return rows
    if books.facts.options.sender and kind.correctable.sender_may_cancel:
        return rows
    in_effect = books.earlier.filter((pl.col("effective") <= books.now).fill_null(True))["by_line"]
    undoes = kind.is_cancelled() & pl.col("line").is_in(in_effect.implode())
    return refuse(rows, undoes, str(kind.cancelled_by), _UNDOES)


def _refuse_changes(kind: Kind, column: str, reason: str, books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    """A new version of reference data that gives another value for a column that had one."""
    if not books.facts.options.unapproved:
        return rows
    code = next(name for name in kind.identity if name != "valid_from")
    on_record = books.rows(kind).drop_nulls(column).sort("valid_from", maintain_order=True).unique(code, keep="last")
    changed = rows.drop_nulls(column).join(on_record, on=code, how="semi").join(on_record, [code, column], "anti")
    return refuse(rows, pl.col("line").is_in(changed["line"].implode()), column, reason)


admit(TRADES, _FIRST)(partial(_refuse_annulments, TRADES, FAILED_TRADES))
admit(FX_TRADES, _FIRST)(partial(_refuse_annulments, FX_TRADES, FX_FAILED_TRADES))
admit(PARTICIPANTS, _FIRST)(partial(_refuse_changes, PARTICIPANTS, "bank_account", _REDIRECTS))
admit(INSTRUMENTS, _FIRST)(partial(_refuse_changes, INSTRUMENTS, "lot_size", _RESIZES))
for _kind in all_kinds().values():
    if _kind.amending.has_row_status:
        admit(_kind, _FIRST)(partial(_refuse_undoing, _kind))
