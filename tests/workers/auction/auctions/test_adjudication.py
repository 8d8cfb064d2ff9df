"""The hybrid adjudication, as a pure rule."""

from datetime import date
from decimal import Decimal

import polars as pl
from hypothesis import given, settings
from hypothesis import strategies as st

from contracts.money import NUMBER_DTYPE, split_whole
from workers.auction.auctions.adjudication import BidBook
from workers.auction.auctions.bars import Bar
from workers.auction.auctions.demand import demand_curve, prices_at
from workers.auction.auctions.proration import equal_parts, pro_rata


def book(bids, limit=10**6, buyback=False, tranche=0, average="bids"):
    rows = [(bidder, bonds, None if rate is None else Decimal(str(rate))) for bidder, bonds, rate in bids]
    frame = pl.DataFrame(rows, {"bidder": pl.String, "bonds": pl.Int64, "yield": NUMBER_DTYPE}, orient="row")
    return BidBook(
        frame.with_columns(limit=pl.lit(limit, pl.Int64), most=pl.lit(None, pl.Int64)), buyback, tranche, average
    )


def awards(outcome):
    return [(bonds, float(rate)) if bonds else None for bonds, rate in outcome.bids["awarded", "awarded_yield"].rows()]


def test_better_than_the_average_gets_the_average_and_worse_gets_its_own():
    outcome = book(
        [("A", 60, 6.0), ("B", 30, 6.2), ("C", 30, 6.2), ("D", 9, 6.3), ("P", 4, None)], tranche=10
    ).adjudicate(101, None)
    assert awards(outcome) == [(60, 6.0812), (21, 6.2), (20, 6.2), None, (4, 6.0812)]


def test_a_buyback_takes_the_highest_yields_first():
    outcome = book([("A", 50, 6.0), ("B", 50, 6.2), ("C", 50, 5.9)], buyback=True).adjudicate(None, Decimal("5.95"))
    assert awards(outcome) == [(50, 6.0), (50, 6.1), None]
    assert outcome.marginal_yield == 6


def test_an_outsize_bid_moves_the_average_unless_awards_weigh():
    bids = [("A", 900, 5), ("B", 100, 6)]
    assert book(bids, limit=100).adjudicate(200, None).average_yield == Decimal("5.1")
    assert book(bids, limit=100, average="awards").adjudicate(200, None).average_yield == Decimal("5.5")


def test_the_tranche_is_shared_equally_again_and_again_with_odd_bonds_to_the_earliest():
    assert equal_parts(100, [50, 5, 50, 30, 50]) == [24, 5, 24, 24, 23]
    assert equal_parts(100, [10, 20]) == [10, 20]


@given(st.integers(0, 300), st.lists(st.integers(0, 80), max_size=8))
def test_equal_parts_are_what_dealing_one_bond_at_a_time_gives(total, wanted):
    dealt = [0] * len(wanted)
    for _ in range(min(total, sum(wanted))):
        dealt[min((dealt[i], i) for i in range(len(wanted)) if dealt[i] < wanted[i])[1]] += 1
    assert equal_parts(total, wanted) == dealt


@given(st.integers(0, 10**9), st.lists(st.integers(0, 10**9) | st.integers(0, 3), min_size=1, max_size=8).filter(any))
def test_proration_is_by_largest_remainder(total, weights):
    found = pl.DataFrame({"w": weights}).select(pro_rata(total, "w")).to_series().to_list()
    assert found == list(split_whole(total, dict(enumerate(weights))).values())


rates = st.sampled_from([5.9, 6, 6.05, 6.1234])
bids = st.lists(st.tuples(st.sampled_from("ABCDE"), st.integers(1, 50), st.none() | rates), min_size=1, max_size=20)


@settings(max_examples=60)
@given(bids, st.integers(1, 80), st.booleans(), st.integers(0, 40), st.none() | st.integers(1, 200), st.none() | rates)
def test_awards_keep_within_bids_limits_and_tranches_and_better_bids_win_first(
    bids, limit, buyback, tranche, amount, worst
):
    sign = -1 if buyback else 1
    outcome = book(bids, limit, buyback, tranche).adjudicate(amount, worst and Decimal(str(worst)))
    within = [bid for bid in bids if bid[2] is not None and (worst is None or sign * bid[2] <= sign * worst)]
    if outcome is None:
        assert not within
        return
    rows = [(*bid, won) for bid, won in zip(bids, outcome.bids["awarded"], strict=True)]
    competitive, plain = [row for row in rows if row[2] is not None], [row for row in rows if row[2] is None]
    assert all(0 <= won <= bonds for _, bonds, _, won in rows)
    assert sum(row[3] for row in plain) == min(tranche, sum(row[1] for row in plain))
    possible = sum(min(limit, sum(bonds for who, bonds, _ in within if who == each)) for each in "ABCDE")
    assert sum(row[3] for row in competitive) == min(amount or possible, possible)
    margin = max(sign * rate for _, _, rate, won in competitive if won)
    assert float(outcome.marginal_yield) == sign * margin
    for bidder, bonds, rate, won in competitive:
        total = sum(row[3] for row in competitive if row[0] == bidder)
        assert total <= limit
        assert sign * rate >= margin or won == bonds or total == limit


@settings(max_examples=12)
@given(
    bids.filter(lambda rows: any(rate for *_, rate in rows)), st.booleans(), st.sampled_from([None, Decimal("6.15")])
)
def test_the_demand_curve_is_what_each_decision_would_give(bids, buyback, coupon):
    bond = {"coupon": coupon, "frequency": 2, "face": 1000, "accrual": "period", "index_factor": Decimal(1)}
    bond |= {
        "maturity": date(2040, 8, 12),
        "settlement_date": date(2025, 9, 2),
        "issue_date": None,
        "first_coupon": None,
    }
    bid_book = book(bids, 60, buyback, tranche=25)
    for level in demand_curve(bid_book, bond).iter_rows(named=True):
        outcome = bid_book.adjudicate(None, level["marginal_yield"])
        prices = prices_at(bond, outcome.bids["awarded_yield"], coupon or outcome.average_yield)
        assert level["average_yield"] == outcome.average_yield
        assert level["amount"] + level["noncompetitive"] == outcome.bids["awarded"].sum() * 1000
        assert abs(level["proceeds"] - (prices * outcome.bids["awarded"]).sum()) <= Decimal(
            "0.005" if coupon else "0.04"
        )


def test_the_bonds_of_one_call_are_one_auction_and_one_failure():
    bar = Bar().after_failure("C1", 2).after_failure("C1", 2)
    for call, excluded in [("C2", True), ("C2", True), ("C3", True), ("C3", True), ("C4", False)]:
        bar = bar.after_cut_off(call)
        assert bar.excludes_from(call) == excluded
    assert bar.after_failure("C4", 2).status == "indefinite"
