"""A workbook is read as its sheet shows it, in every format."""

import gzip
import re
from datetime import date, time

import pytest

from tests.support.rows import funding, nets, trade, trades
from tests.support.workbooks import (
    WORKBOOKS,
    Error,
    Formula,
    Hidden,
    Merged,
    Shown,
    unzipped,
    xlsb,
    xlsx,
    xml_2003,
    zipped,
)
from workers.ingest.formats.spreadsheets.number_formats import cell_text, number_format
from workers.ingest.formats.table import unmarked

TRADES = ["trade_id", "trade_date", "instrument", "buyer", "seller", "quantity", "price"]
FUNDING = ["at", "participant", "asset", "amount"]
DAY, NINE = date(2025, 3, 12), "2025-03-14 09:00"
ONE = [1, DAY, "AAA", "ALFA", "BETA", 100, 2.5]
TWO = [2, DAY, "AAA", "GAMA", "BETA", 900, 2.5]


@pytest.fixture(params=WORKBOOKS)
def book(request):
    return WORKBOOKS[request.param]


def test_a_percent_cell_is_the_percentage_that_it_shows(intake, book):
    bonds = [["instrument", "class", "coupon", "frequency"], ["BONO", "debt", Shown(0.0695, "0.00%"), 2]]
    curve = [["date", "currency", "tenor_days", "yield"], [DAY, "PEN", 360, Shown(0.061, "0%")]]
    intake(**{"a.xls": book(instruments=bonds, curvas=curve)})
    assert (intake.rows("instruments", "coupon"), intake.rows("yield_curves", "yield")) == (["6.95"], ["6.1"])


def test_a_percentage_is_no_amount(intake):
    assert intake(**{"funding.xlsx": xlsx(a=[FUNDING, [NINE, "A", "PEN", Shown(5, "0%")]])}).refused("is a percentage")


def test_a_code_keeps_the_zeros_that_it_shows(intake, book):
    intake(**{"trades.xls": book(a=[TRADES, [1, DAY, "AAA", Shown(7, "000"), "BETA", Shown(100, "00000"), 2.5]])})
    assert intake.rows("trades", "buyer", "quantity") == [("007", "100")]


def test_a_currency_format_says_the_currency(intake, book):
    intake(**{"trades.xls": book(a=[TRADES, [*ONE[:-1], Shown(2.5, '"US$" #,##0.00')]])})
    assert intake.rows("trades", "currency", "price") == [("USD", "2.5")]


@pytest.mark.parametrize(
    ("value", "code", "text"),
    [
        (6.5, '0.00"%"', "6.5"),
        (6.5, r"0.00\%", "6.5"),
        (0.065, "[Red]0.0%;-0.0%", "6.5%"),
        (12, '"T-"0000', "T-0012"),
        (1234567, "000-000", "1234-567"),
        (1500, "[$S/-280A] #,##0.00", "S/ 1500"),
        (1500, '_-[$€-C0A]* #,##0.00_-;-* "-"', "€ 1500"),
        (1500, "[$-409]#,##0.00", "1500"),
        (2.456, "0.00", "2.456"),
        (45728, "dd/mm/yyyy hh:mm:ss.00", "45728"),
    ],
)
def test_what_a_format_adds(value, code, text):
    assert unmarked(cell_text(value, number_format(code))) == text


def test_a_scale_applies_once_though_the_header_and_the_format_both_show_it(intake):
    rows = [[*FUNDING[:3], "amount (thousands)"], [NINE, "A", "PEN", Shown(1_500_000, "#,##0,")], [NINE, "B", "PEN", 2]]
    assert intake(**{"funding.xlsx": xlsx(a=rows)}).rows("funding", "amount") == ["1500000", "2000"]


def test_an_error_cell_rejects_its_row(intake, book):
    rows = [
        [*TRADES, "currency", "settlement_date"],
        [*ONE, Error("#N/A")],
        [*TWO, "PEN", Error("#REF!")],
        [3, *ONE[1:]],
    ]
    assert intake(**{"trades.xls": book(a=rows)}).refused("'#N/A' is a spreadsheet's error", "'#REF!'")
    assert [line for line, _ in intake.rejections] == [2, 3]
    assert intake.rows("trades", "trade_id") == ["3"]


def without_results(**sheets):
    parts = unzipped(xlsx(**sheets))
    parts["xl/workbook.xml"] = parts["xl/workbook.xml"].replace(b'fullCalcOnLoad="1"', b"")
    sheet = "xl/worksheets/sheet1.xml"
    return zipped(parts | {sheet: parts[sheet].replace(b"</f><v>0</v>", b"</f><v/>")})


@pytest.mark.parametrize("book", [xlsx, without_results, WORKBOOKS["xml"], WORKBOOKS["ods"]])
def test_a_formula_with_no_stored_result_rejects_its_row(intake, book):
    rows = [[*TRADES, "settlement_date", "currency"], [*ONE, Formula("=B2+1")], [*TWO, None, Formula('="USD"')]]
    rows.append([3, *ONE[1:], None, Formula('="USD"', "USD")])
    assert intake(**{"trades.xls": book(a=rows)}).refused("no stored result", "no stored result")
    assert intake.rows("trades", "trade_id", "currency") == [("3", "USD")]


def test_a_formula_whose_result_is_empty_text_is_an_empty_cell(intake):
    parts, sheet = unzipped(xlsx(a=[[*TRADES, "currency"], [*ONE, Formula('=""', "X")]])), "xl/worksheets/sheet1.xml"
    intake(**{"trades.xlsx": zipped(parts | {sheet: parts[sheet].replace(b"<v>X</v>", b"<v></v>")})})
    assert intake.rows("trades", "currency") == ["PEN"]


def test_binary_noise_is_dropped_and_a_real_fraction_of_a_cent_is_not(intake, book):
    rows = [FUNDING, [NINE, "A", "PEN", 125000.10 - 124000], [NINE, "B", "PEN", 1000 / 3], [NINE, "C", "PEN", 10.001]]
    assert intake(**{"funding.xls": book(a=rows)}).refused("more than 2 decimals", "more than 2 decimals")
    assert intake.rows("funding", "amount") == ["1000.1"]


def test_dates_and_times_are_read_from_their_own_cells(intake, book):
    intake(
        **{"depositos.xls": book(a=[["Fecha", "Hora", *FUNDING[1:]], [date(2025, 3, 14), time(9, 5), "A", "PEN", 1]])}
    )
    assert intake.rows("funding", "at") == ["2025-03-14 09:05"]


def test_a_hidden_sheet_is_left_out_and_a_hidden_row_is_read_each_with_a_note(intake, book):
    intake(**{"trades.xls": book(hoja=[TRADES, ONE, Hidden([3, *ONE[1:]])], borrador=Hidden([TRADES, TWO]))})
    assert intake.rows("trades", "trade_id") == ["1", "3"]
    assert "the hidden sheet borrador was left out" in intake.notes
    assert "hidden or filtered rows of hoja were read too: 1, from line 3" in intake.notes


def test_a_feed_may_name_a_hidden_sheet(desk):
    content = xlsx(hoja=[TRADES, ONE], borrador=Hidden([TRADES, TWO]))
    desk.run(toml='[[feeds]]\nsheet = "borrador"', until=None, **{"trades.xlsx": content})
    assert nets(desk)["BETA", "AAA"] == "-900"


def test_a_merged_cell_serves_each_row_but_a_merged_amount_is_not_counted_twice(intake, book):
    rows = [
        FUNDING,
        [NINE, Merged("A"), "PEN", 1],
        [NINE, None, "USD", 2],
        [NINE, "B", "PEN", Merged(3)],
        [NINE, "C", "PEN"],
    ]
    rows += [[Merged(cell) for cell in (NINE, "D", "PEN", 4)], []]
    assert intake(**{"funding.xls": book(a=rows)}).refused("merged over several rows")
    assert intake.rows("funding", "participant", "amount") == [("A", "1"), ("A", "2"), ("B", "3"), ("D", "4")]


SUMMARY = [["trade_date", "instrument", "quantity", "price"], [DAY, "AAA", 100, 2.5]]


def test_a_summary_beside_the_data_is_left_out_with_a_note(intake):
    intake(**{"trades.xlsx": xlsx(Resumen=SUMMARY, Detalle=[TRADES, ONE])})
    intake(**{"funding.xlsx": xlsx(Bancos=[FUNDING, [NINE, "A", "PEN", 5]], Totales=[FUNDING, [NINE, "A", "PEN", 5]])})
    assert intake.counts == [("trades", 1, 0), ("funding", 1, 0)]
    assert "Resumen is a summary and was left out" in intake.notes


def test_trades_are_read_whatever_their_sheet_is_called(intake):
    intake(**{"day.xlsx": xlsx(participantes=[["participant"], ["ALFA"]], Consolidado=[TRADES, ONE])})
    assert intake.counts == [("participants", 1, 0), ("trades", 1, 0)]


def test_a_lists_total_is_no_instrument(intake):
    intake(**{"instruments.xlsx": xlsx(a=[["instrument", "coupon"], ["BONO", 6.95], ["Total", 6.95]])})
    assert intake.rows("instruments", "instrument") == ["BONO"]


def test_a_sheet_that_nearly_fits_is_named_in_the_refusal(intake):
    assert intake(**{"trades.xlsx": xlsx(Hoja1=[TRADES, ONE], Hoja2=[TRADES[:-1], TWO[:-1]])}).refused("in Hoja2: ")


def test_rows_that_go_on_in_a_second_sheet_are_read_by_the_first_ones_header(intake):
    intake(**{"trades.xlsx": xlsx(Hoja1=[TRADES, ONE], Hoja2=[["continued"], TWO, [3, *ONE[1:]]], Notas=[["a", "b"]])})
    assert intake.rows("trades", "trade_id") == ["1", "2", "3"]
    assert "Hoja2 has no header" in intake.notes and "Notas holds no known kind" in intake.notes


def test_equal_deposits_on_two_sheets_both_count_and_the_same_workbook_again_does_not(desk):
    sheet = [FUNDING, [NINE, "A", "PEN", 500]]
    files = {"funding.xlsx": xlsx(BCP=sheet, BBVA=sheet)}
    desk.run(until=None, **files)
    desk.run(funding=funding("B,X,400"), trades=trades(trade(1, quantity=400, price="2.50")), **files)
    assert nets(desk, "settlements")["A", "PEN"] == "-1000.00"
    assert desk.report("files", "accepted", "repeated", file="funding.xlsx") == [("1", "0")] * 2 + [("0", "1")] * 2


def test_an_excel_2003_spreadsheet_is_read(intake):
    assert intake(**{"trades.xls": xml_2003(Hoja1=[TRADES, ONE])}).counts == [("trades", 1, 0)]


@pytest.mark.parametrize("price", [2.5, Shown(0.985, "0.00%"), Error("#N/A")])
def test_a_binary_workbook_is_read_unless_it_shows_more_than_its_values(intake, price):
    intake(**{"trades.xlsb": xlsb(a=[TRADES, [1, "2025-03-12", "AAA", "ALFA", "BETA", 100, price]])})
    assert intake.rows("trades", "price") == ["2.5"] if price == 2.5 else intake.refused("save it as .xlsx")


def test_cells_without_addresses_are_read_in_order(intake):
    parts, sheet = unzipped(xlsx(a=[TRADES, [*ONE[:3], Shown(7, "000"), *ONE[4:]]])), "xl/worksheets/sheet1.xml"
    intake(**{"trades.xlsx": zipped(parts | {sheet: re.sub(rb' r="\w+"', b"", parts[sheet])})})
    assert intake.rows("trades", "buyer") == ["007"]


def test_a_zip_is_read_as_a_folder_is_with_reference_files_first(desk):
    deposit = funding("A,PEN,5")
    files = {
        "day/a-sheet.xlsx": xlsx(a=[TRADES, ONE]),
        "day/z.csv.gz": gzip.compress(b"instrument,class,currency\nAAA,equity,USD\n"),
        "day/other.txt": "N,Fecha,Nemónico,Comprador,Vendedor,Cantidad,Precio\n2,2025-03-12,AAA,ALFA,BETA,x,1\n",
        "day/funding.csv": deposit,
        "day/funding (copy).csv": deposit,
        "day/README.txt": "Hello",
        "__MACOSX/day/._z.csv": "\0\5",
    }
    feed = '[[feeds]]\nfiles = "other*"\nkind = "trades"\ncolumns = { trade_id = "N" }'
    desk.run(toml=feed, until=None, **{"day.zip": zipped(files)})
    assert nets(desk)["ALFA", "USD"] == "-250.00"
    assert desk.report("rejections", "line", "reason") == [("2", "in day/other.txt: 'x' is not a number")]
    assert sorted(desk.report("files", "accepted", "repeated", kind="funding")) == [("0", "1"), ("1", "0")]
    assert "README.txt holds no rows" in "".join(row["notes"] or "" for row in desk.report("files"))


@pytest.mark.parametrize(
    ("other", "cause"),
    [(b"a,b\n1,2\n", "in b.dat: read as"), (zipped({"c.csv": "a"}), "in b.dat: it is a zip inside")],
)
def test_a_file_in_a_zip_that_cannot_be_read_refuses_the_zip_by_name(intake, other, cause):
    assert intake(**{"day.zip": zipped({"trades.csv": trades(trade(1)), "b.dat": other})}).refused(cause)
    assert intake.rows("trades", "trade_id") == []


def page(*rows, style=""):
    head = "".join(f"<th>{name}</th>" for name in TRADES)
    return f"<html>{style}<table>\n<tr>{head}</tr>\n" + "\n".join(f"<tr>{row}</tr>" for row in rows) + "</table></html>"


def test_html_cells_that_span_rows_serve_each_of_them(intake):
    first = '<td>1<td rowspan=2>2025-03-12<td>AAA<td rowspan="2">ALFA<td>BETA<td>100<td>2.50'
    intake(**{"trades.xls": page(first, "<td>2<td>AAA<td>GAMA<td>200<td>3.00")})
    assert intake.rows("trades", "buyer", "seller", "quantity") == [("ALFA", "BETA", "100"), ("ALFA", "GAMA", "200")]


@pytest.mark.parametrize(
    "quantity",
    [
        "100<sup>1</sup>",
        '<span style="display: none">000100</span>100',
        "<span hidden>9</span>100<!-- 5 -->",
        '<span class="key">9</span><b>1</b>00',
        '100<a href="#note1">2</a>',
        "100[1]",
        "100¹",
        "100 *",
        "<del>90</del> 100",
        '100</td><td style="display:none">7',
    ],
)
def test_hidden_text_and_footnote_marks_are_no_part_of_an_html_value(intake, quantity):
    row = f"<td>1<td>2025-03-12<td>AAA<td>ALFA<sup>a</sup><td>BETA<td>{quantity}</td><td>2.50"
    intake(**{"trades.html": page(row, style="<style>p, .key { display: none }</style>")})
    assert intake.rows("trades", "buyer", "quantity", "price") == [("ALFA", "100", "2.5")]
