"""Which of the guarantee system's rows are past correcting, because the trust has acted on them."""

import polars as pl

from contracts.kinds import Kind
from contracts.kinds.collateral import (
    COLLATERAL_REQUESTS,
    CONTRACT_EVENTS,
    CORPORATE_ACTIONS,
    FORWARDS,
    REPOS,
    RLT_DEFAULTS,
    SECURITIES_LOANS,
)
from contracts.reports.collateral import REQUEST_OUTCOMES, RLT_REALISATIONS
from workers.runtime.toolkit.context import RecordsDerived
from workers.runtime.toolkit.intake_context import IntakeContext
from workers.runtime.toolkit.registry import States, states
from workers.valuation.contract_spans import MovedEnd
from workers.valuation.margins.positions import DefaultedContract, keys_of, position_key
from workers.valuation.margins.steps.contract_events import ContractEventDone
from workers.valuation.margins.steps.realising import CollateralDefault
from workers.valuation.margins.steps.trust import Way, moves_since, trust_state


def _contract_states(kind: Kind) -> States:
    def of(books: IntakeContext, rows: pl.DataFrame) -> pl.Expr:
        key, first = keys_of(kind), rows.select(pl.min("start_date").cast(pl.Datetime("us"))).item()
        returned = moves_since(books, first or books.now).filter("funded", way=Way.RETURNED.value)
        return (
            pl.when(key.is_in(list(books.recall_all(DefaultedContract))))
            .then(pl.lit("defaulted"))
            .when(key.is_in(returned.select(position_key()).to_series().implode()))
            .then(pl.lit("returned"))
            .when(key.is_in(list(books.recall_all(MovedEnd))))
            .then(pl.lit("moved"))
        )

    return of


for _kind in (REPOS, FORWARDS, SECURITIES_LOANS):
    states(_kind)(_contract_states(_kind))


@states(COLLATERAL_REQUESTS)
def request_states(books: IntakeContext, rows: pl.DataFrame) -> pl.Expr:
    done = books.stored(REQUEST_OUTCOMES).filter(status="done").select(pl.struct("participant", "request_id"))
    return pl.when(pl.struct("participant", "request_id").is_in(done.to_series().implode())).then(pl.lit("granted"))


@states(RLT_DEFAULTS)
def default_states(books: IntakeContext, rows: pl.DataFrame) -> pl.Expr:
    id, realised = pl.col("default_id"), books.stored(RLT_REALISATIONS)["default_id"].implode()
    carried_out = pl.when(id.is_in(list(books.recall_all(CollateralDefault)))).then(pl.lit("realised"))
    return carried_out.when(id.is_in(realised)).then(pl.lit("inherited"))


@states(CORPORATE_ACTIONS)
def action_states(books: IntakeContext, rows: pl.DataFrame) -> pl.Expr:
    upgraded = trust_state(books).moves_kept_from if books.recall(RecordsDerived, "") else books.now
    is_inherited = pl.col("seq") <= books.snapshot.database.inherited_through
    return pl.when(is_inherited, pl.col("effective") <= pl.lit(upgraded, pl.Datetime("us"))).then(pl.lit("inherited"))


@states(CONTRACT_EVENTS)
def event_states(books: IntakeContext, rows: pl.DataFrame) -> pl.Expr:
    return pl.when(pl.col("event_id").is_in(list(books.recall_all(ContractEventDone)))).then(pl.lit("done"))
