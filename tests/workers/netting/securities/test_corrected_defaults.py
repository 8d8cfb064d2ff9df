"""What a default leaves owed follows its trade and its execution, and what has been paid or waived stands."""

from decimal import Decimal

from tests.support.stories import CORRECT, debts, files, position_of

TRADE = "1,2025-03-10,10:00,X,A,B,100,10"
SHARES = "2025-03-12T09:00,B,X,100"
CAVALI = {"toml": 'procedure = "cavali"', **files(rates="2025-03-01,TAMN,15")}
SOLD_OUT = "execution_id,at,participant,side,instrument,quantity,price\nE,2025-03-13T10:00,A,buy,X,{},{}"


def test_a_penalty_that_was_waived_is_not_refunded_when_its_trade_is_cancelled(desk):
    large = TRADE.replace(",100,", ",100000,")
    desk.run(until="2025-03-12T14:00", **CAVALI, **files(trades=large, funding=SHARES + "000"))
    assert debts(desk) == [("A", None, "PEN", "1000.00")]
    desk.run(until="2025-03-12T14:30", **files(adjustment_orders="1,2025-03-12T14:15,penalty-20250312-A-PEN,waive"))
    desk.run(until="2025-03-12", **files(trades=f"{large},,cancelled"))
    assert debts(desk) == []


def test_the_excess_of_an_execution_follows_the_corrected_buyer_and_so_does_the_suspension(desk):
    """Sold out at 11, less 0.78 of interest."""
    desk.run(
        until="2025-03-13T11:00",
        forced_executions=SOLD_OUT.format(100, 11),
        **CAVALI,
        **files(trades=TRADE, funding=SHARES),
    )
    desk.run(until="2025-03-13", options=CORRECT, **files(trades=TRADE.replace(",A,", ",C,")))
    assert [debt for debt in debts(desk) if debt[0] is None] == [(None, "C", "PEN", "99.22")]


def test_a_member_that_was_suspended_for_anothers_trade_is_freed_at_once(desk):
    desk.run(until="2025-03-12T17:00", **CAVALI, **files(trades=TRADE, funding=SHARES))
    desk.run(until="2025-03-12T17:01", options=CORRECT, **files(trades=TRADE.replace(",A,", ",C,")))
    assert sorted(desk.report("suspensions", "participant", "status")) == [("A", "lifted"), ("C", "suspended")]


def test_interest_for_paying_late_ends_with_the_difference_that_bore_it(desk):
    story = files(trades=TRADE.replace(",100,", ",100000,"), funding=SHARES + "000")
    desk.run(until="2025-03-13T12:00", forced_executions=SOLD_OUT.format(100000, "1.05"), **CAVALI, **story)
    desk.run(until="2025-03-18T12:00", **files(adjustment_orders="1,2025-03-18T09:00,20250310/1,pay"))
    assert ("A", "B", "PEN", "1392.14") in debts(desk)
    desk.run(until="2025-03-19", options=CORRECT, forced_executions=SOLD_OUT.format(100000, "10.5"))
    assert [debt for debt in debts(desk) if debt[:2] == ("A", "B")] == []
    assert desk.report("trade_defaults", "status", "owed", "further_interest") == [("executed", "0.00", None)]


def test_a_difference_that_was_part_paid_to_the_wrong_seller_is_owed_in_full_to_the_right_one(desk):
    desk.run(
        until="2025-03-13T11:00", **files(trades=TRADE, funding=SHARES, resolutions="2025-03-13T10:00,1,execute,9")
    )
    desk.run(until="2025-03-13T12:00", **files(adjustment_orders="1,2025-03-13T11:30,20250310/1,pay,40"))
    desk.run(until="2025-03-13", options=CORRECT, **files(trades=TRADE.replace(",B,", ",C,")))
    assert [position_of(desk, party) for party in "ABC"] == [Decimal(-60), Decimal(-40), Decimal(100)]


def test_a_failed_trade_is_executed_against_its_corrected_buyer(desk):
    desk.run(until="2025-03-12T14:00", **files(trades=TRADE, funding=SHARES))
    desk.run(until="2025-03-12T15:00", options=CORRECT, **files(trades=TRADE.replace(",A,", ",C,")))
    desk.run(until="2025-03-13", **files(resolutions="2025-03-13T10:00,1,execute,9"))
    assert debts(desk) == [("C", "B", "PEN", "100.00")]


def test_a_new_holiday_moves_the_end_of_an_extension(desk):
    asked = {
        "default_choices": "at,participant,trade_id,choice\n2025-03-12T16:30,A,1,consent",
        "default_extensions": "at,trade_id,ground,hours\n2025-03-12T17:00,1,held_abroad,48",
    }
    desk.run(until="2025-03-13T10:00", **asked, **CAVALI, **files(trades=TRADE, funding="2025-03-12T09:00,A,PEN,1000"))
    desk.run(until="2025-03-17T10:00", toml="extra_holidays = [2025-03-14]")
    assert desk.report("trade_defaults", "status", "extended_until") == [("extended", "2025-03-17T17:00:00")]
    assert desk.run(until="2025-03-17T17:00").report("trade_defaults", "status") == [("to_execute",)]


def test_a_new_holiday_moves_the_day_on_which_a_difference_is_due(desk):
    desk.run(
        until="2025-03-13T11:00",
        forced_executions=SOLD_OUT.format(100, 9),
        **CAVALI,
        **files(trades=TRADE, funding=SHARES),
    )
    desk.run(until="2025-03-13", toml="extra_holidays = [2025-03-14]")
    assert desk.report("trade_defaults", "pay_by") == [("2025-03-17T10:00:00",)]
    assert desk.report("dues", "deadline", cause="price_difference/2025-03-10/1") == [("2025-03-17T10:00:00",)]


def test_nobody_pays_a_penalty_for_a_purchase_that_was_booked_to_the_wrong_buyer(desk):
    story = files(trades=TRADE, funding=[SHARES, "2025-03-12T09:00,C,PEN,1000"])
    desk.run(until="2025-03-12T14:00", **CAVALI, **story)
    assert debts(desk) == [("A", None, "PEN", "1.00")]
    desk.run(until="2025-03-12T14:30", options=CORRECT, **files(trades=TRADE.replace(",B,", ",D,")))
    assert debts(desk) == [("A", None, "PEN", "1.00")]
    desk.run(until="2025-03-12", options=CORRECT, **files(trades=TRADE.replace(",A,", ",C,")))
    assert (debts(desk), desk.report("trade_states", "status")) == ([], [("settled",)])


def test_the_instrument_that_was_sold_out_stands_until_that_execution_is_cancelled(desk):
    """X went at 9, which says nothing of Y at 50."""
    in_y, execution = files(trades="1,2025-03-10,10:00:00,Y,A,B,100,50"), SOLD_OUT.format(100, 9)
    desk.run(until="2025-03-13T11:00", forced_executions=execution, **CAVALI, **files(trades=TRADE, funding=SHARES))
    before = debts(desk)
    desk.run(until="2025-03-13T12:00", options=CORRECT, **in_y)
    assert debts(desk) == before
    assert "cancel its rows of forced_executions" in desk.report("rejections", "reason")[0][0]
    header, row = execution.splitlines()
    desk.run(until="2025-03-13T13:00", options=CORRECT, forced_executions=f"{header},row_status\n{row},cancelled")
    desk.run(until="2025-03-13T14:00", options=CORRECT, **in_y)
    desk.run(
        until="2025-03-13T15:00", options=CORRECT, forced_executions=SOLD_OUT.format(100, 49).replace(",X,", ",Y,")
    )
    assert desk.report("trade_defaults", "instrument", "replacement") == [("Y", "4900.00")]
