"""Rows that name the wrong side, or that come after the trust has acted. TP stands at 100."""

import pytest

from tests.support.collateral import (
    ACTIONS,
    CR,
    DEFAULTS,
    FORWARDS,
    REGISTERED,
    REPOS,
    SWINGING,
    asking,
    calls,
    lines,
    margin_funding,
    market,
    repo,
    tp,
)
from tests.support.stories import CORRECT, debts, paid_to, position_of

BONDS = margin_funding("2025-09-01T10:00,A,TP,1000000")
DEFAULT = lines(DEFAULTS, "D,2025-09-02T11:00,A,B,CRC,940000,repo,R1")
COUPON = lines(ACTIONS, "2025-09-03,TP,coupon,4,")
AMORTISED = lines(ACTIONS, "2025-09-03,TP,amortisation,25,25")
FORWARD = lines(FORWARDS, "F1,2025-09-01,2025-09-10,A,B,TP,1000000,CRC,1000000")


def test_a_late_default_claims_the_coupon_on_what_it_takes_and_follows_corrections(desk):
    market(desk, "2025-09-04", prices=tp(d1=100), repos=repo(), funding=BONDS, corporate_actions=COUPON)
    desk.run(until="2025-09-05T10:00", defaults=DEFAULT)
    assert debts(desk) == [("A", "B", "CRC", "37600.00")]  # 4% of 940,000
    desk.run(until="2025-09-05T11:00", options=CORRECT, corporate_actions=COUPON.replace(",4,", ",5,"))
    assert sorted(debts(desk), key=str) == [("A", "B", "CRC", "47000.00"), (None, "A", "CRC", "10000.00")]
    desk.run(until="2025-09-05T12:00", options=CORRECT, defaults=DEFAULT.replace("940000", "500000"))
    assert (position_of(desk, "B", "CRC"), position_of(desk, "B", "TP")) == (25000, -440000)


def test_a_late_default_claims_the_coupon_that_the_register_paid(desk):
    holdings = "date,participant,instrument,quantity\n2025-09-01,A,TP,1000000"
    market(desk, "2025-09-03", prices=tp(d1=100), repos=repo(), instruments=REGISTERED, holdings=holdings)
    desk.run(until="2025-09-05", defaults=DEFAULT)
    assert debts(desk) == [("A", "B", "CRC", "37600.00")]


def test_a_coupon_from_before_a_late_default_stays_with_its_owner(desk):
    market(desk, "2025-09-04", prices=tp(d1=100), repos=repo(), funding=BONDS, corporate_actions=COUPON)
    desk.run(until="2025-09-05", defaults=DEFAULT.replace("09-02", "09-03"))
    assert debts(desk) == []


def three_defaults_on_a_pool(desk):
    """Returns the row of the first, with its amount left open."""
    contracts = (f"T{other},2025-09-01,2025-09-30,A,{other},TP,1000000,CRC,1000000,0,rlt" for other in "BCE")
    first = "1,2025-09-02T11:00,A,B,CRC,{},,"
    market(
        desk,
        "2025-09-02T14:00",
        prices=SWINGING,
        repos=lines(f"{REPOS},type", *contracts),
        funding=margin_funding("2025-09-01T09:30,A,CRC,200000"),
        collateral_requests=asking("1,2025-09-01T10:00,A,deposit,rlt,,CRC,200000"),
        defaults=lines(
            DEFAULTS, first.format(200000), "2,2025-09-02T12:00,A,C,CRC,100000,,", "3,2025-09-02T13:00,A,E,CRC,100000,,"
        ),
    )
    return first


def test_a_cancelled_default_leaves_its_pool_to_the_others_and_the_books_sound(desk):
    cancelled = three_defaults_on_a_pool(desk).format(200000) + ",cancelled"
    desk.run(until="2025-09-04", options=CORRECT, defaults=lines(f"{DEFAULTS},row_status", cancelled))
    assert [position_of(desk, each, "CRC") for each in "ABCE"] == [0, -200000, 100000, 100000]
    assert desk.verify().breaches == []


def test_what_a_corrected_default_frees_of_a_pool_goes_to_its_uncovered_defaults_in_turn(desk):
    first = three_defaults_on_a_pool(desk)
    desk.run(until="2025-09-03T10:00", options=CORRECT, defaults=lines(DEFAULTS, first.format(20000)))
    assert [position_of(desk, each, "CRC") for each in "ABCE"] == [0, -180000, 100000, 80000]
    desk.run(until="2025-09-04", options=CORRECT, defaults=lines(DEFAULTS, first.format(200000)))
    assert debts(desk) == []


@pytest.mark.parametrize("ending", [{"repos": repo("2025-09-04")}, {"defaults": DEFAULT.replace("09-02", "09-04")}])
def test_funded_bonds_that_left_before_their_amortisation_was_known_are_owed_back(desk, ending):
    market(desk, "2025-09-04", prices=tp(d1=100), funding=BONDS, **{"repos": repo()} | ending)
    desk.run(until="2025-09-08", corporate_actions=AMORTISED)
    assert paid_to(desk, "A") == [("2025-09-05", "250000.00")]
    assert debts(desk) == [("A", None, "TP", "250000")]


def test_a_forward_whose_sides_are_swapped_returns_the_margin_and_calls_the_real_buyer(desk):
    funding = margin_funding("2025-09-02T10:00,A,CRC,60000")
    market(desk, "2025-09-03T10:00", prices=tp(d1=100), forwards=FORWARD, funding=funding)
    desk.run(until="2025-09-03", options=CORRECT, forwards=FORWARD.replace("A,B", "B,A"))
    assert paid_to(desk, "A") == [("2025-09-03", "60000.00")]
    assert calls(desk) == [("2025-09-02", "A", "60000.00", "met"), ("2025-09-03", "B", "60000.00", "open")]


def test_the_real_sellers_amortisation_stays_when_its_margin_goes_back(desk):
    funding = margin_funding("2025-09-02T10:00,A,CRC,60000")
    market(desk, "2025-09-03T10:00", prices=tp(d1=100), forwards=FORWARD, funding=funding, corporate_actions=AMORTISED)
    desk.run(until="2025-09-04", options=CORRECT, forwards=FORWARD.replace("A,B", "B,A"))
    assert paid_to(desk, "A") == [("2025-09-03", "60000.00")]
    assert desk.report("collateral", "participant", "amount", asset="CRC") == [("A", "250000.00")]


def test_a_default_timed_after_the_last_cut_off_is_told_its_way_out(desk):
    market(desk, "2025-09-02T15:30", prices=tp(d1=100), repos=repo("2025-09-02"), funding=BONDS)
    desk.run(until="2025-09-03T10:00", defaults=DEFAULT.replace("T11", "T16"))
    assert "before its last cut-off" in desk.report("attention", "text", subject="default_refused")[0][0]
    desk.run(until="2025-09-03", options=CORRECT, defaults=DEFAULT)
    assert debts(desk) == [("A", "B", "TP", "940000")]


def test_fogabona_pays_no_draw_to_the_defaulter_itself(desk):
    desk.run(
        toml=CR,
        until="2025-09-02",
        guarantee_payments="payment_id,at,participant,amount\nb,2025-09-01T08:00,B,200000",
        guarantee_draws="draw_id,at,participant,beneficiary,amount\nG,2025-09-02T10:00,A,A,150000",
    )
    assert desk.report("payments") == []
    assert "it is the defaulter itself" in str(desk.report("rejections"))
