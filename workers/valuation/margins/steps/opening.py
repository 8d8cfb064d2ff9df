"""Opening pledges that their owners put up as margin funding (Sección 4 and 5). Amounts are in hundredths."""

import polars as pl

from contracts.money import from_cents, show_amount
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.funding import HOLDING, book_deposits
from workers.valuation.margins.meeting import in_turn
from workers.valuation.margins.positions import POSITION, opening_pledges
from workers.valuation.margins.steps.trust import BOOK, IS_DECLARED, OWNED, Trust, Way, as_lines, moves_since


def take_funded_pledges(books: Context, trust: Trust, live: pl.DataFrame, in_part: bool = True) -> None:
    """At a contract's first cut-off, or the first after its row changed. A pledge that gets nothing is declared.

    What is left over of funding that has met a call or a deposit may be only change, so it serves only a whole pledge.
    """
    funded = book_deposits(books, BOOK).filter(pl.col("available") > 0, ~trust.is_registered())
    if funded.is_empty():
        return
    eve = books.calendar.add(books.today, -1)
    is_new = pl.col("start_date") > eve
    contracts = live.filter(is_new | (pl.col("effective") > books.moment("margins.closes", eve)))
    pledges = opening_pledges(contracts).join(funded, on=HOLDING, how="semi")
    if pledges.is_empty():
        return
    pledges = pledges.join(contracts.select(*POSITION, "start_date", is_new=is_new), on=POSITION)
    wanted = _still_to_fund(trust, pledges).join(trust.funds(pledges), on=HOLDING).sort("start_date", *POSITION)

    in_order = wanted.with_columns(part=in_turn(pl.col("held"), pl.col("available"), HOLDING))
    is_whole = pl.col("part") == pl.col("held")
    partial = in_order.filter(~is_whole, pl.col("part") > 0, "is_new", in_part)
    partial = partial.join(_used_today(books, trust), on=HOLDING, how="anti", maintain_order="left")
    taken = pl.concat([in_order.filter(is_whole), partial]).with_columns(held="part")

    if taken.height:
        trust.take_in(as_lines(taken, opening=True, funded=True), "pledged as the contract opens")
    lacking = partial.select(*HOLDING, "contract", pl.col("held") - pl.col("part"))
    for participant, asset, contract, amount in lacking.iter_rows():
        short = show_amount(from_cents(amount), asset)
        text = f"The margin funding of {participant} was {short} short of the pledge of {contract}."
        books.notify(participant, "pledge_lacking", text)
        books.attention("pledge_lacking", text)


def _still_to_fund(trust: Trust, pledges: pl.DataFrame) -> pl.DataFrame:
    """A declared pledge of which an issuer has retired some stays declared."""
    lines = trust.pledges
    pledges = pledges.join(lines.filter(IS_DECLARED), on=OWNED, how="anti")
    pledges = pledges.join(lines.filter("funded").select(*OWNED, there="held"), on=OWNED, how="left")
    return pledges.with_columns(pl.col("held") - pl.col("there").fill_null(0)).filter(pl.col("held") > 0)


def _used_today(books: Context, trust: Trust) -> pl.DataFrame:
    moves = pl.concat([moves_since(books, books.now.replace(hour=0, minute=0, second=0)), trust.unsaved_moves])
    return moves.filter(way=Way.PUT_UP.value)
