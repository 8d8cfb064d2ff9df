from datetime import date
from decimal import Decimal
from math import log

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.collateral import CR, lines
from workers.bursatility.activity import window_opens
from workers.bursatility.index import Method, bursatility, class_of

METHOD = Method(
    Decimal(5),
    {"frequency": Decimal(40), "presence": Decimal(35), "volume": Decimal(25)},
    Decimal(30),
    {"alta": Decimal("0.90"), "media": Decimal("0.75"), "baja": Decimal("0.50")},
)
TRADES = "trade_id,trade_date,instrument,buyer,seller,quantity,price,currency"


def index_of(*totals):
    schema = {"family": pl.String, "trades": pl.Int64, "days": pl.Int64, "volume": pl.Float64}
    return bursatility(pl.DataFrame(totals, schema, orient="row").with_row_index("instrument"), METHOD)


def test_the_index_weighs_an_instrument_against_its_family_and_against_all():
    rows = index_of(("government", 1000, 100, 1e9), ("shares", 100, 50, 1e6), ("shares", 10, 10, 1e3))
    family = 0.4 * log(10) / log(100) + 0.35 * log(10) / log(50) + 0.25 * 3 / 6
    total = 0.4 / 3 + 0.35 / 2 + 0.25 / 3
    assert rows["index"][0] == 10
    assert rows["index"][2] == pytest.approx(10 * (0.3 * family + 0.7 * total))
    assert rows["class"].to_list() == ["alta", "media", "minima"]


def test_a_presence_of_exactly_five_percent_stops_at_the_first_stage_and_sets_no_maximum():
    rows = index_of(("shares", 100, 100, 1e3), ("shares", 10**6, 5, 1e12), ("shares", 6, 6, 10))
    assert rows["index"].to_list()[:2] == [10, 0]
    assert rows["index"][2] > 0


def test_a_maximum_of_one_gives_a_ratio_of_one():
    assert index_of(("shares", 1, 1, 1.0))["index"].to_list() == [10]


@pytest.mark.parametrize(
    ("index", "expected"), [(9.0, "alta"), (8.9999, "media"), (7.5, "media"), (5.0, "baja"), (4.9999, "minima")]
)
def test_a_class_starts_at_its_bound(index, expected):
    assert pl.select(class_of(pl.lit(index), METHOD.classes)).item() == expected


@given(
    st.lists(
        st.tuples(st.sampled_from("abc"), st.integers(0, 10**7), st.integers(0, 130), st.floats(0, 1e18)), min_size=1
    )
)
def test_the_index_stays_within_0_and_10(totals):
    assert index_of(*totals)["index"].is_between(0, 10).all()


def test_the_window_leaves_out_the_date_six_months_back():
    assert window_opens(date(2025, 9, 1), 6) == date(2025, 3, 2)
    assert window_opens(date(2025, 8, 31), 6) == date(2025, 3, 1)


def test_a_month_keeps_its_first_days_classes_while_issues_enter_leave_grace_and_mature(desk):
    desk.run(
        toml=CR,
        start="2025-09-02",
        until="2025-09-03",
        assume_funded=True,
        instruments="""
            instrument,class,maturity,placed_on
            BUSY,equity,,
            LATE,equity,,
            ENDS,debt,2025-09-03,
            YOUNG,equity,,2025-03-03
            NEXT,equity,,2025-09-03
        """,
        trades=lines(TRADES, "1,2025-08-01,BUSY,A,B,10,10,CRC", "2,2025-09-02,LATE,A,B,10,10,CRC"),
    )
    assert desk.report("bursatility", "instrument", "class", "in_grace", date="2025-09-03") == [
        ("BUSY", "alta", "false"),
        ("LATE", "alta", "false"),
        ("NEXT", "minima", "true"),
        ("YOUNG", "minima", "false"),
    ]
    assert desk.report("bursatility_classes", "instrument", "class", "classed_on") == [
        ("BUSY", "alta", "2025-09-01"),
        ("ENDS", "minima", "2025-09-01"),
        ("LATE", "minima", "2025-09-01"),
        ("YOUNG", "minima", "2025-09-03"),
    ]
    steps = desk.explain("bursatility_classes", "2025-09-01", "BUSY")["steps"]
    assert "From 2025-03-02 to 2025-09-01" in steps[0]
    assert "is alta" in steps[-1]


def test_volume_is_in_colones_and_a_missing_rate_is_noted(desk):
    desk.run(
        toml=CR,
        start="2025-09-01",
        until="2025-09-01",
        rates="date,series,value\n2025-08-04,USD/CRC,500\n2025-08-20,USD/CRC,600",
        trades=lines(TRADES, "1,2025-08-01,X,A,B,1,7,USD", "2,2025-08-05,X,A,B,1,10,USD"),
    )
    assert desk.report("bursatility", "trades", "days", "volume") == [("2", "2", "5000.00")]
    assert desk.report("attention", "subject") == [("no_rate",), ("short_history",)]


def test_a_market_with_no_use_for_it_gets_no_index_and_no_valuation(desk):
    desk.run(
        assume_funded=True,
        trades=lines(TRADES, "1,2025-09-01,X,A,B,1,7,PEN"),
        prices="date,instrument,price\n2025-09-01,X,7",
    )
    assert desk.report("bursatility") == desk.report("valuations") == []
