"""The minimum coverage (IMC), and what a partial repayment frees (Cap. VII, art. 8)."""

from decimal import Decimal

import pytest

from contracts.coverage import constitution, least_own_cover
from tests.support.cavali import DAY, EVE, MONDAY, TUESDAY, put_up, raised, story, told
from tests.support.rows import DUE, trade
from tests.support.stories import CORRECT, debts

ACCOUNTS = [f"O{who},{DAY}T08:00,opening,{who},{amount}" for who, amount in (("A", 3000), ("B", 97000))]
IMC = f"{DAY},A,10000"


def moved(id, action, amount, at=f"{DAY}T08:00"):
    return f"{id},{at},A,{action},{amount}"


@pytest.mark.parametrize(
    ("trades", "balance", "may_borrow", "expected"),
    [
        (True, 3000, 6000, (3000, 3000, 4000, 1500)),  # the fund leaves more than the 20%
        (True, 5000, 10000, (5000, 3000, 2000, 0)),  # the 20% stands, however large the account
        (True, 5000, 1000, (1000, 0, 9000, 6500)),  # what it owes the fund has used up its limit
        (False, 5000, 10000, (0, 0, 10000, 7500)),  # not on the exchange: all of it
    ],
)
def test_a_line_or_cash_makes_up_what_the_fund_does_not_and_at_least_a_fifth(trades, balance, may_borrow, expected):
    imc = Decimal(10000)
    least = least_own_cover(imc, Decimal(20), trades)
    assert constitution(imc, least, Decimal(2500), Decimal(balance), Decimal(may_borrow)) == expected


def test_whoever_is_short_in_the_morning_is_suspended_until_it_makes_that_good(desk):
    movements = [
        moved(1, "add_line", 2500),
        moved(2, "add_cash", 1400, f"{EVE}T10:00"),
        moved(3, "interest", 100, f"{EVE}T11:00"),
    ]
    desk.run(**story(fund_events=ACCOUNTS, coverage_requirements=IMC, coverage_movements=movements), until=DUE)
    assert desk.report("coverage_checks", "at", "shortfall", "status") == [
        (f"{DAY}T08:30:00", "1500.00", "suspended"),
        (f"{EVE}T08:30:00", "1500.00", "suspended"),
        (f"{EVE}T11:00:00", "0.00", "cured"),
        (f"{DUE}T08:30:00", "0.00", "met"),
    ]
    assert len(told(desk, "BVL", "coverage_short")) == len(told(desk, "BVL", "coverage_cured")) == 1
    assert desk.explain("coverage_checks", f"{DAY}T08:30:00")["steps"][2:] == [
        "That leaves PEN 4,000.00, against a credit line of PEN 2,500.00 and cash of PEN 0.00.",
        "So A lacks PEN 1,500.00.",
    ]


def test_only_cash_in_excess_is_returned(desk):
    movements = [moved(1, "add_line", 3500), moved(2, "add_cash", 800)]
    movements += [moved(id, "return_cash", amount, f"{EVE}T1{id}:00") for id, amount in ((3, 801), (4, 301), (5, 300))]
    desk.run(**story(fund_events=ACCOUNTS, coverage_requirements=IMC, coverage_movements=movements))
    assert [text.partition(": ")[2] for text in raised(desk, "coverage_refused")] == [
        "only PEN 800.00 is there.",
        "the excess is only PEN 300.00.",
    ]
    assert desk.report("coverage", "cash", "shortfall") == [("500.00", "0.00")]


COVERED = {
    "fund_events": ACCOUNTS,
    "coverage_requirements": IMC,
    "coverage_movements": [moved(1, "add_line", 2500), moved(2, "add_cash", 1500)],
}


@pytest.mark.parametrize(
    ("shares", "sources"),
    [(200, ("1000.00", "1000.00", "0.00", "0.00")), (520, ("1000.00", "2500.00", "1500.00", "200.00"))],
)
def test_a_process_draws_the_line_then_the_cash_and_only_then_the_fund(desk, shares, sources):
    rows = story(trades=trade(1, quantity=shares), funding=put_up("A,PEN,1000"), **COVERED)
    desk.run(**rows, until=f"{DUE}T12:00", assume_funded=True)
    assert desk.report("funding_gaps", "shortfall") == [(f"{shares * 10 - 1000}.00",)]
    desk.run(until=f"{MONDAY}T09:00", assume_funded=True)
    assert desk.report("cash_cover", "cash", "credit_line", "deposit", "fund") == [sources]
    assert desk.report("withdrawals") == [] and bool(desk.report("covered_trades")) == (sources[-1] != "0.00")
    assert desk.report("coverage", "suspended_since") == [(f"{MONDAY}T08:30:00",)]


def test_cash_that_was_drawn_and_never_came_is_owed_and_the_checks_are_done_again(desk):
    desk.run(
        **story(trades=trade(1, quantity=400), funding=put_up("A,PEN,0"), **COVERED), until=DUE, assume_funded=True
    )
    desk.run(**story(coverage_movements=moved(2, "add_cash", 150)), options=CORRECT, until=f"{MONDAY}T08:00")
    assert debts(desk) == [("A", None, "PEN", "1350.00")]
    assert desk.report("coverage_checks", "shortfall", "status")[0] == ("1350.00", "suspended")


def test_the_variables_and_shares_are_reported_for_the_operator_to_set_it_by(desk):
    rows = [trade(1, "A", "B", 300), trade(2, "B", "C", 100), trade(3, "C", "A", 50, instrument="Y")]
    stated = [f"{DAY},A,1000", f"{DAY},B,400,no"]
    desk.run(**story(trades=rows, funding=put_up("A,Y,0"), coverage_requirements=stated), assume_funded=True)
    # Three business days; 8,000 of purchases and sales, A's net debit of 3,000, and 500 withdrawn twice.
    columns = ("days", "mean_settled", "net_debit_percent", "withdrawn_percent", "least_imc")
    assert desk.report("coverage_variables", *columns) == [("3", "2666.67", "37.5000", "6.2500", "300.00")]
    assert desk.report("coverage_shares", "participant", "settled_share", "net_debits_share", "withdrawn_share") == [
        ("A", "37.5000", "100.0000", "100.0000"),
        ("B", "50.0000", "0.0000", "0.0000"),
        ("C", "12.5000", "0.0000", "0.0000"),
    ]


def fund_pays_three_purchases(desk, until, *repayments, procedure="cavali"):
    """The fund lends 2,500: 500 for the oldest purchase, of X, and 1,000 each for Y and Z."""
    rows = story(
        trades=[trade(id, instrument=code) for id, code in enumerate("XYZ", 1)],
        funding=put_up("A,PEN,500"),
        fund_events=ACCOUNTS + [f"R{id},{at},repayment,A,{amount}" for id, (at, amount) in enumerate(repayments)],
        rates=f"{DAY},TAMN,15",
    )
    desk.run(**rows | {"toml": f'procedure = "{procedure}"'}, until=until, assume_funded=True)
    return dict(desk.report("balances", "asset", "balance", account="blocked"))


def test_a_partial_repayment_frees_the_trades_that_it_pays_in_full_oldest_first(desk):
    repayments = [(f"{DUE}T14:00", 499), (f"{DUE}T15:00", 1000), (f"{DUE}T17:00", 1)]
    assert fund_pays_three_purchases(desk, f"{DUE}T14:30", *repayments) == {"X": "50", "Y": "100", "Z": "100"}
    assert fund_pays_three_purchases(desk, f"{DUE}T15:30", *repayments) == {"Y": "100", "Z": "100"}
    assert fund_pays_three_purchases(desk, f"{DUE}T17:30", *repayments) == {"Z": "100"}
    assert "Your repayment frees 50 X. The rest stays blocked." in told(desk, "A", "fund_repaid")


def test_the_plain_procedure_frees_nothing_until_all_is_repaid(desk):
    assert len(fund_pays_three_purchases(desk, DUE, (f"{DUE}T14:00", 2500), procedure="plain")) == 3


def test_a_late_repayment_takes_what_it_frees_off_the_sale_and_ends_the_suspension(desk):
    repayments = [(f"{MONDAY}T11:00", 500), (f"{MONDAY}T12:00", 2000), (f"{MONDAY}T13:00", "12.50")]
    assert fund_pays_three_purchases(desk, TUESDAY, *repayments) == {}
    assert [text.partition(":")[0] for text in told(desk, "BVL", "sale_withdrawn")] == [
        "Do not sell 50 X",
        "Do not sell 100 Y, 100 Z",
    ]
    assert len(told(desk, "A", "suspended")) == len(told(desk, "A", "lifted")) == 1
