"""Before the cut-off: who is still short, and by how much."""

from datetime import date

import polars as pl

from contracts.accounts import SECURITIES
from contracts.causes import COMING_NET
from contracts.deadlines import Deadline
from contracts.money import MONEY_DTYPE, money
from contracts.reports.securities import CYCLES, FIRST_SETTLED, FUNDING_GAPS, OBLIGATIONS
from workers.netting.securities.multilateral import HOLDING, net_positions
from workers.netting.securities.steps.positions import positions_at_cut_off, without_immovable
from workers.netting.securities.steps.process import Process
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.registry import coming_dues, view
from workers.runtime.toolkit.settlement_day import CUT_OFFS, status_of


def _next_process(books: Context, day: date) -> Process:
    """As it would find the books at its cut-off."""

    def at_cut_off(number: int) -> Process:
        return Process(Context(books.snapshot, books.moment(CUT_OFFS[number], day), books.run), number)

    first = at_cut_off(1)
    is_over = status_of(books, day) == FIRST_SETTLED or first.sums.is_empty()
    return at_cut_off(2) if first.is_one_of_two and is_over else first


@view(FUNDING_GAPS)
def funding_gaps(books: Context) -> pl.DataFrame:
    """The positions that the next cut-off would find, if nothing more came."""
    days = books.published(CYCLES, first=books.today).filter(pl.col("status") != "closed")["settlement_date"].sort()
    if days.is_empty():
        return FUNDING_GAPS.conform([])
    process = _next_process(books, days[0])
    sums, _ = without_immovable(process)
    short = positions_at_cut_off(process.books, sums, [], process).filter(pl.col("slack") < 0)
    gaps = short.group_by(HOLDING).agg(owed=-pl.sum("net"), funded=pl.sum("funded"), shortfall=-pl.sum("slack"))
    amounts = (money(name) for name in ("owed", "funded", "shortfall"))
    return gaps.with_columns(*amounts, settlement_date=days[0], cut_off=process.books.now)


@coming_dues
def coming_nets(books: Context) -> pl.DataFrame:
    """After CAVALI's first process, those that it has left for the second."""
    days = (
        books.stored(CYCLES, first=books.today).filter(pl.col("status") != "closed")["settlement_date"].unique().sort()
    )
    frames = [pl.DataFrame(schema={"due": MONEY_DTYPE})]
    for day in days:
        is_second = status_of(books, day) == FIRST_SETTLED
        nets = net_positions(_next_process(books, day).sums) if is_second else books.stored(OBLIGATIONS, day)
        frames.append(
            nets.select(
                "asset",
                cause=pl.lit(COMING_NET.of(SECURITIES, day)),
                debtor=pl.when(pl.col("net") < 0).then("participant"),
                creditor=pl.when(pl.col("net") > 0).then("participant"),
                due=pl.col("net").abs(),
                deadline=pl.lit(str(Deadline(day, 0, CUT_OFFS[2 if is_second else 1]))),
                book=pl.lit(SECURITIES),
            )
        )
    return pl.concat(frames, how="diagonal_relaxed")
