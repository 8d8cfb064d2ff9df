"""The adjustments of earlier format versions, which were balances of the ledger with their id as the holder."""

import re
from collections import defaultdict
from collections.abc import Mapping
from datetime import datetime
from decimal import Decimal
from typing import Any

import polars as pl

from contracts import causes
from contracts.accounts import ADJUSTMENTS, PRICE_DIFFERENCE, REVERSED
from contracts.causes import Cause
from contracts.cover import difference_due, difference_id
from contracts.dues import MAKE_DUE, Change, Due, Movement
from contracts.money import ZERO
from contracts.reports.corrections import OPEN_ADJUSTMENTS
from workers.runtime.toolkit.dues import paired
from workers.runtime.upgrading.old_books import OldBooks

Row = Mapping[str, Any]
_NO_ENTRY = 0  # for what no one entry made, and no restatement makes again
_RAISED = "adjustment raised"
_CHANGES = {
    "adjustment paid": Change.COLLECTED,
    "adjustment waived": Change.WAIVED,
    "adjustment set off": Change.NETTED,
    "price difference paid by the settlement fund": Change.APPLIED,
}
_OF_TRADE = {"/excess": causes.EXECUTION_EXCESS, "/interest": causes.LATE_INTEREST, "": causes.PRICE_DIFFERENCE}


def _cause(id: str) -> Cause:
    if penalty := re.fullmatch(r"penalty-(\d{8})-(.+)-([A-Z]+)", id):
        return causes.PENALTY.of(datetime.strptime(penalty[1], "%Y%m%d").date(), penalty[3], penalty[2])
    if trade := re.fullmatch(r"(\d{8})/(.+?)(/excess|/interest|)", id):
        return _OF_TRADE[trade[3]].of(datetime.strptime(trade[1], "%Y%m%d").date(), trade[2])
    return causes.INHERITED.of(id)


def named_debts(old: OldBooks, book: str) -> list[Movement]:
    """Each is read from its debtor's postings, or its creditor's if the house owes."""
    is_debt = pl.col("account").is_in([ADJUSTMENTS, PRICE_DIFFERENCE])
    only_named = (pl.col("account") == PRICE_DIFFERENCE) & (pl.col("memo") == _RAISED)  # by the upgrade to version 2
    postings = old.with_difference_ids(old.postings(book).filter(is_debt, ~only_named)).drop_nulls("holder")
    if postings.is_empty():
        return []
    listings = old.books.stored(OPEN_ADJUSTMENTS).filter(book=book).unique("adjustment_id", keep="last")
    listed = {row["adjustment_id"]: row for row in listings.to_dicts()}
    dues = {
        difference_id(trade): difference_due(trade) for trade in old.failed_trades.filter(status="executed").to_dicts()
    }
    dues |= {id: Due(_cause(id), row["debtor"], row["creditor"], row["asset"]) for id, row in listed.items()}
    legs_of: defaultdict[str, list[Row]] = defaultdict(list)
    for leg in postings.to_dicts():
        legs_of[leg["holder"]].append(leg)
    movements = []
    for id, legs in sorted(legs_of.items()):
        due = dues.get(id) or Due(_cause(id), legs[0]["participant"], None, legs[0]["asset"])
        own = _movements(id, due, legs)
        own += _left_over(id, due, legs, own)
        for each in dict.fromkeys(movement.due for movement in own) if id in listed else ():
            name = id if each == due else f"{id}/{each.creditor}"
            own.append(
                Movement(listed[id]["at"], each, Change.LISTED, ZERO, listed[id]["reason"], name, seq=old.last_seq)
            )
        movements += own
    return movements


def _movements(id: str, due: Due, legs: list[Row]) -> list[Movement]:
    party, sign = due.sides[0]
    movements: list[Movement] = []
    for leg in legs:
        if (leg["participant"], leg["asset"]) == (party, due.asset):
            memo, more_due = leg["memo"].removesuffix(REVERSED), sign * leg["amount"]
            change = Change.SET_OFF if memo == _RAISED and movements else _CHANGES.get(memo, Change.STATED)
            amount, reason = (more_due, memo) if change is Change.STATED else (-more_due, id)
            movements.append(Movement(leg["at"], due, change, amount, reason, leg["reference"], seq=leg["seq"]))
    return movements


def _left_over(id: str, due: Due, legs: list[Row], movements: list[Movement]) -> list[Movement]:
    """What the ledger holds under the id beyond that due, as when a party was corrected after a payment."""
    open = sum((each.amount if each.change in MAKE_DUE else -each.amount for each in movements), ZERO)
    left: defaultdict[tuple[str, str], Decimal] = defaultdict(lambda: ZERO)
    for leg in legs:
        left[leg["participant"], leg["asset"]] += leg["amount"]
    for party, sign in due.sides:
        left[party, due.asset] -= sign * open
    return [
        Movement(legs[-1]["at"], Due(causes.INHERITED.of(id), None, *owner), Change.STATED, amount, seq=_NO_ENTRY)
        for owner, amount in sorted(left.items())
        if amount
    ]


def unnamed_debts(old: OldBooks, book: str) -> list[Movement]:
    """Version 1 gave adjustments no id. The upgrade's own run lists them."""
    held = (
        old.books.ledger.balances(book)
        .filter(pl.col("holder").is_null(), account=ADJUSTMENTS)
        .drop_nulls("participant")
    )
    return [
        Movement(
            old.books.now,
            Due(causes.INHERITED.of(book), debtor, creditor, str(asset)),
            Change.STATED,
            amount,
            seq=_NO_ENTRY,
        )
        for (asset,), nets in held.partition_by("asset", as_dict=True).items()
        for debtor, creditor, amount in paired(dict(nets["participant", "balance"].rows()))
    ]
