"""Books that an earlier release stored open whole, on SQLite and PostgreSQL, and carry on."""

import io
import signal
import subprocess
import sys
import zipfile
from contextlib import closing
from datetime import date, datetime
from hashlib import sha256
from pathlib import Path

import polars as pl
import pytest
from sqlmodel import select

from api.shared.output import encode
from contracts.kinds.trading import FUNDING
from contracts.reports import report_named
from tests.faults.postgres import binaries, copy_books, own_postgres
from tests.faults.second_thoughts import times_of
from tests.support.command import ROOT
from tests.support.desk import Desk
from tests.support.stories import CORRECT
from workers.audit.backup import back_up, restore
from workers.audit.verify import verify
from workers.runtime.engine.home import BOOKS_FILE, database_url, open_books
from workers.samples import Plan, write_market
from workers.store.database import MIGRATIONS, Database
from workers.store.tables import Payment

HERE = Path(__file__).parent
ARCHIVES = sorted(HERE.glob("format-*.zip"))
# For each service of a market, a report and the column that dates its rows.
DATED = {
    "PE": {
        "settlements": "settlement_date",
        "fx_payments": "settlement_date",
        "auction_results": "date",
        "fund_movements": "at",
        "bond_statistics": "date",
    },
    "CR": {
        "settlements": "settlement_date",
        "valuations": "date",
        "bursatility": "date",
        "margin_tests": "date",
        "rlt_guarantee": "date",
    },
}
# Opens the books and drives them, but is killed at the first statement that holds the given text.
_KILLED_UPGRADE = """
import os, signal, sys
from pathlib import Path
from sqlalchemy import Engine, event
from tests.support.desk import Desk

@event.listens_for(Engine, "after_cursor_execute")
def die(connection, cursor, statement, *others):
    if sys.argv[2] in statement:
        os.kill(os.getpid(), signal.SIGKILL)

Desk(Path(sys.argv[1])).drive(None)
"""


@pytest.fixture(scope="module")
def postgres():
    if binaries() is None:
        pytest.skip("PostgreSQL's server programs are not installed")
    with own_postgres() as server:
        yield server


@pytest.fixture
def unpack(tmp_path, request, monkeypatch):
    """Puts an archive's books, as they were stored, where `Desk(tmp_path)` opens them."""

    def unpacked(archive, server):
        with zipfile.ZipFile(archive) as packed:
            packed.extractall(tmp_path)
        if server == "postgresql":
            url = request.getfixturevalue("postgres").new_database()
            copy_books(tmp_path / "home" / BOOKS_FILE, url)
            monkeypatch.setenv("CUADRE_DATABASE_URL", url)

    return unpacked


def assert_reports_are_as_stored(desk):
    reports = sorted(desk.folder.glob("*.csv"))
    assert len(reports) > 25
    for path in reports:
        then = pl.read_csv(path, infer_schema=False)
        now = pl.read_csv(io.BytesIO(encode(report_named(path.stem), desk.frame(path.stem), "csv")), infer_schema=False)
        assert now.select(then.columns).equals(then), path.name


def further_week(folder, market):
    """A generated week under ids of its own, without the history and the listings that the books already hold."""
    folder.mkdir()
    write_market(Plan(market, start=date(2025, 9, 15), trades=100, days=5, participants=6, instruments=8), folder)
    for path in folder.glob("*.csv"):
        rows, times = pl.read_csv(path, infer_schema=False), times_of(path)
        rows = rows if times is None else rows.filter(times >= datetime(2025, 9, 5))
        rows.with_columns(pl.col("^.*_id$") + "W2").write_csv(path)
        if rows.is_empty() or path.name.startswith(("instruments", "participants", "holdings")):
            path.unlink()
    return folder


def test_every_format_version_has_its_stored_books():
    versions = {int(path.name[:4]) for path in (MIGRATIONS / "versions").glob("[0-9]*.py")}
    assert versions == {int(archive.name.split("-")[1]) for archive in ARCHIVES}


@pytest.mark.parametrize("server", ["sqlite", "postgresql"])
@pytest.mark.parametrize("archive", ARCHIVES, ids=lambda archive: archive.stem)
def test_stored_books_give_every_report_that_they_gave_and_finish_their_day(tmp_path, unpack, archive, server):
    unpack(archive, server)
    desk = Desk(tmp_path)
    assert_reports_are_as_stored(desk)
    assert desk.report("cycles", status="pending")
    desk.run(until="2025-09-09")
    assert desk.report("cycles", status="pending") == []
    assert verify(desk.database).inherited == []


@pytest.mark.parametrize("server", ["sqlite", "postgresql"])
def test_a_backup_migrates_neither_the_books_nor_their_copy(tmp_path, unpack, monkeypatch, request, server):
    unpack(HERE / "format-2-CR.zip", server)
    with closing(open_books(tmp_path / "home", as_they_are=True)) as database:
        copied = back_up(database, tmp_path / "copy")
        assert database.revision() == "0002"
    if server == "postgresql":
        monkeypatch.setenv("CUADRE_DATABASE_URL", request.getfixturevalue("postgres").new_database())
    assert restore(tmp_path / "copy", tmp_path / "again/home").head == copied.head
    again = Desk(tmp_path / "again").run(until="2025-09-09")
    assert again.report("cycles", status="pending") == []
    with closing(open_books(tmp_path / "again/home", as_they_are=True)) as database:
        assert back_up(database, tmp_path / "newer").entries > copied.entries
    with closing(Database(f"sqlite:///{tmp_path / 'copy'}")) as copy:
        assert copy.revision() == "0002"


# How many payments the release d7e1d64 gives for each, and the start of the SHA-256 of their lines.
ISSUED = {
    "format-1-CR": (33, "38ab6443dd74c4a2"),
    "format-1-PE": (53, "093ed9a8abd26ff4"),
    "format-2-CR": (33, "a62666d0aeaed319"),
    "format-2-PE": (55, "23a06cd7f006b505"),
}


@pytest.mark.parametrize("name", ISSUED)
def test_every_payment_that_was_issued_stays_through_the_upgrade(tmp_path, unpack, name):
    def issued():
        rows = desk.report("payments", "payment_id", "value_date", "participant", "currency", "amount")
        return len(rows), sha256("\n".join(map(",".join, sorted(rows))).encode()).hexdigest()[:16]

    unpack(HERE / f"{name}.zip", "sqlite")
    desk = Desk(tmp_path)
    assert issued() == ISSUED[name]
    desk.drive(None)
    assert issued() == ISSUED[name]
    with desk.database.read() as session:
        assert len(session.exec(select(Payment)).all()) == ISSUED[name][0]


def test_a_deposit_that_version_2_returned_is_not_returned_again_when_it_is_corrected_and_put_back(tmp_path, unpack):
    unpack(HERE / "format-2-PE.zip", "sqlite")
    desk = Desk(tmp_path).run(until=None)
    issued, owed = desk.report("payments"), desk.report("open_adjustments")
    [payment, *_] = desk.report("payments", purpose="unused funding returned", book="securities")
    theirs = desk.books.rows(FUNDING).filter(participant=payment["participant"], asset=payment["currency"])
    row = theirs.filter(pl.col("at").dt.date().cast(pl.String) == payment["value_date"], service="securities").head(1)
    row = row.select("at", "participant", "asset", "amount", "source", "service", "reference")
    desk.run(until=None, options=CORRECT, funding=row.with_columns(pl.col("amount") - 1).write_csv())
    new = [each for each in desk.report("open_adjustments") if each not in owed]
    assert [(each["debtor"], each["amount"]) for each in new] == [(payment["participant"], "1.00")]
    desk.run(until=None, options=CORRECT, funding=row.write_csv())
    assert (desk.report("payments"), desk.report("open_adjustments")) == (issued, owed)


@pytest.mark.parametrize("archive", ARCHIVES[-2:], ids=lambda archive: archive.stem)
def test_books_of_the_newest_format_replay(tmp_path, unpack, archive):
    unpack(archive, "sqlite")
    found = verify(Desk(tmp_path).database, replay=True)
    assert found.replayed == found.entries - 1 > 50  # all but the settings


@pytest.mark.slow
@pytest.mark.parametrize(("market", "server"), [("PE", "postgresql"), ("CR", "sqlite")])
def test_books_of_the_first_release_carry_on_for_a_week_of_every_service_and_replay(tmp_path, unpack, market, server):
    unpack(HERE / f"format-1-{market}.zip", server)
    desk = Desk(tmp_path)
    stored = desk.books.snapshot.seq
    desk.run(further_week(tmp_path / "week", market), until="2025-09-23")
    for report, column in DATED[market].items():
        assert max(desk.report(report, column))[0] >= "2025-09-15", report
    found = verify(desk.database, replay=True)
    listed = [int(line.partition("journal entry ")[2].split()[0]) for line in found.earlier_rules]
    assert listed and max(listed) <= stored < found.entries - 50
    assert found.replayed == found.entries - 1 and found.inherited == []


def test_a_breach_that_the_first_release_let_through_is_named_and_becomes_an_adjustment(tmp_path, unpack, cuadre):
    """There, A's one deposit of PEN 700 paid both for a trade settled gross and for one in the cycle."""
    unpack(HERE / "breach-1.zip", "sqlite")
    desk = Desk(tmp_path).run(until="2025-03-18")
    assert desk.report("open_adjustments", "debtor", "asset", "amount") == [("A", "PEN", "700.00")]
    printed = " ".join(cuadre("verify", "--home", cuadre.home).split())
    assert "Inherited breach" in printed and "the funds account of A at -700.00 PEN" in printed


@pytest.mark.slow
@pytest.mark.parametrize("server", ["sqlite", "postgresql"])
def test_an_upgrade_that_is_killed_half_way_loses_nothing(tmp_path, unpack, server):
    """Once among the changes to the tables, and once while the run that derives the balances commits."""
    unpack(HERE / "format-1-PE.zip", server)
    for statement, revision in (("ADD COLUMN facts", "0001"), ("INSERT INTO journal", "0003")):
        killed = subprocess.run([sys.executable, "-c", _KILLED_UPGRADE, tmp_path, statement], cwd=ROOT, check=False)
        assert killed.returncode == -signal.SIGKILL
        assert Database(database_url(tmp_path / "home")).revision() == revision
    desk = Desk(tmp_path)
    assert_reports_are_as_stored(desk)
    stored = desk.books.snapshot.seq
    desk.drive(None)
    assert verify(desk.database).entries == stored + 1
