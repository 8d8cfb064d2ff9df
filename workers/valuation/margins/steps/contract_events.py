"""A contract's early end or rollover, and the release of a guarantee that the trust retains after a default."""

from collections.abc import Mapping
from typing import Any

import polars as pl
from pydantic import BaseModel

from contracts.calendar import DAY
from contracts.kinds.collateral import CONTRACT_EVENTS
from contracts.lifecycles import NotAllowed
from contracts.ordering import id_order
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import Flow
from workers.runtime.toolkit.intake_context import IntakeContext, refuse
from workers.runtime.toolkit.registry import prepare, step
from workers.valuation.contract_spans import MovedEnd
from workers.valuation.margins.positions import last_cut_off, live_contracts
from workers.valuation.margins.steps.realising import CollateralDefault, OpenDefault, release
from workers.valuation.margins.steps.trust import Trust

Row = Mapping[str, Any]

EVENTS = Flow("contract_events", "margins", "Early ends, rollovers and releases", on_rows=(CONTRACT_EVENTS,), rank=41)


class ContractEventDone(BaseModel):
    """Saved under the id of an event that has been carried out."""


@prepare(CONTRACT_EVENTS)
def check_event(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    is_rollover, ends = pl.col("event") == "rollover", pl.col("end_date")
    rows = refuse(rows, is_rollover & ends.is_null(), "end_date", "a rollover needs it")
    rows = refuse(rows, (pl.col("event") == "release") & ends.is_not_null(), "end_date", "a release has none")
    return refuse(rows, ends < pl.col("at").dt.date(), "end_date", "it is before the event itself")


@step(EVENTS)
def carry_out_contract_events(books: Context) -> None:
    for event in books.new_rows(CONTRACT_EVENTS).sort("at", *id_order("event_id")).iter_rows(named=True):
        if books.recall(ContractEventDone, event["event_id"]):
            continue  # only its reason can have been corrected
        try:
            carry_out = _release if event["event"] == "release" else _move_end
            carry_out(books, event)
            books.save(event["event_id"], ContractEventDone())
        except NotAllowed as reason:
            books.decline(CONTRACT_EVENTS, event, reason)
            books.attention("contract_event_refused", f"Event {event['event_id']} was not carried out: {reason}.")


def _move_end(books: Context, event: Row) -> None:
    """The contract keeps its terms, its collateral and its calls, and ends at the cut-off of its new last day."""
    product, id, next_cut_off = event["product"], event["contract"], books.calendar.add(last_cut_off(books), 1)
    this = (pl.col("product") == product) & (pl.col("contract") == id)
    found = live_contracts(books, books.today, last_cut_off(books) + DAY, this)
    if found.is_empty():
        raise NotAllowed(f"there is no live {product} {id}; one that has ended needs a new contract")
    contract, ends = found.row(0, named=True), max(event["end_date"] or next_cut_off, next_cut_off)
    if event["event"] == "rollover" and event["end_date"] <= contract["end_date"]:
        raise NotAllowed(f"it already runs until {contract['end_date']}")
    if event["event"] == "early_end" and ends >= contract["end_date"]:
        raise NotAllowed(f"it already ends on {contract['end_date']}")

    books.save(f"{product} {id}", MovedEnd(start_date=contract["start_date"], end_date=ends))
    for party in dict.fromkeys((contract["participant"], contract["counterparty"], contract["pledger"])):
        books.notify(party, "contract_end_moved", f"Contract {id} now ends on {ends}.")


def _release(books: Context, event: Row) -> None:
    retained = OpenDefault(product=event["product"], contract=event["contract"])
    defaults = [
        books.recall(CollateralDefault, id) for id, each in books.recall_all(OpenDefault).items() if each == retained
    ]
    if not defaults:
        raise NotAllowed(f"the trust retains nothing of {event['contract']} for a default")
    trust = Trust(books)
    for default in filter(None, defaults):
        release(books, trust, default, "released by the operators")
        for party in (default.participant, default.beneficiary):
            books.notify(
                party, "guarantee_released", f"The trust no longer retains the guarantee of {default.contract}."
            )
    trust.save()
