"""Which prices, grades, currencies and securities count for a guarantee, and contracts that end soon."""

from tests.support.collateral import REPOS, REQUESTS, lines, margin_funding, market, session
from tests.workers.valuation.margins.test_rlt import rlt_market

REPO = lines(REPOS, "R1,2025-09-01,2025-09-30,A,B,TP,1000000,CRC,940000,0")
AT_90 = session("2025-09-01,TP,90")
LISTED = "instrument,class,family,currency,maturity,market_maker,rlt_excluded,valid_from"
TRADES = "trade_id,trade_date,time,instrument,buyer,seller,quantity,price"
RATED = "date,instrument,agency,rating"
DEFAULTS = "default_id,at,participant,beneficiary,currency,amount,product,contract"


def calls(desk, *columns):
    return desk.report("margin_calls", *(columns or ("guarantee", "cover", "call")))


def bond(code, currency="CRC", excluded="", since=""):
    return f"{code},debt,government,{currency},2029-01-01,true,{excluded},{since}"


def test_a_bond_listed_without_its_class_is_valued_in_percent_of_face(desk):
    listed = "instrument,family,maturity,coupon,market_maker\nTP,government,2029-01-31,8,true\nTP2,,2029-01-31,8,"
    market(desk, "2025-09-02T10:00", instruments=listed, prices=AT_90, repos=REPO)
    assert calls(desk) == [("6", "846000.00", "94000.00")]
    assert desk.books.instruments()["class"].to_list() == ["debt", "debt"]


def test_a_matured_issue_lends_no_grade(desk):
    listed = "instrument,class,issuer,maturity,market_maker\nOLD,debt,E,2020-06-30,\nTP,debt,E,2029-01-31,true"
    files = {"instruments": listed, "ratings": lines(RATED, "2018-03-01,OLD,fitch,AAA")}
    market(desk, "2025-09-02", prices=session("2025-09-01,TP,100"), repos=REPO.replace("940000", "880000"), **files)
    assert calls(desk) == [("60", "400000.00", "480000.00")]
    assert set(desk.report("rating_grades", "grade", instrument="TP")) == {("E",)}


def test_a_called_bond_leaves_its_cash_in_trust_and_lends_no_grade(desk):
    listed = lines(
        "instrument,class,issuer,coupon,maturity,callable_from", "TP,debt,E,6,2029-01-31,2025-01-01", "X,debt,E,,,"
    )
    market(
        desk, "2025-09-03", instruments=listed, prices=AT_90, repos=REPO, bond_calls="date,instrument\n2025-09-02,TP"
    )
    assert calls(desk, "date", "cover", "call") == [
        ("2025-09-02", "1000000.00", "0.00"),
        ("2025-09-03", "1000000.00", "0.00"),
    ]
    assert desk.report("rating_grades", "grade", instrument="X") == [("A",), ("E",), ("E",)]


def test_a_new_issue_keeps_its_first_rating_until_a_fixing_has_a_newer_one(desk):
    listed = lines(
        "instrument,class,family,maturity,placed_on",
        *(f"{code},debt,government,2029-01-31,{day}" for code, day in (("NEW", "2025-09-22"), ("OLD", "2025-06-02"))),
    )
    ratings = lines(RATED, "2025-09-26,NEW,fitch,AAA", "2025-09-29,NEW,fitch,BB", "2025-09-26,OLD,fitch,AAA")
    desk.run(toml='market = "CR"', start="2025-09-30", until="2025-10-01", instruments=listed, ratings=ratings)
    assert desk.report("rating_grades", "instrument", "grade") == [("NEW", "A"), ("OLD", "E")] * 2


def test_udes_bear_the_flat_add_on_against_colones_and_borrow_the_dollars_volatility(desk):
    repos = lines(
        REPOS, "R1,2025-09-01,2025-09-30,A,B,TP,1000,CRC,940000,0", "R2,2025-09-01,2025-09-30,A,B,TP,1000,USD,1,0"
    )
    rates = lines(
        "date,series,value", "2025-09-01,UDES/CRC,1000", "2025-08-29,CRC/USD,0.002", "2025-09-01,CRC/USD,0.002"
    )
    files = {"instruments": lines(LISTED, bond("TP", "UDES")), "prices": session("2025-09-01,TP,100")}
    market(desk, "2025-09-02T10:00", repos=repos, rates=rates, **files)
    assert calls(desk) == [("16", "840000.00", "100000.00"), ("13", "1740.00", "0.00")]


def test_a_trade_with_oneself_sets_no_price_for_collateral(desk):
    trades = lines(
        TRADES,
        "1,2025-09-02,11:00,TP,A,A,1000,150",
        "2,2025-09-03,10:00,TP,A,B,1000,89",
        "3,2025-09-03,11:00,TP,A,A,1000,150",
    )
    asked = lines(
        REQUESTS,
        "1,2025-09-02T10:00,A,deposit,repo,R1,CRC,94000,,",
        "2,2025-09-03T10:00,A,withdraw,repo,R1,CRC,94000,,",
    )
    market(desk, "2025-09-03", assume_funded=True, prices=AT_90, repos=REPO, trades=trades, collateral_requests=asked)
    assert desk.report("valuations", "base_price", "rule") == [("90", "session"), ("90", "carried"), ("89", "bulletin")]
    assert desk.report("request_outcomes", "status") == [("done",), ("refused",)]
    assert desk.report("bulletin", "last_price") == [("150",), ("150",)]
    assert "bursatility needs data from" in desk.report("attention", subject="short_history")[0]["text"]


def test_a_barred_security_is_refused_from_that_day_and_stops_counting(desk):
    listed = lines(LISTED, bond("TP"), bond("TP2"), bond("TP2", excluded="suspended", since="2025-09-03"))
    repos = REPO + "R2,2025-09-03,2025-09-30,A,B,TP2,1000,CRC,100,0\nR3,2025-09-01,2025-09-30,C,B,TP2,1000,CRC,100,0"
    asked = lines(REQUESTS, *(f"{day},2025-09-0{day}T10:00,A,deposit,repo,R1,TP2,100000,," for day in (2, 3)))
    files = {"instruments": listed, "prices": session("2025-09-01,TP,90", "2025-09-01,TP2,100")}
    market(desk, "2025-09-03T12:00", assume_funded=True, repos=repos, collateral_requests=asked, **files)
    barred = "TP2 is not eligible: it is barred from the secondary market"
    assert (
        desk.report("rejections", "reason")
        == desk.report("request_outcomes", "reason", status="refused")
        == [(barred,)]
    )
    assert desk.report("collateral_calls", "contract", "call", "open") == [
        ("R1", "94000.00", "0.00"),
        ("R1", "94000.00", "94000.00"),
    ]
    assert "TP2 is the underlying of R3" in desk.report("attention", subject="barred_underlying")[0]["text"]


def test_an_overnight_rlt_or_forward_is_tested_on_its_last_morning(desk):
    repos = lines(
        f"{REPOS},type",
        "T1,2025-09-01,2025-09-02,A,B,TP,1000000,CRC,1000000,0,rlt",
        "R1,2025-09-01,2025-09-02,A,B,TP,1000,CRC,9999,0,",
    )
    forward = lines(
        "forward_id,start_date,end_date,buyer,seller,instrument,quantity,currency,amount",
        "F1,2025-09-01,2025-09-02,C,B,TP,1000000,CRC,1000000",
    )
    rlt_market(desk, "2025-09-02", repos=repos, forwards=forward)
    assert desk.report("collateral_calls", "product", "participant", "call", "status") == [
        ("forward", "C", "65000.00", "lapsed"),
        ("rlt", "A", "80300.00", "lapsed"),
        ("rlt", "B", "80300.00", "lapsed"),
    ]


def test_what_falls_due_on_a_sunday_waits_for_monday(desk):
    repo = lines(REPOS, "R1,2025-09-05,2025-09-07,A,B,TP,1000000,CRC,800000,0")
    coupon = "date,instrument,event,cash\n2025-09-07,TP,coupon,3"
    market(desk, "2025-09-07", prices=session("2025-09-05,TP,90"), repos=repo, corporate_actions=coupon)
    assert desk.report("contract_states", "state") == [("live",)] and desk.report("collateral_movements") == []
    default = lines(DEFAULTS, "1,2025-09-08T10:00,A,B,CRC,800000,repo,R1")
    desk.run(until="2025-09-08", rlt_defaults=default)
    assert desk.report("contract_states", "state") == [("defaulted",)]
    (paid,) = desk.report("collateral_movements", reason="coupon of TP: cash received")
    assert (paid["at"][:10], paid["amount"]) == ("2025-09-08", "30000.00")


def test_an_instalment_on_a_pledged_bond_stays_in_trust_and_is_paid_once(desk):
    files = {
        "instruments": "instrument,family,coupon,maturity,market_maker\nTP,government,6,2029-03-03,true",
        "amortisations": "instrument,date,percent\nTP,2025-09-03,25",
        "holdings": "date,participant,instrument,quantity\n2025-09-01,A,TP,1200000",
        "collateral_requests": lines(REQUESTS, "1,2025-09-03T10:00,A,withdraw,repo,R1,CRC,1000,,"),
    }
    market(desk, "2025-09-03", prices=session("2025-09-01,TP,100"), repos=REPO, **files)
    assert calls(desk, "cover") == [("940000.00",), ("955000.00",)]  # 750,000 x 94% + 250,000
    assert desk.report("bond_payments", "event", "amount") == [("amortisation", "50000.00"), ("coupon", "36000.00")]
    assert "deposit securities for it first" in desk.report("request_outcomes")[0]["reason"]
    assert "75% of face" in " ".join(desk.explain("margin_calls", "2025-09-03", "R1")["steps"])


def test_a_pledged_bond_is_redeemed_into_the_trust_and_only_as_far_as_its_owner_had_it(desk):
    files = {
        "instruments": "instrument,family,coupon,maturity,market_maker\nTP,government,6,2025-09-03,true",
        "holdings": "date,participant,instrument,quantity\n2025-09-01,A,TP,1200000\n2025-09-01,C,TP,400",
        "repos": lines(
            REPOS,
            "R1,2025-09-01,2025-09-08,A,B,TP,1000000,CRC,940000,0",
            "R2,2025-09-01,2025-09-08,C,B,TP,1000,CRC,900,0",
        ),
    }
    market(desk, "2025-09-03", prices=session("2025-09-01,TP,100"), **files)
    assert desk.report("bond_payments", "participant", "amount", event="redemption") == [("A", "200000.00")]
    assert desk.report("collateral", "contract", "amount", asset="CRC") == [("R1", "1000000.00"), ("R2", "400.00")]
    assert desk.report("margin_calls", "cover", "call", date="2025-09-03", repo_id="R1") == [("1000000.00", "0.00")]
    desk.run(until="2025-09-08")
    assert desk.report("collateral") == desk.report("custody") == []


def test_a_peruvian_sovereign_bond_meets_a_call_and_is_realised_in_whole_bonds(desk):
    default = lines(DEFAULTS, "1,2025-09-03T10:00,A,B,PEN,1000,repo,R1")
    files = {
        "toml": 'market = "PE"',
        "instruments": lines(LISTED, bond("TP", "PEN")),
        "funding": margin_funding("2025-09-02T10:00,A,TP,200500"),
    }
    market(desk, "2025-09-03", prices=AT_90, repos=REPO.replace("CRC", "PEN"), rlt_defaults=default, **files)
    assert desk.report("collateral_movements", "amount", reason="call met in securities") == [("112000",)]
    assert desk.report("rlt_realisations", "amount") == [("2000",)]


def test_a_substitution_that_is_required_on_friday_is_due_on_monday(desk):
    listed = lines(
        "instrument,class,family,maturity,placed_on,rlt_excluded,valid_from",
        "TP,debt,government,2029-01-01,2025-06-02,,",
        "TP,debt,government,2029-01-01,2025-06-02,risk,2025-09-04",
    )
    asked = lines(REQUESTS, "1,2025-09-02T10:00,A,deposit,rlt,,TP,1000,,")
    market(desk, "2025-09-05", assume_funded=True, instruments=listed, prices=AT_90, collateral_requests=asked)
    assert desk.report("rlt_substitutions", "date", "due") == [("2025-09-05", "2025-09-08T09:00:00")]


def test_the_same_registered_bonds_do_not_cover_two_repos(desk):
    files = {
        "repos": REPO + "R2,2025-09-02,2025-09-30,A,C,TP,1000000,CRC,940000,0",
        "holdings": "date,participant,instrument,quantity\n2025-09-01,A,TP,1250000",
        "rlt_defaults": lines(DEFAULTS, "1,2025-09-03T11:00,A,C,CRC,940000,repo,R2"),
    }
    market(desk, "2025-09-04", prices=session("2025-09-01,TP,100"), **files)
    assert calls(desk, "repo_id", "cover", "call") == [
        ("R1", "940000.00", "0.00"),
        ("R1", "940000.00", "0.00"),
        ("R2", "235000.00", "705000.00"),
        ("R1", "940000.00", "0.00"),
    ]
    assert set(desk.report("rlt_realisations", "asset", "value")) == {("TP", "250000.00"), (None, "690000.00")}
    assert desk.report("custody", "participant", "quantity", "pledged") == [
        ("A", "1000000.00", "1000000.00"),
        ("C", "250000.00", "0.00"),
    ]
