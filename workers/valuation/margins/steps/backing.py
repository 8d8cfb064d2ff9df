"""What counts of the trust's lines. What is merely owed is no cover, and neither is what belongs to a stranger."""

from datetime import datetime

import polars as pl

from contracts.accounts import CUSTODY, IN_TRUST, REGISTER
from contracts.money import cents
from contracts.reports.collateral import COLLATERAL_MOVEMENTS
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.funding import HOLDING
from workers.runtime.toolkit.register import with_own_holder
from workers.valuation.margins.meeting import in_turn
from workers.valuation.margins.positions import POSITION, held_in_trust, opening_pledges
from workers.valuation.margins.steps.paying import never_came
from workers.valuation.margins.steps.trust import (
    IS_DECLARED,
    LINE,
    OWNED,
    PLEDGES,
    Trust,
    Way,
    added_up,
    as_lines,
    declared_pledges,
    moves_since,
    negated,
)


def of_their_parties(books: Context, lines: pl.DataFrame, contracts: pl.DataFrame) -> pl.DataFrame:
    """The lines of pools, and those that belong to these contracts as their terms now stand."""
    pooled, others = lines.filter(product="rlt"), lines.filter(pl.col("product") != "rlt")
    if others.is_empty():
        return pooled
    contracts = contracts.join(others, on=POSITION, how="semi")
    parties = pl.concat(contracts.select(*POSITION, participant=side) for side in ("participant", "pledger"))
    further = others.filter(~pl.col("opening")).join(parties, on=parties.columns, how="semi", maintain_order="left")
    opening = others.filter("opening").join(opening_pledges(contracts), on=OWNED, how="semi", maintain_order="left")
    return pl.concat([pooled, _without_former_guarantees(books, further, contracts), opening])


def _without_former_guarantees(books: Context, further: pl.DataFrame, contracts: pl.DataFrame) -> pl.DataFrame:
    """One that only pledges keeps in trust what its pledge has yielded, and not what it put up as the other side."""
    pledgers = contracts.filter(pl.col("pledger") != pl.col("participant")).select(*POSITION, participant="pledger")
    if further.join(pledgers, on=pledgers.columns, how="semi").is_empty():
        return further
    moves = moves_since(books, datetime.min).join(pledgers, on=pledgers.columns, how="semi")
    own = moves.filter(~pl.col("opening"), pl.col("way").is_in([Way.PUT_UP.value, Way.RETURNED.value]))
    lines = further.join(added_up(own).rename({"held": "put_up"}), on=LINE, how="left", maintain_order="left")
    lines = lines.with_columns(pl.col("held") - pl.col("put_up").fill_null(0).clip(0))
    return lines.filter(pl.col("held") > 0).drop("put_up")


def unfunded(books: Context, trust: Trust) -> pl.DataFrame:
    """The part of each line that was taken from funding which never came. The newest deposits bear it."""
    debts = never_came(books)
    if debts.is_empty():
        return pl.DataFrame(schema=PLEDGES)
    came = books.stored(COLLATERAL_MOVEMENTS).filter(pl.col("amount") > 0).group_by(OWNED).agg(pl.max("at"))
    lines = trust.pledges.filter(~IS_DECLARED).join(debts, on=HOLDING).join(came, on=OWNED, how="left")
    lines = lines.sort("at", *OWNED, "opening", descending=True)
    parts = lines.with_columns(held=in_turn(pl.col("held"), pl.col("debt"), HOLDING))
    return parts.filter(pl.col("held") > 0).select(list(PLEDGES))


def backed_lines(books: Context, trust: Trust, contracts: pl.DataFrame) -> pl.DataFrame:
    """The lines of pools and of these contracts, less what their owners never funded or lack in the register."""
    lines = added_up(trust.pledges, negated(unfunded(books, trust)), negated(_lacking(books, trust)))
    return of_their_parties(books, lines, contracts)


def counted_pledges(books: Context, trust: Trust, contracts: pl.DataFrame) -> pl.DataFrame:
    """The same as a test takes them: an `opening` line is what the trust has beyond, or short of, the terms."""
    lines = backed_lines(books, trust, contracts)
    funded = lines.filter("funded")
    if funded.is_empty():
        return lines
    terms = opening_pledges(contracts).join(funded, on=OWNED, how="semi")
    return added_up(lines.with_columns(funded=False), negated(as_lines(terms, opening=True)))


def holdings(lines: pl.DataFrame, contracts: pl.DataFrame) -> pl.DataFrame:
    """All that the trust has, given its lines: each of those contracts' declared pledges is in it whole."""
    return pl.concat([lines.filter(~IS_DECLARED), declared_pledges(contracts, lines)]).filter(pl.col("held") > 0)


def _lacking(books: Context, trust: Trust) -> pl.DataFrame:
    """Where the books hold a bond's whole register, a pledge counts only as far as its owner had the bonds."""
    whole = trust.register.whole
    if not whole:
        return pl.DataFrame(schema=PLEDGES)
    is_whole, contracts = pl.col("asset").is_in(whole), held_in_trust(books).sort("start_date", *POSITION)
    pledged = holdings(trust.pledges, contracts).filter(is_whole)
    if pledged.is_empty():
        return pledged
    owed = never_came(books, REGISTER).select(*HOLDING, there=-pl.col("debt"))
    there = pl.concat([_in_the_register(books, trust), owed]).group_by(HOLDING).sum()
    return beyond_the_register(pledged, there)


def beyond_the_register(pledged: pl.DataFrame, there: pl.DataFrame) -> pl.DataFrame:
    """What each line lacks, when what is `there` of its owner goes to them in their order."""
    lines = pledged.join(there, on=HOLDING, how="left", maintain_order="left")
    lacking = pl.col("held") - in_turn(pl.col("held"), pl.col("there").fill_null(0), HOLDING)
    return lines.with_columns(held=lacking).filter(pl.col("held") > 0).select(list(PLEDGES))


def register_until(books: Context, moment: datetime) -> pl.DataFrame:
    """The register's postings up to that moment, as they have since been corrected."""
    return books.ledger.postings(REGISTER, last=moment.date()).filter(pl.col("at") <= moment)


def _in_the_register(books: Context, trust: Trust) -> pl.DataFrame:
    """What is held in trust. A restated test adds what was free, which the trust would have taken had it known."""
    if books.present is None:
        held = trust.register.balances.filter(account=IN_TRUST).rename({"balance": "amount"})
    else:
        posted = register_until(books.present, books.now)
        own = with_own_holder(books, posted.select("participant").unique().drop_nulls())
        free = posted.filter(account=CUSTODY).join(own, on=["participant", "holder"], how="semi")
        held = pl.concat([posted.filter(account=IN_TRUST), free])
    return held.select(*HOLDING, there=cents("amount").cast(pl.Int64))
