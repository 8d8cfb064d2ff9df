import dataclasses
import gzip

import pytest
import schemathesis
from hypothesis import given, settings
from hypothesis import strategies as st
from schemathesis.checks import not_a_server_error

from contracts.kinds import kind_named
from tests.support.command import LONG
from tests.support.live import Site
from tests.support.rows import DUE, funding, nets, trade, trades
from tests.workers.runtime.test_runs import drive_through_failures
from workers.runtime.engine.broker import Broker
from workers.runtime.engine.live_clock import go_live
from workers.runtime.engine.processes import Valkey
from workers.runtime.toolkit.registry import steps_of

ANNULMENT = [{"at": f"{DUE}T15:00", "trade_id": 1, "action": "annul"}]


def test_files_and_rows_go_in_and_reports_come_out_filtered_and_paged(site):
    feed, operator = site("feed"), site("operator")
    sent = feed.post(
        "/files", files={"file": ("trades.csv.gz", gzip.compress(trades(trade(1), trade(2, price="x")).encode()))}
    )
    assert (sent.status_code, sent.json()["status"]) == (202, "pending")
    feed.post(
        "/rows/funding", content=f'[{{"at": "{DUE}T10:00", "participant": "A", "asset": "PEN", "amount": 1000.10}}]'
    )
    site.desk.run(assume_funded=True)
    receipt = feed.get(f"/files/{sent.json()['file_id']}").json()
    assert (receipt["status"], receipt["read"][0]["accepted"], receipt["rejections"][0]["line"]) == ("taken", 1, 3)
    first = operator.get("/reports/settlements?asset=PEN&limit=1").json()
    second = operator.get(f"/reports/settlements?asset=PEN&offset={first['next_offset']}").json()
    assert [page["rows"][0]["net"] for page in (first, second)] == ["-1000.00", "1000.00"]
    assert (first["total"], second["next_offset"]) == (2, None)
    assert operator.get("/reports/settlements?colour=red").status_code == 400
    cycle = next(run for run in operator.get("/runs").json() if run["flow"] == "securities_cycle")
    assert {step["status"] for step in operator.get(f"/runs/{cycle['id']}").json()["steps"]} == {"done"}
    assert operator.post(f"/runs/{cycle['id']}/retry").status_code == 409
    assert operator.post("/verify?replay=true").json()["holds"]
    metrics = operator.get("/metrics").text
    assert (
        'cuadre_step_seconds_count{step="settle"} 1.0' in metrics
        and 'cuadre_queue_depth{queue="netting"} 0.0' in metrics
    )
    assert operator.get("/ready").status_code == 503


def test_an_annulment_in_live_mode_waits_for_a_second_operator(site):
    site.desk.run(trades=trades(trade(1)), until=DUE)
    go_live(site.desk.database, rehearsal=(site.desk.books.now, 0))
    held = site("operator").post("/rows/resolutions", json=ANNULMENT).json()
    assert held["status"] == "held" and site.desk.run().report("failed_trades", "status") == [("withdrawn",)]
    assert site("operator").post(f"/approvals/{held['file_id']}/approve").status_code == 403
    assert "annul" in site("second").get("/approvals").json()[0]["start"]
    site("second").post(f"/approvals/{held['file_id']}/approve")
    assert site.desk.run().report("failed_trades", "status") == [("annulled",)]
    assert [(each["actor"], each["action"]) for each in site("supervisor").get("/actions?limit=2").json()] == [
        ("second", "approve"),
        ("operator", "send file"),
    ]


@pytest.mark.parametrize(("decision", "settled"), [("approve", True), ("decline", False)])
def test_a_parameter_changes_only_when_a_second_operator_approves(site, decision, settled):
    site.desk.run(trades=trades(trade(1)))
    assert site("operator").post("/settings", content="[parameters]\nsecurities.cut_of = 1").status_code == 400
    held = site("operator").post("/settings", content="[parameters]\nsecurities.cut_off = 14:00:00").json()
    site("second").post(f"/approvals/{held['file_id']}/{decision}")
    site.desk.run(funding=funding("A,PEN,1000", "B,X,100", at=f"{DUE}T13:30"))
    assert bool(nets(site.desk, "settlements")) == settled


def test_a_participant_speaks_only_for_itself_and_the_server_says_when(site):
    fx = "trade_id,trade_date,time,buyer,seller,fx_currency,quantity,price,currency\n"
    fx += "1,2025-03-12,09:00,A,B,USD,100,3.7,PEN\n"
    site.desk.run(fx_trades=fx, until="2025-03-12T12:10")
    go_live(site.desk.database, rehearsal=(site.desk.books.now, 0))
    rows = [{"at": "2025-03-12T08:00", "trade_id": 1}, {"participant": "B", "trade_id": 1}]
    site("participant").post("/rows/nominations", json=rows)
    site.desk.run(until=None)

    assert site.desk.books.rows(kind_named("nominations"), ["participant", "at"]).rows() == [
        ("A", site.desk.books.now.replace(microsecond=0))
    ]
    assert site("participant").get("/reports/rejections").json()["rows"][0]["reason"] == "A may send only its own rows"


def test_size_and_rate_are_limited(site):
    limits = site.app.state.limits
    limits.upload_mib, limits.per_second = 1, 1
    assert site("feed").post("/files", content=b"x" * (2**20 + 1)).status_code == 413
    assert site("feed").post("/files", content=(b"x" * 2**19 for _ in range(3))).status_code == 413
    assert 429 in [site("issuer").get("/kinds").status_code for _ in range(40)]
    assert site("supervisor").get("/kinds").status_code == 200


@pytest.mark.slow
def test_no_request_gives_a_server_error(site):
    site.desk.run(trades=trades(trade(1)), until=DUE)
    operator = site("operator")
    schema = schemathesis.openapi.from_dict(operator.get("/openapi.json").json()).exclude(path="/ready")
    schema.app = site.app

    @settings(max_examples=12 * max(LONG, 1))
    @given(st.data())
    def fuzz(operation, mode, data):
        case = data.draw(operation.as_strategy(generation_mode=mode))
        case.query = {name: value for name, value in (case.query or {}).items() if name != "wait"}
        case.call_and_validate(
            headers={"Authorization": operator.headers["Authorization"]}, checks=[not_a_server_error], timeout=120
        )

    operations = [result.ok() for result in schema.get_all_operations()]
    assert {"/webhooks", "/checkpoints", "/approvals/{file_id}"} <= {each.path for each in operations}
    for operation in operations:
        for mode in list(schemathesis.GenerationMode)[: 2 if operation.query or operation.path_parameters else 1]:
            fuzz(operation, mode)


def test_a_supervisor_can_run_a_drill(site):
    site.desk.run(trades=trades(trade(1)), funding=funding("A,PEN,1000", "B,X,100"))
    tables = site("supervisor").post("/drill", json={"fail": ["A"]}).json()["tables"]
    assert [(row["trade_id"], row["amount"]) for row in tables["withdrawals"]["rows"]] == [("1", "1000.00")]
    assert site("supervisor").post("/drill", json={"fail": ["Z"]}).status_code == 400
    assert site("participant").post("/drill", json={}).status_code == 403


def test_a_drill_shows_what_the_optimiser_would_settle_beside_the_rule(site):
    # A owes 1,100 and has 1,000. The rule withdraws its newest trade, of 1,000; the optimiser the older one, of 100.
    both = trades(trade(1, quantity=10), trade(2, instrument="Y", time="11:00:00"))
    site.desk.run(trades=both, funding=funding("A,PEN,1000", "B,X,10", "B,Y,100"))
    answer = site("supervisor").post("/drill", json={}).json()
    withdrawn = next(row for row in answer["tables"]["summary"]["rows"] if row["measure"] == "Value withdrawn")
    assert (withdrawn["actual"], withdrawn["drill"], withdrawn["optimised"]) == ("1000.00", "1000.00", "100.00")
    assert [row["trade_id"] for row in answer["tables"]["optimised_withdrawals"]["rows"]] == ["1"]
    assert answer["findings"][-1]["text"].startswith("withdraws PEN 100.00 where the rule withdraws PEN 1,000.00")
    without = site("supervisor").post("/drill", json={"optimise": False}).json()
    assert "optimised" not in without["tables"]["summary"]["rows"][0]


def park_the_cycle(desk):
    """Leaves the cycle of DUE parked, with its cause mended."""

    def broken(books):
        raise ZeroDivisionError("a fault")

    desk.run(trades=trades(trade(1)), funding=funding("A,PEN,1000", "B,X,100"), until="2025-03-13")
    steps = steps_of("securities_cycle")
    sound = steps[0]
    steps[0] = dataclasses.replace(sound, work=broken)
    try:
        drive_through_failures(desk.database, f"{DUE}T14:00")
    finally:
        steps[0] = sound


def test_a_parked_run_that_is_retried_settles_once(site):
    park_the_cycle(site.desk)
    (parked,) = site("operator").get("/runs?status=parked").json()
    assert "a fault" in parked["error"] and nets(site.desk, "settlements") == {}
    freed = site("operator").post(f"/runs/{parked['id']}/retry")
    assert (freed.status_code, freed.json()["status"], freed.json()["error"]) == (200, "waiting", None)
    assert nets(site.desk.run(), "settlements")["A", "PEN"] == "-1000.00"
    assert site("operator").get(f"/runs/{parked['id']}").json()["status"] == "done"
    assert ("operator", "retry") in [(each["actor"], each["action"]) for each in site("second").get("/actions").json()]


def test_metrics_answer_while_redis_is_down(desk):
    valkey = Valkey()
    valkey.wait_until_ready()
    supervisor = Site(desk, Broker(valkey.url, "test"))("supervisor")
    assert "cuadre_redis_up 1.0" in supervisor.get("/metrics").text
    valkey.stop()
    metrics = supervisor.get("/metrics").text
    assert "cuadre_redis_up 0.0" in metrics and "cuadre_overdue_runs 0.0" in metrics
    assert "cuadre_queue_depth" not in metrics
