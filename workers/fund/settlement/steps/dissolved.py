"""A dissolution is a fact: the money has been handed over (Cap. IX, art. 16), so nothing that went into it changes."""

import polars as pl

from contracts.kinds.fund import DISSOLVED, FUND_DECISIONS, FUND_EVENTS
from contracts.reports.fund import FUND_DISSOLUTION
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.intake_context import IntakeContext, refuse
from workers.runtime.toolkit.registry import admit, states

_HANDED_OVER = "the fund has been dissolved, and what was handed over stands"


def _is_before_dissolution(books: Context) -> pl.Expr:
    return pl.col("at") <= pl.lit(books.stored(FUND_DISSOLUTION)["at"].min(), pl.Datetime("us"))


@states(FUND_EVENTS)
@states(FUND_DECISIONS)
def dissolved(books: IntakeContext, rows: pl.DataFrame) -> pl.Expr:
    return pl.when(_is_before_dissolution(books)).then(pl.lit(DISSOLVED.state))


@admit(FUND_EVENTS)
@admit(FUND_DECISIONS)
def refuse_what_is_backdated(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    is_new = ~pl.col("line").is_in(books.earlier["by_line"].implode())
    return refuse(rows, is_new & _is_before_dissolution(books), "at", _HANDED_OVER)


def keep_dissolution(books: Context) -> None:
    """In a restatement, once a dissolution has been gone through again: it must hand over what it did."""
    if books.present is None:
        return
    really = books.present.stored(FUND_DISSOLUTION).filter(at=books.now)
    books.flush()
    if really.height and not really.equals(books.stored(FUND_DISSOLUTION)):
        books.veto(_HANDED_OVER)
