import html
import re
from datetime import datetime
from urllib.parse import parse_qs

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from api.console.work import open_chores, work_list
from api.shared.disclosure import Disclosure
from api.shared.reading import books_as_of
from contracts.access import Caller
from contracts.kinds import kind_named
from tests.api.http.test_http import park_the_cycle
from tests.support.desk import Desk
from tests.support.live import Site
from tests.support.rows import trade, trades
from tests.workers.auction.auctions.test_procedure import auctions, bids
from tests.workers.netting.currencies import test_day as fx


def signed_in(site, role):
    browser = site()
    assert browser.post("/console/login", data={"key": site.keys[role]}).status_code == 303
    return browser


@pytest.mark.slow
@pytest.mark.parametrize("role", ["operator", "participant", "issuer"])
def test_every_page_that_is_linked_opens_and_needs_nothing_from_outside(market_site, role):
    browser, waiting, seen = signed_in(market_site, role), ["/console"], set()
    while waiting:
        page = browser.get(link := waiting.pop())
        assert page.status_code == 200, link
        assert "<script" not in page.text and not re.search(r'(src|href)="(http|//)', page.text)
        for found in re.findall(r'href="(/console/(?!language|style)[^"]*)"', page.text):
            kind = re.sub(r"\d+$", "", found.partition("?")[0])
            if kind not in seen and "format=" not in found:
                seen.add(kind)
                waiting.append(found.replace("&amp;", "&"))
    assert len(seen) > 5


def test_the_first_page_names_who_is_short_of_currency_only_until_that_cut_off(site):
    def verdict(until, **files):
        site.desk.run(until=f"2025-03-12T{until}", **files)
        return re.search(r"<strong>([^<]+)", browser.get("/console").text)[1].strip()

    browser, fx_trades = signed_in(site, "operator"), fx.trades("1 09:00 A B 100", "2 15:10 C B 100")
    funded = fx.funding("12:20 A PEN 350", "12:20 B USD 200")
    assert verdict("12:10", fx_trades=fx_trades, funding=funded) == "Not yet. Participants still short: 2"
    assert verdict("12:40") == "Yes: all that is due is funded."
    assert verdict("16:10") == "Not yet. Participants still short: 1"
    assert verdict("17:00") == "The currency cycles have settled, in part. Trades failed: 1"


def test_a_form_from_another_site_or_without_its_token_is_refused(site):
    browser = signed_in(site, "operator")
    token = re.search(r'name="token" value="(\w+)"', browser.get("/console/send").text)[1]
    row = {"participant": "Z"}
    assert browser.post("/console/send/participants", data=row).status_code == 403
    assert (
        browser.post(
            "/console/send/participants", data=row | {"token": token}, headers={"Origin": "https://other.test"}
        ).status_code
        == 403
    )
    assert browser.post("/rows/participants", json=[row]).status_code == 401
    assert site.desk.run().report("files") == []
    assert browser.post("/console/send/participants", data=row | {"token": token}).status_code == 303
    assert site.desk.run().report("files", "accepted") == [("1",)]


def text_of(answer):
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", answer.text.partition("<main")[2])).split())


def test_who_cannot_see_who_is_short_is_not_told_that_nobody_is(site):
    unfunded = trades(trade(1, "X1", "X2", day="2025-08-29"))
    site.desk.run(**auctions(), bids=bids("GAMA,10,6"), trades=unfunded, until="2025-09-02T09:00")
    assert "Participants still short: 2" in text_of(site("supervisor").get("/console"))
    for role in ("issuer", "participant"):
        assert "funded" not in text_of(site(role).get("/console"))
    assert "Auction A1 has closed with 1 bid" in text_of(site("issuer").get("/console"))


def test_the_work_list_is_in_order_of_deadline_and_a_parked_run_is_retried_from_it(site):
    park_the_cycle(site.desk)
    browser = signed_in(site, "operator")
    page = browser.get("/console").text
    target, token = re.search(r'action="(/console/runs/\d+/retry)".*?value="(\w+)"', page).groups()
    assert browser.post(target, data={"token": token}).status_code == 303
    site.desk.run(trades=trades(trade(2, day="2025-03-13"), trade(3, day="2025-03-14")), until="2025-03-18T09:00")
    work = text_of(browser.get("/console")).partition("Who is short")[0]
    assert re.findall(r"2025-03-1\d(?: 13:00)? (?:Trade \d|\w is short)", work) == [
        *("2025-03-17 Trade 2", "2025-03-18 13:00 A is short", "2025-03-18 13:00 B is short")
    ]


@pytest.mark.slow
def test_every_form_on_a_generated_weeks_work_list_lacks_at_most_the_decision(market_site):
    links, operator = [], Caller("ana", "operator")
    for moment in ("2025-09-01T12:10", "2025-09-02T10:00", "2025-09-05T14:00"):
        disclosure = Disclosure(books_as_of(market_site.desk.database, datetime.fromisoformat(moment)), operator)
        work = work_list(disclosure, open_chores(disclosure))
        links += [each.link.removeprefix("/console/send/").split("?") for each in work if "/send/" in each.link]
    assert len({kind for kind, _ in links}) >= 3
    for kind, query in links:
        required = {column.name for column in kind_named(kind).columns if column.required}
        assert required - {"at", "action", "choice", "price"} <= set(parse_qs(query)) <= set(kind_named(kind).schema)


def test_one_box_finds_each_sort_of_thing_with_its_history(site):
    repo = "repo_id,start_date,end_date,borrower,lender,instrument,quantity,currency,amount,rate\n"
    repo += "R-9,2025-09-01,2025-10-01,SAB01,B,OLD,1000,PEN,900,5"
    failing = trades(trade("OP-7", "SAB01", "B", day="2025-08-28"))
    site.desk.run(**auctions(), bids=bids("SAB01,10,6").replace("A1,1,", "A1,P-3,"), trades=failing, repos=repo)

    def found(typed, role="operator"):
        page = site(role).get("/console/search", params={"q": typed}).text
        return {title.strip() for title in re.findall(r"<h3>([^<]+)", page)}

    assert {"Trade states", "Withdrawals", "Failed trades", "Notices"} <= found("op-7")
    assert {"Participants", "Obligations", "Bids", "Contracts"} <= found(" sab01 ")
    assert {"Instruments", "Auction results"} <= found("old")
    assert {"Bids", "Auction awards"} <= found("P-3") and "Contracts" in found("r-9")
    assert {"Files", "Receipts", "Bids"} <= found("bids.c")
    assert found("op-7", "participant") == found("sab01", "participant") == found("(", "issuer") == set()


@pytest.mark.parametrize(
    ("query", "nets"),
    [
        ("participant=sab01&asset=pen", ["-90.00", "-1,000.00"]),
        ("settlement_date=05/09/2025&asset=PEN", ["1,000.00", "-1,000.00"]),
        ("settlement_date=8/9/25&asset=PEN&sort=net", ["-90.00", "90.00"]),
        ("settlement_date=09/2025&asset=PEN&sort=-net", ["1,000.00", "90.00", "-90.00", "-1,000.00"]),
        ("net=-1,000", ["-1,000.00"]),
        ("q=1.000,00", ["1,000.00"]),
        ("settlement_date=31/02/2025", []),
    ],
)
def test_tables_filter_and_sort_as_people_type(two_days, query, nets):
    page = two_days("operator").get(f"/console/reports/obligations?{query}")
    assert page.status_code == 200 and re.findall(r'<td class="number">([^<]+)', page.text) == nets


@pytest.fixture(scope="module")
def two_days(tmp_path_factory, broker):
    rows = trades(trade(1, "SAB01", day="2025-09-03"), trade(2, "SAB01", quantity=9, day="2025-09-04"))
    return Site(Desk(tmp_path_factory.mktemp("days")).run(trades=rows, until="2025-09-05"), broker)


def test_a_state_is_shown_and_filtered_in_the_readers_words(two_days):
    page = two_days("operator").get("/console/reports/failed_trades?status=retirada", headers={"Accept-Language": "es"})
    assert "05/09/2025 1 03/09/2025 X SAB01 B 100 PEN 1,000.00 SAB01 Retirada" in text_of(page)


def test_the_currency_charts_show_every_currency(site):
    in_euros = fx.trades("1 09:00 A B 100").replace("USD", "EUR")
    site.desk.run(
        **{"fx_trades": fx.trades("2 09:00 A B 100"), "fx_trades-eur.csv": in_euros}, until="2025-03-12T12:10"
    )
    page = site("operator").get("/console/services/fx").text
    assert re.findall(r"Net currency positions <small>[^<]+, (\w+)<", page) == ["EUR", "PEN", "USD"]


@settings(max_examples=12)
@given(typed=st.text(max_size=12) | st.from_regex(r"[0-9/.,:\- ]{1,22}", fullmatch=True))
def test_nothing_that_is_typed_gives_a_server_error(two_days, typed):
    for query in ({"q": typed}, {"net": typed, "settlement_date": typed}, {"sort": typed}, {"as_of": typed}):
        assert two_days("operator").get("/console/reports/obligations", params=query).status_code in (200, 400)
    assert two_days("issuer").get("/console/search", params={"q": typed}).status_code == 200
