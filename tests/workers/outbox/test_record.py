"""The stored format: its table, its wordings, and the messages of released books."""

import json
import zipfile
from hashlib import sha256
from pathlib import Path

import polars as pl
import pytest
from sqlalchemy import text

from tests.support.command import ROOT
from tests.support.desk import Desk
from tests.support.outbox import files, said
from tests.support.rows import DUE, funding, trade, trades
from workers.audit.tables import rebuild_tables
from workers.audit.verify import Breached, Difference, verify
from workers.outbox.reading import VERSIONS, Wanted, messages
from workers.outbox.wording import securities
from workers.outbox.wording.documents import with_header

# The number of files that the release d7e1d64 writes for each, and the start of the SHA-256 of their names and bytes.
RELEASED = {
    "format-1-PE": (143, "70bba4b6b4d8d9b9"),
    "format-2-CR": (120, "e2f74ede814856ae"),
    "format-2-PE": (154, "ba7a6b5f30f643b2"),
}


def rows(desk, query):
    with desk.database.write() as session:
        found = session.connection().execute(text(query))
        return list(map(tuple, found)) if found.returns_rows else []


def test_the_table_has_a_row_for_each_message_or_batch_and_is_checked_and_rebuilt(desk):
    both = trades(trade(1), trade(2, instrument="Y"))
    desk.run(trades=both, funding=funding("A,PEN,2000", "B,X,100", "B,Y,100"), until=DUE)
    query = "SELECT type, participant, lines FROM message WHERE type <> 'notice' ORDER BY type, participant"
    of_members = [(type, member, 2) for type in ("secl.004", "sese.024", "sese.025") for member in "AB"]
    assert rows(desk, query) == [("pacs.009", None, 1), *of_members]
    [(id, content)] = rows(desk, "SELECT message_id, content FROM message WHERE type = 'pacs.009'")
    assert [(id,)] == said(desk, "pacs.009", "MsgId")
    assert [(each["participant"], each["amount_cents"]) for each in json.loads(content)] == [("B", 200_000)]

    rows(desk, "DELETE FROM message WHERE type = 'sese.025'")
    with pytest.raises(Difference, match="the table message does not match"):
        verify(desk.database)
    rebuild_tables(desk.database)
    assert rows(desk, query) == [("pacs.009", None, 1), *of_members]
    desk.verify()


def test_the_table_has_every_notice(desk):
    desk.run(trades=trades(trade(1)), funding=funding("B,X,100"))
    stored = rows(desk, "SELECT participant, content FROM message WHERE type = 'notice'")
    told = [(member, json.loads(content)[0]["text"]) for member, content in stored]
    assert told and sorted(told) == sorted(desk.report("notices", "participant", "text"))


def test_verify_fails_if_a_release_words_stored_messages_otherwise(desk, monkeypatch):
    desk.run(trades=trades(trade(1)), assume_funded=True)
    with monkeypatch.context() as patch, pytest.raises(Breached, match="wording 2 no longer read as they did"):
        patch.setattr(securities, "_other_side", lambda line, head: {})
        verify(desk.database)


def test_verify_fails_if_a_pending_net_is_left_unanswered(tmp_path, monkeypatch):
    monkeypatch.setattr("workers.outbox.nets.cancel_the_rest", lambda *_: None)
    desk = Desk(tmp_path).run(trades=trades(trade(1)), funding=funding("B,X,100"))
    with pytest.raises(Breached, match=f"pending for {DUE} has not been answered"):
        desk.verify()


def test_the_frames_of_a_stored_day_still_give_the_same_bytes():
    """Never record this archive again. A new wording gets an archive of its own."""
    with zipfile.ZipFile(Path(__file__).with_name("wording-2.zip")) as packed:
        stored = {name: packed.read(name) for name in packed.namelist()}

    def frames(family, _):
        return pl.read_parquet(stored[f"{family.name}.parquet"])

    found = (with_header(each) for name in VERSIONS for each in messages(frames, name, Wanted(superseded=True)))
    then = {name: content for name, content in stored.items() if name.endswith(".xml")}
    assert {name[:8] for name in then} == set(VERSIONS)
    assert {each.name: each.content for each in found} == then


@pytest.mark.parametrize("name", RELEASED)
def test_released_books_keep_their_messages_byte_for_byte_and_their_pending_nets_are_answered(tmp_path, name):
    def summed_up(found):
        return len(found), sha256(b"".join(key.encode() + found[key] for key in sorted(found))).hexdigest()[:16]

    with zipfile.ZipFile(ROOT / "tests/homes" / f"{name}.zip") as packed:
        packed.extractall(tmp_path)
    desk = Desk(tmp_path)
    before = files(desk)
    assert summed_up(before) == RELEASED[name]
    pending = {id for id, why in said(desk, "sese.024", "AcctSvcrTxId", "Pdg/Rsn/Cd/Cd") if why}
    desk.run(until="2025-09-09")
    assert before.items() < files(desk, superseded=True).items()
    cancelled = {id for id, why in said(desk, "sese.024", "AcctSvcrTxId", "Canc/Rsn/Cd/Cd") if why}
    assert pending and pending <= cancelled | {id for (id,) in said(desk, "sese.025", "AcctSvcrTxId")}
    assert rows(desk, "SELECT count(*) FROM message WHERE type = 'notice'") == [(len(desk.report("notices")),)]
