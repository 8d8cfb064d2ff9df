"""Corrections that are closed or match no row, and rows whose time the server stamps."""

from dataclasses import replace
from datetime import datetime
from types import SimpleNamespace

import pytest

from contracts.configuration import Configuration
from contracts.kinds import all_kinds
from contracts.kinds.trading import TRADES
from tests.support.cavali import DAY, EVE, reasons, story
from tests.support.rows import DUE, funding, nets, trade, trades
from tests.support.stories import CORRECT, files
from workers.ingest.intake import trial
from workers.runtime.engine.domains import load_domains
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.registry import checks_of


def test_a_deposit_corrected_under_another_time_is_not_a_second_deposit(desk):
    desk.run(trades=trades(trade(1, quantity=55)), funding=funding("A,PEN,500", "B,X,55"), until=f"{DUE}T11:30")
    desk.run(funding=funding("A,PEN,50", at=f"{DUE}T12:00"), options=CORRECT)
    assert desk.report("withdrawals", "trade_id") == [("1",)]
    assert desk.report("rejections", "column") == [("at",)] and "near line 2 of funding.csv" in reasons(desk)[0]


def test_a_correcting_file_may_bring_new_rows_and_its_receipt_names_them(desk):
    desk.run(funding=funding("A,PEN,500"), until=f"{DUE}T11:30")
    later = f"{DUE}T12:00,A,PEN,70\n{DUE}T12:00,C,PEN,20\n"
    desk.run(funding=funding("A,PEN,50") + later, options=CORRECT, until=f"{DUE}T12:30")
    accepted, replaced, notes = desk.report("files", "accepted", "replaced", "notes")[-1]
    assert (accepted, replaced) == ("3", "1") and "replaced nothing: 2, at line 3, 4" in notes


def test_a_trade_moves_to_another_date_by_a_cancellation_and_a_new_row(desk):
    desk.run(trades=trades(trade(1)), until=EVE).run(trades=trades(trade(1, day=EVE)), options=CORRECT, until=EVE)
    assert "near line 2 of trades.csv" in reasons(desk)[0]
    desk.run(**files(trades=[trade(1) + ",,cancelled", trade(1, day=EVE)]), options=CORRECT, until=EVE)
    assert len(reasons(desk)) == 1 and desk.report("obligations", "settlement_date", asset="X") == [("2025-03-17",)] * 2


@pytest.mark.parametrize(("row", "options"), [(trade(1, day=EVE), None), (trade(2), CORRECT)])
def test_a_cancellation_with_a_slip_in_its_identity_is_refused(desk, row, options):
    desk.run(trades=trades(trade(1)), until=EVE).run(**files(trades=row + ",,cancelled"), options=options, until=EVE)
    assert len(reasons(desk)) == 1 and nets(desk)["A", "X"] == "100"


def test_a_column_that_its_kind_does_not_declare_cannot_be_corrected(monkeypatch, desk):
    monkeypatch.setattr(TRADES, "correctable", replace(TRADES.correctable, columns=("price",)))
    desk.run(trades=trades(trade(1), trade(2)), until=EVE)
    desk.run(trades=trades(trade(1, price=11), trade(2, quantity=5, price=11)), options=CORRECT, until=EVE)
    assert desk.report("rejections", "line", "column") == [("3", "quantity")] and nets(desk)["A", "PEN"] == "-2100.00"


def test_a_new_row_is_refused_with_the_cancellation_that_was_to_make_room_for_it(monkeypatch, desk):
    desk.run(trades=trades(trade(1)), until=EVE)
    monkeypatch.setattr(trial, "AUDITS", [lambda snapshot, since: cancelled(snapshot, desk)])
    desk.run(**files(trades=[trade(1) + ",,cancelled", trade(1, day=EVE)]), options=CORRECT, until=EVE)
    assert len(reasons(desk)) == 2 and desk.report("obligations", "settlement_date", asset="X") == [(DUE,)] * 2


def cancelled(snapshot, desk):
    rows = Context(snapshot, desk.books.now).rows(TRADES, cancelled=True).filter(status="cancelled")
    return [SimpleNamespace(law=5, key=id, text="No.") for id in rows["trade_id"]]


def test_every_state_that_closes_a_kind_has_a_service_to_tell_it():
    load_domains()
    assert not [kind.name for kind in all_kinds().values() if kind.correctable.until and not checks_of(kind).states]


@pytest.fixture
def send(monkeypatch, desk):
    """A sends rows with its own key, in live books, at a time of day."""

    def sending(at, kind, header, row, sender="A"):
        desk.run(until=at)
        monkeypatch.setattr(Configuration, "present", lambda config: datetime.fromisoformat(at))
        options = {"actor": sender, "sender": sender, "unapproved": True}
        desk.run(**{kind: f"{header}\n{row}\n"}, options=options, until=at)
        return tuple(map(int, desk.report("files", "accepted", "repeated", "replaced")[-1]))

    return sending


NEW, REPEATED, REPLACES, REFUSED = (1, 0, 0), (0, 1, 0), (1, 0, 1), (0, 0, 0)
ALLOCATION = "trade_date,trade_id,side,holder,quantity,row_status"
OWN_ROWS = {
    "share_allocations": (ALLOCATION, f"{DAY},1,buy,H1,60,"),
    "settlement_mandates": ("mandate_id,settles_through,row_status", "M1,K,"),
    "withdrawal_choices": ("trade_id,trade_date,row_status", f"1,{DAY},"),
    "early_settlements": ("trade_date,trade_id,row_status", f"{DAY},1,"),
}


@pytest.mark.parametrize("kind", OWN_ROWS)
def test_a_members_row_is_the_same_when_resent_and_its_cancellation_cancels(desk, send, kind):
    desk.run(**story(trades=trade(1)), until=f"{DAY}T11:00")
    header, row = OWN_ROWS[kind]
    sent = [row + "cancelled", row, row, row + "cancelled", row + "cancelled"]
    outcomes = [send(f"{DAY}T12:0{minute}", kind, header, each) for minute, each in enumerate(sent)]
    assert outcomes == [REFUSED, NEW, REPEATED, REPLACES, REPEATED]
    assert desk.books.rows(all_kinds()[kind]).is_empty() and "it cancels nothing" in reasons(desk)[0]


def test_a_member_can_go_back_to_an_earlier_allocation(desk, send):
    desk.run(**story(trades=trade(1)), until=f"{DAY}T11:00")
    for minute, quantity in enumerate((60, 40, 60)):
        assert send(f"{DAY}T12:0{minute}", "share_allocations", ALLOCATION, f"{DAY},1,buy,H1,{quantity},") == NEW
    assert desk.run(until=EVE).report("trade_allocations", "quantity", holder="H1") == [("60",)]


def test_a_member_cannot_cancel_an_allocation_once_the_trade_has_settled(desk, send):
    desk.run(**story(trades=trade(1)), funding=funding("A,PEN,1000", "B,X,100"), until=f"{DAY}T11:00")
    header, row = OWN_ROWS["share_allocations"]
    send(f"{DAY}T12:00", "share_allocations", header, row)
    assert send(f"{DUE}T17:00", "share_allocations", header, row + "cancelled") == REFUSED


def test_a_nomination_is_new_again_once_a_cycle_has_used_it(desk, send):
    desk.run(**files(fx_trades=f"1,{DAY},10:00,A,B,USD,1000,3.7,PEN"), until=f"{DAY}T11:00")
    outcomes = [send(f"{DAY}T{at}", "nominations", "trade_id", "1") for at in ("12:00", "12:10", "13:00")]
    assert outcomes == [NEW, REPEATED, NEW]


def test_a_choice_that_came_before_the_default_can_be_made_again(desk, send):
    desk.run(**story(trades=trade(1, "B", "A")), funding=funding("A,X,100"), until=f"{DAY}T11:00")
    times = ("12:00", "16:30", "16:40")
    outcomes = [send(f"{DUE}T{at}", "default_choices", "trade_id,choice", "1,abandon") for at in times]
    assert outcomes == [NEW, NEW, REPEATED] and desk.report("trade_defaults", "status") == [("abandoned",)]
