"""Sound books of every service, and a step with a fault to run on them."""

import shutil
from datetime import datetime

import pytest

from contracts import accounts
from contracts.reports import report_named
from tests.support import cavali
from tests.support.collateral import REPOS, REQUESTS, lines, session
from tests.support.desk import Desk
from tests.support.stories import OPENINGS, files
from workers.runtime.toolkit import registry
from workers.runtime.toolkit.flows import FLOWS, Flow
from workers.runtime.toolkit.registry import step
from workers.store.ledger import Account
from workers.store.tables import Run

DAY = "2025-03-12"


@pytest.fixture(scope="session")
def sound_books(tmp_path_factory):
    """Of every service that moves something. Trade 1 settles in the cycle, 2 gross, and 3 stays withdrawn."""
    trades = ["1,2025-03-10,10:00:00,BOND,B,A,1000,100", *(f"{id},2025-03-10,11:00:00,X,B,C,10,10" for id in (2, 3))]
    story = files(
        instruments="BOND,debt,6,2030-03-14",
        holdings="2025-03-10,A,BOND,10000",
        trades=trades,
        funding=[f"{DAY}T09:00,C,X,0", f"{DAY}T14:00,C,X,10"],
        resolutions=f"{DAY}T15:00,2,settle_gross",
        auctions="E1,2025-03-10,2025-03-11,issue,BOND,5000,100",
        bids="E1,1,C,5,6",
        fx_trades="1,2025-03-10,09:30:00,A,B,USD,1000,3.70,PEN",
        fund_events=[*OPENINGS, "C1,2025-03-11T10:30,claim,A,10000"],
    )
    desk = Desk(tmp_path_factory.mktemp("sound")).run(
        until="2025-03-14",
        assume_funded=True,
        prices=session("2025-03-10,Y,100"),
        repos=lines(REPOS, "R1,2025-03-10,2025-03-31,A,B,Y,100,PEN,5000,0"),
        collateral_requests=lines(REQUESTS, "1,2025-03-11T10:00,A,deposit,repo,R1,PEN,500,,"),
        **story,
    )
    desk.verify()
    desk.database.close()
    return desk.folder


@pytest.fixture(scope="session")
def cavali_books(tmp_path_factory):
    """Trade 1 leaves both processes, and is executed at a loss."""
    rows = cavali.story(
        trades="1,2025-03-10,10:00:00,X,A,B,100,10", forced_executions="E1,2025-03-13T11:00,B,sell,X,100,11"
    )
    desk = Desk(tmp_path_factory.mktemp("cavali")).run(until="2025-03-14", **rows)
    desk.verify()
    desk.database.close()
    return desk.folder


@pytest.fixture
def faulty_step(sound_books, tmp_path, monkeypatch):
    """Runs a function as a step of its own on a copy of the sound books, and returns their desk."""
    monkeypatch.setattr(registry, "_STEPS", dict(registry._STEPS))
    flow = Flow("faulty", "general", "A rule with a fault")

    def run(work, folder=sound_books):
        step(flow)(work)
        desk = Desk(shutil.copytree(folder, tmp_path / "copy"))
        with desk.database.write() as session:
            session.add(Run(flow=flow.name, trigger="time", due=datetime(2025, 3, 15, 10)))
        return desk.run(until="2025-03-15")

    yield run
    del FLOWS[flow.name]


def posting(book, memo, source, target, asset, amount, reference=None):
    return lambda books: books.ledger.transfer(book, memo, source, target, asset, amount, reference)


def repeating(name, **changes):
    """Publishes a report's first row once more."""
    report = report_named(name)
    return lambda books: books.publish(report, books.stored(report).head(1).with_columns(**changes))


OUTSIDE, ISSUER = Account(accounts.OUTSIDE), Account(accounts.ISSUER)
PROCEEDS, HELD = Account(accounts.PROCEEDS, "B"), Account(accounts.CUSTODY, "B", "B")
