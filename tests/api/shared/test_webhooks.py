"""Against a receiver of the test's own, on loopback."""

import json
import threading
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from fastapi.testclient import TestClient
from standardwebhooks import Webhook, WebhookVerificationError

from api.server import make_app
from api.shared import webhooks
from api.shared.webhooks import send_due
from tests.support.desk import Desk
from tests.support.rows import DUE, funding, trade, trades
from tests.support.servers import eventually
from workers.audit.backup import back_up, restore
from workers.audit.checkpoints import of_each_day
from workers.store.journal import utc_now

A_DEFAULTS = {"trades": trades(trade(1)), "funding": funding("B,X,100")}


@pytest.fixture
def receiver():
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            server.got.append((self.path, dict(self.headers), body))
            self.send_response(server.answers.pop(0) if server.answers else 204)
            self.send_header("Location", "/elsewhere")
            self.end_headers()

        def log_message(self, *arguments):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.got, server.answers, server.url = [], [], f"http://127.0.0.1:{server.server_port}/notices?to=a"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def register(site, receiver):
    return site("operator").post("/webhooks", json={"participant": "A", "url": receiver.url}).json()


def test_a_member_gets_its_own_notices_signed_in_order_and_once(site, receiver):
    secret = register(site, receiver)["secret"]
    site.desk.run(**A_DEFAULTS)
    own = site("participant").get("/reports/notices").json()["rows"]
    assert send_due(site.desk.database) == len(own) == 2 and send_due(site.desk.database) == 0
    messages = [Webhook(secret).verify(body, headers) for _, headers, body in receiver.got]
    assert [message["data"] for message in messages] == own
    assert (messages[0]["type"], messages[0]["timestamp"]) == ("notice.default", f"{DUE}T13:00:00-05:00")
    _, headers, body = receiver.got[0]
    with pytest.raises(WebhookVerificationError):
        Webhook(secret).verify(body.replace(b"1,000", b"9,000"), headers)
    assert secret not in site("operator").get("/webhooks").text + site("operator").get("/actions").text


@pytest.mark.parametrize("status", [500, 307])
def test_a_failure_is_retried_later_under_the_same_id_and_no_redirect_is_followed(site, receiver, status):
    register(site, receiver)
    database, receiver.answers = site.desk.run(**A_DEFAULTS).database, [200, status]
    assert (send_due(database), send_due(database)) == (1, 0)
    assert site("supervisor").get("/webhooks").json()[0]["error"] == f"it answered with status {status}"
    assert send_due(database, utc_now() + timedelta(seconds=3)) == 1
    first, second, again = (headers["webhook-id"] for _, headers, _ in receiver.got)
    assert first != second == again and {path for path, _, _ in receiver.got} == {"/notices?to=a"}
    assert site("supervisor").get("/webhooks").json()[0]["error"] is None


def test_nothing_goes_to_an_address_that_was_refused_or_removed(site, receiver):
    assert site("participant").post("/webhooks", json={"participant": "A", "url": receiver.url}).status_code == 403
    for url in (receiver.url.replace("http", "ftp"), receiver.url.replace("//", "//me:secret@"), "notices", "http://["):
        assert site("operator").post("/webhooks", json={"participant": "A", "url": url}).status_code == 400
    assert site("operator").delete(f"/webhooks/{register(site, receiver)['id']}").status_code == 204
    assert site.desk.run(**A_DEFAULTS).report("notices", participant="A")
    assert send_due(site.desk.database) == 0 and receiver.got == []


def test_the_server_sends_notices_and_writes_checkpoints_by_itself(site, receiver, broker):
    register(site, receiver)
    site.desk.run(**A_DEFAULTS)
    with TestClient(make_app(site.desk.database, broker)):
        eventually(lambda: len(receiver.got) == 2 and of_each_day(site.desk.database))
    assert "short of PEN 1,000.00" in json.loads(receiver.got[0][2])["data"]["text"]
    assert site("supervisor").get("/checkpoints").json()[0]["day"] == DUE


def test_restored_books_that_take_the_same_rows_again_send_the_same_notices_under_the_same_ids(
    desk, receiver, tmp_path
):
    desk.run(trades=A_DEFAULTS["trades"], until=None)
    webhooks.register(desk.database, "operator", "A", receiver.url)
    back_up(desk.database, tmp_path / "backup")
    assert send_due(desk.run(funding=A_DEFAULTS["funding"]).database) == 2
    restore(tmp_path / "backup", tmp_path / "restored/home")
    assert send_due(Desk(tmp_path / "restored").run(**A_DEFAULTS).database) == 2
    sent = [(headers["webhook-id"], body) for _, headers, body in receiver.got]
    assert sent[:2] == sent[2:] and sent[0][0] != sent[1][0]


def test_a_notice_is_sent_in_the_language_that_the_books_had_when_it_was_stored(desk, receiver):
    webhooks.register(desk.database, "operator", "A", receiver.url)
    send_due(desk.run(**A_DEFAULTS).run(toml='language = "es"', until=None).database)
    assert "short of PEN 1,000.00" in json.loads(receiver.got[0][2])["data"]["text"]
