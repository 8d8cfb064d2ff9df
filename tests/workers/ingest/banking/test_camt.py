import contextlib
import re
from functools import partial

import pytest
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree

from contracts.configuration import Feed
from contracts.errors import FileRefused
from contracts.kinds.trading import FUNDING
from tests.support import messages
from tests.support.command import ROOT
from tests.support.messages import notification, statement, transaction
from workers.ingest.banking.steps.payouts import payouts
from workers.ingest.formats.camt import camt_tables

MEMBERS = "participant,bank_account\nA,PE11 0001\nB,\n"
TRADE = "trade_id,trade_date,instrument,buyer,seller,quantity,price\n1,2025-09-01,X,A,B,10,10\n"
DAY = "2025-09-03"
entry = partial(messages.entry, booked=DAY)


def payer(code=None, account=None, amount=None, text=None):
    return transaction(account, amount, text=text, code=code)


def camt(*entries, closing=None):
    """A statement if it has a closing balance, else a notification."""
    return notification(*entries) if closing is None else statement(*entries, closing=closing, day=DAY)


def funded(desk):
    return [tuple(map(str, row)) for row in desk.books.rows(FUNDING, ["participant", "amount", "service"]).rows()]


def test_a_notified_credit_settles_a_trade_and_neither_the_statement_nor_a_keyed_row_funds_it_again(desk):
    notified = entry("K1", "100.00", payer(account="PE110001"), booked="2025-09-03T16:00:00Z")
    keyed = "at,participant,asset,amount,reference\n2025-09-03T10:00,B,X,10,\n2025-09-03T11:05,A,PEN,100,K1\n"
    desk.run(participants=MEMBERS, trades=TRADE, funding=keyed, **{"bank.xml": camt(notified)})
    assert desk.report("settlements", "net", participant="B", asset="PEN") == [("100.00",)]
    paid = entry("K2", 100, transaction(end_to_end=payouts(desk.books, None)["reference"].item()), way="DBIT")
    desk.run(**{"statement.xml": camt(entry("K1", 100), paid, closing="0.00")})
    assert funded(desk) == [("A", "100.00", "securities"), ("B", "10.00", "securities")]
    assert desk.report("rejections") == desk.report("bank_breaks") == []


def test_a_batch_is_split_by_payer_and_a_stranger_funds_nobody_until_it_is_listed(desk):
    file = camt(
        entry("K1", 30, payer("A", amount=10, text="/SERVICE/FX") + payer("B", amount=20)),
        entry("K2", 5, payer("STRANGER", "PE990009")),
        entry("K3", 7, payer("A"), status="PDNG"),
        entry("K4", "1,5", payer("A")),
    )
    desk.run(participants=MEMBERS, **{"bank.xml": file})
    assert funded(desk) == [("A", "10.00", "fx"), ("B", "20.00", "securities")]
    assert [reason[-20:] for (reason,) in desk.report("rejections", "reason")] == [
        " send the file again",
        ", which is no amount",
    ]
    assert desk.report("bank_breaks", "problem", "reference") == [("unidentified", "K2")]
    desk.run(participants="participant,bank_account\nC,PE990009", **{"bank.xml": file})
    assert funded(desk)[2:] == [("C", "5.00", "securities")]


def test_a_statement_taken_only_to_reconcile_shows_every_sort_of_break(desk):
    keyed = """
        at,participant,asset,amount,reference
        2025-09-03T10:00,A,PEN,10,
        2025-09-03T10:00,A,PEN,10,
        2025-09-03T10:00,B,PEN,21,K2
    """
    desk.run(until=None, participants=MEMBERS, funding=keyed)
    entries = [entry("K1", 10, payer("A")), entry("K2", 20, payer("B")), entry("K3", 30, payer("B"))]
    entries.append(entry("K4", 4, way="DBIT", more="<RvslInd>true</RvslInd>"))
    desk.run(until=None, options={"kind": "bank_entries"}, **{"bank.xml": camt(*entries, closing=57)})
    assert desk.report("bank_breaks", "problem", "participant", "bank", "books") == [
        ("amount_differs", "B", "20.00", "21.00"),
        ("not_in_bank", "A", None, "10.00"),
        ("not_in_books", "B", "30.00", None),
        ("out_of_balance", None, "57.00", "56.00"),
        ("reversal", None, "4.00", None),
    ]
    assert desk.explain("bank_breaks", "reference=K3")["inputs"][0]["rows"][0]["line"] == "4"


def test_entities_are_never_expanded(tmp_path):
    (tmp_path / "other.txt").write_text("A")
    for value in ('"A"', f'SYSTEM "{(tmp_path / "other.txt").as_uri()}"'):
        with pytest.raises(FileRefused, match="document type"):
            camt_tables(
                f"<!DOCTYPE Document [<!ENTITY e {value}>]>".encode() + camt(entry("K", 1, payer("&e;"))), Feed()
            )


def test_other_or_broken_xml_is_refused_with_its_reason(desk):
    desk.run(**{"a.xml": b'<?xml version="1.0"?><orders/>', "b.xml": camt(entry("K1", 1))[:-9]})
    first, second = (reason for (reason,) in desk.report("rejections", "reason"))
    assert "neither a camt.053" in first
    assert "not well-formed" in second


def test_published_samples_of_every_version_are_read(desk, shared):
    feed = '[[feeds]]\nfiles = "camt*"\nconstants = { participant = "A" }'
    desk.run(*sorted((shared / "data/iso20022/camt-samples").glob("*.xml")), toml=feed, until=None)
    assert desk.report("rejections") == []
    assert set(funded(desk)) == {("A", "8.85", "securities")}


WHOLE = camt(entry("K1", 30, payer("A", amount=10) + payer("B", amount=20)), entry("K2", 5, way="DBIT"), closing=25)


def read(content):
    return [chunk() for table in camt_tables(content, Feed()) for chunk in table.body(0, len(table.head[0][1]))]


@given(st.integers(0, len(WHOLE)), st.integers(0, 60), st.binary(max_size=20))
def test_damaged_bytes_give_rows_or_a_refusal(at, cut, noise):
    with contextlib.suppress(FileRefused):
        chunks = read(WHOLE[:at] + noise + WHOLE[at + cut :])
        assert chunks and all(chunk["line"].is_unique().all() for chunk in chunks)


@given(st.data())
def test_whatever_its_elements_hold_no_entry_goes_missing(data):
    root = etree.fromstring(WHOLE)
    inner = [each for each in root.iterfind(".//{*}Stmt//*") if not each.tag.endswith("Ntry")]
    for element in data.draw(st.lists(st.sampled_from(inner), max_size=5)):
        element.clear()
        element.text = data.draw(st.sampled_from(["", "-1", "NaN", "1e400", "9" * 99, "DBIT", "0", "٣"]))
    assert read(etree.tostring(root))[0].height >= 2


def test_the_manual_accounts_for_every_element_of_the_schema(shared):
    schema = etree.parse(shared / "data/iso20022/camt.054.001.12.xsd")
    levels = ("GroupHeader116", "AccountNotification22", "ReportEntry14", "EntryDetails13", "EntryTransaction14")
    names = {each.get("name") for level in levels for each in schema.iterfind(f"*[@name='{level}']//{{*}}element")}
    manual = (ROOT / "docs/fix-and-iso20022.md").read_text().partition("### Elements")[2]
    assert len(names) > 50
    assert names - {"NtryDtls"} - set(re.findall(r"\w+", manual)) == set()
