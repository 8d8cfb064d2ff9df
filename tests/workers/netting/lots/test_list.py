"""The quarterly review, the director's decisions, and the trading table when a lot size changes."""

from datetime import date
from decimal import Decimal

from hypothesis import given
from hypothesis import strategies as st

from contracts.calendar import Calendar
from workers.netting.lots.adjustment import in_new_unit, index_corrector
from workers.netting.lots.review import is_review_day, takes_effect

CALENDAR = Calendar(["sat", "sun"], "PE")
REVIEW = "2025-09-15"
SESSIONS = CALENDAR.between(date(2025, 8, 1), date(2025, 9, 15))[-21:]  # number 0 is the one before the twenty
DECISIONS = "at,action,instrument,effective_date\n"


def prices(**quotes):
    rows = (f"{SESSIONS[number]},{code},{price}" for code, each in quotes.items() for number, price in each.items())
    return "\n".join(["date,instrument,price", *rows])


def market():
    return {
        "instruments": "instrument,lot_size\nLOW,1\nHIGH,10",
        "prices": prices(LOW={1: 0.2, 20: 0.26}, HIGH={1: 0.31, 20: 0.335}),
    }


def changes(desk):
    return desk.report("lot_list", "effective_date", "instrument", "change")


def test_a_review_moves_to_the_next_business_day_and_gives_five_days_notice():
    assert [day for day in range(14, 19) if is_review_day(date(2025, 3, day), CALENDAR, [3], 15)] == [17]
    assert takes_effect(date(2025, 12, 15), CALENDAR, 5) == date(2026, 1, 2)
    assert takes_effect(date(2025, 9, 26), CALENDAR, 5) == date(2025, 10, 3)


def test_a_share_changes_sides_only_if_all_twenty_last_quotes_are_on_the_other(desk):
    desk.run(
        start=REVIEW,
        instruments="instrument,lot_size,currency,nominal_value\nEXACT,10,,\nLOST,10,,\nDOLLAR,1,USD,\nEURO,1,EUR,\nTINY,100,,0.01",
        rates="date,series,value\n2025-08-01,USD/PEN,3.5",
        prices=prices(
            CARRIED={0: 0.2, 5: 0.2, 9: 0.29},
            WASHIGH={0: 0.3, 2: 0.2, 9: 0.2},
            NEW={2: 0.2, 9: 0.2},
            ONCE={0: 0.2, 9: 0.2},
            EXACT={1: 0.3, 20: 0.3},
            LOST={0: 0.5},
            DOLLAR={1: 0.08, 20: 0.09},
            EURO={1: 0.01, 20: 0.01},
            TINY={1: 0.5, 20: 0.5},
        ),
    ).run(until=REVIEW)
    assert changes(desk) == [("2025-10-01", "CARRIED", "added"), ("2025-10-01", "EXACT", "removed")]
    assert desk.report("lot_reviews", "below", "above", instrument="DOLLAR") == [("19", "1")]
    (lost,), (no_rate,), (short,) = desk.report("attention", "text")
    assert "has none for NEW before" in short
    assert lost.endswith("LOST.")
    assert no_rate.endswith("EURO.")
    assert "2 set a quote" in desk.explain("lot_list", "CARRIED")["steps"][0]


def test_a_market_that_gives_no_lot_size_is_not_reviewed(desk):
    desk.run(start=REVIEW, prices=market()["prices"])
    assert desk.report("lot_reviews") == []


def test_a_change_takes_effect_in_trades_prices_limits_orders_and_indices(desk):
    sold = "\n".join(
        f"{n},{day},LOW,A,B,5,{price},lot"
        for n, (day, price) in enumerate([("2025-09-30", 0.26), ("2025-10-01", 2.65)])
    )
    desk.run(
        start=REVIEW,
        trades=f"trade_id,trade_date,instrument,buyer,seller,quantity,price,unit\n{sold}",
        price_limits="date,instrument,lower_limit,upper_limit\n2025-09-30,LOW,0.22,0.30\n2025-09-30,HIGH,2.85,3.84",
        open_orders="date,order_id,participant,instrument\n2025-09-30,1,A,LOW\n2025-09-30,2,A,OTHER\n2025-09-29,3,A,LOW",
        **market(),
    )
    assert desk.report("bulletin", "close", "shares") == [("0.26", "5"), ("0.265", "50")]
    assert desk.report("obligations", "net", participant="A", asset="LOW") == [("5",), ("50",)]
    columns = ("instrument", "last_close", "previous_close", "lower_limit", "upper_limit", "index_corrector")
    assert desk.report("lot_adjustments", *columns) == [
        ("HIGH", "3.35", "0.34", "0.29", "0.38", "9.8529411765"),
        ("LOW", "0.26", "2.60", "2.20", "3.00", "0.1"),
    ]
    assert desk.report("orders_to_cancel", "order_id") == [("1",)]
    assert desk.report("lot_table", "instrument") == [("LOW",)]
    assert "3.35 / 0.34" in desk.explain("lot_adjustments", "HIGH")["steps"][1]


@given(st.integers(5, 10**5), st.sampled_from([(1, 10), (10, 1), (10, 100)]))
def test_the_corrector_leaves_an_index_level_unchanged(hundredths, sizes):
    close = Decimal(hundredths) / 100
    adjusted = in_new_unit(close, *sizes, 2)
    assert abs(adjusted * index_corrector(close, adjusted) / close - 1) < Decimal("1e-9")


def test_the_director_includes_and_removes_with_notice(desk):
    rows = ["include,LOW,", "remove,HIGH,2025-07-15", "include,OTHER,2025-07-07", "remove,OTHER,", "include,,"]
    desk.run(
        instruments=market()["instruments"],
        lot_decisions=DECISIONS + "\n".join(f"2025-07-01T17:00,{row}" for row in rows),
    )
    assert changes(desk) == [("2025-07-08", "LOW", "added"), ("2025-07-15", "HIGH", "removed")]
    assert desk.report("rejections", "line", "column") == [("4", "effective_date"), ("6", "instrument")]
    assert "already 1" in desk.report("attention")[0]["text"]


def test_a_suspension_holds_back_a_review_and_withdraws_an_announced_one(desk):
    desk.run(until=REVIEW, lot_decisions=f"{DECISIONS}2025-09-12T09:00,suspend,HIGH,", **market())
    assert changes(desk) == [("2025-10-01", "LOW", "added")]
    desk.run(until="2025-10-01", lot_decisions=f"{DECISIONS}2025-09-22T09:00,suspend,,\n2025-09-23T09:00,resume,,")
    assert changes(desk) == desk.report("lot_adjustments") == []
    assert desk.report("lot_table", "instrument") == [("HIGH",)]


def test_the_ex_rights_price_is_per_lot_and_the_dividend_and_nominal_value_per_share(desk):
    desk.run(
        instruments="instrument,lot_size,nominal_value\nZINC,10,1\nBANK,1,1",
        prices="date,instrument,price\n2025-03-11,ZINC,0.25\n2025-03-11,BANK,8\n2025-03-12,BANK,4",
        entitlements="ex_date,instrument,dividend,bonus,new_nominal\n2025-03-12,ZINC,0.03,10,\n2025-03-12,BANK,,,0.5\n2025-03-12,NONE,1,,",
    )
    assert desk.report("ex_rights_prices", "instrument", "ex_price", "dividend", "nominal_value") == [
        ("BANK", "4.00", None, "0.5"),
        ("ZINC", "2.00", "0.03", "1"),
    ]
    assert "no earlier close" in desk.report("attention")[0]["text"]


def test_a_corrected_close_reaches_a_review_until_its_changes_are_in_force(desk):
    def correct(until, **quotes):
        desk.run(until=until, prices=prices(**quotes), options={"correct": True})

    mistyped = prices(LOW={1: 0.2, 20: 2.6}, HIGH={1: 0.31, 20: 0.335})
    desk.run(start=REVIEW, until="2025-09-26T10:00", **market() | {"prices": mistyped})
    assert changes(desk) == [("2025-10-01", "HIGH", "removed")]
    correct("2025-10-06", LOW={20: 0.26}, HIGH={20: 0.235})
    assert changes(desk) == [("2025-10-03", "LOW", "added")]  # five business days after the correction
    assert desk.report("lot_reviews", "instrument", "finding") == [("HIGH", "stays"), ("LOW", "added")]
    assert ("The change of HIGH on the lot list for 2025-10-01 is withdrawn.",) in desk.report("notices", "text")
    correct("2025-10-07", LOW={20: 0.31})
    assert changes(desk) == [("2025-10-03", "LOW", "added")]
    assert "only the market director" in desk.report("attention", subject="lots_corrected")[-1]["text"]


def test_an_ex_rights_price_follows_a_corrected_trade_and_a_corrected_nominal_value(desk):
    def traded(price):
        return f"trade_id,trade_date,instrument,buyer,seller,quantity,price\n1,2025-09-01,X,A,B,10,{price}"

    split = "ex_date,instrument,new_nominal\n2025-09-02,X,1"
    desk.run(until="2025-09-02", instruments="instrument,nominal_value\nX,20", trades=traded(80), entitlements=split)
    assert desk.report("ex_rights_prices", "ex_price") == [("4.00",)]
    desk.run(until="2025-09-02", trades=traded(8), options={"correct": True})
    assert desk.report("ex_rights_prices", "ex_price") == [("0.40",)]
    desk.run(until="2025-09-02", instruments="instrument,nominal_value\nX,2", options={"correct": True})
    assert desk.report("ex_rights_prices", "ex_price") == [("4.00",)]
