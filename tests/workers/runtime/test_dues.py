"""What has been paid stands, and a correction changes only what is due."""

import sqlite3
from contextlib import closing
from decimal import Decimal

import pytest

from contracts.dues import waiver_in_force
from contracts.errors import UsageError
from tests.support.stories import CORRECT, cash_of, debts, files, paid_to, position_of
from workers.audit.replay import Difference
from workers.audit.tables import rebuild_tables

TRADE = "1,2025-03-10,10:00,X,A,B,100,10"
SHARES = "2025-03-12T09:00,B,X,100"
CAVALI = 'procedure = "cavali"'
BOND = "ROBLE,debt,6,2030-03-13,2,2020-03-13"


def deposit(amount):
    return files(funding=f"2025-03-12T09:00,A,PEN,{amount}")


def settled(desk, amount=10000):
    """A puts up so much, pays 1,000.00 and is sent the rest."""
    return desk.run(until="2025-03-12", **files(trades=TRADE, funding=[f"2025-03-12T09:00,A,PEN,{amount}", SHARES]))


def order(desk, text, until, options=None):
    """An order on the one adjustment that is open, or was."""
    [(id,)] = set(
        desk.report("open_adjustments", "adjustment_id") or desk.report("adjustment_outcomes", "adjustment_id")
    )
    return desk.run(until=until, options=options, **files(adjustment_orders=text.format(id)))


def sql(desk, statement):
    with closing(sqlite3.connect(desk.folder / "home/books.sqlite")) as connection, connection:
        return connection.execute(statement).fetchall()


@pytest.mark.parametrize(
    ("waived", "unpaid", "in_force"), [(100, 300, 100), (100, 40, 40), (100, -40, 0), (-100, -40, -40), (-100, 40, 0)]
)
def test_a_waiver_forgives_only_what_is_unpaid(waived, unpaid, in_force):
    assert waiver_in_force(Decimal(waived), Decimal(unpaid)) == in_force


def test_a_days_dues_are_its_nets_before_the_cut_off_and_its_payments_after(desk):
    desk.run(until="2025-03-11", **files(trades=TRADE, funding=["2025-03-12T09:00,A,PEN,1500", SHARES]))
    assert [row for row in desk.report("dues", "debtor", "asset", "open", "deadline") if row[0]] == [
        ("A", "PEN", "1000.00", "2025-03-12T13:00:00"),
        ("B", "X", "100", "2025-03-12T13:00:00"),
    ]
    desk.run(until="2025-03-12")
    assert desk.report("dues", "cause", "debtor", "creditor", "due", "paid", "open") == [
        ("settlement/securities/2025-03-12", None, "B", "1000.00", "1000.00", "0.00"),
        ("settlement/securities/2025-03-12", "A", None, "1000.00", "1000.00", "0.00"),
        ("unused_funding/securities/2025-03-12/A", None, "A", "500.00", "500.00", "0.00"),
    ]
    assert sorted(desk.report("payments", "participant", "value_date", "amount", "purpose", "status")) == [
        ("A", "2025-03-12", "500.00", "unused funding returned", "ordered"),
        ("B", "2025-03-12", "1000.00", "proceeds paid out", "ordered"),
    ]
    [(id,)] = desk.report("payments", "payment_id", participant="A")
    assert "PEN 500.00 is due, less PEN 500.00 paid" in str(desk.explain("payments", id))


def test_a_deposit_that_is_corrected_and_corrected_back_is_returned_once(desk):
    settled(desk).run(until="2025-03-13", options=CORRECT, **deposit(1000))
    assert debts(desk) == [("A", None, "PEN", "9000.00")]
    desk.run(until="2025-03-17", options=CORRECT, **deposit(10000))
    assert debts(desk) == []
    assert paid_to(desk, "A") == [("2025-03-12", "9000.00")]


def test_a_debt_that_was_waived_is_not_refunded_when_its_correction_is_undone(desk):
    settled(desk).run(until="2025-03-13T10:00", options=CORRECT, **deposit(1000))
    order(desk, "1,2025-03-13T11:00,{},waive", "2025-03-13")
    desk.run(until="2025-03-17", options=CORRECT, **deposit(10000))
    assert debts(desk) == []
    assert paid_to(desk, "A") == [("2025-03-12", "9000.00")]
    assert desk.report("balances", account="written_off") == []


def test_a_debt_that_was_paid_is_owed_back_when_its_correction_is_undone(desk):
    settled(desk).run(until="2025-03-13T10:00", options=CORRECT, **deposit(1000))
    order(desk, "1,2025-03-13T11:00,{},pay,4000", "2025-03-13")
    desk.run(until="2025-03-17", options=CORRECT, **deposit(10000))
    assert debts(desk) == [(None, "A", "PEN", "4000.00")]
    assert paid_to(desk, "A") == [("2025-03-12", "9000.00")]


def test_a_correction_pays_nothing_itself_so_a_slip_that_is_undone_in_time_leaves_no_trace(desk):
    settled(desk, 1000).run(until="2025-03-13T10:00", options=CORRECT, **deposit(10000))
    assert desk.report("open_adjustments", "creditor", "amount", "status") == [("A", "9000.00", "queued")]
    desk.run(until="2025-03-14", options=CORRECT, **deposit(1000))
    assert debts(desk) == paid_to(desk, "A") == []


def test_what_was_never_paid_goes_with_the_next_payments(desk):
    settled(desk, 1000).run(until="2025-03-13", options=CORRECT, **deposit(1500))
    assert debts(desk) == []
    assert paid_to(desk, "A") == [("2025-03-13", "500.00")]


def test_a_corrected_credit_line_changes_no_payment_and_leaves_no_debt(desk):
    header = "at,participant,asset,amount,source\n"
    funding = f"{header}{SHARES},\n2025-03-12T09:00,A,PEN,1500,\n2025-03-12T09:05,A,PEN,700,credit_line\n"
    desk.run(until="2025-03-12T12:00", toml=CAVALI, funding=funding, **files(trades=TRADE))
    assert desk.report("balances", "balance", account="funds", participant="A") == [("1500.00",)]
    issued = desk.run(until="2025-03-12").report("payments")
    desk.run(until="2025-03-13", options=CORRECT, funding=f"{header}2025-03-12T09:05,A,PEN,70,credit_line\n")
    assert desk.report("payments") == issued
    assert paid_to(desk, "A") == [("2025-03-12", "500.00")]
    assert debts(desk) == []


def test_a_credit_line_that_comes_after_its_day_is_no_money_to_return(desk):
    settled(desk, 1000).run(
        until="2025-03-14", funding="at,participant,asset,amount,source\n2025-03-12T10:00,A,PEN,700,credit_line"
    )
    assert debts(desk) == paid_to(desk, "A") == []


@pytest.mark.parametrize("corrected", ["1,2025-03-13T11:00,{},pay,,by phone", "1,2025-03-13T10:30,{},pay"])
def test_correcting_the_reason_or_the_date_of_an_order_pays_nothing_more(desk, corrected):
    settled(desk, 1000).run(
        until="2025-03-13T10:00", options=CORRECT, **files(trades="1,2025-03-10,10:00,X,A,B,100,11")
    )
    order(desk, "1,2025-03-13T11:00,{},pay", "2025-03-13T12:00")
    order(desk, corrected, "2025-03-14", CORRECT)
    assert desk.report("rejections") == debts(desk) == []
    assert paid_to(desk, "B") == [("2025-03-12", "1000.00"), ("2025-03-13", "100.00")]


def test_an_order_for_too_much_is_corrected_and_its_creditor_is_not_paid_again(desk):
    settled(desk, 1000).run(
        until="2025-03-13T10:00", options=CORRECT, **files(trades="1,2025-03-10,10:00,X,A,B,100,11")
    )
    [(id,)] = desk.report("open_adjustments", "adjustment_id")
    order(desk, "1,2025-03-13T11:00,{},pay", "2025-03-13T12:00")
    order(desk, "1,2025-03-13T11:00,{},pay,40", "2025-03-13T13:00", CORRECT)
    assert set(debts(desk)) == {("A", "B", "PEN", "60.00"), ("B", None, "PEN", "60.00")}
    desk.run(until="2025-03-14", **files(adjustment_orders=f"2,2025-03-14T09:00,{id},pay"))
    assert debts(desk) == []
    assert paid_to(desk, "B") == [("2025-03-12", "1000.00"), ("2025-03-13", "100.00")]


def test_an_order_finds_closed_what_the_order_before_it_has_offset(desk):
    settled(desk, 1000).run(
        until="2025-03-13T10:00", options=CORRECT, **files(trades="1,2025-03-10,10:00,X,A,B,100,11")
    )
    order(desk, "1,2025-03-13T11:00,{},pay", "2025-03-13T12:00")
    order(desk, "1,2025-03-13T11:00,{},pay,40", "2025-03-13T13:00", CORRECT)
    ids = [id for _, id in sorted(desk.report("open_adjustments", "debtor", "adjustment_id"))]
    desk.run(
        until="2025-03-14",
        **files(adjustment_orders=[f"{2 + n},2025-03-14T09:00,{id},pay" for n, id in enumerate(ids)]),
    )
    assert debts(desk) == []
    assert paid_to(desk, "B") == [("2025-03-12", "1000.00"), ("2025-03-13", "100.00")]


def test_funding_for_a_day_that_becomes_a_holiday_goes_back_on_the_next_business_day(desk):
    desk.run(until="2025-03-11T18:00", **files(trades=TRADE, funding=["2025-03-12T09:00,A,PEN,1000", SHARES]))
    desk.run(until="2025-03-12", toml="extra_holidays = [2025-03-12]")
    assert paid_to(desk, "A") == [("2025-03-13", "1000.00")]


def test_a_day_whose_first_process_has_run_cannot_become_a_holiday_and_ends_as_it_began(desk):
    desk.run(until="2025-03-12T14:00", toml=CAVALI, **files(trades=TRADE, funding="2025-03-12T09:00,A,PEN,1000"))
    with pytest.raises(UsageError, match="its cut-off of 13:00 has run"):
        desk.run(until="2025-03-12", toml="extra_holidays = [2025-03-12]")
    desk.run(until="2025-03-12", **files(funding="2025-03-12T15:00,B,X,100"))
    assert paid_to(desk, "B") == [("2025-03-12", "1000.00")]


def test_a_coupon_that_a_late_holding_is_owed_is_ordered_for_a_business_day(desk):
    desk.run(until="2025-03-14", **files(instruments=BOND, holdings="2025-03-10,ALFA,ROBLE,50000"))
    desk.run(until="2025-03-17", **files(holdings="2025-03-10,BETA,ROBLE,10000"))
    assert paid_to(desk, "BETA") == [("2025-03-17", "300.00")]
    assert desk.report("bond_payments", "date", "amount", participant="BETA") == [("2025-03-17", "300.00")]
    assert desk.verify().breaches == []


def test_a_coupon_that_went_to_the_wrong_holder_is_owed_between_the_two_until_that_is_undone(desk):
    sale = "1,2025-03-05,10:00,ROBLE,BETA,ALFA,10000,100"
    story = files(instruments=BOND, holdings="2025-03-05,ALFA,ROBLE,50000", trades=sale)
    desk.run(until="2025-03-13", assume_funded=True, **story)
    desk.run(until="2025-03-14", options=CORRECT, **files(trades=sale.replace("BETA", "GAMA")))
    assert ("BETA", "GAMA", "PEN", "300.00") in debts(desk)
    desk.run(until="2025-03-17", options=CORRECT, **files(trades=sale))
    assert debts(desk) == paid_to(desk, "GAMA") == []
    assert cash_of(desk, "GAMA") == 0


def test_operators_raise_an_adjustment_by_hand_and_can_correct_it(desk):
    row = "adjustment_id,at,debtor,creditor,asset,amount,reason,row_status\n7,2025-03-13T10:00,A,B,PEN,{},a fee,{}"
    settled(desk, 1000).run(until="2025-03-13T11:00", manual_adjustments=row.format(250, ""))
    assert desk.report("open_adjustments", "adjustment_id", "amount", "reason") == [("manual-7", "250.00", "a fee")]
    order(desk, "1,2025-03-13T11:30,{},pay,100", "2025-03-13T12:00")
    desk.run(until="2025-03-13", options=CORRECT, manual_adjustments=row.format(250, "cancelled"))
    assert (position_of(desk, "A"), position_of(desk, "B")) == (100, -100)


def test_sql_reads_the_dues_and_payments_and_the_journal_rebuilds_them(desk):
    settled(desk).run(until="2025-03-13", options=CORRECT, **deposit(1000))
    still_open = "SELECT creditor, due_cents, paid_cents, open_cents FROM due WHERE open_cents <> 0"
    assert sql(desk, still_open) == [("A", 0, 900000, -900000)]
    assert sql(desk, "SELECT amount_cents FROM due_movement WHERE creditor = 'A' AND change = 'stated'") == [
        (900000,),
        (-900000,),
    ]
    sql(desk, "UPDATE payment SET amount_cents = 1")
    with pytest.raises(Difference, match="the table payment does not match the journal"):
        desk.verify()
    assert rebuild_tables(desk.database)["payment"] == 2
    assert sorted(sql(desk, "SELECT participant, amount_cents FROM payment")) == [("A", 900000), ("B", 100000)]
    assert sql(desk, still_open) == [("A", 0, 900000, -900000)]
