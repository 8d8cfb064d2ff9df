"""Our own payments: their ids, and what the bank later says of them."""

import zipfile

import pytest
from lxml import etree

from api.iso20022 import documents
from tests.support.command import ROOT
from tests.support.desk import Desk
from tests.support.messages import entry, notification, statement, transaction
from tests.support.rows import funding, trade, trades
from workers.ingest.banking.steps.payouts import payouts

MEMBERS = "participant,bank_account\nA,1001\nB,1002\n"


def ids(desk, name="EndToEndId"):
    messages = [etree.fromstring(each.content) for each in documents(desk.books, "pacs.009")]
    return [element.text for message in messages for element in message.iter(f"{{*}}{name}")]


def test_an_id_depends_on_the_payment_and_not_on_the_books_that_made_it(tmp_path):
    first, again, other = (Desk(tmp_path / name) for name in "abc")
    first.run(trades=trades(trade(1)), assume_funded=True)
    again.run(participants=MEMBERS, rates="date,series,value\n2025-03-12,TAMN,15", until=None, start="2025-03-12")
    again.run(trades=trades(trade(1)), assume_funded=True)
    other.run(trades=trades(trade(1, day="2025-03-13")), assume_funded=True)
    for name in ("EndToEndId", "MsgId"):
        [id] = ids(first, name)
        assert ids(again, name) == [id] != ids(other, name)
        assert len(id) <= 35


def test_ids_that_the_first_release_issued_stay(tmp_path):
    with zipfile.ZipFile(ROOT / "tests/homes/format-1-PE.zip") as packed:
        packed.extractall(tmp_path)
    desk = Desk(tmp_path)
    issued = payouts(desk.books, None)
    numbered = [f"PAY-{seq}-{number}" for (seq,), rows in issued.group_by("seq") for number in range(1, len(rows) + 1)]
    assert len(numbered) > 10 and sorted(issued["reference"]) == sorted(numbered)
    now = payouts(desk.run(until="2025-09-05").books, None)["reference"].to_list()
    assert now[: len(issued)] == issued["reference"].to_list()
    assert {len(id) for id in now[len(issued) :]} == {33}


@pytest.mark.parametrize(("day", "marked"), [("2025-03-17", True), ("2025-04-30", True), ("2025-03-17", False)])
def test_a_payment_reconciles_on_whichever_later_day_the_bank_books_it(desk, day, marked):
    desk.run(participants=MEMBERS, **{"friday.xml": statement(entry("R1", 300, transaction("1001")), closing=300)})
    assert desk.report("bank_breaks", "problem") == [("not_in_bank",)]
    [id] = ids(desk)
    debit = entry(
        "R2", 300, transaction("1001", end_to_end=id if marked else None, role="Cdtr"), way="DBIT", booked=day
    )
    desk.run(until=None, **{"later.xml": statement(debit, opening=300, closing=0, id="S2", day=day)})
    assert desk.report("bank_breaks") == []


@pytest.mark.parametrize(
    "details",
    [
        lambda id: transaction("9000", end_to_end=id),
        lambda id: transaction("9000", text=f"Abono {id}"),
        lambda id: "",
    ],
)
def test_our_own_payment_is_never_a_deposit(desk, details):
    deposit = notification(entry("R1", 1000, booked="2025-03-14T09:00:00"), account="1001")
    files = {"participants": MEMBERS, "trades": trades(trade(1)), "funding": funding("B,X,100"), "in.xml": deposit}
    [id] = ids(desk.run(until="2025-03-14T13:01", **files))
    arrived = notification(entry("R2", 1000, details(id), booked="2025-03-14T13:05:00"), account="1002")
    desk.run(until="2025-03-14", **{"out.xml": arrived})
    assert ids(desk) == [id]
    assert desk.report("rejections") == desk.report("bank_breaks") == []
    assert "our own payments" in desk.report("files", "notes", file="out.xml")[0][0]


def test_a_payment_that_the_bank_returns_is_owed_again_and_paid_once_under_a_new_id(desk):
    desk.run(participants=MEMBERS, **{"friday.xml": statement(entry("R1", 300, transaction("1001")), closing=300)})
    [id] = ids(desk)
    left = entry("R2", 300, transaction("1001", end_to_end=id, role="Cdtr"), way="DBIT", booked="2025-03-17T09:00:00")
    desk.run(until="2025-03-17T10:00", **{"out.xml": notification(left)})
    assert desk.report("payments", "status") == [("confirmed",)]
    back = {
        "back.xml": notification(entry("R3", 300, transaction("1001", end_to_end=id), booked="2025-03-17T11:00:00"))
    }
    desk.run(until="2025-03-17T12:00", **back)
    assert desk.report("dues", "creditor", "open", cause=f"returned_payment/{id}") == [("A", "300.00")]
    desk.run(until="2025-03-19", **back)
    assert sorted(desk.report("payments", "value_date", "amount", "status")) == [
        ("2025-03-14", "300.00", "returned"),
        ("2025-03-17", "300.00", "ordered"),
    ]
    assert len(set(ids(desk))) == 2 and desk.report("open_adjustments") == []
