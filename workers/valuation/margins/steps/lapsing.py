"""A call ends with its contract (Sección 9). A pool's stands only as far as its other contracts need it (11)."""

import polars as pl

from workers.runtime.toolkit.context import Context
from workers.valuation.margins.positions import POSITION, live_contracts, live_positions
from workers.valuation.margins.steps.demands import CallEvent, drop_calls, open_calls
from workers.valuation.margins.steps.testing import beyond_the_deficit, put_to_the_test
from workers.valuation.margins.steps.trust import Trust


def lapse_calls(books: Context, trust: Trust, live: pl.DataFrame) -> None:
    """At the cut-off, given the contracts that run on."""
    calls = open_calls(books)
    if calls.is_empty():
        return
    drop_calls(books, calls.join(live_positions(live), on=POSITION, how="anti"), CallEvent.LAPSED)
    if "rlt" in calls["product"]:
        is_ending = (pl.col("product") == "rlt") & (pl.col("end_date") <= books.today)
        ended = live_contracts(books, books.today, books.calendar.first_due_on(books.today), is_ending)
        lapse_pool_calls(books, trust, ended, live)


def lapse_pool_calls(books: Context, trust: Trust, ended: pl.DataFrame, live: pl.DataFrame) -> None:
    """Of the pools of RLTs that have just `ended`. One with a contract that cannot be valued keeps its calls."""
    calls = open_calls(books).join(live_positions(ended), on=POSITION, how="semi", maintain_order="left")
    if calls.is_empty():
        return
    running = live.filter(product="rlt")
    tested = put_to_the_test(books, trust, running)
    unvalued = tested.found.exposures.drop_nulls("problem").select("product", contract="pool")
    calls = beyond_the_deficit(calls.join(unvalued, on=POSITION, how="anti", maintain_order="left"), tested.positions)
    spare = pl.when(pl.col("deficit").is_null()).then("open").otherwise("spare")
    drop_calls(books, calls.with_columns(spare=spare), CallEvent.LAPSED, "spare")
