"""The whole table of who may do what."""

import json
import re

import pytest

from api.server import ROUTERS
from contracts.access import MASK
from contracts.columns import Type
from contracts.kinds import all_kinds
from contracts.reports import all_reports
from tests.support.rows import DUE, funding, trade, trades
from workers.runtime.engine.keys import revoke_key
from workers.store.tables import Key

OPEN = {"/health", "/", "/console/login", "/console/style.css", "/console/language/{language}"}
ROUTES = [(method, route.path) for module in ROUTERS for route in module.router.routes for method in route.methods]
ROLES = ("operator", "supervisor", "issuer", "feed", "participant")
OPERATORS_ONLY = ("/settings", "/approvals/", "/retry", "/webhooks")  # to change, that is
STAFF_ONLY = (
    "/approvals",
    "/runs",
    "/actions",
    "/dead-letters",
    "/metrics",
    "/verify",
    "/drill",
    "/webhooks",
    "/checkpoints",
)
PARTICIPANTS_SEND = {
    "allocations",
    "bid_holders",
    "bids",
    "collateral_requests",
    "default_choices",
    "early_settlements",
    "exchange_tenders",
    "mandate_confirmations",
    "nominations",
    "settlement_acceptances",
    "settlement_mandates",
    "share_allocations",
    "trade_holders",
    "withdrawal_choices",
}
BILATERAL = {"fx_positions", "fx_payments", "mandates", "entrusted_trades"}


def filled(path):
    return re.sub(r"{\w+}", "1", path.replace("{decision}", "approve"))


def test_every_route_but_health_and_signing_in_needs_a_valid_key(site):
    revoke_key(site.desk.database, "second", "tester")
    for caller in (site(), site("second")):
        for method, path in ROUTES:
            if path not in OPEN:
                answer = caller.request(method, filled(path))
                assert answer.status_code == 401 or answer.headers.get("location") == "/console/login", path
    assert site().get("/health").json() == {"status": "ok"}


@pytest.mark.parametrize("role", ROLES)
def test_each_role_is_kept_out_of_the_routes_that_are_not_its_own(site, role):
    for method, path in ROUTES:
        allowed = (
            ["operator"]
            if method != "GET" and any(each in path for each in OPERATORS_ONLY)
            else ROLES[:2]
            if any(each in path for each in STAFF_ONLY)
            else ROLES
        )
        if role not in allowed and not (method == "POST" and path.startswith("/console")):
            assert site(role).request(method, filled(path)).status_code == 403, path


def test_keys_are_stored_hashed(site):
    with site.desk.database.read() as session:
        assert site.keys["feed"] not in repr(session.get(Key, "feed"))


def test_role_by_kind(site):
    accepted = {
        role: {kind for kind in all_kinds() if site(role).post(f"/rows/{kind}", json=[]).status_code == 202}
        for role in (*ROLES, "trade-feed")
    }
    assert accepted["operator"] == set(all_kinds())
    assert accepted["supervisor"] == set()
    assert accepted["trade-feed"] == {"trades"}
    assert accepted["participant"] == PARTICIPANTS_SEND
    assert {"auctions"} <= accepted["issuer"] and not accepted["issuer"] & {"trades", "funding", "bids", "prices"}
    assert not any(all_kinds()[kind].needs_approval for role in ("feed", "participant") for kind in accepted[role])
    assert {kind for kind in accepted["issuer"] if all_kinds()[kind].needs_approval} == {"bond_calls"}


def test_a_kind_cannot_be_smuggled_in_under_another_name(site):
    answer = site("trade-feed").post("/files?name=upload.csv", content=funding("A,PEN,1000"))
    site.desk.run()
    assert (
        "may send only trades"
        in site("trade-feed").get(f"/files/{answer.json()['file_id']}").json()["rejections"][0]["reason"]
    )
    assert site("feed").get(f"/files/{answer.json()['file_id']}").status_code == 404


@pytest.mark.slow
def test_role_by_report(market_site):
    me = market_site.desk.books.participants()["participant"].to_list()
    own = next(code for code in me if code.endswith("03") and code[:2] in ("SA", "PB"))
    explained = 0
    others = re.compile("|".join(rf"\b{re.escape(code)}\b" for code in me if code != own))
    for name, report in all_reports().items():
        answers = {role: market_site(role).get(f"/reports/{name}?limit=100000") for role in ROLES}
        assert answers["operator"].json() == answers["supervisor"].json() and answers["feed"].status_code == 403
        if name == "notices":
            to_issuer = [row for row in answers["operator"].json()["rows"] if row["participant"] == "ISSUER"]
            assert answers["issuer"].json()["rows"] == to_issuer
            assert to_issuer or not market_site.desk.report("auction_results")
        else:
            assert (answers["issuer"].status_code == 200) == (report.public or report.issuer_sees), name
        assert (answers["participant"].status_code == 200) == (report.public or bool(report.owners)), name
        rows = answers["participant"].json().get("rows", [])
        assert report.public or all(own in (row[column] for column in report.owners) for row in rows), name
        if name not in BILATERAL:
            assert not others.search(json.dumps(rows)), name
            assert not others.search(market_site("participant").get(f"/reports/{name}?format=csv").text), name
        for row in (
            rows[:1] + rows[-1:] if name not in BILATERAL and report.service not in ("intake", "general") else ()
        ):
            key = {column: row[column] or "" for column in report.key if row[column] != MASK}
            account = market_site("participant").get(f"/explain/{name}", params=key)
            assert account.status_code in (200, 400) and not others.search(account.text), name
            if account.status_code == 200:
                explained += 1
    assert explained > 20


def test_a_report_that_names_participants_is_never_public():
    naming = {
        name
        for name, report in all_reports().items()
        if any(column.type is Type.PARTICIPANT for column in report.columns)
    }
    assert len(naming) > 40 and not [name for name in naming if all_reports()[name].public]


def test_a_counterparty_cannot_be_found_by_filtering_or_explaining(site):
    site.desk.run(trades=trades(trade(1, "A", "SECRET"), trade(2, "OTHER", "SECRET")), funding=funding("A,PEN,1000"))
    participant = site("participant")
    assert [row["seller"] for row in participant.get("/reports/withdrawals").json()["rows"]] == [MASK]
    assert participant.get("/reports/withdrawals?seller=SECRET").json()["total"] == 0
    assert participant.get("/explain/withdrawals?trade_id=2").status_code == 400
    account = participant.get("/explain/withdrawals?trade_id=1")
    assert account.status_code == 200 and "SECRET" not in account.text
    assert (
        participant.get(f"/explain/obligations?settlement_date={DUE}&asset=X").json()["steps"][0]
        == "A receives 100 X from 1 trade."
    )
