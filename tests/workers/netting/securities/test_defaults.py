"""A default from its notice to its end (Cap. VII, arts. 9 and 10; BVL, art. 49). The trades fail on Friday 14 March."""

from datetime import date, datetime, time

import pytest

from contracts.configuration import Configuration
from tests.support.cavali import DAY, MONDAY, TUESDAY, put_up, raised, reasons, story, told
from tests.support.rows import DUE, trade
from tests.support.stories import CORRECT, debts
from workers.netting.securities.execution import shared_out
from workers.netting.securities.suspension import dates_in_default, extra_period_ends, extra_period_starts

NO_PENALTY = "[parameters]\ncavali.penalty = 0\n"
TAMN = f"{DAY},TAMN,15"
# On 1,000 from Friday to Tuesday: 1,000 x (1.15 ^ (4 / 360) - 1).
INTEREST = "1.55"


def buyer_fails(desk, until, **rows):
    """A never pays for 100 X at 10."""
    rows = {"trades": trade(1), "funding": put_up("A,PEN,0"), "rates": TAMN} | rows
    return desk.run(**story(NO_PENALTY, **rows), until=until, assume_funded=True)


def seller_fails(desk, until, **rows):
    """B never delivers."""
    return buyer_fails(desk, until, **{"funding": put_up("B,X,0")} | rows)


def then(desk, until, options=None, **rows):
    return desk.run(**story(NO_PENALTY, **rows), until=until, options=options, assume_funded=True)


def states(desk):
    return [state for (state,) in desk.report("trade_defaults", "status")]


def account(desk):
    return desk.report("trade_defaults", "replacement", "commission", "interest", "owed", "excess")


def sold(id, quantity, price, at=f"{MONDAY}T11:00", commission="0", side="buy", more=""):
    return f"{id},{at},{'A' if side == 'buy' else 'B'},{side},X,{quantity},{price},{commission}{more}"


def test_the_affected_party_and_the_exchange_are_told_and_silence_means_execution(desk):
    buyer_fails(desk, f"{DUE}T17:44")
    assert states(desk) == ["notified"] and "abandon them by 17:45" in told(desk, "B", "choose")[0]
    assert told(desk, "BVL", "default") == [
        f"Trade 1 of {DAY} has failed: A did not settle 100 X for PEN 1000.00 with B."
    ]
    then(desk, f"{DUE}T17:45")
    assert states(desk) == ["to_execute"] and desk.report("failed_trades", "status") == [("withdrawn",)]
    assert told(desk, "BVL", "to_execute") == ["Please order the sale of 100 X for which A has not paid."]
    then(desk, MONDAY)
    assert len(raised(desk, "default_overdue")) == 1 and raised(desk, "trade_overdue") == []


@pytest.mark.parametrize("at", [f"{DUE}T17:45", f"{MONDAY}T10:00"])
def test_it_can_be_abandoned_until_it_is_executed_and_then_never_settles(desk, at):
    buyer_fails(desk, TUESDAY, default_choices=f"{at},B,1,abandon", resolutions=f"{TUESDAY}T10:00,1,settle_gross")
    assert states(desk) == ["abandoned"] and desk.report("settlements") == []
    assert bool(told(desk, "BVL", "to_execute")) == (at > f"{DUE}T17:45")
    assert raised(desk, "resolution_refused") == ["settle_gross of trade 1 was not done: it is already abandoned."]


def test_only_the_broker_that_is_affected_chooses_even_where_another_settles_for_it(desk):
    mandate = {"settlement_mandates": f"M1,{DAY}T08:00,B,K", "mandate_confirmations": f"{DAY}T08:30,K,B,M1"}
    choices = [f"{DUE}T16:10,A,1,abandon", f"{DUE}T16:11,K,1,abandon", f"{DUE}T16:12,B,1,execute"]
    buyer_fails(desk, f"{DUE}T16:30", default_choices=choices, **mandate)
    assert desk.report("trade_defaults", "affected", "status") == [("B", "to_execute")]
    assert len(raised(desk, "choice_refused")) == 2


def test_a_loss_is_owed_the_next_day_with_commission_and_interest(desk):
    buyer_fails(desk, MONDAY, forced_executions=sold("E1", 100, "9.00", commission="0.40"))
    assert account(desk) == [("900.00", "3.60", INTEREST, "105.15", "0.00")] and states(desk) == ["difference_due"]
    assert debts(desk) == [("A", "B", "PEN", "105.15")]
    assert f"PEN 105.15 to pay by 10:00 on {TUESDAY}" in told(desk, "A", "execution_account")[0]
    assert "Still unpaid: PEN 105.15." in desk.explain("trade_defaults", "1")["steps"][-2]
    pays = {"adjustment_orders": f"1,{TUESDAY}T09:30,20250312/1,pay", "resolutions": f"{TUESDAY}T09:00,1,settle_gross"}
    then(desk, TUESDAY, **pays)
    assert states(desk) == ["executed"] and desk.report("settlements") == [] and debts(desk) == []
    assert desk.report("suspensions", "cured_at", "until", "status") == [
        (f"{TUESDAY}T09:30:00", f"{TUESDAY}T10:30:00", "lifted")
    ]


def test_a_gain_goes_back_to_the_defaulter_less_the_costs(desk):
    seller_fails(desk, MONDAY, forced_executions=sold("E1", 100, "9.50", commission="0.40", side="sell"))
    assert account(desk) == [("950.00", "3.80", INTEREST, "0.00", "44.65")] and states(desk) == ["executed"]
    assert debts(desk) == [(None, "B", "PEN", "44.65")]


def test_a_difference_paid_late_bears_interest_until_that_day_and_the_suspension_waits_for_it(desk):
    buyer_fails(
        desk,
        "2025-03-28",
        forced_executions=sold("E1", 100, "5"),
        adjustment_orders="1,2025-03-28T10:00,20250312/1,pay",
    )
    assert debts(desk) == [("A", "B", "PEN", "1.95")]  # 501.55 x (1.15 ^ (10 / 360) - 1)
    assert desk.report("suspensions", "status") == [("suspended",)]
    then(desk, "2025-03-31", adjustment_orders="2,2025-03-31T10:00,20250312/1/interest,pay")
    assert states(desk) == ["executed"] and desk.report("suspensions", "status") == [("lifted",)]


def test_the_fund_pays_an_unpaid_difference_once_with_its_interest(desk):
    events = [f"O{who},{DAY}T08:00,opening,{who},10000" for who in "AB"] + [f"C1,{MONDAY}T15:00,claim,A,,1"]
    desk.run(
        **story(
            NO_PENALTY,
            trades=trade(1),
            funding=put_up("A,PEN,0", "B,X,0"),
            rates=TAMN,
            fund_events=events,
            resolutions=f"{MONDAY}T11:00,1,execute,9,A",
        ),
        until=f"{TUESDAY}T12:00",
    )
    assert desk.report("fund_uses", "date", "purpose", "covered") == [(TUESDAY, "execution", "101.55")]
    assert states(desk) == ["executed"] and debts(desk) == []


def test_each_part_of_an_execution_is_shared_among_the_affected(desk):
    rows = [trade(1, seller="B", quantity=300), trade(2, seller="C", quantity=100)]
    buyer_fails(desk, MONDAY, trades=rows, forced_executions=sold("E1", 200, "9", commission="0.25"))
    assert desk.report("execution_shares", "affected", "quantity", "amount", "commission") == [
        ("B", "150", "1350.00", "3.38"),
        ("C", "50", "450.00", "1.12"),
    ]
    late = {"default_choices": f"{TUESDAY}T09:00,C,2,abandon", "resolutions": f"{TUESDAY}T09:00,1,settle_gross"}
    then(
        desk,
        TUESDAY,
        forced_executions=[sold("E2", 201, "8", f"{TUESDAY}T10:00"), sold("E3", 200, "8", f"{TUESDAY}T11:00")],
        **late,
    )
    assert raised(desk, "execution_refused") == ["Execution E2 was not taken: only 200 X is to be executed."]
    assert len(raised(desk, "choice_refused")) == len(raised(desk, "resolution_refused")) == 1
    # 3,000 - 1,350 - 1,200 + 3.38 + 5.83 of interest for five days; and 1,000 - 450 - 400 + 1.12 + 1.94.
    assert debts(desk) == [("A", "B", "PEN", "459.21"), ("A", "C", "PEN", "153.06")]


def test_parties_share_by_what_each_has_left_and_an_odd_unit_goes_to_the_lower_code():
    assert shared_out(5, [("C", 2), ("B", 5), ("C", 3)]) == [2, 3, 0]


def test_the_rest_of_a_trade_that_finds_no_buyer_can_be_annulled(desk):
    buyer_fails(desk, MONDAY, forced_executions=sold("E1", 40, "9"), resolutions=f"{MONDAY}T15:00,1,annul")
    assert account(desk) == [("360.00", "0.00", "0.62", "40.62", "0.00")]


def test_a_commission_over_the_cap_and_an_extension_over_96_hours_are_refused(desk):
    rows = {
        "forced_executions": sold("E1", 100, "9", commission="0.41"),
        "default_extensions": f"{DUE}T17:00,1,held_abroad,97",
    }
    assert reasons(seller_fails(desk, DAY, **rows)) == [
        "an extension is of at most 96 hours (BVL, art. 49, 2.3)",
        "the commission of a forced execution is at most 0.4% (BVL, art. 49)",
    ]


def test_a_corrected_execution_rate_or_trade_is_billed_again_and_a_cancelled_execution_reopens(desk):
    buyer_fails(desk, MONDAY, forced_executions=sold("E1", 100, "90"), rates=f"{DAY},TAMEX,9")
    assert debts(desk) == [(None, "A", "PEN", "8000.00")] and len(raised(desk, "missing_rate")) == 1
    then(desk, f"{TUESDAY}T08:00", CORRECT, forced_executions=sold("E1", 100, "9"))
    assert debts(desk) == [("A", "B", "PEN", "100.00")] and desk.report("suspensions", "status")[-1] == ("suspended",)
    assert debts(then(desk, f"{TUESDAY}T08:10", rates=TAMN)) == [("A", "B", "PEN", "101.55")]
    assert debts(then(desk, f"{TUESDAY}T08:20", CORRECT, trades=trade(1, price="20"))) == [("A", "B", "PEN", "1103.11")]
    then(desk, f"{TUESDAY}T08:30", forced_executions=sold("E1", 100, "9", more=",,cancelled"))
    assert debts(desk) == [] and states(desk) == ["to_execute"]
    then(desk, f"{TUESDAY}T12:00", trades=trade(1, price="20") + ",,cancelled")
    assert states(desk) == ["annulled"] and desk.report("suspensions", "status")[-1] == ("lifted",)


def test_a_corrected_resolution_replaces_the_earlier_one(desk):
    buyer_fails(desk, MONDAY, resolutions=f"{MONDAY}T11:00,1,execute,5")
    then(desk, f"{TUESDAY}T08:00", CORRECT, resolutions=f"{MONDAY}T11:00,1,execute,9")
    assert debts(desk) == [("A", "B", "PEN", "101.55")]
    then(desk, f"{TUESDAY}T08:10", CORRECT, resolutions=f"{MONDAY}T11:00,1,abandon")
    assert debts(desk) == [] and states(desk) == ["abandoned"] and desk.report("execution_shares") == []


EXTENDED = {"default_choices": f"{DUE}T16:30,A,1,consent", "default_extensions": f"{DUE}T17:00,1,non_resident"}


def test_during_its_one_extension_a_trade_is_neither_abandoned_nor_executed(desk):
    seller_fails(desk, DUE, **EXTENDED)
    assert desk.report("trade_defaults", "status", "extended_until") == [("extended", f"{TUESDAY}T17:00:00")]
    assert len(told(desk, "SMV", "extended")) == 1
    tries = {"default_choices": f"{MONDAY}T09:00,A,1,abandon", "forced_executions": sold("E1", 100, "9", side="sell")}
    then(desk, f"{TUESDAY}T16:59", resolutions=f"{MONDAY}T10:00,1,abandon", **tries)
    assert states(desk) == ["extended"] and all(
        raised(desk, f"{each}_refused") for each in ("choice", "execution", "resolution")
    )
    then(desk, TUESDAY, default_extensions=f"{TUESDAY}T17:30,1,non_resident")
    assert states(desk) == ["to_execute"] and "it has had its one extension" in raised(desk, "extension_refused")[0]


def test_a_delivery_within_the_extension_settles_and_calls_the_execution_off(desk):
    seller_fails(desk, TUESDAY, resolutions=f"{MONDAY}T16:30,1,settle_gross", **EXTENDED)
    assert states(desk) == ["settled_gross"] and told(desk, "BVL", "to_execute") == []
    assert desk.report("suspensions", "until") == [(f"{TUESDAY}T10:00:00",)]


@pytest.mark.parametrize(
    ("fails", "reason"),
    [(seller_fails, "the affected party has not consented"), (buyer_fails, "only a delivery of securities can")],
)
def test_an_extension_needs_consent_and_is_only_for_securities(desk, fails, reason):
    fails(desk, DUE, default_extensions=EXTENDED["default_extensions"])
    assert reason in raised(desk, "extension_refused")[0] and states(desk) == ["to_execute"]


def test_a_knock_on_goes_to_execution_but_is_not_suspended(desk):
    desk.run(**story(trades=[trade(1), trade(2, "C", "A")], funding=put_up("B,X,0", "A,X,0")), assume_funded=True)
    assert desk.report("trade_defaults", "defaulter", "cause") == [("B", "default"), ("A", "knock_on")]
    assert desk.report("suspensions", "participant") == [("B",)]


def test_each_further_date_in_default_lengthens_the_suspension(desk):
    days = [DUE, MONDAY, TUESDAY]
    rows = story(
        trades=[trade(id) + f",{day}" for id, day in enumerate(days)],
        default_choices=[f"{day}T16:30,A,{id},abandon" for id, day in enumerate(days)],
    )
    desk.run(**rows, until="2025-03-20")
    assert desk.report("suspensions", "dates", "until") == [
        ("1", f"{MONDAY}T10:00:00"),
        ("2", f"{TUESDAY}T11:00:00"),
        ("3", "2025-03-20T09:00:00"),
    ]
    assert (
        "defaulted on 3 of the last 10 sessions" in desk.explain("suspensions", "B", f"{TUESDAY}T16:00:00")["steps"][-1]
    )


CALENDAR = Configuration.of({}).calendar


@pytest.mark.parametrize(
    ("cured", "dates", "lifted"),
    [
        ("03-13T08:00", 1, "03-13T10:00"),
        ("03-13T11:20", 2, "03-13T13:20"),
        ("03-13T16:00", 1, "03-13T17:00"),
        ("03-14T16:01", 1, "03-17T10:00"),
        ("03-15T11:00", 2, "03-17T11:00"),
        ("03-14T11:20", 4, "03-17T11:20"),
    ],
)
def test_the_extra_period_runs_from_the_cure_or_from_the_next_pre_opening(cured, dates, lifted):
    starts = extra_period_starts(datetime.fromisoformat(f"2025-{cured}"), time(9), time(16), CALENDAR)
    assert extra_period_ends(starts, dates, [1, 2], CALENDAR) == datetime.fromisoformat(f"2025-{lifted}")


def test_ten_sessions_end_with_the_last_default():
    assert (
        dates_in_default([date(2025, 2, 28), date(2025, 3, 3), date(2025, 3, 14), date(2025, 3, 14)], 10, CALENDAR) == 2
    )
