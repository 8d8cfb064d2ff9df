"""Explanations give the figures that a person would work out by hand."""

from decimal import Decimal

import pytest

from tests.support.rows import DUE, funding, trade, trades
from tests.workers.auction.auctions.test_procedure import DAY, auctions, bids


def test_a_price_on_a_coupon_date_is_its_last_payment_discounted(desk):
    bond = "instrument,class,coupon,frequency,maturity\nB,debt,6,2,2026-03-02"
    desk.run(instruments=bond, bond_quotes="instrument,settlement_date,yield\nB,2025-09-02,5")
    price = f"{1030 / 1.05 ** (181 / 360):.4f}"
    account = desk.explain("bond_prices", "B")
    assert account["steps"] == [
        "A regular coupon is 1,000 x 6% / 2 = 30.",
        f"Its 1 payments, each over (1 + 5%) ^ (days / 360), add up to {price}.",
        f"Accrued interest is 30 x 0 / 181 = 0.0000, which leaves a clean price of {price}.",
    ]
    assert account["row"]["dirty_price"] == price


def test_an_award_at_the_margin_shows_its_share_its_yield_and_its_amount(desk):
    desk.run(**auctions(), bids=bids("A,600,5", "B,600,6", "C,200,6"), until=DAY)
    account = desk.explain("auction_awards", "A1", "2")
    steps, price = account["steps"], Decimal(account["row"]["price"])
    assert "At the margin 400 bonds were left for 800; its share is 300." in steps
    assert "It is awarded at its own yield, 6.0000%." in steps
    assert steps[-1] == f"300 bonds x {price} is {300 * price:,.2f}."


@pytest.mark.parametrize("market_site", ["PE"], indirect=True)
def test_the_funds_minimum_is_its_worst_days_fails_over_the_global_limit(market_site):
    size = market_site.desk.report("fund_size")[-1]
    account = market_site.desk.explain("fund_size", size["date"])
    fails = next(each["rows"] for each in account["inputs"] if each["title"] == "The fails of the worst day")
    risk = sum(float(fail["value"]) * float(fail["fluctuation"]) * 4 for fail in fails)
    assert float(size["minimum"]) == pytest.approx(risk / 0.7, rel=1e-4)
    assert f"Divided by 70%, the minimum is {Decimal(size['minimum']):,}." in " ".join(account["steps"])
    assert ("fund.global_limit", "70.0") in [(each["parameter"], each["value"]) for each in account["parameters"]]


def test_a_member_is_told_why_it_has_a_gap_and_then_a_shortfall_with_every_figure(site):
    chain = trades(trade(1, "C", "A"), trade(2, "A", "B", 150, instrument="Y"))
    site.desk.run(trades=chain, funding=funding("A,PEN,200", "A,X,100", "B,Y,150"), until=f"{DUE}T12:00")
    assert site("participant").get("/explain/funding_gaps?asset=PEN").json()["steps"] == [
        f"In the cycle of {DUE}, A owes PEN 500.00 net.",
        "For the cut-off at 13:00, A has put up PEN 200.00, in 1 row.",
        "PEN 500.00 less PEN 200.00 leaves A short of PEN 300.00.",
    ]
    site.desk.run(funding=funding("A,PEN,300"))
    assert site("participant").get("/explain/shortfalls?round=2").json()["steps"][1:] == [
        "For the cut-off at 13:00, A has put up PEN 500.00, in 2 rows.",
        "Earlier rounds withdrew PEN 1,000.00 that A was to receive.",
        "So in round 2, A was short of PEN 1,000.00.",
    ]


def test_cash_cover_names_each_source(desk):
    sources = f"at,participant,asset,amount,source\n{DUE}T09:00,A,PEN,600,cash\n{DUE}T09:00,A,PEN,900,credit_line"
    desk.run(trades=trades(trade(1)), funding=sources, assume_funded=True)
    assert desk.explain("cash_cover", "A")["steps"][-3:] == [
        "After any withdrawals, A paid PEN 1,000.00.",
        "Of that, PEN 600.00 came from its own cash.",
        "Of that, PEN 400.00 came from its credit line.",
    ]
