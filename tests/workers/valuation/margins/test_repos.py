from datetime import datetime

import polars as pl
import pytest

from contracts.reports.collateral import MARGIN_CALLS
from tests.support.collateral import CR, REPOS, REQUESTS, balances, lines, margin_funding, market, session
from workers.runtime.engine.clock import books_now
from workers.valuation.margins.steps.calls import call_margins

# Worth 1,000,000 at par and lent 940,000: exactly its guarantee of 6%.
REPO = "R1,2025-09-01,2025-09-08,A,B,TP,1000000,CRC,940000,0"
FALLEN = {"repos": lines(REPOS, REPO), "prices": session("2025-09-01,TP,95", "2025-09-01,TP2,100")}


def calls(desk):
    return desk.report("collateral_calls", "call", "in_securities", "in_cash", "open", "status")


def outcomes(desk):
    return desk.report("request_outcomes", "status", "reason")


def test_a_call_is_made_at_0845_told_at_0900_debited_next_day_and_returned_at_maturity(desk):
    market(desk, "2025-09-02T08:59", **FALLEN, funding=margin_funding("2025-09-03T10:00,A,CRC,50000"))
    assert desk.report("margin_calls", "guarantee", "excess", "call") == [("6", "-47000.00", "47000.00")]
    assert desk.report("notices") == []
    assert balances(desk, "trust") == [("A", None, "TP", "1000000")]

    desk.run(until="2025-09-04")
    assert desk.report("notices", "at", "subject") == [("2025-09-02T09:00:00", "margin_call")]
    assert desk.report("margin_calls", "excess", "open_calls", "call")[1:] == [
        ("-47000.00", "47000.00", "0.00"),
        ("0.00", "0.00", "0.00"),
    ]
    assert calls(desk) == [("47000.00", "0.00", "47000.00", "0.00", "debited")]
    assert ("A", "repo R1", "CRC", "47000.00") in balances(desk, "trust")

    desk.run(until="2025-09-09")
    assert desk.report("margin_calls", "date")[-1] == ("2025-09-04",)  # Friday is the day before it ends
    assert desk.report("balances", book="margin") == []
    account = " ".join(desk.explain("margin_calls", "2025-09-02", "R1")["steps"])
    assert "worth CRC 950,000.00" in account
    assert "past the margin guarantee of CRC 19,000.00" in account


def test_a_call_that_cannot_be_debited_stays_open_and_is_never_called_twice(desk):
    market(desk, "2025-09-04", **FALLEN, funding=margin_funding("2025-09-03T10:00,A,CRC,7000"))
    assert calls(desk) == [("47000.00", "0.00", "7000.00", "40000.00", "unpaid")]
    assert desk.report("attention", "subject") == [("unpaid_margin_call",)] * 2
    desk.run(until="2025-09-08")
    assert calls(desk)[0][-1] == "lapsed"


def test_assumed_funding_pays_a_call_when_it_is_debited_and_no_sooner(desk):
    market(desk, "2025-09-03", assume_funded=True, **FALLEN)
    assert desk.report("collateral_movements", "at", "amount") == [("2025-09-03T15:00:00", "47000.00")]


def test_funded_securities_meet_the_days_call_at_their_price_less_their_guarantee(desk):
    funding = margin_funding("2025-09-02T15:00,A,TP2,80000", "2025-09-02T15:00,A,CORP,80000")
    market(desk, "2025-09-03", **FALLEN, funding=funding)
    assert calls(desk) == [("47000.00", "47000.00", "0.00", "0.00", "met")]
    assert desk.report("collateral", "asset", "amount") == [("TP2", "50000")]
    assert desk.report("margin_calls", "excess", date="2025-09-03") == [("0.00",)]


def test_a_deposit_must_be_eligible_funded_ones_own_and_in_hours(desk):
    requests = lines(
        REQUESTS,
        "1,2025-09-02T10:00,A,deposit,repo,R1,CORP,1000,,",
        "2,2025-09-02T10:00,A,deposit,repo,R1,USD,1000,,",
        "3,2025-09-02T10:00,A,deposit,repo,R1,TP2,10000,,",
        "4,2025-09-02T10:00,A,deposit,repo,R1,TP2,1,,",
        "5,2025-09-02T10:00,B,deposit,repo,R1,CRC,1,,",
        "6,2025-09-02T15:01,A,deposit,repo,R1,TP2,1,,",
    )
    funding = margin_funding("2025-09-02T09:00,A,TP2,10000")
    market(desk, "2025-09-02", **FALLEN, collateral_requests=requests, funding=funding)
    assert outcomes(desk) == [
        ("refused", "CORP is not eligible: it is neither TP nor public debt in CRC"),
        ("refused", "cash must be in CRC"),
        ("done", "10,000 TP2 deposited, covering CRC 9,400.00, of which CRC 9,400.00 meets calls"),
        ("refused", "today's margin funding has 0 TP2 left"),
        ("refused", "you post the guarantee of no live repo R1"),
        ("refused", "the trust takes requests on business days from 09:00 to 15:00"),
    ]
    again = lines(REQUESTS, "3,2025-09-02T10:00,A,deposit,repo,R1,TP2,20000,,")
    desk.run(until="2025-09-02", collateral_requests=again, options={"correct": True})
    assert outcomes(desk)[2][0] == "done"
    assert "it has been granted" in desk.report("rejections")[0]["reason"]
    assert outcomes(desk)[3][0] == "refused"


def test_only_the_excess_over_the_agreed_guarantee_is_withdrawn_and_cash_goes_back_next_day_less_its_charge(desk):
    requests = lines(
        REQUESTS,
        "1,2025-09-02T10:00,A,deposit,repo,R1,CRC,50000,,",
        "2,2025-09-02T11:00,A,withdraw,repo,R1,CRC,20000.01,,",
        "3,2025-09-02T11:00,A,withdraw,repo,R1,TP,1,,",
        "4,2025-09-02T11:00,A,withdraw,repo,R1,CRC,20000,,",
    )
    repos = lines(f"{REPOS},extra_guarantee", f"{REPO},3")
    files = {"repos": repos, "prices": session("2025-09-01,TP,100"), "collateral_requests": requests}
    market(desk, "2025-09-03T14:59", assume_funded=True, **files)
    assert outcomes(desk)[1:] == [
        ("refused", "it would leave the guarantee, with the agreed extra, CRC 0.01 short"),
        ("refused", "you have contributed 0 TP to it; the opening pledge is part of the contract"),
        ("done", "CRC 20,000.00 will be returned on 2025-09-03, less the charge"),
    ]
    assert balances(desk, "cash_to_return") == [("A", None, "CRC", "20000.00")]
    desk.run(until="2025-09-03T15:00")
    assert balances(desk, "cash_to_return") == []
    assert balances(desk, "charges") == [(None, None, "CRC", "5000.00")]


def test_a_repo_with_no_price_or_rate_is_unvalued_and_the_others_go_on(desk):
    repos = lines(
        f"{REPOS},compliance,margin",
        "R1,2025-08-01,2025-10-01,A,B,TP,1000000,CRC,900000,3.6,,",
        "R2,2025-08-01,2025-10-01,A,B,CORP,1000000,CRC,900000,0,,",
        "R3,2025-08-01,2025-10-01,A,B,TP,1000000,USD,1000,0,,",
        "R4,2025-08-01,2025-10-01,A,B,FOREIGN,1000000,CRC,900000,0,7.5,1",
        "R5,2025-08-01,2025-10-01,A,B,HUGE,9000000000000,CRC,1,0,,",
        "R6,2025-08-01,2025-10-01,A,B,TP,1000000,CRC,900000,0,1,1",
        "R7,2025-08-01,2025-08-01,A,B,TP,1000000,CRC,900000,0,,",
    )
    prices = session("2025-08-29,TP,100", "2025-08-29,FOREIGN,100", "2025-08-29,HUGE,9000000000000")
    market(desk, "2025-09-01", repos=repos, prices=prices)
    assert desk.report("margin_calls", "repo_id", "guarantee", "excess", "headroom") == [
        ("R1", "6", "37210.00", "5.95"),
        ("R4", "8.5", "15000.00", "2.70"),
    ]
    assert desk.report("unvalued", "contract", "reason") == [
        ("R2", "CORP has no price on or before 2025-08-29, or has matured"),
        ("R3", "there is no CRC/USD rate on or before 2025-08-29"),
        ("R5", "its value is past the limit of an amount"),
    ]
    assert len(desk.report("attention", subject="unvalued")) == 3
    assert desk.report("rejections", "column") == [("compliance",), ("end_date",)]


def test_udes_borrow_the_colones_volatility_against_dollars_and_any_other_pair_bears_ten_percent(desk):
    desk.run(
        toml=CR,
        start="2025-09-01",
        until="2025-09-02",
        instruments="instrument,class,currency,margin_group,market_maker\nU,debt,UDES,6,true",
        prices=session("2025-09-01,U,100"),
        rates=lines(
            "date,series,value",
            *("2025-08-29,USD/CRC,500", "2025-09-01,USD/CRC,500", "2025-09-01,UDES/CRC,1000", "2025-09-01,EUR/CRC,625"),
        ),
        repos=lines(REPOS, *(f"{each},2025-09-01,2025-10-01,A,B,U,100,{each},1,0" for each in ("CRC", "EUR", "USD"))),
    )
    assert desk.report("margin_calls", "currency", "guarantee", "cover") == [
        ("CRC", "10", "90000.00"),
        ("EUR", "10", "144.00"),
        ("USD", "7", "186.00"),
    ]


def test_a_coupon_is_passed_on_while_amortisation_and_options_stay_in_trust(desk):
    actions = """
        date,instrument,event,cash,retired,new_instrument,ratio
        2025-09-02,TP,amortisation,25,25,,
        2025-09-02,TP,coupon,4,,,
        2025-09-03,TP,coupon,999999999999,,,
        2025-09-03,TP,option,,100,TP2,0.5
    """
    prices = session("2025-09-01,TP,100", "2025-09-01,TP2,200")
    market(desk, "2025-09-03", repos=lines(REPOS, REPO), prices=prices, corporate_actions=actions)
    assert desk.report("collateral_movements", "amount", reason="coupon of TP: passed on to its owner") == [
        ("-40000.00",)
    ]
    assert desk.report("margin_calls", "excess") == [("15000.00",)] * 2
    assert balances(desk, "trust") == [("A", "repo R1", "CRC", "250000.00"), ("A", "repo R1", "TP2", "375000")]
    assert desk.report("attention", "subject") == [("corporate_action",)]
    assert len(desk.explain("collateral", "TP2")["inputs"][0]["rows"]) == 1
    desk.run(until="2025-09-08")
    assert balances(desk, "trust") == []


def test_a_forward_and_both_loans_post_their_whole_guarantee_at_the_first_test(desk):
    market(
        desk,
        "2025-09-02",
        prices=session("2025-09-01,TP,100"),
        forwards="""
            forward_id,start_date,end_date,buyer,seller,instrument,quantity,currency,amount
            1,2025-09-01,2025-09-03,A,B,TP,1000000,CRC,1000000
        """,
        securities_loans="""
            loan_id,start_date,end_date,borrower,lender,instrument,quantity,currency,amount,type,buyer
            1,2025-09-01,2025-09-10,C,B,TP,1000000,CRC,1050000,voluntary,
            2,2025-09-01,2025-09-10,D,B,TP,1000000,CRC,1000000,forced,E
        """,
        collateral_requests=lines(REQUESTS, "1,2025-09-02T10:00,C,deposit,loan,1,TP,1000,,"),
    )
    assert desk.report("margin_tests", "product", "participant", "call") == [
        ("forward", "A", "60000.00"),
        ("loan", "C", "10000.00"),
        ("loan", "D", "60000.00"),
    ]
    assert balances(desk, "trust") == [
        ("B", None, "TP", "1000000"),
        ("C", None, "CRC", "1050000.00"),
        ("E", None, "CRC", "1000000.00"),
    ]
    assert "cash only" in outcomes(desk)[0][1]
    assert "CRC 1,060,000.00" in " ".join(desk.explain("margin_tests", "2025-09-02", "loan", "2")["steps"])


def test_a_morning_can_be_rehearsed_on_altered_prices_without_touching_the_books(desk):
    market(desk, "2025-09-02T09:00", **FALLEN)
    books = books_now(desk.database, at=datetime(2025, 9, 2, 8, 45))
    books.alterations["prices"] = lambda prices: prices.with_columns(pl.col("price") - 5)
    call_margins(books)
    assert books.published(MARGIN_CALLS)["call"].to_list() == [94_000]
    assert desk.report("margin_calls", "call") == [("47000.00",)]
    assert "Called: 1 of 1 position" in desk.explain("margin_totals", "A")["steps"][0]


@pytest.mark.slow
def test_a_generated_market_runs_through_real_workers_and_replays(cuadre):
    cuadre("generate", "market", "--market", "CR", "--service", "collateral", "--days", "3", "--trades", "500")
    printed = cuadre.run("market", "--from", "2025-09-01", "--until", "2025-09-03")
    assert "positions tested" in printed
    assert ("met",) in cuadre.report("collateral_calls", "status")
    assert cuadre.report("rlt_guarantee")
    assert not cuadre.report("unvalued")
    cuadre("verify", "--replay", "--home", cuadre.home)
