"""Allocation of trades to final holders, and reallocation (Cap. VII, arts. 3, 4 and 6)."""

import random
from collections import Counter

import pytest

from tests.support.cavali import DAY, EVE, MONDAY, held, left, put_up, reasons, story, told
from tests.support.rows import DUE, trade
from tests.support.stories import CORRECT
from workers.netting.securities import fronts

MARKET = {"participants": ["A,RUT-A", "B,RUT-B"], "instruments": "X,equity"}


def gives(holder, quantity, side="buy", at=f"{DAY}T17:00", id=1):
    return f"{at},{'A' if side == 'buy' else 'B'},{DAY},{id},{side},{holder},{quantity}"


def holders(desk):
    return desk.report("trade_allocations", "holder", "quantity", "basis")


def test_what_is_not_allocated_stays_on_the_brokers_own_rut(desk):
    rows = story(trades=trade(1), share_allocations=[gives("H1", 60), gives("H2", 15)], **MARKET)
    desk.run(**rows, until=DAY)
    assert holders(desk) == [("H1", "60", "allocated"), ("H2", "15", "allocated"), ("RUT-A", "25", "remainder")]
    assert desk.explain("trade_allocations", "RUT-A")["steps"] == [
        "Of the side's 100, 75 are allocated and 25 remain with the broker."
    ]


def test_the_register_moves_each_holders_part_as_last_reallocated(desk):
    moved = [gives("H1", 0, at=f"{EVE}T09:00"), gives("H2", 70, at=f"{EVE}T09:00")]
    rows = story(
        trades=trade(1),
        holdings=[f"{DAY},B,S1,X,45", f"{DAY},B,,X,55"],
        share_allocations=[gives("H1", 100), gives("S1", 45, "sell"), *moved],
        funding=put_up("A,PEN,1000"),
        **MARKET,
    )
    assert held(desk.run(**rows)) == {("A", "H2"): 70, ("A", "RUT-A"): 30}
    assert ("H2", "70", "reallocated") in holders(desk)


def test_one_holder_that_lacks_its_part_takes_the_whole_trade_out_until_it_is_reallocated(desk):
    rows = story(
        trades=trade(1),
        holdings=[f"{DAY},B,S1,X,39", f"{DAY},B,,X,500"],
        share_allocations=[gives("S1", 40, "sell"), gives("S1", 39, "sell", at=f"{DUE}T14:00")],
        funding=put_up("A,PEN,1000"),
        **MARKET,
    )
    desk.run(**rows)
    assert desk.report("withdrawals", "process", "quantity", "amount") == [("1", "100", "1000.00")]
    assert desk.report("shortfalls", "participant", "shortfall") == [("B", "1")]
    assert held(desk) == {("A", "RUT-A"): 100, ("B", "RUT-B"): 439}


def test_a_failed_trade_can_be_reallocated_to_the_broker_and_settle_gross(desk):
    rows = story(
        trades=trade(1),
        holdings=f"{DAY},B,,X,100",
        share_allocations=gives("S1", 100, "sell"),
        funding=[*put_up("A,PEN,1000"), *put_up("A,PEN,1000", day=MONDAY)],
        **MARKET,
    )
    desk.run(**rows, until=DUE)
    cure = story(
        share_allocations=gives("S1", 0, "sell", f"{MONDAY}T09:00"), resolutions=f"{MONDAY}T12:00,1,settle_gross"
    )
    assert held(desk.run(**cure)) == {("A", "RUT-A"): 100} and reasons(desk) == []


def test_after_settlement_only_a_correction_changes_the_holders(desk):
    ahead = gives("H2", 40, at=f"{DUE}T13:01")
    rows = story(trades=trade(1), holdings=f"{DAY},B,,X,100", share_allocations=[gives("H1", 60), ahead], **MARKET)
    desk.run(**rows, assume_funded=True).run(**story(share_allocations=gives("H3", 1)))
    assert held(desk) == {("A", "H1"): 60, ("A", "RUT-A"): 40} and len(told(desk, "A", "allocation_late")) == 1
    assert reasons(desk) == ["it is late: the trade has settled or ended"]
    desk.run(**story(share_allocations=gives("H1", 55)), options=CORRECT, until=MONDAY)
    assert held(desk) == {("A", "H1"): 55, ("A", "RUT-A"): 45}


def test_more_than_the_trade_and_anothers_side_are_refused(desk):
    rows = [gives("H1", 60), gives("H2", 41, at=f"{DAY}T17:30"), gives("H3", 40, at=f"{DAY}T17:45")]
    desk.run(**story(trades=trade(1), share_allocations=[*rows, f"{DAY}T17:00,A,{DAY},1,sell,H1,1"]), until=DAY)
    assert reasons(desk) == [
        "the side's allocations would come to 101, and the trade is of 100",
        "A is not on that side of such a trade",
    ]
    assert holders(desk) == [("H1", "60", "allocated"), ("H3", "40", "allocated")]


def test_allocations_lapse_when_the_trade_is_corrected_to_less_than_they_add_up_to(desk):
    desk.run(**story(trades=trade(1), share_allocations=gives("H1", 60), **MARKET), until=DAY)
    desk.run(**story(trades=trade(1, quantity=50)), options=CORRECT, until=DAY)
    assert holders(desk) == [("RUT-A", "50", "remainder")]


def test_a_buyer_short_of_cash_loses_a_shared_trade_whole_and_the_fund_blocks_each_holders_part(desk):
    rows = story(
        trades=[trade(1), trade(2)],
        holdings=f"{DAY},B,,X,200",
        share_allocations=[gives("H1", 30, id=id) for id in (1, 2)],
        funding=put_up("A,PEN,500"),
        fund_events=[f"O1,{DAY}T08:00,opening,A,250", f"O2,{DAY}T08:00,opening,B,9000"],
        **MARKET,
    )
    desk.run(**rows)
    assert left(desk) == [("1", "2", "harmless"), ("2", "2", "harmless")]
    assert desk.report("balances", "holder", "balance", account="blocked") == [("H1", "30"), ("RUT-A", "20")]


@pytest.mark.parametrize(("seed", "setting"), [(1, ""), (2, ""), (3, 'withdrawal = "optimal"')])
def test_on_a_random_day_the_register_ends_with_the_parts_of_exactly_the_trades_that_settled(
    desk, monkeypatch, seed, setting
):
    monkeypatch.setattr(fronts, "LOOK_AHEAD", 10)
    monkeypatch.setattr(fronts, "_TO_SPARE", 1)
    chance, expected, parts, trades = random.Random(seed), Counter(), [], []
    for who in "ABC":
        expected |= {(who, holder): chance.randint(1, 150) for holder in (who, "H1", "H2")}
    holdings = [f"{DAY},{who},{holder},X,{quantity}" for (who, holder), quantity in expected.items()]
    for id in range(1, 61):
        buyer, seller = chance.choices("ABC", k=2)
        trades.append(trade(id, buyer, seller))
        for side, who in (("buy", buyer), ("sell", seller)):
            first, second = (chance.choice([0, 0, chance.randint(1, 50)]) for _ in range(2))
            parts += [(id, who, side, *each) for each in (("H1", first), ("H2", second), (who, 100 - first - second))]
    allocations = [f"{DAY}T17:00,{who},{DAY},{id},{side},{to},{n}" for id, who, side, to, n in parts if to != who and n]
    rows = story(setting, instruments="X,equity", holdings=holdings, trades=trades, share_allocations=allocations)
    desk.run(**rows, funding=story(funding=put_up("A,PEN,900", "B,PEN,90000", "C,PEN,90000"))["funding"])
    failed = {int(id) for (id,) in desk.report("failed_trades", "trade_id")}
    for id, who, side, holder, quantity in parts:
        expected[who, holder] += 0 if id in failed else quantity if side == "buy" else -quantity
    assert 0 < len(failed) < 60 and min(expected.values()) >= 0 and held(desk) == +expected
