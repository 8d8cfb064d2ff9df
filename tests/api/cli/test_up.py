"""Live mode as real processes: `cuadre up`, and each service of the Compose file."""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, time, timedelta
from functools import partial
from time import sleep
from zoneinfo import ZoneInfo

import polars as pl
import psutil
import pytest
import yaml

from api.cli.rehearsal import Rehearsal
from contracts.kinds.trading import TRADES
from tests.support.command import ROOT, Command, write_files
from tests.support.desk import Desk
from tests.support.rows import TRADE_HEADER, funding, trade, trades
from tests.support.servers import announced, client, eventually, free_port, group_is_empty, started
from workers.runtime.engine.settings import configure

COMPOSE = ROOT / "docker-compose.yml"


def midday_market():
    """A market where it is about noon now, and today is a business day."""
    offset = 12 - datetime.now(ZoneInfo("UTC")).hour
    zone = f"Etc/GMT{-offset:+d}"
    return datetime.now(ZoneInfo(zone)), f'timezone = "{zone}"\nweekend = []\nholidays = []\n'


def rows(http, name):
    return http.get(f"/reports/{name}").json()["rows"]


def send_across(http, cut_off, sender):
    """One share a file, due today, from shortly before the cut-off until after it. Each with its time of receipt."""
    day, received = f"{cut_off:%Y-%m-%d}", {}
    sleep(max(0, (cut_off - datetime.now(cut_off.tzinfo)).total_seconds() - 1.5))
    while max(received.values(), default="") <= f"{cut_off:%Y-%m-%dT%H:%M:%S}":
        id = f"{sender}-{len(received)}"
        row = f"{trade(id, quantity=1, day=day, time='00:00:00')},{day}"
        answer = http.post("/files?name=trades.csv", content=trades(row, header=TRADE_HEADER + ",settlement_date"))
        received[id] = answer.json()["received"]
        sleep(0.03)
    return received


@pytest.mark.slow
def test_up_settles_just_what_came_by_the_cut_off_replaces_a_dead_worker_and_stops_everything(cuadre):
    now, settings = midday_market()
    cuadre.environment["CUADRE_REQUESTS_PER_SECOND"] = "1000"
    write_files(cuadre.home, {"toml": settings + "[parameters]\nsecurities.cut_off = 23:00:00"})
    port = free_port()
    with started(cuadre, "up", "--home", cuadre.home, "--port", port) as up:
        said = announced(up)
        operator = client(port, said["First key"])
        eventually(lambda: operator.get("/ready").status_code == 200)
        assert [client(port + 1).get(page).status_code for page in ("/api/workers", "/metrics")] == [401, 401]
        password = said["Flower"].split()[-1]
        for page in ("/api/workers", "/metrics"):
            assert client(port + 1).get(page, auth=("cuadre", password)).status_code == 200

        for child in psutil.Process(up.pid).children():
            if child.cmdline()[-1] == "worker" and child.open_files()[0].path.endswith("netting.log"):
                child.kill()
        day = f"{now:%Y-%m-%d}"
        write_files(
            cuadre.home / "drop",
            {"trades": trades(f"{trade(1, day=day, time='00:00:00')},{day}", header=TRADE_HEADER + ",settlement_date")},
        )
        deposits = cuadre.files(funding=funding("A,PEN,99000", "B,X,9900", at=f"{day}T00:00"))
        assert "2 new rows" in cuadre("submit", deposits, "--home", cuadre.home, "--wait", 60)
        eventually(lambda: rows(operator, "obligations"))
        assert "another cuadre command" in cuadre("run", "--home", cuadre.home, status=2)

        second = client(port, cuadre("keys", "add", "second", "--role", "operator", "--home", cuadre.home).strip())
        cut_off = datetime.now(now.tzinfo) + timedelta(seconds=8)
        held = operator.post(
            "/settings",
            content=f"[parameters]\nsecurities.cut_off = {cut_off:%H:%M:%S}",
        )
        second.post(f"/approvals/{held.json()['file_id']}/approve")
        with ThreadPoolExecutor(4) as senders:
            sent = senders.map(partial(send_across, operator, cut_off), range(4))
            received = {id: at for each in sent for id, at in each.items()}
        late = {id for id, at in received.items() if at >= f"{cut_off:%Y-%m-%dT%H:%M:%S}"}
        eventually(lambda: sum(int(row["trades"]) for row in rows(operator, "cycles")) == len(received) + 1)
        assert {row["trade_id"] for row in rows(operator, "late_trades")} == late
        settled = {(row["participant"], row["asset"]): row["net"] for row in rows(operator, "settlements")}
        assert int(settled["A", "X"]) == 100 + len(received) - len(late) > 100
        assert (cuadre.home / "drop" / "done" / "trades.csv.receipt.json").exists()
        os.killpg(up.pid, signal.SIGINT)
        assert "netting had stopped and was started again" in up.communicate()[0]
        assert up.returncode == 0 and group_is_empty(up)
    cuadre("verify", "--replay", "--home", cuadre.home)


def test_the_compose_file_fits_its_schema_and_has_no_default_secret():
    subprocess.run(
        [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", COMPOSE], check=True
    )
    assert set(re.findall(r"PASSWORD(:[-?])", COMPOSE.read_text())) == {":?"}
    services = yaml.safe_load(COMPOSE.read_text())["services"]
    assert [name for name, service in services.items() if "healthcheck" not in service] == ["migrate"]
    assert [name for name, service in services.items() if "build" in service] == ["migrate"]


@pytest.mark.slow
def test_the_compose_services_catch_up_in_order_with_two_clocks_and_two_netting_workers(tmp_path, server_urls):
    cuadre, port = Command(tmp_path, server_urls | {"CUADRE_FLOWER_PASSWORD": "secret"}), free_port()
    here = {
        "/settings/cuadre.toml": ROOT / "examples" / "cuadre.toml",
        "0.0.0.0": "127.0.0.1",
        "8000": port,
        "8001": port + 1,
    }
    declared = yaml.safe_load(COMPOSE.read_text())["services"]
    services = {name: each for name, each in declared.items() if each["image"] == "cuadre"}
    commands = {name: [here.get(word, word) for word in service["command"]] for name, service in services.items()}
    cuadre(*commands.pop("migrate"))
    operator = client(port, cuadre("keys", "add", "first", "--role", "operator").strip())
    days = [trade(day, day=f"2025-03-{day}") for day in (10, 11, 12)]
    cuadre("submit", cuadre.files(trades=trades(*days), funding=funding("A,PEN,1000", "B,X,100")))
    with contextlib.ExitStack() as running, (tmp_path / "log").open("w") as log:
        for command in (*commands.values(), commands["netting"], commands["beat"]):
            running.enter_context(started(cuadre, *command, stdout=log))
        eventually(lambda: operator.get("/ready").status_code == 200)
        assert len(eventually(lambda: rows(operator, "settlements"))) == 4
        cycles = [
            run["due"][:10] for run in operator.get("/runs?limit=1000").json() if run["flow"] == "securities_cycle"
        ]
        assert cycles == ["2025-03-14", "2025-03-13", "2025-03-12"]
        assert [row["trade_id"] for row in rows(operator, "withdrawals")] == ["10", "11"]
        for name in ("netting", "beat"):
            cuadre(*services[name]["healthcheck"]["test"][2:])
        assert eventually(lambda: client(port + 1).get("/healthcheck")).status_code == 200
    cuadre("verify", "--replay")


@pytest.mark.parametrize("market", ["PE", "CR"])
def test_the_demo_holds_back_its_last_day_and_nothing_that_it_sends_ahead_is_refused(tmp_path, market):
    desk, rehearsal = Desk(tmp_path), Rehearsal(tmp_path / "input", market, 120)
    configure(desk.database, rehearsal.settings)
    rehearsal.prepare(desk.database)
    desk.run(until="2025-09-01T00:00")
    assert desk.report("rejections") == []
    assert str(desk.books.rows(TRADES).filter(pl.col("time") > time(10))["trade_date"].max()) == "2025-09-04"


def typed_with_curl(folder, port, key):
    """The answers to the manual's requests."""
    lines = re.findall(r"^curl .*", (ROOT / "docs" / "http.md").read_text(encoding="utf-8"), re.MULTILINE)
    typed = [line.replace(":8000", f":{port}").replace("$KEY", key) + " --fail --noproxy '*'" for line in lines]
    return [subprocess.check_output(line, shell=True, cwd=folder, text=True) for line in typed]


@pytest.mark.slow
def test_up_demo_replays_its_week_and_plays_the_day_of_its_default(cuadre):
    port = free_port()
    with started(cuadre, "up", "--demo", "--speed", 3600, "--home", cuadre.home, "--port", port) as up:
        key = announced(up)["First key"]
        operator = client(port, key)
        assert eventually(lambda: rows(operator, "withdrawals"), 150)
        eventually(lambda: any(row["file"].startswith("trades-0905-") for row in rows(operator, "files")), 150)
        assert rows(operator, "rejections") == []
        if shutil.which("curl"):
            receipt, obligations = typed_with_curl(write_files(cuadre.folder, {"trades": trades(trade(1))}), port, key)
            assert '"status"' in receipt and "SAB01" in obligations
        os.killpg(up.pid, signal.SIGINT)
        assert up.wait() == 0 and group_is_empty(up)
    cuadre("verify", "--home", cuadre.home)
