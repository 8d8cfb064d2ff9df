"""CAVALI's procedure in live mode: who may send what, what each is shown, and what the work list asks for."""

from urllib.parse import parse_qs

from api.console.work import open_chores, work_list
from api.shared.disclosure import Disclosure
from contracts.access import MASK, Caller
from tests.support.cavali import DAY, EVE, MONDAY, put_up, story
from tests.support.rows import DUE, trade
from tests.workers.ingest.doors.test_approvals import live, sent

OPERATOR, AFFECTED, DEFAULTER = Caller("ana", "operator"), *(Caller(who, "participant", who) for who in ("A", "SECRET"))


def actions(desk, caller):
    """The kind of each form on the caller's work list, with the cells that come filled in."""
    disclosure = Disclosure(desk.books, caller)
    links = (each.link.removeprefix("/console/send/") for each in work_list(disclosure, open_chores(disclosure)))
    return {kind: parse_qs(query) for kind, _, query in (link.partition("?") for link in links) if query}


def test_the_work_list_follows_a_default_from_the_choice_to_the_payment(site):
    desk = site.desk.run(**story(trades=trade(1, seller="SECRET"), funding=put_up("A,PEN,1000")), until=f"{DUE}T17:00")
    assert set(actions(desk, AFFECTED)) == {"default_choices"} and actions(desk, DEFAULTER) == {}
    assert set(actions(desk, OPERATOR)) == {"default_choices", "adjustment_orders"}
    form = actions(desk.run(until=DUE), OPERATOR)["forced_executions"]
    assert (form["participant"], form["side"], form["quantity"]) == (["SECRET"], ["sell"], ["100"])

    desk.run(**story(forced_executions=f"E1,{MONDAY}T11:00,SECRET,sell,X,100,11"))
    assert "forced_executions" not in actions(desk, OPERATOR)
    participant = site("participant")
    (seen,) = participant.get("/reports/trade_defaults").json()["rows"]
    assert (seen["defaulter"], seen["affected"], seen["owed"]) == (MASK, "A", "100.00")
    assert participant.get("/reports/suspensions").json()["rows"] == []
    for path in ("/reports/notices", "/reports/execution_shares", "/explain/trade_defaults?trade_id=1", "/console"):
        answer = participant.get(path)
        assert answer.status_code == 200 and "SECRET" not in answer.text, path
    spanish = participant.get("/reports/notices?subject=choose", headers={"Accept-Language": "es"})
    assert spanish.json()["rows"][0]["text"].endswith("salvo que usted las abandone hasta las 17:45.")


def test_a_mandate_an_early_request_and_a_lack_of_coverage_each_wait_for_somebody(desk):
    rows = story(
        trades=trade(1, seller="SECRET"),
        settlement_mandates=f"M1,{DAY}T11:00,SECRET,A",
        early_settlements=f"{DAY}T11:00,SECRET,{DAY},1",
        coverage_requirements=f"{DAY},A,500",
    )
    desk.run(**rows, until=f"{EVE}T09:00")
    assert set(actions(desk, AFFECTED)) == {"mandate_confirmations", "early_settlements"}
    assert actions(desk, OPERATOR)["coverage_movements"]["amount"] == ["500.00"]


def test_in_live_mode_the_affected_party_abandons_by_itself_and_an_execution_takes_two_operators(site):
    live(site, **story(trades=[trade(1), trade(2)], funding=put_up("A,PEN,2000")), until=f"{DUE}T17:00")
    sent(site, "participant", "/rows/default_choices", json=[{"at": DUE, "trade_id": "1", "choice": "abandon"}])
    row = {"execution_id": "E1", "at": f"{DUE}T17:00", "participant": "B", "side": "sell", "instrument": "X"}
    row |= {"quantity": "100", "price": "11", "trade_id": "2"}
    assert site("participant").post("/rows/forced_executions", json=[row]).status_code == 403
    receipt = sent(site, "operator", "/rows/forced_executions", json=[row])
    assert receipt["status"] == "held" and site.desk.report("trade_defaults", "status") == [
        ("abandoned",),
        ("notified",),
    ]
    assert site("second").post(f"/approvals/{receipt['file_id']}/approve").is_success
    assert site.desk.run(until=f"{DUE}T17:30").report("trade_defaults", "status")[1] == ("difference_due",)
