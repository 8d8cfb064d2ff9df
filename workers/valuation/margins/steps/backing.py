"""Where the books hold a bond's whole register, a pledge counts only as far as its owner had the bonds to give."""

import polars as pl

from contracts.accounts import IN_TRUST, MARGIN, TRUST
from contracts.money import cents
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.funding import HOLDING
from workers.valuation.margins.positions import POSITION, held_in_trust, opening_pledges
from workers.valuation.margins.steps.trust import PLEDGES, Trust

_LINE = [*POSITION, *HOLDING, "opening"]


def counted_pledges(books: Context, trust: Trust) -> pl.DataFrame:
    """The trust's `pledges`, with what an owner lacks taken off its opening pledges, the newest contract's first."""
    pledges, lacking = trust.pledges, _lacking(books, trust)
    if lacking.is_empty():
        return pledges
    newest_first = held_in_trust(books).sort("start_date", *POSITION, descending=True)
    opening = opening_pledges(newest_first).with_columns(opening=True).select(list(PLEDGES))
    left = _added_up(opening, pledges.filter("opening")).join(lacking, on=HOLDING, maintain_order="left")
    taken_before = pl.col("held").cum_sum().over(HOLDING) - pl.col("held")
    unbacked = left.with_columns(held=-pl.min_horizontal("held", pl.col("lacking") - taken_before))
    return _added_up(pledges, unbacked.filter(pl.col("held") < 0).select(list(PLEDGES)))


def _lacking(books: Context, trust: Trust) -> pl.DataFrame:
    """Per participant and bond, in hundredths: what its contracts pledge beyond what the register holds in trust."""
    if not trust.register.whole:
        return pl.DataFrame()
    is_whole = pl.col("asset").is_in(trust.register.whole)
    pledged = books.ledger.balances(MARGIN).filter(is_whole, account=TRUST).select(*HOLDING, "balance")
    held = trust.register.balances.filter(is_whole, account=IN_TRUST).select(*HOLDING, -pl.col("balance"))
    lacking = pl.concat([pledged, held]).group_by(HOLDING).agg(lacking=cents("balance").sum().cast(pl.Int64))
    return lacking.filter(pl.col("lacking") > 0)


def _added_up(*lines: pl.DataFrame) -> pl.DataFrame:
    return pl.concat(lines).group_by(_LINE, maintain_order=True).agg(pl.sum("held"))
