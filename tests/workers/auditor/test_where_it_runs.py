"""The auditor at a day's close, before payments are released, on a correction, in `verify` and in a backup."""

import io
import re
import zipfile

import pytest
from sqlmodel import select

from api.iso20022 import documents
from api.iso20022.stored import withheld_payments
from contracts import accounts
from contracts.kinds.trading import TRADES
from tests.api.console.test_console import signed_in
from tests.support.damage import HELD, ISSUER, posting
from tests.support.desk import Desk
from tests.support.live import Site
from tests.support.stories import CORRECT, files
from workers import auditor
from workers.audit.backup import restore
from workers.audit.verify import verify
from workers.auditor import terms
from workers.runtime.engine.scheduler import retry
from workers.runtime.toolkit import registry
from workers.runtime.toolkit.flows import FLOWS, Flow
from workers.store.ledger import Account
from workers.store.snapshot import Snapshot
from workers.store.tables import Journal, Run

TRADE = "1,2025-03-10,10:00:00,X,A,B,100,10"
FUNDED = ["2025-03-12T09:00,A,PEN,1500", "2025-03-12T09:00,B,X,100"]
A_GIFT = posting("auction", "a gift", ISSUER, HELD, "BOND", 1000)
TOO_MANY = "The register holds 16,000 BOND, net of debts, and 15,000 BOND is outstanding."


@pytest.fixture
def plant(monkeypatch):
    """Adds a function as the last step of a flow, or of one of its own that runs when trades come in."""
    monkeypatch.setattr(registry, "_STEPS", {flow: [*steps] for flow, steps in registry._STEPS.items()})

    def plant(work, flow=None):
        registry.step(flow or Flow("faulty", "securities", "A fault", on_arrival=(TRADES,)), order=99)(work)

    yield plant
    FLOWS.pop("faulty", None)


def audits(desk):
    with desk.database.read() as session:
        return [at.date().isoformat() for job, at in session.exec(select(Journal.job, Journal.at)) if "/audit" in job]


def test_only_a_day_on_which_something_moved_is_audited(desk):
    desk.run(until="2025-03-31", **files(trades=TRADE, funding=FUNDED))
    assert audits(desk) == ["2025-03-12"] and desk.report("attention", subject="breach") == []


@pytest.mark.damages_books
def test_the_close_raises_a_breach_once(faulty_step):
    desk = faulty_step(A_GIFT).run(until="2025-03-18", **files(funding="2025-03-17T09:00,A,PEN,5"))
    assert "2025-03-17" in audits(desk)
    assert [(at[:10], text) for at, text in desk.report("attention", "at", "text", subject="breach")] == [
        ("2025-03-15", TOO_MANY)
    ]


def charge_the_buyer_again(books):
    outside, proceeds = Account(accounts.OUTSIDE), Account(accounts.FUNDS, "A")
    books.ledger.transfer("securities", accounts.CYCLE_SETTLED, proceeds, outside, "PEN", 7)


@pytest.mark.damages_books
@pytest.mark.parametrize("large_day", [0, terms.LARGE_DAY])
def test_the_payments_that_a_breach_is_about_are_withheld_and_the_others_go(tmp_path, plant, monkeypatch, large_day):
    monkeypatch.setattr(terms, "LARGE_DAY", large_day)
    plant(charge_the_buyer_again, "securities_cycle")
    desk = Desk(tmp_path).run(**files(trades=TRADE, funding=["2025-03-11T09:00,C,PEN,5", *FUNDED]))
    ids = dict(desk.report("payments", "participant", "payment_id"))
    sent = b"".join(each.content for each in documents(desk.books, "pacs.009")).decode()
    assert {payee for payee, id in ids.items() if id in sent} == {"B", "C"}
    [(id, cause)] = withheld_payments(desk.books, None, None).items()
    assert id == ids["A"] and cause.endswith("come to PEN -1,000.00, and what moved or is owed to PEN -1,007.00.")
    with desk.database.write() as session:  # work that is waiting does not let it go
        session.add(Run(flow="securities_cycle", trigger="late", due=desk.books.now))
    assert withheld_payments(desk.books, None, None) == {id: cause}


def test_the_close_does_not_read_a_large_day_again(desk, monkeypatch):
    desk.run(until="2025-03-11", **files(trades=[TRADE, "2,2025-03-10,11:00:00,Y,A,C,5,10"], funding=FUNDED))
    since = Snapshot(desk.database).seq
    desk.run(until="2025-03-12")
    with monkeypatch.context() as patched:
        patched.setattr(terms, "LARGE_DAY", 1)
        patched.setattr(terms.Terms, "nets", lambda _: pytest.fail("the trades were read"))
        assert desk.report("failed_trades", "trade_id") == [("2",)]
        assert auditor.breaches(Snapshot(desk.database), since) == []


def test_a_correction_that_would_break_a_law_is_refused(tmp_path, plant):
    desk = Desk(tmp_path).run(**files(trades=TRADE, funding=FUNDED))
    plant(A_GIFT)
    desk.run(options=CORRECT, **files(trades=TRADE.replace(",100,", ",90,")))
    [(reason,)] = desk.report("rejections", "reason")
    assert "The register holds 1,000 BOND, net of debts, and 0 BOND is outstanding" in reason
    assert desk.report("custody") == desk.report("open_adjustments") == []


def test_a_run_that_stops_between_a_correction_and_its_steps_is_no_breach(desk, monkeypatch):
    desk.run(**files(trades=TRADE, funding=FUNDED))
    with monkeypatch.context() as stopped:
        drive = Desk.drive
        stopped.setattr(Desk, "drive", lambda self, target, files_only=False: files_only and drive(self, target, True))
        desk.run(options=CORRECT, **files(trades=TRADE.replace(",100,", ",90,")))
    assert desk.report("open_adjustments") == [] and verify(desk.database).is_mid_work
    assert not verify(desk.run().database).is_mid_work and desk.report("open_adjustments")


def test_a_parked_cut_off_is_no_breach_before_or_after_its_retry(desk):
    desk.run(until="2025-03-12T12:00", **files(trades=TRADE, funding=FUNDED))
    do = desk.do

    def park_the_cycle(job):
        with desk.database.write() as session:
            for run in session.exec(select(Run).where(Run.flow == "securities_cycle", Run.status == "running")):
                run.status = "parked"
                return
        do(job)

    desk.do = park_the_cycle
    desk.run(until="2025-03-14", **files(funding="2025-03-13T09:00,C,PEN,5"))
    assert desk.report("settlements") == [] and verify(desk.database).breaches == []
    desk.do = do
    assert retry(desk.database, None, "an operator")
    desk.run(until="2025-03-17")
    assert desk.report("settlements", "net", participant="B", asset="PEN") == [("1000.00",)]
    assert desk.report("attention", subject="breach") == []


@pytest.mark.damages_books
def test_verify_shows_a_breach_with_its_rows_and_a_backup_copies_it(faulty_step, cuadre):
    home = faulty_step(A_GIFT).folder / "home"
    printed = " ".join(cuadre("verify", "--home", home, "--language", "es", status=1).split())
    assert "El registro tiene 16,000 BOND, neto de deudas, y hay 15,000 BOND en circulación." in printed
    assert "2,000.00" in printed  # B's holding
    printed = " ".join(cuadre("backup", "kept", "--home", home).split())
    assert TOO_MANY in printed and "with the breaches above" in printed
    assert [each.text for each in restore(cuadre.folder / "kept", cuadre.home).breaches] == [TOO_MANY]


@pytest.mark.damages_books
def test_the_command_names_what_it_withholds(tmp_path, plant, cuadre):
    plant(charge_the_buyer_again, "securities_cycle")
    desk = Desk(tmp_path).run(**files(trades=TRADE, funding=FUNDED))
    [(id,)] = desk.report("payments", "payment_id", participant="A")
    printed = " ".join(cuadre("iso20022", "pacs.009", "--home", cuadre.home, status=1).split())
    assert f"Withheld {id}: The trades of A" in printed and len(list(tmp_path.glob("iso20022/*.xml"))) == 1


@pytest.mark.damages_books
def test_the_routes_and_the_console_show_a_breach_and_what_it_withholds(tmp_path, plant, broker):
    plant(charge_the_buyer_again, "securities_cycle")
    site = Site(Desk(tmp_path).run(**files(trades=TRADE, funding=FUNDED)), broker)
    verdict = site("operator").post("/verify").json()
    assert not verdict["holds"] and verdict["difference"].startswith("The trades of A")
    assert verdict["breaches"][0]["rows"]["trades"][0]["amount"] == "1000.00"
    packed = zipfile.ZipFile(io.BytesIO(site("operator").get("/messages/pacs.009?date=2025-03-12").content))
    assert len(packed.namelist()) == 2 and b"The trades of A" in packed.read("withheld.txt")
    browser = signed_in(site, "operator")
    token = re.search(r'name="token" value="(\w+)"', browser.get("/console/verify").text)[1]
    page = browser.post("/console/verify", data={"token": token}, headers={"Accept-Language": "es"}).text
    assert "Las operaciones de A" in page and "<h3>Libro diario</h3>" in page
