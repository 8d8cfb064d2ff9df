"""The settlement fund in the books: contributions, uses, deadlines, and changes among its members."""

import io
from decimal import Decimal as D

import pytest
from python_calamine import CalamineWorkbook

from api.shared.fund_workbooks import Quarter

OPENINGS = """event_id,at,event,participant,amount,currency,trade_id
O1,2025-03-03T08:00,opening,A,100,,
O2,2025-03-03T08:00,opening,B,300,,
O3,2025-03-03T08:00,opening,C,600,,
"""
HEADER = OPENINGS.partition("\n")[0] + "\n"
DECISIONS = "decision_id,at,decision,participant,successor,percent,multiple\n"
TRADES = "trade_id,trade_date,instrument,buyer,seller,quantity,price\n"
PURCHASE = TRADES + "1,2025-03-03,X,A,B,100,10\n"
RATES = "date,series,value\n"


def balances(desk, currency="PEN"):
    return {name: D(held) for name, held in desk.report("fund_accounts", "participant", "balance", currency=currency)}


def attention(desk, subject):
    return " ".join(text for (text,) in desk.report("attention", "text", subject=subject))


def ledger(desk, account):
    return desk.report("balances", "participant", "asset", "balance", account=account)


def short_by(amount):
    return f"at,participant,asset,amount\n2025-03-05T10:00,A,PEN,{1000 - amount}\n"


def test_contributions_are_billed_the_next_month_and_credited_when_paid(desk):
    trades = TRADES + "1,2025-03-26,X,A,B,100000,10\n2,2025-03-26,X,A,A,10,10\n3,2025-03-26,BOND,A,B,1000,100\n"
    desk.run(trades=trades, instruments="instrument,class\nBOND,debt\n", assume_funded=True, until="2025-03-31")
    assert desk.report("fund_contributions", "participant", "currency", "amount", "basis") == [
        ("A", "PEN", "50.01", "equity"),
        ("A", "USD", "0.25", "debt"),
        ("B", "PEN", "50.00", "equity"),
        ("B", "USD", "0.25", "debt"),
    ]
    assert balances(desk) == {}
    payments = "P1,2025-04-02T09:00,payment,A,50.01,,\nP2,2025-04-02T09:00,payment,B,50.01,,\n"
    desk.run(fund_events=HEADER + payments, until="2025-04-30")
    assert (balances(desk), balances(desk, "USD")) == ({"A": D("50.01")}, {"A": D("0.25"), "B": D("0.25")})
    assert desk.report("fund_bills", "participant", "due", "status") == [
        ("A", "2025-04-15", "paid"),
        ("B", "2025-04-15", "overdue"),
    ]
    assert "come to only PEN 50.00" in attention(desk, "fund_event_refused")
    assert ledger(desk, "receivable") == [("B", "PEN", "50.00")]


def test_the_board_suspends_and_resumes_contributions(desk):
    trades = TRADES + "1,2025-03-03,X,A,B,1000,10\n2,2025-03-04,X,A,B,1000,10\n"
    acts = DECISIONS + "1,2025-03-05T09:00,suspension,,,,\n2,2025-03-06T09:00,resumption,,,,\n"
    desk.run(trades=trades, fund_decisions=acts, assume_funded=True)
    assert set(desk.report("fund_contributions", "date")) == {("2025-03-06",)}


def test_cavali_pays_in_equal_parts_and_income_and_costs_go_pro_rata(desk):
    events = """I,2025-03-04T09:00,income,,10,,
E,2025-03-05T09:00,expense,,110,,
V,2025-03-06T09:00,cavali_contribution,,0.10,,
F,2025-03-07T09:00,fine,A,5,,
X,2025-03-07T10:00,fee,,5000,,
"""
    desk.run(fund_events=OPENINGS + events)
    assert balances(desk) == {"A": D("95.04"), "B": D("270.03"), "C": D("540.03")}
    assert "hold only PEN 905.10" in attention(desk, "fund_event_refused")


def test_the_administration_fee_is_taken_each_month(desk):
    desk.run(fund_events=OPENINGS, toml="[parameters]\nfund.administration_fee = 1.2\n", until="2025-04-01")
    assert balances(desk) == {"A": D("99.90"), "B": D("299.70"), "C": D("599.40")}


def test_an_entrant_makes_up_two_years_of_direct_contributions_indexed(desk):
    days = ("2023-02-01", "2023-06-01", "2024-06-03")
    direct = "".join(f"{who}{day},{day}T09:00,direct_contribution,{who},1000,,\n" for day in days for who in "AB")
    entry = "N0,2025-03-03T09:00,application,N,,,\nN1,2025-03-04T09:00,payment,N,2300,,\n"
    index = RATES + "2023-01-01,IPM,100\n2024-01-01,IPM,109.090909\n2025-03-01,IPM,120\n"
    desk.run(fund_events=HEADER + direct + entry, rates=index, start="2025-03-03")
    assert desk.report("fund_bills", "participant", "amount", "status") == [("N", "2300.00", "paid")]
    assert balances(desk)["N"] == 2300


def test_covered_securities_stay_blocked_until_principal_and_penalty_are_repaid(desk):
    desk.run(fund_events=OPENINGS, trades=PURCHASE, funding=short_by(150), assume_funded=True, until="2025-03-05")
    assert desk.report("fund_uses", "requested", "covered", "penalty") == [("150.00", "150.00", "0.75")]
    assert desk.report("notices", "at", "participant", subject="fund_not_repaid") == [
        ("2025-03-05T18:00:00", "BVL"),
        ("2025-03-05T18:00:00", "SMV"),
    ]
    desk.run(fund_events=HEADER + "R1,2025-03-06T09:00,repayment,A,150,,\n", until=None)
    assert desk.report("fund_debts", "total", "blocked") == [("0.75", "15 X")]
    desk.run(fund_events=HEADER + "R2,2025-03-06T10:00,repayment,A,1,,\n")
    assert (
        ledger(desk, "blocked") == ledger(desk, "owed") == ledger(desk, "fund_cover") == ledger(desk, "unapplied") == []
    )
    assert balances(desk) == {"A": D("100.50"), "B": D("300.08"), "C": D("600.17")}
    assert "PEN 0.25 too much" in attention(desk, "overpaid")
    assert not attention(desk, "fund_overdue")
    assert "The fund granted PEN 150.00." in desk.explain("fund_uses", "A")["steps"]
    assert "held PEN 600.00" in desk.explain("fund_shares", "participant=C")["steps"][-1]


def test_unpaid_cover_has_its_securities_sold_and_the_difference_stays_owed(desk):
    sale = "S,2025-03-07T12:00,sale,A,120,,\n"
    rates = RATES + "2025-03-01,TAMN,15\n"
    desk.run(fund_events=OPENINGS + sale, trades=PURCHASE, funding=short_by(150), rates=rates, assume_funded=True)
    ((at, text),) = desk.report("notices", "at", "text", subject="sale_requested", participant="BVL")
    assert at == "2025-03-06T10:00:00" and "sale of 15 X" in text
    assert desk.report("fund_debts", "principal", "penalty", "interest", "status") == [
        ("30.00", "0.75", "0.06", "sold")
    ]
    assert ledger(desk, "blocked") == []
    assert balances(desk) == {"A": 70, "B": 300, "C": 600}


def test_a_claim_on_an_executed_trade_includes_late_interest_and_is_paid_once(desk):
    claims = "C1,2025-03-13T10:00,claim,A,,,1\nC2,2025-03-13T11:00,claim,A,,,1\nC3,2025-03-13T11:00,claim,B,5,,1\n"
    desk.run(
        fund_events=OPENINGS + claims,
        trades=PURCHASE,
        funding=short_by(900),
        resolutions="at,trade_id,action,price\n2025-03-12T11:00,1,execute,9\n",
        rates=RATES + "2025-03-01,TAMN,15\n",
        assume_funded=True,
    )
    assert desk.report("fund_uses", "requested", "covered", "penalty") == [("102.72", "102.72", "1.03")]
    refused = attention(desk, "fund_event_refused")
    assert "only PEN 0.00 can still be claimed" in refused and "no such trade was executed against B" in refused
    assert ledger(desk, "price_difference") == []
    assert desk.report("notices", "at", subject="fund_overdue") == [("2025-03-13T17:30:00",)]
    assert "by 10:00 on 2025-03-13" in desk.report("notices", "text", subject="difference_due")[0][0]


def test_an_extension_serves_one_use_only(desk):
    events = (
        "C1,2025-03-04T10:00,claim,A,999,,\nR,2025-03-04T11:00,repayment,A,300,,\nC2,2025-03-04T12:00,claim,A,999,,\n"
    )
    desk.run(fund_events=OPENINGS + events, fund_decisions=DECISIONS + "1,2025-03-04T09:00,extension,A,,,3\n")
    assert desk.report("fund_uses", "covered") == [("300.00",), ("200.00",)]


def test_soles_pay_a_dollar_claim_and_come_back_to_the_cent(desk):
    events = "C0,2025-03-03T10:00,claim,A,50,USD,\nC1,2025-03-04T10:00,claim,A,99,USD,\n"
    rates = RATES + "2025-03-04,USD/PEN,3.7\n2025-03-05,USD/PEN,3.9\n2025-03-01,TAMEX,0\n"
    desk.run(fund_events=OPENINGS + events + "R,2025-03-05T10:00,repayment,A,54.59,USD,\n", rates=rates)
    assert desk.report("fund_uses", "covered") == [("0.00",), ("54.05",)]
    assert "no USD/PEN rate" in attention(desk, "missing_rate")
    assert balances(desk) == {"A": 100, "B": 300, "C": 600}
    assert sum(balances(desk, "USD").values()) == D("0.54")
    assert ledger(desk, "conversion") == []


def test_without_its_rate_interest_is_not_invented_and_the_payment_waits(desk):
    desk.run(fund_events=OPENINGS + "C,2025-03-04T10:00,claim,A,200,,\nR,2025-03-11T10:00,repayment,A,202.55,,\n")
    assert desk.report("fund_debts", "principal", "interest", "total") == [("0.00", None, None)]
    assert ledger(desk, "unapplied") == [("A", "PEN", "0.55")]
    desk.run(rates=RATES + "2025-03-10,TAMN,15\n", until="2025-03-12")
    assert desk.report("fund_debts") == ledger(desk, "unapplied") == []
    assert sum(balances(desk).values()) == D("1002.55")


@pytest.mark.parametrize(
    ("acts", "expected"),
    [
        ("1,{},withdrawal,C,,,", {"A": 400, "B": 600, "C": 0}),
        ("1,{},merger,C,B,,", {"A": 100, "B": 900, "C": 0}),
        ("1,{},merger,C,BANK,,", {"A": 400, "B": 600, "C": 0}),
        ("1,{},merger,C,TYPO,,", {"A": 100, "B": 300, "C": 600}),
        ("1,{0},split,C,A,25,\n2,{0},split,C,B,50,", {"A": 250, "B": 600, "C": 150}),
    ],
)
def test_an_account_never_leaves_the_fund(desk, acts, expected):
    decisions = DECISIONS + acts.format("2025-03-04T09:00") + "\n"
    desk.run(fund_events=OPENINGS, fund_decisions=decisions, participants="participant,type\nBANK,bank\n")
    assert balances(desk) == expected


def test_a_merger_hands_on_both_loans_and_debts(desk):
    events = "C,2025-03-04T10:00,claim,A,190,,\nR,2025-03-04T12:00,repayment,B,191.90,,\n"
    acts = DECISIONS + "1,2025-03-04T11:00,merger,A,B,,\n2,2025-03-04T11:00,merger,C,B,,\n"
    desk.run(fund_events=OPENINGS + events, fund_decisions=acts)
    assert balances(desk) == {"A": 0, "B": D("1001.90"), "C": 0}


def test_dissolution_sets_cavalis_contributions_and_their_return_apart(desk):
    events = """V,2025-03-04T09:00,cavali_contribution,,250,,
I,2025-03-05T09:00,income,,125,,
L,2025-03-07T09:00,fine,A,1,,
"""
    desk.run(fund_events=OPENINGS + events, fund_decisions=DECISIONS + "1,2025-03-06T09:00,dissolution,,,,\n")
    figures = desk.report("fund_dissolution", "fund", "own_contributions", "own_return", "transferred")
    assert figures == [("1375.00", "250.00", "25.00", "1100.00")]
    assert not any(balances(desk).values())
    assert "dissolved" in attention(desk, "fund_event_refused")


def test_a_correction_reverses_money_in_and_a_claim_and_posts_them_again(desk):
    desk.run(fund_events=OPENINGS + "C,2025-03-04T10:00,claim,A,50,,\n")
    corrected = HEADER + "O2,2025-03-03T08:00,opening,B,30,,\nC,2025-03-04T10:00,claim,A,60,,\n"
    desk.run(fund_events=corrected, options={"correct": True})
    assert balances(desk) == {"A": 40, "B": 30, "C": 600}
    assert desk.report("rejections") == []
    assert desk.report("fund_movements", "amount", participant="B") == [("300.00",), ("-300.00",), ("30.00",)]


def test_bad_rows_get_a_reason_and_the_rest_goes_on(desk):
    events = """event_id,at,event,participant,amount,venue
1,2025-03-03T08:00,opening,A,100,
2,2025-03-03T09:00,claim,A,10,off_exchange
3,2025-03-03T09:00,claim,,10,
4,2025-03-03T09:00,income,A,10,
5,2025-03-03T09:00,repayment,A,,
"""
    desk.run(fund_events=events, fund_decisions=DECISIONS + "1,2025-03-03T09:00,extension,A,,95,\n")
    columns = [column for (column,) in desk.report("rejections", "column")]
    assert columns == ["percent", "venue", "participant", "participant", "amount"]
    assert balances(desk) == {"A": 100}


def test_the_workbooks_show_a_quarter_as_it_ended(desk):
    events = "C,2025-03-04T10:00,claim,A,190,,\nI,2025-04-02T09:00,income,,81,,\n"
    desk.run(fund_events=OPENINGS + events)
    quarter = Quarter(desk.database, "2025Q1")

    def sheet(content, name):
        return CalamineWorkbook.from_filelike(io.BytesIO(content)).get_sheet_by_name(name).to_python()[1:]

    assert [row[-2:] for row in sheet(quarter.board_report(), "Summary")] == [
        ["opening balance", 0],
        ["balance brought in", 1000],
        ["used for a defaulter", -190],
        ["closing balance", 810],
    ]
    statement = quarter.statements()["B"]
    assert sheet(statement, "Account") == [["B", "PEN", 270, 30]]
    assert sheet(statement, "Uses") == sheet(statement, "Still owed") == []


@pytest.mark.slow
def test_real_workers_cover_a_default_and_write_the_workbooks(cuadre):
    printed = cuadre.run(
        "--assume-funded", "--until", "end", fund_events=OPENINGS, trades=PURCHASE, funding=short_by(150)
    )
    assert "The fund covered PEN 150.00" in printed
    assert cuadre.report("withdrawals") == []
    cuadre("fund", "quarter", "--home", cuadre.home, "--out", "books")
    assert len(list((cuadre.folder / "books").glob("2025Q1-*.xlsx"))) == 4
    given = ("--minimum", 3000, "--turnover", 10**6, "--home", cuadre.home)
    assert "0.100000" in cuadre("fund", "project", "--years", 2, *given)
