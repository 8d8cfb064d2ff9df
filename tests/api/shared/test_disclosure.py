"""A marked value is planted for each member, and looked for in everything that every other role can fetch."""

import html
import io
import json
import re
import zipfile

import pytest

from api.iso20022 import MESSAGES
from api.shared.disclosure import Disclosure
from contracts.access import MASK, Caller
from contracts.reports import all_reports
from tests.support.desk import Desk
from tests.support.live import Site
from tests.workers.auction.auctions.test_procedure import DAY, auctions, bids
from workers.runtime.engine.keys import add_key

# ALFA buys from BETA and pays nothing, so the fund lends it the others' money. It also wins bonds that it cannot pay.
PLANTED = {
    "ALFA": ("1234.56", "2469.12", "77771.11", "6.1357", "ref-of-alfa", "holder-of-alfa"),
    "BETA": ("5432.19", "888882.22", "6.2468", "ref-of-beta"),
    "GAMA": ("6543.21", "999993.33", "6.0579", "ref-of-gama"),
}
OF_THE_ISSUER = ("a reason of the issuer",)
FOR_THE_ISSUER = ("6.1357", "6.2468", "6.0579", "holder-of-alfa")  # bids, once they are opened
PUBLISHED = ("6.2468",)  # the yield that it won at, which the results give without its bidder
FILES = auctions() | {
    "fund_events": "event_id,at,event,participant,amount\n"
    + "\n".join(f"{n},{DAY}T08:00,opening,{who},{marks[0]}" for n, (who, marks) in enumerate(PLANTED.items(), 1)),
    "trades": "trade_id,trade_date,settlement_date,instrument,buyer,seller,quantity,price\n"
    f"T1,{DAY},2025-09-02,ROCAC1,ALFA,BETA,200,10.00\nT2,{DAY},2025-09-02,ROCAC1,GAMA,BETA,50,10.00",
    "funding": "at,participant,asset,amount,service,reference\n2025-09-02T09:00,BETA,ROCAC1,250,securities,\n"
    "2025-09-02T09:00,GAMA,PEN,500,securities,\n"
    "2025-09-02T09:00,ALFA,PEN,77771.11,auction,ref-of-alfa\n2025-09-02T09:00,BETA,PEN,888882.22,auction,ref-of-beta\n"
    "2025-09-02T09:00,GAMA,PEN,999993.33,auction,ref-of-gama",
    "bids": bids(
        "ALFA,300,6.1357,third_party,holder-of-alfa", "BETA,300,6.2468,,", "GAMA,300,6.0579,,", extra=",account,holder"
    ),
    "auction_decisions": f"at,auction_id,amount,reason\n{DAY}T12:30,A1,900000,a reason of the issuer",
}


@pytest.fixture(scope="module")
def planted(tmp_path_factory, broker):
    site = Site(Desk(tmp_path_factory.mktemp("planted")).run(**FILES, until="2025-09-02T17:00"), broker)
    for member in PLANTED:
        site.keys[member] = add_key(site.desk.database, member, "participant", "tester", member)
    return site


def everything(client):
    """Each place, and its text without separators of thousands."""

    def fetch(path, **query):
        return f"{path} {query}", html.unescape(client.get(path, params=query).text)

    found = dict([fetch("/console"), fetch("/console/search", q="T1"), fetch("/console/search", q="A1")])
    for name in (each["name"] for each in client.get("/reports").json()):
        found[name] = client.get(f"/reports/{name}").text
        rows = json.loads(found[name])["rows"]
        if rows:
            found.update([fetch(f"/reports/{name}", format="csv")])
        for row in rows[:4] if all_reports()[name].service not in ("general", "intake") else ():
            key = {column: row[column] or "" for column in all_reports()[name].key if row[column] != MASK}
            found.update([fetch(f"/explain/{name}", **key)])
    found.update(fetch(f"/files/{number}") for number in range(1, len(FILES) + 1))
    for message in MESSAGES:
        answer = client.get(f"/messages/{message}", params={"date": "2025-09-02", "participant": "ALFA"})
        if answer.status_code == 200:
            archive = zipfile.ZipFile(io.BytesIO(answer.content))
            found[message] = "".join(name + archive.read(name).decode() for name in archive.namelist())
    return {place: re.sub(r"(?<=\d),(?=\d{3}\b)", "", text) for place, text in found.items()}


def found_in(texts, marks):
    return sorted({(mark, place) for place, text in texts.items() for mark in marks if mark in text})


def test_a_supervisor_finds_every_mark(planted):
    marks = {*OF_THE_ISSUER, *(mark for each in PLANTED.values() for mark in each)}
    assert {mark for mark, _ in found_in(everything(planted("supervisor")), marks)} == marks


@pytest.mark.parametrize("member", ["ALFA", "GAMA"])  # the defaulter, and a lender that did not trade with it
def test_a_member_finds_its_own_marks_and_no_others(planted, member):
    texts = everything(planted(member))
    others = {mark for who, marks in PLANTED.items() if who != member for mark in (who, *marks)}
    assert found_in(texts, (others | set(OF_THE_ISSUER)) - set(PUBLISHED)) == []
    assert {mark for mark, _ in found_in(texts, PLANTED[member])} == set(PLANTED[member])


def test_the_issuer_finds_bids_and_its_own_reason_but_no_deposit_or_account(planted):
    texts = everything(planted("issuer"))
    marks = {*OF_THE_ISSUER, *(mark for each in PLANTED.values() for mark in each)}
    assert {mark for mark, _ in found_in(texts, marks)} == {*FOR_THE_ISSUER, *OF_THE_ISSUER}
    annulled = planted("issuer").get("/reports/award_settlements?status=annulled").json()["rows"]
    assert [(row["bidder"], row["shortfall"]) for row in annulled] == [("ALFA", None)]
    shortfall = planted.desk.report("award_settlements", "shortfall", bidder="ALFA")[0][0]
    assert found_in(texts, [shortfall]) == []


def test_a_lender_sees_what_it_gave_and_the_defaulter_its_own_limit(planted):
    (lent,) = planted("BETA").get("/reports/fund_shares").json()["rows"]
    steps = planted("BETA").get("/explain/fund_shares?participant=BETA").json()["steps"]
    assert steps[-1].startswith("The account of BETA held PEN 5,432.19") and lent["amount"] in steps[-1]
    assert "PEN 2,469.12" in planted("ALFA").get("/explain/fund_uses").text


def test_a_name_inside_a_notice_is_masked_and_a_word_like_a_code_is_not(planted):

    disclosure = Disclosure(planted.desk.books, Caller("gama", "participant", "GAMA"))
    assert disclosure.text("use 20250902-ALFA, by GAMA and ALFARO") == "use 20250902-***, by GAMA and ALFARO"
    disclosure._others = ["A"]
    assert disclosure.text("A market-maker issue bears no haircut.") == "A market-maker issue bears no haircut."
    assert disclosure.text("A lacked PEN 5.00.") == "*** lacked PEN 5.00."


def test_until_the_cut_off_a_bid_is_seen_by_its_bidder_alone(site):
    site.desk.run(**auctions(), bids=bids("A,777,6.1357", "B,888,6.2468"), until=f"{DAY}T11:59")
    texts = everything(site("operator")) | {"issuer": site("issuer").get("/reports/bids").text}
    assert len(texts) > 90 and found_in(texts, ["6.1357", "6.2468"]) == []
    assert site.desk.report("bids") == site("issuer").get("/reports/bids?as_of=2030-01-01").json()["rows"] == []
    own = site("participant").get("/reports/bids").json()["rows"]
    assert [(row["yield"], row["status"]) for row in own] == [("6.1357", "sealed")]
    site.desk.run(until=f"{DAY}T12:01")
    assert [row["status"] for row in site("issuer").get("/reports/bids").json()["rows"]] == ["opened", "opened"]
    assert site.desk.run(until=DAY).report("bids", "status", "awarded") == [("awarded", "777"), ("awarded", "223")]


def test_the_issuer_sees_who_holds_bonds_and_not_who_holds_shares(site):
    holdings = f"date,participant,instrument,quantity\n{DAY},A,OLD,5000\n{DAY},A,ROCAC1,77"
    listed = {"instruments": auctions()["instruments"], "instruments-shares": "instrument,class\nROCAC1,equity"}
    site.desk.run(**listed, holdings=holdings, start=DAY)
    assert len(site("operator").get("/reports/custody").json()["rows"]) == 2
    assert [row["instrument"] for row in site("issuer").get("/reports/custody").json()["rows"]] == ["OLD"]
