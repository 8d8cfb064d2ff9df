from datetime import date, timedelta

from tests.support.collateral import CR, REPOS, REQUESTS, balances, lines, market

# TP moves by exactly 1% a day until September, so at 99% its margin is 2.33% and its compliance 5.70%.
HISTORY = [f"{date(2025, 9, 1) - timedelta(back)},TP,{100 / 1.01**back:.10f},V1" for back in range(12)]
RLT = lines(f"{REPOS},type", "T1,2025-09-01,2025-09-05,A,B,TP,1000000,CRC,1000000,0,rlt")
INSTRUMENTS = """
    instrument,class,family,maturity,market_maker,placed_on,rlt_excluded,valid_from
    TP,debt,government,2029-01-01,true,,,
    NEW,debt,government,2029-01-01,,2025-06-02,,
    NEW,debt,government,2029-01-01,,2025-06-02,suspended,2025-09-02
    NEW2,debt,government,2029-01-01,,2025-06-02,,
    DULL,debt,government,2029-01-01,,,,
"""
RATINGS = lines("date,instrument,agency,rating", *(f"2025-06-02,{code},fitch,AAA" for code in ("TP", "NEW", "NEW2")))


def rlt_market(desk, until, *requests, prices=(), **files):
    quoted = [f"2025-08-29,{code},100,session" for code in ("NEW", "NEW2", "DULL")]
    if requests:
        files["collateral_requests"] = lines(REQUESTS, *requests)
    given = {"repos": RLT, "prices": lines("date,instrument,price,source", *HISTORY, *quoted, *prices)} | files
    return market(desk, until, assume_funded=True, instruments=INSTRUMENTS, ratings=RATINGS, **given)


def later(desk, until, *requests):
    desk.run(
        until=until, assume_funded=True, **({"collateral_requests": lines(REQUESTS, *requests)} if requests else {})
    )
    return desk.report("request_outcomes", "status", "reason")[-len(requests) :]


def test_both_sides_post_the_months_percentage_and_either_can_be_called(desk):
    advance = "1,2025-09-01T10:00,A,deposit,rlt,,CRC,100000,,"
    rlt_market(desk, "2025-09-04", advance, prices=["2025-09-02,TP,103,V1", "2025-09-03,TP,95,V1"])
    assert set(desk.report("rlt_guarantee", "compliance_in_force", "margin_in_force")) == {("5.70", "2.33")}
    assert len(set(desk.report("rlt_guarantee", "margin"))) > 1
    assert desk.report("collateral_calls", "date", "participant", "call") == [
        ("2025-09-02", "B", "80300.00"),  # A's deposit in advance covers its side
        ("2025-09-03", "B", "30000.00"),  # the price rose, against the lender
        ("2025-09-04", "A", "30300.00"),  # and then fell, against the borrower
    ]
    assert "no haircut" in desk.explain("rlt_exposures", "2025-09-04", "T1", "borrower")["steps"][0]
    assert "require CRC 130,300.00" in desk.explain("margin_tests", "2025-09-04", "rlt", "A/CRC")["steps"][0]


def test_collateral_is_released_only_on_request_and_only_in_excess(desk):
    rlt_market(desk, "2025-09-01", "1,2025-09-01T10:00,A,deposit,rlt,,CRC,100000,,")
    assert later(desk, "2025-09-02", "2,2025-09-02T10:00,A,withdraw,rlt,,CRC,20000,,") == [
        ("refused", "it would leave the guarantee CRC 300.00 short")
    ]
    later(desk, "2025-09-08")
    assert desk.report("collateral", "amount", participant="A") == [("100000.00",)]
    assert later(desk, "2025-09-09", "3,2025-09-09T10:00,A,withdraw,rlt,,CRC,100000,,")[0][0] == "done"
    assert desk.report("collateral", participant="A") == []


def test_a_substitution_waits_24_hours_and_must_keep_the_pool_covered(desk):
    rlt_market(
        desk,
        "2025-09-03T09:59",
        "1,2025-09-01T10:00,A,deposit,rlt,,CRC,80300,,",
        "2,2025-09-02T10:00,A,substitute,rlt,,CRC,80300,DULL,900000",
        "3,2025-09-02T10:00,A,substitute,rlt,,CRC,80300,NEW2,80300",
        "4,2025-09-02T10:00,A,substitute,rlt,,CRC,80300,NEW2,90000",
    )
    assert desk.report("request_outcomes", "status", "reason")[1:3] == [
        ("refused", "DULL is not eligible: its bursatility is minima"),
        ("scheduled", "the substitution takes place on 2025-09-03 at 10:00"),
    ]
    assert desk.report("rlt_eligible", "instrument", "liquidity", date="2025-09-02") == [("NEW2", "exception")]
    later(desk, "2025-09-03T10:00")
    assert desk.report("request_outcomes", "status")[-2:] == [("refused",), ("done",)]
    assert desk.report("collateral", "asset", "amount", participant="A") == [("NEW2", "90000")]


def test_collateral_that_loses_its_eligibility_must_be_replaced_and_then_counts_for_nothing(desk):
    longer = RLT.replace("2025-09-05", "2025-09-30")
    rlt_market(desk, "2025-09-05T09:00", "1,2025-09-01T10:00,A,deposit,rlt,,NEW,100000,,", repos=longer)
    assert set(desk.report("rlt_substitutions", "asset", "due")) == {("NEW", "2025-09-04T09:00:00")}
    assert desk.report("collateral_calls", "date", "call", participant="A") == [("2025-09-05", "80300.00")]
    assert later(desk, "2025-09-05", "2,2025-09-05T10:00,A,substitute,rlt,,NEW,100000,NEW2,100000")[0][0] == "done"
    assert desk.report("collateral_calls", "status", participant="A") == [("met",)]


def test_a_default_hands_the_pool_to_the_other_side_and_shows_what_is_left_uncovered(desk):
    rlt_market(
        desk,
        "2025-09-02",
        "1,2025-09-01T10:00,A,deposit,rlt,,NEW2,100000,,",
        "2,2025-09-01T10:00,A,deposit,rlt,,CRC,500,,",
        rlt_defaults="default_id,at,participant,beneficiary,currency,amount\n1,2025-09-02T16:00,A,B,CRC,120000",
    )
    assert desk.report("rlt_realisations", "asset", "value") == [
        (None, "19500.00"),
        ("CRC", "500.00"),
        ("NEW2", "100000.00"),
    ]
    assert ("B", None, "NEW2", "100000") in balances(desk, "outside")
    assert desk.report("collateral") == []


def test_an_rlt_needs_a_market_maker_issue_and_enough_prices(desk):
    desk.run(
        toml=CR,
        until="2025-09-02",
        instruments=INSTRUMENTS,
        prices="date,instrument,price\n2025-09-01,TP,100",
        repos=RLT + "T2,2025-09-01,2025-09-05,A,B,DULL,1,CRC,1,0,rlt\n",
    )
    assert "market-maker issue" in desk.report("rejections", "reason")[0][0]
    assert desk.report("unvalued", "contract", "participant") == [("T1", "A"), ("T1", "B")]
