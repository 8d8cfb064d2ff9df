"""The drop folder and the feeds' queue."""

import gzip
import json
import re
import sys
import threading

import pytest
import redis

from contracts.feeds import FEED_QUEUE
from examples.feed_producer import send, signed_message
from tests.support.command import ROOT, write_files
from tests.support.rows import nets, trade, trades
from workers.ingest.doors.drop_folder import DropFolder
from workers.ingest.doors.feed_queue import listen, take_message
from workers.ingest.doors.receiving import receive


def test_a_dropped_file_is_moved_with_its_receipt_and_a_restart_does_not_take_it_twice(desk, tmp_path):
    folder = write_files(
        tmp_path / "drop", {"trades": trades(trade(1), trade(2, price="x")), "odd": "a,b\n1,2\n", "t.part": "x"}
    )
    DropFolder(desk.database, folder, quiet_seconds=0).look()
    desk.run()
    DropFolder(desk.database, folder, quiet_seconds=0).look()
    moved = sorted(str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file())
    assert moved == [
        "done/trades.csv",
        "done/trades.csv.receipt.json",
        "rejected/odd.csv",
        "rejected/odd.csv.receipt.json",
        "t.part",
    ]
    assert json.loads((folder / moved[1]).read_text())["rejections"][0]["line"] == 3
    assert len(desk.run().report("files")) == 2


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells whether a file is open for writing")
def test_a_file_that_is_still_being_written_is_left_alone(desk, tmp_path):
    drop = DropFolder(desk.database, tmp_path, quiet_seconds=0)
    with (tmp_path / "trades.csv").open("w") as file:
        file.write(trades(trade(1))[:-5])
        file.flush()
        drop.look()
        assert desk.run().report("files") == []
        file.write("2.00\n")
    drop.look()
    assert nets(desk.run())["B", "PEN"] == "1200.00"


def test_a_feed_sends_with_kombu_alone_under_the_documented_acl(site, broker, tmp_path):
    rule = re.search(r"ACL SETUSER [^`]*", (ROOT / "docs" / "feeds.md").read_text())[0]
    broker.client.execute_command(*rule.replace("PREFIX", broker.prefix).replace("NAME", "trade-feed").split())
    url = broker.url.replace("unix://", "unix://trade-feed:PASSWORD@")
    for junk in (b"\xff", b"[]", b'{"body": "!"}', b"[" * 100_000):
        broker.client.lpush(broker.prefix + FEED_QUEUE, junk)
    stop = threading.Event()
    listener = threading.Thread(target=listen, args=(site.desk.database, broker, stop))
    listener.start()
    try:
        file = write_files(tmp_path, {"trades": trades(trade(1))}) / "trades.csv"
        receipts = [send(url, broker.prefix, "trade-feed", site.keys["trade-feed"], file, tries=3) for _ in range(2)]
    finally:
        stop.set()
        listener.join()
    assert receipts[0] == receipts[1] and receipts[0]["status"] == "received"
    assert site.desk.run().report("files", "accepted") == [("1",)]
    assert len(site("supervisor").get("/dead-letters").json()) == 4
    confined = redis.Redis.from_url(url)
    for denied in (("LPUSH", "netting", "x"), ("RPOP", FEED_QUEUE), ("RPOP", "receipts.other")):
        with pytest.raises(redis.exceptions.NoPermissionError):
            confined.execute_command(denied[0], broker.prefix + denied[1], *denied[2:])


def test_a_message_that_is_forged_or_altered_gets_no_receipt(site, tmp_path):
    file = write_files(tmp_path, {"trades": trades(trade(1))}) / "trades.csv"
    sound = signed_message("trade-feed", site.keys["trade-feed"], file)
    for message in (
        sound | {"name": "funding.csv"},
        sound | {"feed": "feed"},
        signed_message("operator", site.keys["operator"], file),
    ):
        assert take_message(site.desk.database, json.dumps(message).encode()) is None
    assert site.desk.run().report("files") == []


def test_a_gzipped_file_comes_in_by_http_and_by_the_drop_folder(site, tmp_path):
    packed = [gzip.compress(trades(trade(id)).encode()) for id in (1, 2)]
    assert site("operator").post("/files?name=trades-1.csv.gz", content=packed[0]).status_code == 202
    folder = write_files(tmp_path / "drop", {"trades-2.csv.gz": packed[1], "trades-3.csv": trades(trade(3))})
    DropFolder(site.desk.database, folder, quiet_seconds=0).look()
    assert nets(site.desk.run())["A", "X"] == "300"


def test_a_dropped_file_that_cannot_be_received_holds_up_no_other(desk, tmp_path, monkeypatch):
    def fail_on_the_first(database, caller, name, *others):
        if name == "trades-1.csv":
            raise ZeroDivisionError
        return receive(database, caller, name, *others)

    monkeypatch.setattr("workers.ingest.doors.drop_folder.receive", fail_on_the_first)
    folder = write_files(tmp_path / "drop", {f"trades-{id}.csv": trades(trade(id)) for id in (1, 2)})
    DropFolder(desk.database, folder, quiet_seconds=0).look()
    assert desk.run().report("files", "file") == [("trades-2.csv",)]
