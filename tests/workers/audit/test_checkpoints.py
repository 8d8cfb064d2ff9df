"""Backups, and checkpoints that are kept elsewhere."""

import shutil
import sqlite3
from contextlib import closing

import pytest

from contracts.errors import UsageError
from tests.support.desk import Desk
from tests.support.rows import DUE, funding, nets, trade, trades
from workers.audit import checkpoints
from workers.audit.backup import back_up, restore
from workers.audit.checkpoints import check_against, close_days, read_checkpoints
from workers.audit.verify import Difference, verify
from workers.runtime.engine.home import open_books
from workers.runtime.engine.keys import add_key

FUNDED = funding("A,PEN,1000", "B,X,100")


@pytest.fixture
def public_key(tmp_path, monkeypatch):
    monkeypatch.setenv("CUADRE_SIGNING_KEY", str(tmp_path / "key"))
    monkeypatch.setenv("CUADRE_CHECKPOINTS", str(tmp_path / "kept"))
    return checkpoints.write_key_pair(tmp_path / "key")


def restored(desk, tmp_path, name):
    back_up(desk.database, tmp_path / f"{name}.backup")
    restore(tmp_path / f"{name}.backup", tmp_path / name / "home")
    return Desk(tmp_path / name)


def test_each_closed_day_gets_one_checkpoint_and_an_open_day_none(desk):
    desk.run(trades=trades(trade(1)), funding=FUNDED, until=f"{DUE}T14:00")
    assert [str(each.day) for each in close_days(desk.database)] == ["2025-03-12", "2025-03-13"]
    assert close_days(desk.database) == []
    (last,) = close_days(desk.run(until=DUE).database)
    found = desk.verify()
    assert (str(last.day), last.entries, last.head, last.signature) == (DUE, found.entries, found.head, None)
    assert len(list((desk.folder / "home/checkpoints").iterdir())) == 3


def test_books_that_verify_by_themselves_are_found_cut_short_or_rewritten(desk, tmp_path, public_key):
    earlier = restored(desk.run(trades=trades(trade(1)), until="2025-03-13"), tmp_path, "earlier")
    close_days(desk.run(funding=FUNDED).database)
    kept = read_checkpoints([tmp_path / "kept"])
    check_against(desk.run(trades=trades(trade(2, day="2025-03-17"))).database, kept, public_key)
    earlier.verify()
    with pytest.raises(Difference, match="cut short"):
        check_against(earlier.database, kept, public_key)
    earlier.run(funding=FUNDED.replace("1000", "2000"), until="2025-03-20").verify()
    with pytest.raises(Difference, match="rewritten"):
        check_against(earlier.database, kept, public_key)


def test_a_checkpoint_that_is_altered_unsigned_or_signed_by_another_is_refused(desk, tmp_path, public_key, monkeypatch):
    good = checkpoints.of_the_head(desk.run(trades=trades(trade(1))).database)
    checkpoints.write_key_pair(tmp_path / "other")
    monkeypatch.setenv("CUADRE_SIGNING_KEY", str(tmp_path / "other"))
    for bad, why in (
        (good.model_copy(update={"entries": 1}), "altered"),
        (good.model_copy(update={"signature": None}), "altered"),
        (good.model_copy(update={"signature": None, "public_key": None}), "not signed with that key"),
        (checkpoints.of_the_head(desk.database), "not signed with that key"),
    ):
        with pytest.raises(Difference, match=why):
            check_against(desk.database, {tmp_path: bad}, public_key)
    monkeypatch.setenv("CUADRE_SIGNING_KEY", str(public_key))
    with pytest.raises(UsageError, match="Ed25519 private key"):
        checkpoints.of_the_head(desk.database)


def test_books_go_from_sqlite_to_postgresql_and_back_and_carry_on(desk, tmp_path, server_urls, monkeypatch):
    add_key(desk.run(trades=trades(trade(1)), until="2025-03-13").database, "ana", "operator", "tester")
    back_up(desk.database, tmp_path / "first")
    with monkeypatch.context() as environment:
        environment.setenv("CUADRE_DATABASE_URL", server_urls["CUADRE_DATABASE_URL"])
        assert restore(tmp_path / "first", None) == verify(desk.database)
        with pytest.raises(UsageError, match="already holds books"):
            restore(tmp_path / "first", None)
        on_server = Desk(tmp_path / "server").run(funding=FUNDED)
        found = back_up(on_server.database, tmp_path / "second")
        on_server.database.close()
    restore(tmp_path / "second", tmp_path / "back/home")
    back = Desk(tmp_path / "back")
    assert back.verify().head == found.head and nets(back, "settlements")["A", "PEN"] == "-1000.00"


def test_nothing_is_overwritten_and_a_damaged_backup_is_not_restored(desk, tmp_path):
    backup = tmp_path / "backup"
    back_up(desk.run(trades=trades(trade(1))).database, backup)
    with pytest.raises(UsageError, match="name a new file"):
        back_up(desk.database, backup)
    with pytest.raises(UsageError, match="already holds books"):
        restore(backup, desk.folder / "home")
    (tmp_path / "half").write_bytes(backup.read_bytes()[: backup.stat().st_size // 2])
    with pytest.raises(UsageError, match="not a whole backup"):
        restore(tmp_path / "half", tmp_path / "new")
    with closing(sqlite3.connect(backup)) as connection, connection:
        connection.execute("delete from journal where seq = 2")
    with pytest.raises(Difference):
        restore(backup, tmp_path / "new")
    assert list((tmp_path / "new").iterdir()) == []


@pytest.mark.slow
def test_after_a_run_a_copy_of_the_file_alone_is_whole(cuadre, tmp_path):
    cuadre.run("--until", "end", trades=trades(trade(1)), funding=FUNDED)
    (tmp_path / "copy").mkdir()
    shutil.copy(cuadre.home / "books.sqlite", tmp_path / "copy")
    assert verify(open_books(tmp_path / "copy")) == verify(open_books(cuadre.home))
    assert "agree with 2 checkpoints" in cuadre(
        "verify", "--home", tmp_path / "copy", "--against", cuadre.home / "checkpoints"
    )
