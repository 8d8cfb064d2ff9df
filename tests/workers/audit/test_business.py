"""Each check of the business fails on books that are damaged in its way, under a chain that is whole."""

import shutil
from datetime import datetime

import polars as pl
import pytest

from contracts import accounts
from contracts.reports import report_named
from tests.support import cavali
from tests.support.collateral import REPOS, REQUESTS, lines, session
from tests.support.desk import Desk
from tests.support.stories import OPENINGS, files
from workers.audit.verify import Difference, verify
from workers.runtime.toolkit import registry
from workers.runtime.toolkit.flows import FLOWS, Flow
from workers.runtime.toolkit.registry import step
from workers.store.ledger import Account, Ledger
from workers.store.tables import Run

pytestmark = pytest.mark.damages_books
DAY = "2025-03-12"


@pytest.fixture(scope="module")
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


@pytest.fixture(scope="module")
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


def failing_the_settled_currency_trade(books):
    row = {
        "settlement_date": books.today,
        "trade_id": "1",
        "trade_date": datetime(2025, 3, 10).date(),
        "status": "failed",
    }
    terms = {"buyer": "A", "seller": "B", "fx_currency": "USD", "quantity": 1000, "currency": "PEN", "amount": 3700}
    books.publish(report_named("fx_failed_trades"), [row | terms | {"short_participant": "A"}])


OUTSIDE, ISSUER = Account(accounts.OUTSIDE), Account(accounts.ISSUER)
PROCEEDS, HELD = Account(accounts.PROCEEDS, "B"), Account(accounts.CUSTODY, "B", "B")
OVERDRAFT = posting("securities", "spent twice", Account(accounts.FUNDS, "A"), PROCEEDS, "PEN", 1)
DAMAGES = {
    "The trades of B that settled on 2025-03-15 come to 0 X, and what moved or is owed to 10 X": posting(
        "securities", accounts.CYCLE_SETTLED, OUTSIDE, PROCEEDS, "X", 10
    ),
    "The trades of B .* come to 0 X, and what moved or is owed to 10 X": posting(
        "securities", accounts.GROSS_SETTLED, OUTSIDE, PROCEEDS, "X", 10, "3"
    ),
    "One side of award E1 2 B comes to 0.00, and 1,000.00 moved": posting(
        "auction", accounts.CYCLE_SETTLED, ISSUER, HELD, "BOND", 1000, "E1 2 B"
    ),
    "Trade . of 2025-03-10 has 2 outcomes": repeating("failed_trades", status=pl.lit("annulled")),
    "The trades of A that settled on 2025-03-10 come to USD 0.00": failing_the_settled_currency_trade,
    "The register holds 16,000 BOND, net of debts, and 15,000 BOND is outstanding": posting(
        "auction", "a gift", ISSUER, HELD, "BOND", 1000
    ),
    **{
        f"{name} gives .* and the ledger": repeating(name)
        for name in (
            "settlements",
            "fx_payments",
            "bond_payments",
            "fund_contributions",
            "fund_uses",
            "collateral_movements",
        )
    },
    "award_settlements gives .* and the ledger": repeating("award_settlements", bonds=0),
}


@pytest.mark.parametrize("finding", DAMAGES)
def test_the_damage_is_named(faulty_step, finding):
    with pytest.raises(Difference, match=finding):
        verify(faulty_step(DAMAGES[finding]).database)


def rewriting(name, **changes):
    report = report_named(name)
    return lambda books: books.publish(report, books.stored(report).with_columns(**changes), key=DAY)


CAVALI_DAMAGES = {
    "withdrawal_penalties gives 2 .* and the ledger 1": repeating("withdrawal_penalties"),
    "trade_defaults gives 90 .* and the ledger 100": rewriting("trade_defaults", owed=90),
    "is abandoned, and the trade is executed": rewriting("trade_defaults", status=pl.lit("abandoned")),
    "100 are given as executed, and its shares of executions come to 60": rewriting("execution_shares", quantity=60),
    "is billed 100, and its execution comes to 105": rewriting("trade_defaults", commission=5),
}


@pytest.mark.parametrize("finding", CAVALI_DAMAGES)
def test_damage_to_a_default_is_named(faulty_step, cavali_books, finding):
    with pytest.raises(Difference, match=finding):
        verify(faulty_step(CAVALI_DAMAGES[finding], cavali_books).database)


def test_the_ledger_refuses_the_whole_of_a_step_that_would_break_a_bound(faulty_step, tmp_path):
    def pay_and_overdraw(books):
        books.ledger.transfer("securities", "harmless", OUTSIDE, PROCEEDS, "PEN", 5)
        OVERDRAFT(books)

    with pytest.raises(AssertionError, match=r"would leave the funds account of A at -1\.00 PEN"):
        faulty_step(pay_and_overdraw)
    assert Desk(tmp_path / "copy").report("ledger", memo="harmless") == []


def test_a_bound_that_the_ledger_let_through_is_named_by_its_entry(faulty_step, monkeypatch):
    monkeypatch.setattr(Ledger, "_refuse_breaches", lambda *_: None)
    with pytest.raises(
        Difference, match=r"ledger entry 1 of journal entry \d+ .* breaks a bound: .* funds account of A"
    ):
        verify(faulty_step(OVERDRAFT).database)
