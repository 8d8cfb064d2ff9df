"""What is demanded after a late or corrected row. At 90, a repo of 940,000 on 1,000,000 TP lacks 94,000."""

from tests.support.collateral import (
    CR,
    FORWARDS,
    REGISTERED,
    REPOS,
    REQUESTS,
    SWINGING,
    asking,
    calls,
    lines,
    margin_funding,
    market,
    repo,
    session,
    tp,
)
from tests.support.stories import CORRECT, debts, paid_to

MET = margin_funding("2025-09-02T11:00,A,CRC,94000")


def test_a_call_is_a_due_until_it_is_met(desk):
    market(desk, "2025-09-02", prices=tp(d1=90), repos=repo(), funding=margin_funding("2025-09-02T11:00,A,CRC,4000"))
    assert desk.report("dues", "debtor", "due", "paid", "open", cause="margin_call/2025-09-02/repo/R1") == [
        ("A", "94000.00", "4000.00", "90000.00")
    ]
    assert debts(desk) == []


def test_margin_that_is_still_needed_stays_when_an_earlier_price_is_corrected(desk):
    market(desk, "2025-09-04T16:00", prices=tp(d1=90, d2=90), repos=repo(), funding=MET)
    desk.run(until="2025-09-05T10:00", options=CORRECT, prices=tp(d1=100))
    assert desk.report("collateral", "amount") == [("94000.00",)]
    assert calls(desk) == [("2025-09-02", "A", "94000.00", "met")]
    assert paid_to(desk, "A") == debts(desk) == []


def test_a_downgrade_that_is_keyed_in_late_is_called_today_with_its_whole_deadline(desk):
    files = {"prices": session("2025-09-29,TP,99"), "repos": repo("2025-10-30", "2025-09-29")}
    market(desk, "2025-10-03T10:00", **files)
    desk.run(until="2025-10-03T12:00", ratings="date,instrument,agency,rating\n2025-09-19,TP,fitch,BB")
    assert desk.report("collateral_calls", "date", "call", "debit_on", "status") == [
        ("2025-10-03", "39100.00", "2025-10-06", "open")  # 940,000 - 990,000 x 0.91
    ]
    assert desk.report("attention", subject="unpaid_margin_call") == []


def test_a_demand_made_after_the_cut_off_can_be_met_in_securities_the_next_day(desk):
    market(desk, "2025-09-02T16:00", prices=tp(d1=100), repos=repo())
    desk.run(until="2025-09-02T17:00", options=CORRECT, prices=tp(d1=90))
    assert desk.report("collateral_calls", "date", "debit_on") == [("2025-09-02", "2025-09-04")]
    desk.run(until="2025-09-03", funding=margin_funding("2025-09-03T10:00,A,TP,200000"))
    assert desk.report("collateral_calls", "in_securities", "status") == [("94000.00", "met")]


def test_a_wrong_call_gives_way_to_a_new_one_for_what_the_next_days_price_asks(desk):
    market(desk, "2025-09-03T10:00", prices=tp(d1=10, d2=90), repos=repo())
    desk.run(until="2025-09-03", options=CORRECT, prices=tp(d1=100))
    assert calls(desk) == [("2025-09-03", "A", "94000.00", "open")]


def test_a_call_stands_through_a_recovery_and_another_securitys_correction(desk):
    market(desk, "2025-09-03T10:00", prices=tp(d1=90, d2=100) + "2025-09-01,TP2,100\n", repos=repo())
    desk.run(until="2025-09-03T11:00", options=CORRECT, prices=session("2025-09-01,TP2,99"))
    assert calls(desk) == [("2025-09-02", "A", "94000.00", "open")]


def test_a_slip_that_is_undone_leaves_no_call(desk):
    market(desk, "2025-09-02T10:00", prices=tp(d1=100), repos=repo())
    desk.run(until="2025-09-02T11:00", options=CORRECT, prices=tp(d1=10))
    assert calls(desk) == [("2025-09-02", "A", "846000.00", "open")]
    desk.run(until="2025-09-04", options=CORRECT, prices=tp(d1=100))
    assert calls(desk) == []


def test_a_granted_withdrawal_stands_and_what_it_leaves_short_is_called(desk):
    out = asking("1,2025-09-03T10:00,A,withdraw,repo,R1,CRC,94000")
    market(desk, "2025-09-05T10:00", prices=tp(d1=90, d2=100), repos=repo(), funding=MET, collateral_requests=out)
    desk.run(until="2025-09-05T11:00", options=CORRECT, prices=tp(d2=90))
    assert paid_to(desk, "A") == [("2025-09-04", "89000.00")] and debts(desk) == []  # less the charge of 5,000
    assert desk.report("request_outcomes", "status") == [("done",)]
    assert calls(desk)[1:] == [("2025-09-05", "A", "94000.00", "open")]


def holding(quantity):
    return f"date,participant,instrument,quantity\n2025-09-01,A,TP,{quantity}"


def test_a_call_for_bonds_that_a_mistyped_holding_lacked_is_withdrawn(desk):
    market(desk, "2025-09-02T10:00", instruments=REGISTERED, prices=tp(d1=100), repos=repo(), holdings=holding(100000))
    assert calls(desk) == [("2025-09-02", "A", "846000.00", "open")]
    desk.run(until="2025-09-04", options=CORRECT, holdings=holding(1000000))
    assert calls(desk) == []


def test_bonds_that_a_corrected_holding_only_owes_are_no_cover(desk):
    market(desk, "2025-09-02T10:00", instruments=REGISTERED, prices=tp(d1=100), repos=repo(), holdings=holding(1000000))
    desk.run(until="2025-09-02T11:00", options=CORRECT, holdings=holding(100000))
    assert calls(desk) == [("2025-09-02", "A", "846000.00", "open")]


def test_funding_that_never_came_is_owed_once_and_is_neither_cover_nor_paid_back(desk):
    market(desk, "2025-09-03T08:00", prices=tp(d1=90), repos=repo("2025-09-05"), funding=MET)
    desk.run(until="2025-09-03T10:00", options=CORRECT, funding=MET.replace("94000", "9400"))
    assert debts(desk) == [("A", None, "CRC", "84600.00")]
    assert desk.report("margin_calls", "cover", "call", date="2025-09-03") == [("855400.00", "0.00")]
    desk.run(until="2025-09-08")
    assert paid_to(desk, "A") == [("2025-09-05", "9400.00")] and debts(desk) == []


def test_a_forward_that_could_not_be_valued_gets_its_opening_call_when_it_can(desk):
    forward = lines(FORWARDS, "F1,2025-09-01,2025-09-30,A,B,TP,1000000,CRC,950000")
    market(desk, "2025-09-03T10:00", prices=tp(d2=100), forwards=forward)
    assert calls(desk) == [("2025-09-03", "A", "10000.00", "open")]


def test_a_forwards_corrected_amount_is_guaranteed_whole(desk):
    forward = lines(FORWARDS, "F1,2025-09-01,2025-09-30,A,B,TP,1000000,CRC,940000")
    market(desk, "2025-09-04T10:00", prices=tp(d1=100), forwards=forward)
    desk.run(until="2025-09-05T10:00", options=CORRECT, forwards=forward.replace("940000", "950000"))
    assert calls(desk) == [("2025-09-04", "A", "10000.00", "open")]


def rlts(*terms):
    rows = (f"T{n},2025-09-01,{ends},A,B,TP,{size},CRC,{size},0,rlt" for n, (ends, size) in enumerate(terms))
    return lines(f"{REPOS},type", *rows)


def test_a_pools_call_ends_with_the_contract_that_caused_it(desk):
    moves = asking(
        *(f"1,2025-09-01T10:00,{member},deposit,rlt,CRC,CRC,150000" for member in "AB"),
        "2,2025-09-04T10:00,A,withdraw,rlt,CRC,CRC,50000",
    )
    prices = SWINGING + "2025-09-01,TP,100,session\n2025-09-02,TP,85,session\n"
    contracts = rlts(("2025-09-03", 1000000), ("2025-09-30", 100000))
    market(desk, "2025-09-04", assume_funded=True, prices=prices, repos=contracts, collateral_requests=moves)
    assert desk.report("collateral_calls", "date", "status") == [("2025-09-03", "lapsed")]
    assert desk.report("request_outcomes", "status", request_id="2") == [("done",)]


EXCLUDED = """
    instrument,class,family,currency,maturity,market_maker,placed_on,rlt_excluded,valid_from
    TP,debt,government,CRC,2029-01-01,true,2025-06-02,,
    TP2,debt,government,CRC,2029-01-01,,2025-06-02,,
    TP2,debt,government,CRC,2029-01-01,,2025-06-02,risk,2025-09-02
"""


def with_an_excluded_bond(desk, until):
    moves = asking("1,2025-09-01T10:00,A,deposit,rlt,CRC,TP2,200000", "1,2025-09-01T10:00,B,deposit,rlt,CRC,CRC,200000")
    prices = SWINGING + "2025-09-01,TP,100,session\n2025-08-29,TP2,100,session\n"
    files = {"instruments": EXCLUDED, "prices": prices, "repos": rlts(("2025-09-30", 1000000))}
    return market(desk, until, assume_funded=True, collateral_requests=moves, **files)


def test_a_required_substitution_that_meets_its_own_call_is_granted(desk):
    ((called,),) = with_an_excluded_bond(desk, "2025-09-05T09:30").report("collateral_calls", "call")
    swap = lines(REQUESTS, f"2,2025-09-05T10:00,A,substitute,rlt,CRC,TP2,200000,CRC,{called}")
    desk.run(until="2025-09-05T11:00", assume_funded=True, collateral_requests=swap)
    assert desk.report("request_outcomes", "status", request_id="2") == [("done",)]
    assert desk.report("collateral_calls", "status") == [("met",)]


def closed(day):
    return f"{CR}\nholidays = [{day}]"


def test_a_new_holiday_moves_a_required_substitution(desk):
    with_an_excluded_bond(desk, "2025-09-03")
    desk.run(until="2025-09-05T10:00", toml=closed("2025-09-04"))
    assert desk.report("rlt_substitutions", "due", date="2025-09-05") == [("2025-09-05T09:00:00",)]
    assert calls(desk) == []


def test_a_new_holiday_moves_the_debit_of_a_call(desk):
    market(desk, "2025-09-02", prices=tp(d1=90), repos=repo())
    desk.run(until="2025-09-04T14:00", toml=closed("2025-09-03"))
    assert desk.report("collateral_calls", "debit_on", "status") == [("2025-09-04", "open")]


def test_a_new_holiday_moves_a_return_of_cash(desk):
    settings = '\n[parameters]\n"margins.return_lag" = 2'
    out = asking("1,2025-09-03T10:00,A,withdraw,repo,R1,CRC,94000")
    files = {"prices": tp(d1=90, d2=100), "repos": repo(), "funding": MET, "collateral_requests": out}
    market(desk, "2025-09-03", toml=CR + settings, **files)
    desk.run(until="2025-09-09", toml=closed("2025-09-04") + settings)
    assert paid_to(desk, "A") == [("2025-09-08", "89000.00")]  # less the charge of 5,000


def test_a_refused_request_is_served_anew_when_it_is_corrected(desk):
    asked = asking("1,2025-09-02T10:00,A,deposit,repo,R1,CRC,940000")
    funding = MET.replace("T11", "T09")
    market(desk, "2025-09-02T11:00", prices=tp(d1=90), repos=repo(), funding=funding, collateral_requests=asked)
    desk.run(until="2025-09-02T12:00", options=CORRECT, collateral_requests=asked.replace("940000", "94000"))
    assert desk.report("request_outcomes", "status") == [("refused",), ("done",)]
