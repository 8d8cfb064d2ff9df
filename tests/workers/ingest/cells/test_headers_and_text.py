"""What a header or a cell says is used, noted, or refused with the cause."""

import json

import pytest

from api.shared.summary import service_lines
from contracts.configuration import Feed
from contracts.kinds import all_kinds
from tests.support.rows import funding, nets, trade, trades
from workers.ingest.cells.layout import find_layout
from workers.ingest.formats.table import table_of
from workers.ingest.intake.learning import slips

HEADER = "trade_id,trade_date,instrument,buyer,seller,quantity,price"
ROW = "1,2025-03-12,AAA,ALFA,BETA,100,2.50"
SPANISH = "Operación,Fecha,Nemónico,Comprador,Vendedor,Cantidad"


def deposits(*amounts, header="amount", asset="PEN", separator=","):
    rows = [
        ["at", "participant", "asset", header],
        *(["2025-03-14 09:00", "A", asset, f'"{each}"'] for each in amounts),
    ]
    return "\n".join(separator.join(row) for row in rows)


@pytest.mark.parametrize(
    "price", ["Precio (US$)", "Precio US$", "Precio [dólares]", "price_usd", "Precio en dólares", "Precio $"]
)
def test_a_currency_in_a_header_is_the_rows(intake, price):
    intake(operaciones=f"{SPANISH},{price},Monto (US$)\n{ROW},250.00")
    assert intake.rows("trades", "currency", "amount") == [("USD", "250")]


@pytest.mark.parametrize(
    "content",
    [
        f"{SPANISH},Precio (US$),Moneda\n{ROW},PEN",
        f"{SPANISH},Precio (US$),Monto (S/)\n{ROW},250",
        deposits("US$ 5.00"),
        deposits("$5.00"),
    ],
)
def test_a_currency_that_contradicts_the_rows_rejects_it(intake, content):
    assert intake(file=content).refused("it is stated in ")


def test_a_price_stated_in_a_currency_must_be_in_its_instruments(intake):
    intake(
        instruments="instrument,currency\nB,USD", prices="date,instrument,price (USD)\n2025-03-12,A,5\n2025-03-12,B,5"
    )
    assert intake.refused("it is stated in USD, and A is counted in PEN")
    assert intake.rows("prices", "instrument") == ["B"]


@pytest.mark.parametrize(
    ("header", "amount"),
    [
        ("Monto (miles)", "1500"),
        ("Monto (en miles de S/)", "1500"),
        ("amount ('000)", "1500"),
        ("Monto (S/ 000)", "1500"),
        ("Monto en millones de soles", "1500000"),
        ("amount [PEN MM]", "1500000"),
    ],
)
def test_a_scale_in_a_header_applies_to_a_column_of_any_length(intake, header, amount):
    assert intake(funding=deposits(*["1.5"] * 20, header=header)).rows("funding", "amount") == [amount] * 20
    assert "remark" not in intake.notes


@pytest.mark.parametrize(
    ("header", "cells", "at"),
    [
        ("Timestamp (UTC)", "2025-03-14 15:00", "2025-03-14 10:00"),
        ("at (GMT-6)", "2025-03-14 09:00", "2025-03-14 10:00"),
        ("at (Europe/Madrid)", "2025-03-14 16:00", "2025-03-14 10:00"),
        ("at (hora de Lima)", "2025-03-14 10:00", "2025-03-14 10:00"),
        ("timestamp_utc", "2025-03-14T12:00-03:00", "2025-03-14 10:00"),
        ("at (mm/dd/yyyy hh:mm)", "03/04/2025 10:00", "2025-03-04 10:00"),
        ("Fecha,Hora", "14/03/2025,3:00 p.m.", "2025-03-14 15:00"),
        ("Fecha de abono,Hora de abono", "14/03/2025,15:00", "2025-03-14 15:00"),
        ("at,time", "2025-03-14,150000", "2025-03-14 15:00"),
        ("Fecha,Hora (UTC)", "15/03/2025,02:00", "2025-03-14 21:00"),
        ("date,time", "45730,0.625", "2025-03-14 15:00"),
        ("at", "2025-03-14T00:00:00.000Z", "2025-03-14 00:00"),
    ],
)
def test_a_moment_is_read_by_what_its_headers_say(intake, header, cells, at):
    assert intake(funding=f"{header},participant,asset,amount\n{cells},A,PEN,5").rows("funding", "at") == [at]


@pytest.mark.parametrize("name", [name for name, kind in all_kinds().items() if "at" in kind.schema])
def test_any_kind_may_have_its_date_and_time_apart(name):
    others = [column.name for column in all_kinds()[name].columns if column.required and column.name != "at"]
    layout = find_layout(table_of("", [(1, ["Fecha", "Hora", *others])]), f"{name}.csv", Feed(), None, {})
    assert (layout.kind.name, layout.positions["at"], layout.time_positions["at"]) == (name, 0, 1)


def test_a_deposit_whose_time_is_missing_is_not_put_at_midnight(intake):
    assert intake(funding="Fecha,Hora,participant,asset,amount\n14/03/2025,,A,PEN,5").refused("time of day is empty")


def test_midnight_utc_among_other_times_is_an_instant(intake):
    intake(funding="at,participant,asset,amount\n2025-03-15T00:00Z,A,PEN,5\n2025-03-14T15:00Z,A,PEN,5")
    assert intake.rows("funding", "at") == ["2025-03-14 19:00", "2025-03-14 10:00"]


def test_date_and_time_apart_decide_who_is_in_time_for_the_cut_off(desk):
    desk.run(
        depositos="Fecha,Hora,Participante,Moneda,Monto\n14/03/2025,09:00,A,PEN,250.00\n14/03/2025,15:00,G,PEN,100.00",
        funding=funding("B,X,140"),
        trades=trades(trade(1, price="2.50"), trade(2, buyer="G", quantity=40, price="2.50")),
    )
    assert nets(desk, "settlements") == {
        ("A", "X"): "100",
        ("A", "PEN"): "-250.00",
        ("B", "X"): "-100",
        ("B", "PEN"): "250.00",
    }


def test_a_feed_joins_a_date_and_a_time_of_other_names(desk):
    feed = '[[feeds]]\nkind = "funding"\ncolumns = { at = "F.Abono + H.Abono" }'
    desk.run(toml=feed, bank="F.Abono,H.Abono,participant,asset,amount\n14/03/2025,09:00,A,PEN,5", until=None)
    assert (desk.report("files", "accepted"), str(desk.books.now)) == ([("1",)], "2025-03-14 09:00:00")


@pytest.mark.parametrize(
    ("header", "cells", "day", "time"),
    [
        ("trade_date", "45728.625", "2025-03-12", "15:00:00"),
        ("trade_date", "2025-03-12T00:00:00.000Z", "2025-03-12", None),
        ("trade_date", "2025-03-13T01:00:00Z", "2025-03-12", "20:00:00"),
        ("trade_date,time (UTC)", "2025-03-12,15:00:00", "2025-03-12", "10:00:00"),
        ("trade_date (UTC),time", "2025-03-13,01:00:00", "2025-03-12", "20:00:00"),
    ],
)
def test_a_trades_day_and_time(intake, header, cells, day, time):
    intake(trades=f"{HEADER.replace('trade_date', header)}\n{ROW.replace('2025-03-12', cells)}")
    assert intake.rows("trades", "trade_date", "time") == [(day, time)]


def test_dates_exported_as_utc_midnight_stay_on_their_day(intake):
    row = dict(zip(HEADER.split(","), ROW.split(","), strict=True))
    row |= {"trade_date": "2025-03-12T00:00:00.000Z", "time": "10:15:00", "settlement_date": "2025-03-14T00:00:00.000Z"}
    intake(**{"trades.json": json.dumps([row])})
    assert intake.rows("trades", "trade_date", "time", "settlement_date") == [("2025-03-12", "10:15:00", "2025-03-14")]


def test_a_remark_or_a_title_that_is_not_applied_is_noted(intake):
    intake(funding="Cifras en miles de US$\n" + deposits("5", header="amount (net of fees)"))
    assert "'amount (net of fees)' was read as amount" in intake.notes
    assert "line 1 says 'Cifras en miles de US$', which was not applied" in intake.notes


def test_a_scale_is_not_guessed(intake):
    assert intake(funding=deposits("5", header="Monto (por mil)")).refused(
        "the scale in 'Monto (por mil)' is not clear"
    )
    assert intake(funding=deposits("5", header="Monto (MN)")).rows("funding", "amount") == ["5"]  # moneda nacional


def test_an_equivalent_in_another_currency_may_stand_beside_the_amount(desk):
    both = f"{HEADER},currency,Monto S/,Monto US$\n{ROW},PEN,250,67\n2{ROW},US$,930,250"
    feed = '[[feeds]]\nfiles = "other*"\nkind = "trades"\ncolumns = { amount = "" }'
    desk.run(toml=feed, trades=both, other=f"{HEADER},Monto US$\n3{ROW},67", until=None)
    assert (nets(desk)["BETA", "PEN"], nets(desk)["BETA", "USD"]) == ("500.00", "250.00")


def test_rows_above_the_header_are_not_passed_over_as_titles(intake):
    assert intake(trades=f"{ROW}\n{HEADER}\n2{ROW}").refused("this line has data, and the header comes after it")


def test_a_quantity_headed_in_lots_is_in_lots(intake):
    intake(trades=f"{HEADER.replace('quantity', 'Cantidad (lotes)')}\n{ROW}")
    assert intake.rows("trades", "unit") == ["lot"]


@pytest.mark.parametrize("name", ["Valores negociados 2025-03-12.csv", "precios.csv", "depositos.csv"])
def test_a_full_header_outranks_the_files_name(intake, name):
    assert intake(**{name: f"{SPANISH},Precio\n{ROW}"}).counts == [("trades", 1, 0)]


def test_a_file_that_lacks_a_column_does_not_pass_for_a_smaller_kind(intake):
    assert intake(trades="Fecha,Nemónico,Comprador,Cantidad,Precio\n2025-03-12,X,A,1,1").refused(
        "no column for trade_id"
    )


@pytest.mark.parametrize("block", [60, 2**20])
def test_rows_are_read_by_the_header_above_them(intake, monkeypatch, block):
    monkeypatch.setattr("workers.ingest.formats.delimited.BLOCK_BYTES", block)
    second = (
        "trade_id,trade_date,instrument,seller,buyer,quantity,price,currency\n2,2025-03-12,AAA,GAMA,DELTA,200,2.50,USD"
    )
    third = f"{SPANISH},Precio\n3,2025-03-12,AAA,ALFA,BETA,x,1\n4,2025-03-12,AAA,EPS,BETA,1,1"
    intake(trades=f"{HEADER}\n{ROW}\n{second}\n{third}\n")
    assert intake.rows("trades", "buyer", "currency") == [("ALFA", "PEN"), ("DELTA", "USD"), ("EPS", "PEN")]
    assert intake.rejections == [(6, "'x' is not a number")]


def test_headers_and_totals_in_a_list_of_codes_are_not_listed(intake):
    intake(participants="participant,name\nA,Uno\nparticipant,name\nTOTAL,Financiera\nTotal,2\nname,participant\nDos,B")
    assert intake.rows("participants", "participant") == ["A", "TOTAL", "B"]


def test_subtotals_are_left_out_with_a_note(intake):
    totals = ",,Total AAA,,,100,\nSub Total,,,,,100,\n,,Total general,,,100,\n,2025-03-12,AAA Total,,,100,\nTOTAL,100"
    assert intake(trades=f"{HEADER}\n{ROW}\n{totals}").refused()
    assert "left out at line 3, 4, 5, 6, 7" in intake.notes


def test_a_bad_row_of_a_firm_called_total_is_rejected_and_not_left_out(intake):
    assert intake(trades=f"{HEADER}\n1,2025-03-12,AAA,Total SAB,BETA,100,").refused("it is empty")


@pytest.mark.parametrize("columns", ["Monto S/,Monto US$", "Monto (PEN),Monto (USD)", "Soles,Dólares"])
def test_an_amount_column_for_each_currency(intake, columns):
    rows = ["A,100.50,", "B,-,20", "C,10,30", "D,0.00,US$ 4", "E,US$ 1,"]
    content = (
        f"at,participant,{columns}\n" + "\n".join(f"2025-03-14 09:00,{row}" for row in rows) + "\nTotal,,110.50,54"
    )
    assert intake(funding=content).refused("is not a number")
    assert sorted(intake.rows("funding", "participant", "asset", "amount")) == [
        ("A", "PEN", "100.5"),
        ("B", "USD", "20"),
        ("C", "PEN", "10"),
        ("C", "USD", "30"),
        ("D", "USD", "4"),
    ]


def test_a_trade_takes_the_currency_of_the_column_that_it_fills(intake):
    intake(trades=f"{HEADER},Monto S/,Monto US$\n{ROW},,250\n2{ROW},250,\n3{ROW},250,67")
    assert intake.rows("trades", "currency") == ["USD", "PEN"]
    assert intake.refused("more than one currency")


def test_amounts_with_signs_and_perus_mark_for_millions_pay_for_a_trade(desk):
    amounts = ("S/ 1,500.00", "1\u00b4000,000.00", "1\u2019000,000.00")
    desk.run(
        funding=deposits(*amounts) + "\n2025-03-14 09:00,B,X,800600",
        trades=trades(trade(1, quantity=800600, price="2.50")),
    )
    assert nets(desk, "settlements")["A", "PEN"] == "-2001500.00"


@pytest.mark.parametrize(
    ("asset", "amount", "read"),
    [
        ("DOLARES", "250.00", ("USD", "250")),
        ("Nuevos Soles", "S/.1,500.50", ("PEN", "1500.5")),
        ("", "1,500.50 USD", ("USD", "1500.5")),
        ("colones", "₡1.500,50", ("CRC", "1500.5")),
        ("MXN", "$ 5", ("MXN", "5")),
        ("PEN", "1000.1000000000058", ("PEN", "1000.1")),
    ],
)
def test_currencies_by_name_and_sign(intake, asset, amount, read):
    assert intake(funding=deposits(amount, asset=asset, separator=";")).rows("funding", "asset", "amount") == [read]


def test_an_asset_that_nothing_else_mentions_is_named_in_the_summary(intake):
    intake(funding=funding("A,DOLRES,5", "B,X,5"), trades=trades(trade(1)))
    assert ("Check", "funding was put up in assets that nothing else mentions: DOLRES") in service_lines(intake.books)


@pytest.mark.parametrize(
    ("separator", "prices"),
    [(",", ["6.638", "6.640", '"6,65"']), (";", ["6.638", "6.640", "6,65"]), (";", ["6,638", "6,640", "6.65"])],
)
def test_one_odd_cell_does_not_decide_the_number_style(intake, separator, prices):
    cause = "'6,65' does not fit the decimal point" if separator == "," else "is ambiguous"
    rows = [f"{id},2025-03-12,AAA,ALFA,BETA,100,".replace(",", separator) + price for id, price in enumerate(prices)]
    assert intake(trades="\n".join([HEADER.replace(",", separator), *rows])).refused(cause)


def test_money_and_shares_with_three_decimals_are_ambiguous(intake):
    assert intake(funding=funding("B,AAA,3.000", "A,PEN,7.500")).refused("'3.000' is ambiguous")


@pytest.mark.parametrize("amount", ["1.23457E+11", "1,23457E+11", "1.2E+05", "1.234570e+11"])
def test_an_amount_that_has_lost_digits_is_refused(intake, amount):
    assert intake(funding=deposits(amount, separator=";")).refused("has lost digits")


@pytest.mark.parametrize(
    "code",
    [
        "#N/D",
        "#¡REF!",
        "#¿NOMBRE?",
        "#¡VALOR!",
        "#NAME?",
        "####",
        "Err:502",
        "-",
        "\u2014",
        "Total",
        "TOTAL",
        "Total ALFA",
    ],
)
def test_an_error_a_dash_or_a_total_is_never_learnt(intake, code):
    intake(trades=trades(trade(1, buyer=code), trade(2, instrument=code)), funding=funding(f"A,{code},5"))
    assert len(intake.rejections) == 3
    assert "learnt" not in intake.notes


def test_a_dash_for_a_reference_does_not_make_two_deposits_one(intake):
    intake(funding="at,participant,asset,amount,reference\n" + "2025-03-14 09:00,A,PEN,5,-\n" * 2)
    assert intake.rows("funding", "amount") == ["5", "5"]


def test_a_setting_makes_unlisted_codes_a_rejection(desk):
    desk.run(
        toml='unlisted_codes = "reject"',
        participants="participant\nA\nB",
        instruments="instrument\nX",
        trades=trades(trade(1), trade(2, buyer="C"), trade(3, instrument="Y")),
        funding=funding("A,PEN,5", "A,X,5", "A,Z,5"),
        until=None,
    )
    assert sorted(desk.report("rejections", "column", "line")) == [("asset", "4"), ("buyer", "3"), ("instrument", "4")]


def test_a_new_code_one_slip_from_a_listed_one_is_raised(desk):
    desk.run(participants="participant\nALFA\nBETA", trades=trades(trade(1, buyer="AFLA", seller="GAMA")), until=None)
    [(text,)] = desk.report("attention", "text", subject="unlisted_code")
    assert "AFLA, which is not listed and is one slip away from ALFA" in text


def test_what_counts_as_one_slip():
    near = ["ALF", "ALFAA", "ALFO", "LAFA", "alfa", "AL-FA", "7"]
    assert [code for code, _ in slips([*near, "LFAX", "AL", "FALA", "GAMA"], ["ALFA", "007"])] == near
