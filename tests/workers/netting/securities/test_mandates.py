"""Settling through another participant (Cap. VII, art. 7, 2). A buys 100 X from B, and asks K to settle."""

import pytest

from tests.support.cavali import DAY, EVE, MONDAY, held, put_up, raised, reasons, story, told
from tests.support.rows import DUE, nets, trade
from tests.support.stories import CORRECT

FOR_ALL, CONFIRMED = f"M1,{DAY}T08:00,A,K", f"{DAY}T08:30,K,A,M1"


def payers(desk, report="settlements"):
    return {who: net for (who, asset), net in nets(desk, report).items() if asset == "PEN" and net.startswith("-")}


def test_until_it_is_confirmed_the_broker_answers_and_then_the_obligation_moves(desk):
    desk.run(**story(trades=trade(1), settlement_mandates=FOR_ALL), until=EVE)
    assert payers(desk, "obligations") == {"A": "-1000.00"} and len(told(desk, "K", "mandate")) == 1
    assert raised(desk, "mandate_overdue") == [f"Mandates of {DAY} that have no answer: 1, the first being M1."]
    desk.run(**story(mandate_confirmations=f"{DUE}T13:00,K,A,M1", funding=put_up("K,PEN,1000", "B,X,100")))
    assert nets(desk, "settlements") == nets(desk) and payers(desk) == {"K": "-1000.00"}
    assert desk.report("entrusted_trades", "trade_id", "side", "settles_through") == [("1", "buy", "K")]
    assert told(desk, "A", "mandate") == ["Mandate M1 is now confirmed."]
    assert desk.explain("obligations", "K", "X")["steps"][0] == "K receives 100 X from 1 trade."


def test_a_confirmation_after_the_trades_first_process_does_not_take_it(desk):
    rows = story(trades=trade(1), settlement_mandates=FOR_ALL, mandate_confirmations=f"{DUE}T13:01,K,A,M1")
    assert payers(desk.run(**rows, assume_funded=True)) == {"A": "-1000.00"}


def test_a_mandate_for_a_trade_goes_before_one_for_a_holder_and_that_before_one_for_all(desk):
    rows = story(
        trades=[trade(id, quantity=100 * id) for id in (1, 2, 3, 4, 5)],
        share_allocations=[
            f"{DAY}T17:00,A,{DAY},{id},buy,H1,{quantity}" for id, quantity in ((1, 100), (2, 200), (3, 299))
        ],
        settlement_mandates=[
            f"M3,{DAY}T17:00,A,T,{DAY},1",
            f"M2,{DAY}T17:01,A,H,,,H1",
            f"M1,{DAY}T17:02,A,K",
            f"M4,{DAY}T17:03,A,A,{DAY},5",
        ],
        mandate_confirmations=[f"{DAY}T18:00,T,A,M3", f"{DAY}T18:01,H,A,M2", f"{DAY}T18:02,K,A,M1"],
    )
    desk.run(**rows, assume_funded=True)
    assert payers(desk) == {"T": "-1000.00", "H": "-2000.00", "K": "-7000.00", "A": "-5000.00"}


def test_ending_a_mandate_frees_the_settler_only_of_later_trades(desk):
    desk.run(
        **story(trades=trade(1), settlement_mandates=FOR_ALL, mandate_confirmations=CONFIRMED), until=f"{DAY}T10:30"
    )
    desk.run(**story(mandate_confirmations=f"{DAY}T11:00,K,A,M1,false"), until=f"{DAY}T11:30")
    desk.run(**story(trades=trade(2, quantity=7, time="12:00:00")), assume_funded=True)
    assert payers(desk) == {"K": "-1000.00", "A": "-70.00"} and desk.report("mandates", "status") == [("ended",)]


def test_a_declined_mandate_and_one_that_nobody_answers_leave_the_trade_with_its_broker(desk):
    given = [f"M{id},{DAY}T11:00,A,K,{DAY},{id}" for id in (1, 2)]
    rows = story(trades=[trade(1), trade(2)], settlement_mandates=given, mandate_confirmations=f"{EVE}T09:00,K,A,M1,no")
    desk.run(**rows, assume_funded=True)
    assert payers(desk) == {"A": "-2000.00"} and desk.report("mandates", "status") == [("declined",), ("lapsed",)]


def test_the_settler_is_the_one_that_is_short_chooses_pays_the_penalty_and_settles_gross(desk):
    rows = story(
        trades=[trade(1), trade(2)],
        settlement_mandates=FOR_ALL,
        mandate_confirmations=CONFIRMED,
        withdrawal_choices=f"{DUE}T12:00,K,1",
        funding=[*put_up("K,PEN,1000", "A,PEN,5000", "B,X,200"), *put_up("K,PEN,1000", "B,X,100", day=MONDAY)],
        resolutions=f"{MONDAY}T12:00,1,settle_gross",
    )
    desk.run(**rows)
    assert desk.report("failed_trades", "trade_id", "short_participant", "status") == [("1", "K", "settled_gross")]
    assert desk.report("withdrawal_penalties", "participant") == [("K",)]
    assert desk.report("settlements", participant="A") == []


def test_registered_shares_go_to_the_brokers_own_rut_in_the_settlers_account(desk):
    rows = story(
        participants=["A,RUT-A", "B,RUT-B", "K,RUT-K"],
        instruments="X,equity",
        holdings=f"{DAY},B,,X,100",
        trades=trade(1),
        settlement_mandates=FOR_ALL,
        mandate_confirmations=CONFIRMED,
    )
    assert held(desk.run(**rows, assume_funded=True)) == {("K", "RUT-A"): 100}


def test_a_resent_trade_is_the_same_row_and_a_corrected_one_is_owed_by_its_settler(desk):
    rows = story(trades=trade(1), settlement_mandates=FOR_ALL, mandate_confirmations=CONFIRMED)
    desk.run(**rows, assume_funded=True).run(**story(trades=trade(1)))
    desk.run(**story(trades=trade(1, price="10.50")), options=CORRECT, until=MONDAY)
    assert reasons(desk) == [] and desk.report("open_adjustments", "debtor", "creditor", "amount") == [
        ("K", "B", "50.00")
    ]


@pytest.mark.parametrize(
    ("rows", "reason"),
    [
        ({"settlement_mandates": f"M2,{DAY}T11:00,C,K,{DAY},1"}, "C made no such trade"),
        ({"settlement_mandates": f"M2,{DAY}T11:00,A,K,,1"}, "a mandate for one trade needs both its id and its date"),
        ({"settlement_mandates": f"M2,{DUE}T13:01,A,K,{DAY},1"}, "it is late: the trade's first process has run"),
        ({"mandate_confirmations": f"{DAY}T11:00,C,A,M1"}, "no such mandate has been given to C by then"),
        ({"mandate_confirmations": f"{DAY}T07:00,K,A,M1"}, "no such mandate has been given to K by then"),
    ],
)
def test_what_is_refused(desk, rows, reason):
    given = {"settlement_mandates-0": story(settlement_mandates=FOR_ALL)["settlement_mandates"]}
    assert reasons(desk.run(**story(trades=trade(1), **rows), **given, until=DAY)) == [reason]
