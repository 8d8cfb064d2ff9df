"""Early settlement that both sides ask for (Cap. VII, art. 7, 3.1.1 and 3.1.2)."""

import pytest

from tests.support.cavali import DAY, EVE, put_up, reasons, story, told
from tests.support.rows import DUE, trade
from tests.support.stories import CORRECT


def asks(who, at, id=1, more=""):
    return f"{at},{who},{DAY},{id}{more}"


def settled_on(desk):
    return [day for (day,) in desk.report("settlements", "settlement_date", participant="B", asset="PEN")]


def test_one_side_alone_changes_nothing_and_the_other_is_asked(desk):
    desk.run(**story(trades=trade(1), early_settlements=asks("A", f"{DAY}T11:00")), until=DAY)
    assert desk.report("early_trades", "participant", "status") == [("A", "requested"), ("B", "requested")]
    assert len(told(desk, "B", "early_requested")) == 1 and not told(desk, "A", "early_requested")
    desk.run(assume_funded=True)
    assert settled_on(desk) == [DUE] and desk.report("early_trades", "status") == [("lapsed",)] * 2


@pytest.mark.parametrize("as_it_happens", [False, True])
@pytest.mark.parametrize(
    ("asked", "paid"),
    [(f"{DAY}T16:01", f"{EVE} 13:00"), (f"{EVE}T13:00", f"{EVE} 13:00"), (f"{EVE}T13:01", f"{EVE} 16:00")],
)
def test_it_joins_the_next_process_after_the_second_request(desk, asked, paid, as_it_happens):
    other = trade(2, "C", "D") + f",{EVE}"
    first = story(trades=[trade(1), other], early_settlements=asks("A", f"{DAY}T11:00"))
    second = {"early_settlements-2": story(early_settlements=asks("B", asked))["early_settlements"]}
    if as_it_happens:
        desk.run(**first, until=f"{EVE}T13:00" if asked > f"{EVE}T13:00" else f"{DAY}T12:00", assume_funded=True)
    desk.run(**first, **second, until=DUE, assume_funded=True)
    moved = desk.frame("ledger").filter(memo="delivery against payment", participant="B")["at"].unique()
    assert [f"{at:%Y-%m-%d %H:%M}" for at in moved] == [paid]
    assert desk.report("obligations", settlement_date=DUE) == desk.report("late_trades") == []
    assert told(desk, "A", "early_settlement") == [f"Trade 1 of {DAY} settles early, on {EVE}."]


def test_it_waits_for_the_later_of_the_days_asked_for(desk):
    requests = [asks("A", f"{DAY}T11:00", more=f",{EVE}"), asks("B", f"{DAY}T11:00")]
    desk.run(**story(trades=trade(1), early_settlements=requests), assume_funded=True)
    assert settled_on(desk) == [EVE] and "in the cycle of " + EVE in desk.explain("early_trades", "1", "A")["steps"][0]


@pytest.mark.parametrize(("asking", "day"), [("AB", DUE), ("ABK", DAY)])
def test_whoever_settles_for_a_side_must_agree_too(desk, asking, day):
    rows = story(
        trades=trade(1),
        settlement_mandates=f"M1,{DAY}T08:00,A,K",
        mandate_confirmations=f"{DAY}T08:30,K,A,M1",
        early_settlements=[asks(who, f"{DAY}T11:00") for who in asking],
    )
    desk.run(**rows, until=DUE, assume_funded=True)
    assert settled_on(desk) == [day] and desk.report("settlements", "net", participant="K", asset="X") == [("100",)]


def test_a_cancelled_request_puts_the_trade_back_and_a_corrected_trade_stays_early(desk):
    requests = [asks(who, f"{DAY}T17:00", id) for who in "AB" for id in (1, 2)]
    desk.run(**story(trades=[trade(1), trade(2)], early_settlements=requests), until=DAY)
    desk.run(**story(early_settlements=asks("A", f"{DAY}T17:00", more=",,cancelled")), until=DAY)
    desk.run(**story(trades=trade(2, price="11")), options=CORRECT, until=DUE, assume_funded=True)
    assert desk.report("settlements", "settlement_date", "net", participant="B", asset="PEN") == [
        (EVE, "1100.00"),
        (DUE, "1000.00"),
    ]


def test_a_trade_brought_forward_and_not_funded_fails_on_its_new_day(desk):
    requests = [asks(who, f"{DAY}T17:00") for who in "AB"]
    desk.run(**story(trades=trade(1), early_settlements=requests, funding=put_up("B,X,100", day=EVE)), until=EVE)
    assert desk.report("failed_trades", "settlement_date", "short_participant") == [(EVE, "A")]


def test_it_is_refused_too_late_from_a_stranger_and_across_a_record_date(desk):
    rows = story(
        instruments="BOND,debt,,6,2030-03-14,2",
        trades=[trade(1), trade(2, quantity=1000, price="100", instrument="BOND")],
        early_settlements=[asks("A", f"{EVE}T16:01"), asks("C", f"{DAY}T11:00"), asks("A", f"{DAY}T11:00", 2)],
    )
    assert [reason[:32] for reason in reasons(desk.run(**rows, until=DAY))] == [
        "no process is left before the tr",
        "C has no trade 1 that is due on ",
        "its buyer would become a holder ",
    ]
