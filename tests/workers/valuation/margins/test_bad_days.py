"""Collateral when rows are wrong or late, and every end that a contract can have. TP covers 94% of its price."""

import pytest

from tests.support.collateral import REPOS, REQUESTS, lines, margin_funding, market, session
from tests.support.stories import CORRECT

R1 = "R1,2025-09-01,2025-09-30,A,B,TP,1000000,CRC,940000,0"
DEFAULTS = "default_id,at,participant,beneficiary,currency,amount,product,contract"
FORWARDS = "forward_id,start_date,end_date,buyer,seller,instrument,quantity,currency,amount,status"
LOANS = "loan_id,start_date,end_date,borrower,lender,instrument,quantity,currency,amount,status"
AUGUST = (12, 13, 14, 18, 19, 20, 21, 22, 25, 26, 27, 28, 29)
SWINGING = lines("date,instrument,price,source", *(f"2025-08-{day},TP,{101 - n % 2},V" for n, day in enumerate(AUGUST)))


def priced(price, days=(1, 2, 3, 4), codes=("TP",)):
    return session(*(f"2025-09-0{day},{code},{price}" for day in days for code in codes))


def requests(*rows):
    return lines(REQUESTS, *(f"{row},," for row in rows))


def movements(desk, **where):
    return desk.report("collateral_movements", "participant", "amount", asset="CRC", **where)


def rlt(ends):
    return lines(f"{REPOS},type", f"L1,2025-09-01,{ends},A,B,TP,1000000,CRC,1000000,0,rlt")


def test_cash_from_an_amortised_pledge_is_not_given_back_without_securities_in_its_place(desk):
    market(
        desk,
        "2025-09-04",
        prices=priced(100),
        repos=lines(REPOS, R1.replace("940000", "700000")),
        corporate_actions="date,instrument,event,cash,retired\n2025-09-02,TP,amortisation,25,25",
        collateral_requests=requests("1,2025-09-03T10:00,A,withdraw,repo,R1,CRC,250000"),
    )
    assert desk.report("request_outcomes", "status") == [("refused",)]
    assert desk.report("collateral", "amount", asset="CRC") == [("250000.00",)]


def test_a_deposit_stops_covering_a_repo_whose_borrower_is_corrected(desk):
    deposit = requests("1,2025-09-02T10:00,A,deposit,repo,R1,CRC,100000")
    prices = session("2025-09-01,TP,100", "2025-09-02,TP,90")
    market(
        desk, "2025-09-02T11:00", assume_funded=True, prices=prices, repos=lines(REPOS, R1), collateral_requests=deposit
    )
    desk.run(until="2025-09-03T10:00", options=CORRECT, repos=lines(REPOS, R1.replace(",A,", ",C,")))
    assert desk.report("margin_calls", "borrower", "cover", "call", date="2025-09-03") == [
        ("C", "846000.00", "94000.00")
    ]


def test_a_pool_is_not_realised_for_one_that_has_no_contract_with_its_owner(desk):
    deposits = requests(*(f"1,2025-09-01T10:00,{member},deposit,rlt,CRC,CRC,200000" for member in "AB"))
    default = lines(DEFAULTS, "D1,2025-09-02T11:00,A,C,CRC,200000,,")
    story = {"prices": SWINGING, "repos": rlt("2025-09-30"), "collateral_requests": deposits, "rlt_defaults": default}
    market(desk, "2025-09-02", assume_funded=True, participants="participant\nA\nB\nC", **story)
    assert desk.report("collateral", "amount", contract="A/CRC") == [("200000.00",)]
    assert desk.report("rlt_realisations") == [] and desk.report("attention", subject="default_refused")


def test_a_call_on_a_mistyped_price_is_withdrawn_with_a_notice_and_never_debited(desk):
    market(desk, "2025-09-02T10:00", prices=priced(10, [1]), repos=lines(REPOS, R1))
    assert desk.report("collateral_calls", "call", "status") == [("846000.00", "open")]
    desk.run(until="2025-09-02T10:30", options=CORRECT, prices=priced(100, [1]))
    desk.run(until="2025-09-03", prices=priced(100, [2, 3]), funding=margin_funding("2025-09-03T10:00,A,CRC,900000"))
    assert desk.report("margin_calls", "cover", "call", date="2025-09-03") == [("940000.00", "0.00")]
    assert desk.report("collateral_calls") == [] and movements(desk) == []
    assert "846,000.00" in desk.report("notices", "text", participant="A", subject="withdrawn_notice")[0][0]


def test_a_coupon_that_comes_late_goes_to_the_holder_of_its_own_day(desk):
    moves = requests(
        "1,2025-09-02T10:00,A,deposit,repo,R1,TP2,500000",
        "2,2025-09-04T10:00,A,withdraw,repo,R1,TP2,500000",
        "1,2025-09-04T11:00,C,deposit,repo,R2,TP2,200000",
    )
    repos = lines(REPOS, R1, R1.replace("R1", "R2").replace(",A,", ",C,"))
    prices = priced(100, codes=("TP", "TP2"))
    market(desk, "2025-09-04T12:00", assume_funded=True, prices=prices, repos=repos, collateral_requests=moves)
    desk.run(until="2025-09-04", corporate_actions="date,instrument,event,cash\n2025-09-03,TP2,coupon,5")
    assert sorted(movements(desk)) == [("A", "-25000.00"), ("A", "25000.00")]


def test_a_forward_that_is_reported_late_still_gets_its_opening_call(desk):
    terms = "2025-09-01,2025-09-30,{},B,TP,1000000,CRC,950000,"
    market(desk, "2025-09-02T10:00", prices=priced(100, [1, 2]), forwards=lines(FORWARDS, "F1," + terms.format("A")))
    desk.run(until="2025-09-03T10:00", forwards=lines(FORWARDS, "F2," + terms.format("C")))
    assert desk.report("collateral_calls", "contract", "call") == [("F1", "10000.00"), ("F2", "10000.00")]


def test_a_cancelled_repo_is_neither_tested_nor_called(desk):
    market(desk, "2025-09-01T10:00", prices=priced(90, [1]), repos=lines(REPOS, R1, R1.replace("R1", "R3")))
    cancelled = lines(f"{REPOS},status", f"{R1},cancelled", f"{R1.replace('R1', 'R2')},cancelled")
    desk.run(until="2025-09-02T10:00", repos=cancelled)
    assert desk.report("collateral_calls", "contract", "call") == [("R3", "94000.00")]
    assert desk.report("margin_calls", "repo_id") == [("R3",)]


CONTRACTS = {
    "repo": ("repos", f"{REPOS},status", "K,2025-09-01,2025-09-05,A,B,TP,1000000,CRC,940000,0,"),
    "forward": ("forwards", FORWARDS, "K,2025-09-01,2025-09-05,A,B,TP,1000000,CRC,940000,"),
    "loan": ("securities_loans", LOANS, "K,2025-09-01,2025-09-05,A,B,TP,1000000,CRC,940000,"),
}


def with_a_deposit(desk, product, until):
    kind, header, row = CONTRACTS[product]
    deposit = requests(f"1,2025-09-01T10:00,A,deposit,{product},K,CRC,50000")
    funding = margin_funding("2025-09-01T10:00,A,CRC,50000")
    return market(
        desk, until, prices=priced(80), collateral_requests=deposit, funding=funding, **{kind: lines(header, row)}
    )


@pytest.mark.parametrize("product", CONTRACTS)
def test_a_defaulters_collateral_goes_to_its_counterparty_and_not_back_to_it(desk, product):
    with_a_deposit(desk, product, "2025-09-05T10:00")
    desk.run(until="2025-09-08", defaults=lines(DEFAULTS, f"D1,2025-09-05T14:00,A,B,CRC,940000,{product},K"))
    cash = "940000.00" if product == "loan" else "50000.00"  # a loan opens against cash
    assert desk.report("rlt_realisations", "beneficiary", "amount", asset="CRC") == [("B", cash)]
    assert desk.report("balances", account="trust", participant="A") == []
    assert product == "loan" or movements(desk, reason="realised for default D1") == [("A", "-50000.00")]
    assert desk.report("contract_states", "state") == [("defaulted",)]


@pytest.mark.parametrize("product", CONTRACTS)
def test_cancelling_a_contract_gives_its_collateral_back(desk, product):
    kind, header, row = CONTRACTS[product]
    with_a_deposit(desk, product, "2025-09-02T10:00")
    desk.run(until="2025-09-04", options=CORRECT, **{kind: lines(header, f"{row}cancelled")})
    assert desk.report("contract_states", "state") == [("cancelled",)]
    assert desk.report("collateral") == desk.report("collateral_calls") == []
    net = desk.report("balances", "balance", book="margin", participant="A", asset="CRC")
    owed = desk.report("open_adjustments", "amount", creditor="A")
    assert desk.report("balances", account="trust") == [] and (net == [] or owed == [("50000.00",)])


def test_a_pools_call_ends_with_its_last_contract(desk):
    moves = requests(
        "1,2025-09-01T10:00,A,deposit,rlt,CRC,CRC,20000",
        "1,2025-09-01T10:00,B,deposit,rlt,CRC,CRC,200000",
        "2,2025-09-05T10:00,A,withdraw,rlt,CRC,CRC,20000",
    )
    funding = margin_funding("2025-09-01T10:00,A,CRC,20000", "2025-09-01T10:00,B,CRC,200000")
    market(desk, "2025-09-05", prices=SWINGING, repos=rlt("2025-09-03"), collateral_requests=moves, funding=funding)
    assert set(desk.report("collateral_calls", "status", contract="A/CRC")) == {("lapsed",)}
    assert desk.report("request_outcomes", "status", request_id="2") == [("done",)]


def test_a_contract_on_an_old_price_is_raised_by_the_securitys_name(desk):
    prices = lines("date,instrument,price,source", "2025-03-03,TP,100,V", "2025-09-01,TP2,100,V")
    market(desk, "2025-09-02", prices=prices, repos=lines(REPOS, R1))
    (text,), *_ = desk.report("attention", "text", subject="stale_price")
    assert all(word in text for word in ("TP", "2025-03-03", "R1"))
