"""Bonds whose coupon dates miss their maturity, and bonds that amortise."""

from datetime import date
from decimal import Decimal as D

import pytest

from tests.workers.auction.bonds.test_life import holdings, paid

ODD = """
instrument,class,coupon,frequency,issue_date,first_coupon,maturity
TARA30,debt,6,2,2024-09-15,2025-03-15,2030-05-15
MOLLE30,debt,6,2,2025-02-28,2025-08-28,2030-02-28
PINO30,debt,6,2,2024-09-15,2025-03-15,2030-03-15
FIFTHS,debt,6,5,,,2030-03-15
SHORT,debt,6,2,2024-09-12,2025-03-12,2025-03-20
"""
SINKER = "instrument,class,coupon,maturity,callable_from\nSINK,debt,6,2026-03-12,2025-01-01\n"
SCHEDULE = "instrument,date,percent\nSINK,2025-03-12,25\nSINK,2025-09-12,25\n"
TRADES = "trade_id,trade_date,instrument,buyer,seller,quantity,price,settlement_date\n"
QUOTES = "instrument,settlement_date,yield,dirty_price\n"


def present_value(settlement, percent, payments):
    days = ((date.fromisoformat(day) - date.fromisoformat(settlement)).days for day in payments)
    return sum(amount / (1 + percent / 100) ** (n / 360) for n, amount in zip(days, payments.values(), strict=True))


def test_a_trade_pays_accrued_interest_on_any_schedule_or_is_refused(desk):
    codes = ("TARA30", "MOLLE30", "PINO30", "FIFTHS")
    rows = (f"{code},2025-06-12,{code},{code},SELLER,100000,100,2025-06-16" for code in codes)
    desk.run(until="2025-06-16", assume_funded=True, instruments=ODD, trades=TRADES + "\n".join(rows))
    cash = dict(desk.report("settlements", "participant", "net", asset="PEN"))
    del cash["SELLER"]
    assert cash == {"TARA30": "-101516.30", "MOLLE30": "-101790.06", "PINO30": "-101516.30"}  # 93 / 184, 108 / 181
    assert desk.report("rejections", "reason") == [("FIFTHS has a frequency that does not divide twelve months",)]
    odd = [text for (text,) in desk.report("attention", "text", subject="odd_schedule")]
    assert [text.split()[4] for text in odd] == ["SHORT", "TARA30"]


def test_a_short_last_coupon_is_priced_and_paid_in_proportion(desk):
    quotes = QUOTES + "SHORT,2025-03-10,5,\nSHORT,2025-03-17,5,"
    desk.run(until="2025-03-21", instruments=ODD, bond_quotes=quotes, holdings=holdings("A,H,SHORT,100000"))
    last = {"2025-03-20": 1000 + 30 * 8 / 184}
    prices = [present_value("2025-03-10", 5, {"2025-03-12": 30} | last), present_value("2025-03-17", 5, last)]
    assert desk.report("bond_prices", "dirty_price") == [(f"{price:.4f}",) for price in prices]
    assert desk.report("bond_prices", "accrued")[1] == ("0.8152",)  # 30 x 5 / 184
    assert [(day, event, amount) for day, _, event, _, amount in paid(desk)] == [
        ("2025-03-12", "coupon", "3000.00"),
        ("2025-03-20", "coupon", "130.43"),
        ("2025-03-20", "redemption", "100000.00"),
    ]


def test_an_amortising_bond_is_priced_on_the_principal_that_is_left(desk):
    desk.run(instruments=SINKER, bond_quotes=QUOTES + "SINK,2025-03-03,5,\nSINK,2025-06-12,5,\nSINK,2025-06-13,,760")
    bullet = desk.report("bond_prices", "dirty_price")
    desk.run(amortisations=SCHEDULE)
    later = {"2025-09-12": 22.5 + 250, "2026-03-12": 15 + 500}
    first, second, solved = desk.report("bond_prices")
    assert first["dirty_price"] == f"{present_value('2025-03-03', 5, {'2025-03-12': 280} | later):.4f}" != bullet[0][0]
    assert second["dirty_price"] == f"{present_value('2025-06-12', 5, later):.4f}"
    assert second["accrued"] == "11.2500"  # 22.50 x 92 / 184
    assert D(second["clean_percent"]) == round(D(second["clean_price"]) / D("7.5"), 10)
    assert present_value("2025-06-13", float(solved["yield"]), later) == pytest.approx(760, abs=1e-4)
    steps = " ".join(desk.explain("bond_prices", "2025-06-12")["steps"])
    assert "750 of principal is left" in steps and "22.5 x 92 / 184 = 11.2500" in steps


def test_instalments_are_paid_with_the_coupons_and_the_register_keeps_original_face(desk):
    trade = TRADES + "1,2025-03-12,SINK,B,A,40000,98,2025-03-14"
    files = {"instruments": SINKER, "amortisations": SCHEDULE, "holdings": holdings("A,A,SINK,100000")}
    desk.run(until="2025-03-14", assume_funded=True, trades=trade, **files)
    assert [row[2:] for row in paid(desk)] == [("amortisation", "A", "25000.00"), ("coupon", "A", "3000.00")]
    # 40 bonds x (750 x 98% + 22.50 x 2 / 184)
    assert desk.report("settlements", "net", participant="B", asset="PEN") == [("-29409.78",)]
    assert desk.report("custody", "quantity", "principal") == [("60000.00", "45000.00"), ("40000.00", "30000.00")]
    desk.run(until="2025-03-18", bond_calls="date,instrument,price\n2025-03-18,SINK,102")
    assert desk.report("bond_payments", "event", "amount", holder="B") == [("accrued", "29.35"), ("call", "30600.00")]


def test_maturity_repays_what_the_instalments_leave(desk):
    listed = "instrument,class,coupon,frequency,maturity\nSINK,debt,12,12,2025-03-12\n"
    schedule = "instrument,date,percent\nSINK,2025-01-12,30\nSINK,2025-02-12,30\nSINK,2025-03-12,40"
    desk.run(until="2025-03-12", instruments=listed, amortisations=schedule, holdings=holdings("A,A,SINK,100000"))
    assert desk.report("bond_payments", "event", "amount") == [("coupon", "400.00"), ("redemption", "40000.00")]
    assert desk.report("custody") == []


def test_a_late_schedule_is_paid_and_its_correction_leaves_an_adjustment(desk):
    desk.run(until="2025-03-13", instruments=SINKER, holdings=holdings("A,A,SINK,100000"))
    desk.run(until="2025-03-13", amortisations="instrument,date,percent\nSINK,2025-09-12,25")
    assert desk.report("restatements") == []
    desk.run(until="2025-03-14", amortisations=SCHEDULE)
    assert desk.report("bond_payments", "amount", event="amortisation") == [("25000.00",)]
    corrected = "instrument,date,percent\nSINK,2025-03-12,20"
    desk.run(until="2025-03-17", amortisations=corrected, options={"correct": True})
    assert desk.report("open_adjustments", "debtor", "amount") == [("A", "5000.00")]


def test_a_buyer_that_settles_late_claims_the_instalment_with_the_coupon(desk):
    files = {"instruments": SINKER, "amortisations": SCHEDULE, "holdings": holdings("A,A,SINK,100000")}
    desk.run(until="2025-03-12", trades=TRADES + "1,2025-03-10,SINK,B,A,10000,100,2025-03-11", **files)
    desk.run(until="2025-03-13", assume_funded=True, resolutions="at,trade_id,action\n2025-03-13T10:00,1,settle_gross")
    assert desk.report("open_adjustments", "debtor", "creditor", "amount") == [("A", "B", "2800.00")]


def test_a_schedule_that_cannot_be_is_refused(desk):
    rows = [
        "SINK,2025-03-12,60",
        "SINK,2025-09-12,40",
        "SINK,2025-06-12,10",
        "NONE,2025-03-12,10",
        "SINK,2026-03-12,41",
    ]
    desk.run(instruments=SINKER, amortisations="instrument,date,percent\n" + "\n".join(rows))
    words = ["only 40% is left", "coupon dates", "not listed", "only 40% is left"]
    assert all(each in reason for each, (reason,) in zip(words, desk.report("rejections", "reason"), strict=True))
