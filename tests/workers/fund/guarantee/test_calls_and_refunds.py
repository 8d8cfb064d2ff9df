"""A review of 1 September sizes FOGABONA at 790,828.22: half for PB01, 30% for PB02 and 20% for PB03."""

from tests.support.stories import CORRECT, debts, paid_to

PAYMENTS = "payment_id,at,participant,amount\n"
PRICES = "date,instrument,price,source\n"
VECTOR = {4: "100", 5: "101", 6: "99.99", 7: "100.9899", 8: "99.980001"}
TRADES = [
    "1,2025-08-04,PB01,PB02,TP,6000000,100",
    *(f"{day},2025-08-0{day},PB01,PB03,TP,1000000,100" for day in range(5, 9)),
]
OPENING = {"PB01": 300000, "PB02": 300000, "PB03": 200000}
PAID = "A1,2025-09-02T10:00,PB01,95414.11"


def reviewed(desk, **more):
    return desk.run(
        start="2025-09-01",
        until="2025-09-01",
        toml='market = "CR"\n[parameters]\nguarantee = { months = 1, review_days = 1, payment_days = 2 }',
        instruments="instrument,class,family,maturity,volatility_group\nTP,debt,government,2029-01-31,1",
        prices=PRICES + "\n".join(f"2025-08-0{day},TP,{price},VECTOR" for day, price in VECTOR.items()),
        trades="\n".join(["trade_id,trade_date,buyer,seller,instrument,quantity,price", *TRADES]),
        guarantee_payments=PAYMENTS
        + "\n".join(f"{who},2025-08-29T10:00,{who},{held}" for who, held in OPENING.items()),
        **more,
    )


def statuses(desk):
    return dict(desk.report("guarantee_adjustments", "participant", "status"))


def test_a_refund_stands_when_a_correction_asks_another_member_for_more(desk):
    """The fund becomes 794,752.67, so PB01 owes 1,962.23 more and PB02 was refunded 1,177.33 too much."""
    reviewed(desk).run(until="2025-09-05T10:00", guarantee_payments=PAYMENTS + PAID)
    desk.run(until="2025-09-05T11:00", options=CORRECT, prices=f"{PRICES}2025-08-05,TP,101.01,VECTOR")
    assert ("PB02", None, "CRC", "1177.33") in debts(desk)
    assert desk.report("guarantee_adjustments", "status", "pay_by", participant="PB01") == [("due", "2025-09-09")]
    desk.run(until="2025-09-10", guarantee_payments=f"{PAYMENTS}A2,2025-09-05T12:00,PB01,1962.23")
    assert paid_to(desk, "PB02") == [("2025-09-04", "62751.53")]
    assert ("PB02", None, "CRC", "1177.33") in debts(desk)
    assert statuses(desk)["PB01"] == "paid"


def test_a_draw_that_is_repaid_counts_towards_what_the_review_asked(desk):
    reviewed(desk, guarantee_draws="draw_id,at,participant,beneficiary,amount\nG,2025-09-01T10:00,PB03,PB02,260000")
    desk.run(until="2025-09-05", guarantee_payments=f"{PAYMENTS}R,2025-09-02T09:00,PB03,260000\n{PAID}")
    assert statuses(desk) == {"PB01": "paid", "PB02": "refunded", "PB03": "paid"}


def test_a_holiday_within_the_time_to_pay_adds_a_day_to_it(desk):
    reviewed(desk).run(until="2025-09-03", toml="extra_holidays = [2025-09-02]")
    assert desk.report("guarantee_adjustments", "status", "pay_by", participant="PB01") == [("due", "2025-09-04")]
    assert desk.report("notices", subject="guarantee_overdue") == []
    assert desk.run(until="2025-09-04").report("notices", "participant", subject="guarantee_overdue") == [("PB01",)]
