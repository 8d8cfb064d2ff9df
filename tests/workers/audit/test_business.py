"""Each check of the reports and bounds fails on books that are damaged in its way, under a chain that is whole."""

import polars as pl
import pytest

from contracts import accounts
from contracts.reports import report_named
from tests.support.damage import DAY, OUTSIDE, PROCEEDS, posting, repeating
from tests.support.desk import Desk
from workers.audit.verify import Difference, verify
from workers.store.ledger import Account, Ledger

pytestmark = pytest.mark.damages_books
OVERDRAFT = posting("securities", "spent twice", Account(accounts.FUNDS, "A"), PROCEEDS, "PEN", 1)
DAMAGES = {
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
