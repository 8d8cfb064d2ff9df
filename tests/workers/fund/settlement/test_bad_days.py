"""The settlement fund when rows are wrong or late, and every end that a debt can have."""

from decimal import Decimal

from tests.support.stories import CORRECT, OPENINGS, debts, files

COVERED_PURCHASE = {"trades": "1,2025-03-10,10:00:00,X,A,B,1000,10", "funding": "2025-03-12T09:00,B,X,1000"}
BOUGHT_IN_AT_A_LOSS = {
    "trades": "1,2025-03-10,10:00:00,X,B,A,10000,10",
    "funding": "2025-03-12T09:00,B,PEN,100000",
    "resolutions": "2025-03-12T15:00,1,execute,10.50",
}


def accounts(desk):
    return {who: Decimal(held) for who, held in desk.report("fund_accounts", "participant", "balance", currency="PEN")}


def portfolio(day, *positions):
    """Deposits, each as issuer, amount and rating."""
    return [f"{day},{number},deposit,{position}" for number, position in enumerate(positions, 1)]


def test_the_fund_blocks_what_its_money_bought_and_not_what_was_sold_on(desk):
    trades = [
        "1,2025-03-10,09:30:00,X,A,B,1000,10",
        "2,2025-03-10,10:00:00,Y,A,B,500,20",
        "3,2025-03-10,11:00:00,Y,C,A,500,20",
    ]
    funding = [f"2025-03-12T09:00,{row}" for row in ("B,X,1000", "B,Y,500", "C,PEN,10000")]
    desk.run(until="2025-03-13T11:00", **files(trades=trades, funding=funding, fund_events=OPENINGS))
    assert desk.report("covered_trades", "blocked", trade_id="1") == [("1000",)]
    ((principal, status, blocked),) = desk.report("fund_debts", "principal", "status", "blocked")
    assert (principal, status) == ("10000.00", "sale_requested") and "X" in blocked


def test_a_dissolved_fund_takes_nothing(desk):
    story = files(
        instruments="PAPER,debt",
        trades=["1,2025-03-24,10:00:00,X,A,B,10000,10", "2,2025-03-24,10:05:00,PAPER,A,B,10000,100"],
        fund_events=[*OPENINGS, "P,2025-04-02T10:00,payment,A,5"],
        fund_decisions="D1,2025-03-28T12:00,dissolution",
    )
    desk.run(until="2025-04-16", assume_funded=True, **story)
    assert desk.report("fund_movements") and desk.report("balances", book="fund", account="individual") == []


def test_what_an_account_has_lent_is_split_with_it(desk):
    events = [*OPENINGS, "C1,2025-03-11T10:30,claim,C,120000", "R1,2025-03-11T16:00,repayment,C,121200"]
    story = files(fund_events=events, fund_decisions="D1,2025-03-11T12:00,split,A,NEW,50")
    desk.run(participants="participant,type\nA,broker\nB,broker\nC,broker\nNEW,broker", **story)
    assert accounts(desk) == {"A": 50050, "NEW": 50050, "B": 100100, "C": 101000}


def test_a_claim_on_a_member_that_has_merged_is_paid_once_from_its_successor(desk):
    claims = ["C1,2025-03-13T10:30,claim,A,,1", "C2,2025-03-13T11:00,claim,C,,1"]
    story = files(**BOUGHT_IN_AT_A_LOSS, fund_events=OPENINGS + claims, fund_decisions="D1,2025-03-12T18:00,merger,A,C")
    desk.run(until="2025-03-13T12:00", **story)
    owed = desk.report("fund_debts", "participant", "purpose", "principal", "penalty")
    assert owed == [("C", "execution", "5000.00", "50.00")] and debts(desk) == []


def test_a_claim_waits_for_the_defaulters_deadline(desk):
    story = files(**BOUGHT_IN_AT_A_LOSS, fund_events=[*OPENINGS, "C1,2025-03-12T16:00,claim,A,,1"])
    desk.run(until="2025-03-13T09:00", **story)
    assert accounts(desk) == dict.fromkeys("ABC", 100000) and desk.report("notices", subject="fund_not_repaid") == []
    assert accounts(desk.run(until="2025-03-13T11:00"))["A"] == 95000


def test_a_defaulter_that_pays_its_difference_itself_spares_the_fund(desk):
    story = files(**BOUGHT_IN_AT_A_LOSS, fund_events=[*OPENINGS, "C1,2025-03-12T16:00,claim,A,,1"])
    ((difference,),) = desk.run(until="2025-03-13T09:00", **story).report("open_adjustments", "adjustment_id")
    desk.run(until="2025-03-13", **files(adjustment_orders=f"1,2025-03-13T09:30,{difference},pay"))
    assert desk.report("adjustment_outcomes", "debtor", "creditor", "amount") == [("A", "B", "5000.00")]
    assert accounts(desk) == dict.fromkeys("ABC", 100000) and desk.report("fund_debts") == []


def test_a_corrected_trade_corrects_the_contribution(desk):
    desk.run(until="2025-03-27T09:00", assume_funded=True, **files(trades="1,2025-03-24,10:00:00,X,A,B,100000,10"))
    corrected = files(trades="1,2025-03-24,10:00:00,X,A,B,10000,10")
    desk.run(until="2025-04-01", assume_funded=True, options=CORRECT, **corrected)
    assert desk.report("fund_bills", "participant", "amount") == [("A", "5.00"), ("B", "5.00")]


def test_a_mistyped_repayment_is_corrected_and_the_debt_comes_back(desk):
    events = [*OPENINGS, "C1,2025-03-11T10:30,claim,A,10000", "R1,2025-03-11T12:00,repayment,A,10100"]
    desk.run(until="2025-03-11T12:30", **files(fund_events=events))
    desk.run(until="2025-03-11T13:00", options=CORRECT, **files(fund_events="R1,2025-03-11T12:00,repayment,A,1010"))
    assert accounts(desk) == {"A": 91010, "B": 100000, "C": 100000}
    assert desk.report("fund_debts", "principal", "penalty") == [("8990.00", "100.00")]


def test_a_repayment_withdraws_the_order_to_sell(desk):
    desk.run(**files(**COVERED_PURCHASE, fund_events=[*OPENINGS, "R1,2025-03-13T10:30,repayment,A,10050"]))
    told = desk.report("notices", "at", participant="BVL", service="fund")
    assert told[-2:] == [("2025-03-13T10:00:00",), ("2025-03-13T10:30:00",)]


def test_blocked_shares_are_sold_in_parts(desk):
    sales = ["S1,2025-03-13T11:00,sale,A,6000", "S2,2025-03-13T12:00,sale,A,4050"]
    desk.run(**files(**COVERED_PURCHASE, fund_events=OPENINGS + sales))
    assert desk.report("fund_repayments", "to_own", "penalty") == [("6000.00", "0.00"), ("4000.00", "50.00")]
    assert desk.report("fund_accounts", "balance", "lent", participant="A") == [("100050.00", "0.00")]


def test_an_order_to_sell_that_nobody_answers_is_raised(desk):
    desk.run(until="2025-03-14", **files(**COVERED_PURCHASE, fund_events=OPENINGS))
    assert len(desk.report("attention", subject="sale_order_overdue")) == 1


def test_a_loss_that_is_written_off_stays_with_those_who_lent_it(desk):
    story = files(
        fund_events=[*OPENINGS, "C1,2025-03-11T10:30,claim,A,120000"], fund_decisions="D1,2025-03-14T12:00,write_off,A"
    )
    desk.run(until="2025-03-14", **story)
    assert desk.report("fund_accounts", "balance", "lent", participant="B") == [("90000.00", "0.00")]
    assert desk.report("fund_debts") == [] and len(desk.report("attention", subject="fund_written_off")) == 1
    assert desk.report("balances", book="fund", account="owed") == []


def test_a_breach_runs_from_the_day_of_a_portfolio_that_came_late(desk):
    even = portfolio("2025-02-28", *(f"{bank},250000,A" for bank in "PQRS"))
    over = ["P,400000,A", *(f"{bank},200000,A" for bank in "QRS")]
    desk.run(until="2025-03-11T09:00", **files(fund_investments=even))
    desk.run(
        until="2025-03-14", **files(fund_investments=portfolio("2025-03-03", *over) + portfolio("2025-03-10", *over))
    )
    breaches = desk.report("fund_breaches", "date", "subject", "report_by", "cure_by", "status")
    assert breaches == [("2025-03-03", "P", "2025-03-06", "2025-03-13", "overdue")]


def test_a_position_under_another_number_is_the_same_breach(desk):
    positions = ["P,250000,C", *(f"{bank},250000,A" for bank in "QRS")]
    rows = portfolio("2025-03-03", *positions) + portfolio("2025-03-10", *reversed(positions))
    desk.run(until="2025-03-14", **files(fund_investments=rows))
    assert desk.report("fund_breaches", "date", "limit", "cure_by", "status") == [
        ("2025-03-03", "rating", "2025-03-13", "overdue")
    ]
