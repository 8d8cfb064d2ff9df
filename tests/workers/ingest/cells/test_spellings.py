"""The same two trades, as people really save them."""

import gzip
import io
from datetime import date, time

import polars as pl
import pytest
import xlsxwriter

from contracts.kinds import kind_named
from tests.support.rows import nets, trade, trades

HEADER = "trade_id,trade_date,time,instrument,buyer,seller,quantity,price"
PLAIN = f"{HEADER}\n1,2025-09-17,09:05:00,PEÑA,007,B,2435,6.618\n2,2025-09-17,14:30:00,PEÑA,B,C,3000,0.205\n"
SPANISH = (
    "Operaciones del día;;;;;;;\n\n"
    "Número de Operación;Fecha de Operación;Hora;Nemónico;Comprador;Vendedor;Cantidad;Precio (S/)\n"
    "1;17/09/2025;9:05;PEÑA;007;B;2.435;6,618\n;;;;;;;\n2;17-set-2025;2:30:00 p. m.;PEÑA;B;C;3.000;0,205\n"
    "Total;;;;;;5.435;\n"
)
NETS = {
    ("007", "PEN"): "-16114.83",
    ("007", "PEÑA"): "2435",
    ("B", "PEN"): "15499.83",
    ("B", "PEÑA"): "565",
    ("C", "PEN"): "615.00",
    ("C", "PEÑA"): "-3000",
}
ROWS = [
    (1, date(2025, 9, 17), time(9, 5), "PEÑA", "007", "B", 2435, 6.618),
    (2, date(2025, 9, 17), time(14, 30), "PEÑA", "B", "C", 3000.0, 0.205),
]
FRAME = pl.DataFrame(ROWS, schema=HEADER.split(","), orient="row")


def workbook():
    content = io.BytesIO()
    with xlsxwriter.Workbook(content) as book:
        book.add_worksheet("Cover").write(0, 0, "Daily report")
        sheet = book.add_worksheet("Sheet2")
        sheet.write(0, 0, "Trades")
        sheet.write_row(2, 0, HEADER.split(","))
        for line, row in enumerate(ROWS, 3):
            sheet.write_row(line, 0, row)
    return content.getvalue()


def parquet():
    content = io.BytesIO()
    FRAME.write_parquet(content)
    return content.getvalue()


def html():
    rows = ("".join(f"<td>{cell}</td>" for cell in line.split(",")) for line in PLAIN.splitlines())
    return "<html><table><tr><td colspan=8>Title</td></tr>\n{}</table>".format(
        "\n".join(f"<tr>{row}</tr>" for row in rows)
    )


SPELLINGS = {
    "plain.csv": PLAIN.encode(),
    "bom.csv": PLAIN.encode("utf-8-sig"),
    "utf16.txt": PLAIN.replace(",", "\t").encode("utf-16"),
    "utf16-without-a-mark.txt": PLAIN.encode("utf-16-le"),
    "windows.csv": SPANISH.replace("\n", "\r\n").encode("cp1252"),
    "dos.csv": SPANISH.encode("cp850"),
    "old-mac.csv": PLAIN.replace("\n", "\r").encode(),
    "decomposed.csv": PLAIN.replace("Ñ", "N\u0303").encode(),
    "bars.txt": ("sep=|\n" + PLAIN.replace(",", "|")).encode(),
    "spaced.csv": PLAIN.replace(",", ", ").encode(),
    "trailing.csv": PLAIN.replace("0.205\n", "0.205,").encode(),
    "quoted.csv": PLAIN.replace("2435", '"2,435"').replace("007", '"007"').encode(),
    "floats.csv": PLAIN.replace("6.618", "6.6180000000000003")
    .replace("\n1,", "\n1.0,")
    .replace("3000", "3e3")
    .encode(),
    "american.csv": PLAIN.replace("2025-09-17", "9/17/25").encode(),
    "offsets.csv": PLAIN.replace("09:05:00", "14:05:00Z").replace("14:30:00", "2025-09-17T21:30:00+02:00").encode(),
    "joined.csv": PLAIN.replace("\n2,", f"\n{HEADER}\n2,").encode(),
    "packed.gz": gzip.compress(SPANISH.encode()),
    "book.xlsx": workbook(),
    "columns.parquet": parquet(),
    "lines.jsonl": FRAME.write_ndjson().encode(),
    "list.json": FRAME.write_json().encode(),
    "list-utf16.json": FRAME.write_json().encode("utf-16"),
    "page.xls": html().encode("cp1252"),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_each_spelling_gives_the_same_trades(desk, name):
    desk.run(**{name: SPELLINGS[name]}).run(trades=PLAIN)
    assert desk.report("rejections") == []
    assert nets(desk) == NETS
    assert desk.report("files", "accepted", "repeated") == [("2", "0"), ("0", "2")]


@pytest.mark.parametrize(
    "style", [("2435", "6.618", "0.205"), ('"2,435"', '"1,006.618"', "0.5"), ('"2.435"', '"1.006,618"', '"0,5"')]
)
def test_a_long_column_is_read_as_a_short_one_is(desk, style):
    quantity, price, other = style
    rows = [f"{id},2025-09-17,09:05:00,X,A,B,{quantity},{price if id else other}" for id in range(41)]
    desk.run(trades=trades(*rows))
    assert nets(desk)["B", "PEN"] == ("645092.38" if price == "6.618" else "98045810.70")


def test_a_number_that_could_be_either_is_refused_with_the_setting_that_resolves_it(desk):
    content = trades("1;2025-09-17;;X;A;B;3.000;5", header=HEADER.replace(",", ";"))
    [(line, column, reason)] = desk.run(trades=content).report("rejections", "line", "column", "reason")
    assert (line, column) == ("2", "quantity")
    assert "'3.000' is ambiguous" in reason and "--decimal" in reason
    desk.run(trades=content, toml='[[feeds]]\nfiles = "trades*"\ndecimal = ","')
    assert nets(desk)["A", "X"] == "3000"


def test_evidence_far_down_the_file_still_decides_its_style(monkeypatch, desk):
    monkeypatch.setattr("workers.ingest.formats.delimited.BLOCK_BYTES", 2000)
    rows = [f"{id};03/04/2025;;X;A;B;1.000;2" for id in range(400)]
    desk.run(trades=trades(*rows, "400;03/13/2025;;Y;A;B;1;0,5", header=HEADER.replace(",", ";")))
    assert desk.report("bulletin", "date", "shares") == [("2025-03-04", "400000"), ("2025-03-13", "1")]


def test_a_number_in_the_other_style_is_rejected_and_not_guessed(desk):
    rows = ("1;2025-09-17;;X;A;B;1;0,5", "2;2025-09-17;;X;A;B;1;1,25", "3;2025-09-17;;X;A;B;1;1.5")
    desk.run(trades=trades(*rows, header=HEADER.replace(",", ";")))
    assert desk.report("rejections", "line", "reason") == [
        ("4", "'1.5' does not fit the decimal comma of the rest of the file")
    ]


def test_an_ambiguous_date_is_day_first_and_the_file_says_so(desk):
    desk.run(trades=trades("1,03/04/2025,,X,A,B,1,5"))
    assert desk.report("bulletin", "date") == [("2025-04-03",)]
    assert "read day first" in desk.report("files")[0]["notes"]


def test_an_unknown_layout_gets_a_feed_that_reads_it(desk):
    file = {"06_29_2021.csv": "Transact. No.,Symbol,Buyer,Seller,Quantity,Rate,Amount\n77,X,1,2,10,4.5,45.0\n"}
    reason = desk.run(**file).report("rejections")[0]["reason"]
    desk.run(**file, toml=reason[reason.index("[[feeds]]") :])
    assert desk.report("bulletin", "date", "turnover") == [("2021-06-29", "45.00")]


@pytest.mark.parametrize(("name", "rows"), [("06_29_2021.csv", 75_880), ("2024-07-17.gz", None)])
def test_the_suggested_feed_reads_a_real_exchanges_file(desk, shared, name, rows):
    path = shared / "data" / "nepse" / name
    reason = desk.run(path).report("rejections")[0]["reason"]
    read = desk.run(path, toml=reason[reason.index("[[feeds]]") :], until=None).report("files")[-1]
    assert read["rejected"] == "0"
    assert int(read["accepted"]) == (rows or gzip.decompress(path.read_bytes()).count(b"\n") - 1)


@pytest.mark.parametrize(("name", "encoding"), [("Рима", "cp1251"), ("則突表ェカ", "cp932"), ("Peñón", "cp1252")])
def test_a_code_page_that_does_not_read_as_latin_text_is_noted(desk, name, encoding):
    desk.run(trades=trades(trade(1, buyer=name)).encode(encoding), until=None)
    assert ("may be wrong" in desk.report("files", "notes")[0][0]) == (encoding != "cp1252")


def test_the_session_and_the_named_rates_are_known_in_any_case(desk):
    prices = "date,instrument,price,source\n2025-03-12,X,1,Sesión\n2025-03-12,Y,1,SESSION\n2025-03-12,X,1,Pipca\n"
    desk.run(prices=prices, rates="date,series,value\n2025-03-12,usd/pen,3.7\n2025-03-12,Tamn,15\n")
    assert desk.books.rows(kind_named("prices"))["source"].to_list() == ["session", "session", "Pipca"]
    assert desk.books.rows(kind_named("rates"))["series"].to_list() == ["USD/PEN", "TAMN"]
