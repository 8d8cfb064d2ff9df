"""Lots and fractions at intake, and in the bulletin."""

from decimal import Decimal

import pytest

from contracts.kinds.collateral import REPOS
from workers.netting.lots.sizes import least_lot

INSTRUMENTS = "instrument,lot_size,fraction_of,reference_table\nZINC,10,,true\nZINCF,1,ZINC,\nBANK,1,,\nTIN,10,,"
HEADER = "trade_id,trade_date,time,instrument,quantity,price,unit,order_type,buyer,seller\n"


def trades(*rows):
    return HEADER + "\n".join(f"{number},{row},A,B" for number, row in enumerate(rows, 1))


def refused(desk):
    return [(int(line), column) for line, column in desk.report("rejections", "line", "column")]


@pytest.mark.parametrize(("nominal", "lot"), [("0.00001", 100_000), ("0.01", 100), ("0.003", 1000), ("0.02", 1)])
def test_a_tiny_nominal_value_trades_in_lots_of_at_least_one_sol(nominal, lot):
    assert least_lot(Decimal(nominal), [10**n for n in range(7)], Decimal("0.01"), Decimal(1)) == lot


def test_lot_sizes_and_fraction_codes_are_checked(desk):
    rows = [
        "OK,X1,1000000,,",
        "ODD,,25,,",
        "TINY,,,,0.00001",
        "LOW,,10,,0.01",
        "OKF,X1,1,OK,",
        "F2,X2,1,OK,",
        "F3,,10,OK,",
        "F4,,1,OKF,",
    ]
    desk.run(start="2025-03-12", instruments="instrument,isin,lot_size,fraction_of,nominal_value\n" + "\n".join(rows))
    assert refused(desk) == [(3, "lot_size"), (5, "lot_size"), (7, "isin"), (8, "lot_size"), (9, "fraction_of")]
    assert desk.report("lot_table", "instrument", "lot_size", "fraction_code") == [
        ("OK", "1000000", "OKF"),
        ("TINY", "100000", None),
    ]


def test_lots_and_fractions_settle_per_share_and_a_fraction_sets_no_quote(desk):
    desk.run(
        instruments=INSTRUMENTS,
        trades=trades(
            "2025-03-12,10:00,ZINC,7,2.10,lot,",
            "2025-03-12,11:00,ZINCF,9,0.25,share,",
            "2025-03-12,11:01,ZINCF,10,0.25,share,",
            "2025-03-12,11:02,ZINCF,10,0.25,lot,Todo o Nada",
            "2025-03-12,11:03,ZINCF,11,0.25,share,ioc",
            "2025-03-12,11:04,BANK,1,6.4,share,",
            "2025-03-12,11:05,ZINC,1,2.0000000001,lot,",
            "2025-03-13,10:00,ZINCF,1,0.25,share,",
        ),
    )
    assert refused(desk) == [(4, "quantity"), (8, "price")]
    assert desk.report("bulletin", "instrument", "close", "shares", "turnover") == [
        ("BANK", "6.40", "1", "6.40"),
        ("ZINC", "0.210", "100", "22.20"),
        ("ZINC", None, "1", "0.25"),
    ]
    assert desk.report("obligations", "net", settlement_date="2025-03-14", participant="A", asset="ZINC") == [("100",)]


def test_a_trade_converts_with_the_lot_size_of_its_own_date_whichever_file_came_first(desk):
    sent = trades(
        "2025-03-12,10:00,ZINC,7,2.10,lot,", "2025-03-13,10:00,ZINC,7,21.00,lot,", "2025-03-13,11:00,ZINCF,3,0.3,share,"
    )
    desk.run(until="2025-03-12", trades=sent)
    desk.run(instruments="instrument,lot_size,fraction_of,valid_from\nZINC,10,,\nZINC,100,,2025-03-13\nZINCF,1,ZINC,")
    assert desk.report("bulletin", "close", "shares", "turnover") == [
        ("0.210", "70", "14.70"),
        ("0.210", "703", "147.90"),
    ]
    desk.run(trades=sent)
    assert desk.report("files", "accepted", "repeated", "rejected")[-1] == ("0", "3", "0")


def test_a_listed_share_enters_a_repo_only_from_the_reference_table(desk):
    header = "repo_id,start_date,end_date,borrower,lender,currency,amount,rate,instrument,quantity,unit\n"
    rows = ["ZINC,50,lot", "ZINC,50,", "TIN,50,lot", "ZINCF,5,", "BANK,50,lot", "BANK,50,"]
    repos = header + "\n".join(f"{n},2025-03-12,2025-04-14,A,B,PEN,100,5,{row}" for n, row in enumerate(rows))
    desk.run(until="2025-03-12T01:00", instruments=INSTRUMENTS, repos=repos)
    assert refused(desk) == [(4, "instrument"), (5, "instrument"), (6, "unit")]
    assert desk.books.rows(REPOS)["quantity"].to_list() == [500, 50, 50]


def test_a_listed_share_is_neither_principal_nor_collateral_nor_lendable_in_loans_and_forwards(desk):
    terms = "start_date,end_date,quantity,currency,amount,instrument"
    rows = "\n".join(f"{code},A,B,2025-03-12,2025-04-14,10,PEN,100,{code}" for code in ("ZINC", "ZINCF", "BANK"))
    requests = "\n".join(
        f"{product},2025-03-12T10:00,A,deposit,ZINC,10,{product},BANK" for product in ("loan", "forward", "repo")
    )
    desk.run(
        until="2025-03-12T01:00",
        instruments=INSTRUMENTS,
        securities_loans=f"loan_id,borrower,lender,{terms}\n{rows}",
        forwards=f"forward_id,buyer,seller,{terms}\n{rows}",
        collateral_requests=f"request_id,at,participant,action,asset,amount,product,contract\n{requests}",
        holdings="date,participant,instrument,quantity\n2025-03-12,A,ZINC,100\n2025-03-12,A,BANK,7",
    )
    barred = [
        (file, line)
        for file, line, reason in desk.report("rejections", "file", "line", "reason")
        if "in lots" in reason
    ]
    assert barred == [
        (f"{kind}.csv", line) for kind in ("collateral_requests", "forwards", "securities_loans") for line in "23"
    ]
    assert desk.report("lendable_holdings", "instrument", "quantity") == [("BANK", "7")]
