"""Hands a cycle's nets to the outbox. They come from its sums, so no trade is read again."""

from datetime import date
from typing import NamedTuple

import polars as pl

from workers.netting.securities.multilateral import merged
from workers.netting.securities.steps.process import FIRST_SETTLED_SUMS, Process, straight_to_second
from workers.outbox import nets as outbox
from workers.outbox.inherited import nets_from_trades
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.settlement_day import processes_on

_IS_SECURITY = pl.col("debt").is_null()


class DaySums(NamedTuple):
    before: pl.DataFrame
    now: pl.DataFrame
    added: pl.DataFrame | None = None  # their difference, if new trades are all of it


def _all_nets(sums: pl.DataFrame) -> pl.DataFrame:
    return sums.filter(_IS_SECURITY).select(
        "participant",
        instrument="asset",
        currency="priced_in",
        quantity=(pl.col("received") - pl.col("delivered")) // 100,
        cash_cents="against",
    )


def _nets(sums: pl.DataFrame) -> pl.DataFrame | None:
    """Those that come to something. None for sums of format versions 1 and 2, which kept no cash for each security."""
    nets = _all_nets(sums)
    return None if nets["currency"].has_nulls() else nets.filter(outbox.IS_SOMETHING)


def _changed(books: Context, day: date, sums: DaySums) -> pl.DataFrame:
    nets = _nets(sums.now)
    if nets is None:
        return outbox.changes(outbox.reported(books, day), nets_from_trades(books, day))
    if sums.added is not None and sums.before.height:
        touched = _all_nets(sums.added).filter(outbox.IS_SOMETHING)
        return _all_nets(sums.now).join(touched, on=outbox.NET_KEY, how="semi")
    told = _nets(sums.before)
    return outbox.changes(outbox.reported(books, day) if told is None else told, nets)


def announce_nets(books: Context, day: date, change: DaySums) -> None:
    changed, sums = _changed(books, day, change), change.now
    outbox.report_nets(books, day, changed)

    if processes_on(books, day) == 1 and not outbox.has_second_process(books, day):
        outbox.advise_pending(books, day, 1, changed)
    elif first_settled := books.recall_frames(FIRST_SETTLED_SUMS, day):
        _advise(books, day, 2, merged([sums], less=merged(first_settled)))
    else:
        later = straight_to_second(books, day)
        _advise(books, day, 1, merged([sums], less=later))
        _advise(books, day, 2, later)


def _advise(books: Context, day: date, process: int, sums: pl.DataFrame) -> None:
    nets = _nets(sums)
    nets = nets_from_trades(books, day, process=process) if nets is None else nets
    outbox.advise_pending(books, day, process, outbox.changes(outbox.pending(books, day, process), nets))


def confirm_nets(process: Process, settled: pl.DataFrame, has_withdrawn: bool) -> None:
    """Answer every net of a process that has run. What has left the first of two is pending in the second."""
    books, day, nets = process.books, process.day, _nets(settled)
    nets = nets_from_trades(books, day, True, process.number) if nets is None else nets
    has_second = outbox.has_second_process(books, day)
    if has_withdrawn or has_second:
        outbox.cancel_the_rest(books, day, process.number, nets)
    outbox.confirm(books, day, process.number, nets)
    if not process.is_last:
        _advise(books, day, 2, merged([process.announced], less=settled))
    elif has_second and process.number == 1:  # the procedure was changed after they were announced
        outbox.cancel_the_rest(books, day, 2, nets.clear())
