"""Quotes, trades, custody and payments, through the books. BOND pays 3% each 15 March and 15 September."""

INSTRUMENTS = """
instrument,class,coupon,maturity,strippable,callable_from,index_series,base_index,first_coupon,issue_date
BOND,debt,6,2026-03-15,true,,,,,
CALLABLE,debt,6,2030-03-15,,2025-03-01,,,,
VAC,debt,4,2025-03-14,,,IRD,8,,
BARE,debt,,,,,,,,
"""
TRADES = "trade_id,trade_date,instrument,buyer,seller,quantity,price\n"
ORDERS = "order_id,at,participant,holder,action,instrument,quantity\n"


def holdings(*rows):
    return "date,participant,holder,instrument,quantity\n" + "\n".join(f"2025-03-10,{row}" for row in rows)


def custody(desk):
    return {
        (holder, code): quantity
        for holder, code, quantity in desk.report("custody", "holder", "instrument", "quantity")
    }


def paid(desk):
    return desk.report("bond_payments", "date", "instrument", "event", "holder", "amount")


def test_a_quote_is_priced_on_arrival_or_refused_with_its_reason(desk):
    rows = [
        "BOND,2025-06-16,5,",
        "BOND,2025-06-17,,1020",
        "BOND,2026-03-15,5,",
        "BOND,2025-06-16,,",
        "BARE,2025-06-16,5,",
        "NONE,2025-06-16,5,",
        "ODD,2025-06-16,5,",
        "BOND,2026-03-14,,1",
        "BOND,2025-06-16,-100,",
    ]
    listed = INSTRUMENTS + "ODD,debt,6,2030-03-15,,,,,2031-04-15,2025-01-10"
    desk.run(instruments=listed, bond_quotes="instrument,settlement_date,yield,dirty_price\n" + "\n".join(rows))
    assert desk.report("bond_prices", "dirty_price", "accrued") == [("1022.3540", "15.1630"), ("1020.0000", "15.3261")]
    words = ["matures on", "give a yield", "no maturity", "not listed", "after its maturity", "no yield", "above -100"]
    assert all(each in reason for each, (reason,) in zip(words, desk.report("rejections", "reason"), strict=True))
    assert "Accrued interest is 30 x 93 / 184 = 15.1630" in " ".join(desk.explain("bond_prices", "2025-06-16")["steps"])
    desk.run(
        options={"correct": True},
        instruments="instrument,class,coupon,maturity,accrual\nBOND,debt,6,2026-03-15,days_360",
    )
    assert desk.report("bond_prices", "accrued")[0] == ("15.5000",)


def test_a_debt_trade_pays_accrued_interest_and_its_index(desk):
    rows = (f"{code},2025-03-10,{code},{code},B,100000,99.5" for code in ("BOND", "BARE", "VAC"))
    sent = TRADES + "\n".join(rows)
    desk.run(until="2025-03-10", instruments=INSTRUMENTS, trades=sent)
    assert "rates lack its index" in desk.report("rejections")[0]["reason"]
    desk.run(until="2025-03-10", rates="date,series,value\n2025-03-12,IRD,10", trades=sent)
    owed = dict(desk.report("obligations", "participant", "net", asset="PEN"))
    # 30 x 178 / 181 = 29.5028 a bond; and (99,500 + 100 x 19.7790) x 10 / 8.
    assert (owed["BARE"], owed["BOND"], owed["VAC"]) == ("-99500.00", "-102450.28", "-126847.38")
    desk.run(until="2025-03-10", options={"correct": True}, rates="date,series,value\n2025-03-12,IRD,16")
    assert desk.report("obligations", "net", participant="VAC", asset="PEN") == [("-202955.80",)]


def test_a_coupon_goes_to_the_holders_of_the_business_day_before_and_is_paid_on_the_next(desk):
    sides = "".join(f"\n2025-03-12,1,{side}" for side in ("A,sell,H1", "B,buy,H2", "C,buy,H3"))
    sides = f"trade_date,trade_id,participant,side,holder{sides}"
    desk.run(
        assume_funded=True,
        instruments=INSTRUMENTS,
        participants="participant,rut\nC,RUT-C",
        holdings=holdings("A,H1,BOND,10000", "C,,BOND,1000"),
        trades=f"{TRADES}1,2025-03-12,BOND,B,A,4000,100\n2,2025-03-13,BOND,B,C,1000,100",
        **{"trade_holders-1": sides.rpartition("\n")[0], "trade_holders-2": sides},
    )
    assert [row[3:] for row in paid(desk)] == [("H1", "180.00"), ("H2", "120.00"), ("RUT-C", "30.00")]
    assert {row[0] for row in paid(desk)} == {"2025-03-17"}
    assert custody(desk) == {("H1", "BOND"): "6000.00", ("B", "BOND"): "1000.00", ("H2", "BOND"): "4000.00"}
    assert len(desk.report("rejections")) == 1
    assert "At the end of 2025-03-14, holder H2 had 4,000.00" in desk.explain("bond_payments", "H2")["steps"][0]
    assert "bond trade settled: -4,000.00" in desk.explain("custody", "H1")["steps"]


def test_a_withdrawn_trade_moves_no_bonds_and_cannot_settle_gross_with_bonds_that_its_seller_lacks(desk):
    desk.run(
        until="2025-03-12",
        instruments=INSTRUMENTS,
        holdings=holdings("A,,BOND,3000"),
        trades=f"{TRADES}1,2025-03-10,BOND,B,A,4000,100",
    )
    assert custody(desk) == {("A", "BOND"): "3000.00"}
    desk.run(until="2025-03-17", assume_funded=True, resolutions="at,trade_id,action\n2025-03-13T10:00,1,settle_gross")
    assert custody(desk) == {("A", "BOND"): "3000.00"}
    assert desk.report("failed_trades", "status") == [("withdrawn",)]
    assert [row[4] for row in paid(desk)] == ["90.00"]


def test_a_corrected_opening_balance_is_reversed_and_posted_again(desk):
    desk.run(instruments=INSTRUMENTS, holdings=holdings("A,H1,BOND,10000", "A,H1,BARE,5", "A,H1,NONE,5"))
    desk.run(options={"correct": True}, holdings=holdings("A,H1,BOND,9000"))
    assert desk.report("ledger", "amount", account="custody", asset="BOND") == [("10000",), ("-10000",), ("9000",)]
    assert "BARE is in custody but has no maturity" in desk.report("attention")[0]["text"]
    assert desk.report("rejections", "line") == [("4",)]


def test_an_indexed_bond_is_redeemed_once_its_index_is_known_and_only_once(desk):
    desk.run(until="2025-03-14", instruments=INSTRUMENTS, holdings=holdings("A,H1,VAC,3000"))
    assert paid(desk) == []
    assert desk.report("attention", "subject") == [("index_missing",)]
    desk.run(until="2025-03-20", rates="date,series,value\n2025-03-14,IRD,9.87654321\n2025-03-17,IRD,11")
    assert paid(desk) == [
        ("2025-03-17", "VAC", "coupon", "H1", "74.07"),
        ("2025-03-17", "VAC", "redemption", "H1", "3703.70"),
    ]
    assert desk.report("bond_payments", "index_factor")[0] == ("1.23456790",)
    assert custody(desk) == {}


def test_a_bond_is_called_only_where_its_terms_allow(desk):
    calls = "date,instrument,price\n2025-03-12,BOND,\n2025-03-12,CALLABLE,101"
    desk.run(until="2025-03-18", instruments=INSTRUMENTS, holdings=holdings("A,H1,CALLABLE,10000"), bond_calls=calls)
    assert desk.report("rejections", "reason") == [("its terms give the issuer no call",)]
    assert [row[2:] for row in paid(desk)] == [("accrued", "H1", "295.03"), ("call", "H1", "10100.00")]
    assert custody(desk) == {}


def test_strips_pay_what_the_bond_would_and_can_be_put_back_together(desk):
    rows = [
        "strip,BOND,6000",
        "reconstitute,BOND,2000",
        "reconstitute,BOND,5000",
        "strip,BOND,1500",
        "strip,CALLABLE,1000",
    ]
    orders = ORDERS + "\n".join(f"{n},2025-03-11T10:00,A,H1,{row}" for n, row in enumerate(rows))
    desk.run(instruments=INSTRUMENTS, holdings=holdings("A,H1,BOND,10000"), custody_orders=orders)
    assert [status for (status,) in desk.report("custody_outcomes", "status")] == ["done"] * 2 + ["refused"] * 3
    strips = {("H1", f"BOND-C{day}"): "120.00" for day in (20250315, 20250915, 20260315)}
    assert custody(desk) == {("H1", "BOND"): "6000.00", ("H1", "BOND-P"): "4000.00"} | strips
    desk.run(until="2026-03-17", instruments="instrument,class,coupon,maturity\nBOND-P,debt,0,2026-03-15")
    assert desk.frame("bond_payments")["date", "amount"].group_by("date").sum().sort("date")["amount"].to_list() == [
        300,
        300,
        10300,
    ]
    assert custody(desk) == {}


def test_daily_statistics_give_the_weighted_yield_and_what_is_pledged(desk):
    rows = ["pledge,BOND,7000", "release,BOND,1000", "pledge,BOND,5000", "strip,BOND,5000"]
    desk.run(
        instruments=INSTRUMENTS,
        holdings=holdings("A,H1,BOND,10000"),
        custody_orders=ORDERS + "\n".join(f"{n},2025-03-10T10:00,A,H1,{row}" for n, row in enumerate(rows)),
        trades=f"{TRADES}1,2025-03-10,BOND,B,A,3000,100\n2,2025-03-10,BOND,B,A,1000,99",
        bond_quotes="instrument,settlement_date,dirty_price\nBOND,2025-03-12,1029.5028\nBOND,2025-03-12,1019.5028",
    )
    low, high = desk.frame("bond_prices")["yield"].sort()
    (row,) = desk.report("bond_statistics", "trades", "traded", "average_yield", "outstanding", "pledged")
    assert row == ("2", "4000.00", f"{(3 * low + high) / 4:.4f}", "10000.00", "6000.00")
    desk.run(options={"correct": True}, custody_orders=f"{ORDERS}0,2025-03-10T10:00,A,H1,pledge,BOND,1000")
    assert desk.report("custody", "pledged", instrument="BOND") == [("5000.00",)]


def test_the_calculator(cuadre):
    bond = ("bond", "--coupon", "5.70", "--maturity", "2024-08-12", "--settlement", "2021-12-15")
    printed = cuadre(*bond, "--clean", "103.3654", "--index", "10", "--base-index", "8")
    assert all(figure in printed for figure in ("1053.0154", "19.3614", "1.25000000", "1316.2693"))
    assert "is not a number" in cuadre(*bond, "--yield", "nan", status=2)
