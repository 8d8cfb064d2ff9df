import gzip
import io
import zipfile

import pytest
import xlsxwriter

from tests.support.rows import TRADE_HEADER, nets, trade, trades

BAD_ROWS = [
    (trade(9, quantity="10.5"), "quantity", "not a whole number"),
    (trade(9, quantity="-5"), "quantity", "more than zero"),
    (trade(9, quantity="0"), "quantity", "more than zero"),
    (trade(9, quantity="9e18"), "quantity", "past the limit"),
    (trade(9, quantity=10**12, price=10**12), "quantity", "the amount is past the limit"),
    (trade(9, price="NaN"), "price", "not a number"),
    (trade(9, price="0.12345678901"), "price", "more than 10 decimals"),
    (trade(9, buyer=""), "buyer", "empty"),
    (trade(9, buyer="#N/A"), "buyer", "missing value"),
    (trade(9, buyer="A\x1b[31m"), "buyer", "control character"),
    (trade(9, buyer="A" * 65), "buyer", "longer than the limit"),
    (trade("2.02406E+15"), "trade_id", "lost digits"),
    (trade(9, day="2025-02-30"), "trade_date", "not a date"),
    (trade(9, day="2125-03-12"), "trade_date", "likely a slip"),
    (trade(9, time="25:00:00"), "time", "not a time"),
    (trade(9, instrument="PEN"), "instrument", "own currency"),
    (trade(9).rpartition(",")[0], None, "has 7 fields and the header has 8"),
    (trade(9, price="1,000.00"), None, "has 9 fields and the header has 8"),
    (trade(9, buyer='"A'), None, "quotation mark"),
    (trade(101, quantity=7), "quantity", "line 2 of trades.csv has the same trade_id"),
]


@pytest.mark.parametrize("good_rows", [1, 20])
def test_each_bad_row_is_named_and_the_rest_goes_on(desk, good_rows):
    lines, expected = [], []
    for place, (row, column, _) in enumerate(BAD_ROWS, 1):
        lines += [*(trade(place * 100 + id) for id in range(1, good_rows + 1)), row, ""]
        expected.append((str(len(lines)), column))
    desk.run(trades=trades(*lines))
    assert desk.report("rejections", "line", "column") == expected
    assert all(cause in row["reason"] for row, (_, _, cause) in zip(desk.report("rejections"), BAD_ROWS, strict=True))
    assert nets(desk)["A", "X"] == str(100 * good_rows * len(BAD_ROWS))


def test_lines_are_counted_as_an_editor_does_across_blocks_and_quoted_breaks(monkeypatch, desk):
    monkeypatch.setattr("workers.ingest.formats.delimited.BLOCK_BYTES", 500)
    rows = [trade(id) + ',"two\nlines"' for id in range(300)]
    desk.run(trades=trades(*rows, trade(300, price="x") + ",", header=TRADE_HEADER + ",remark"))
    assert desk.report("rejections", "line") == [("602",)]
    assert nets(desk)["A", "X"] == "30000"


@pytest.mark.parametrize(("amount", "rejected"), [("1000.01", 0), ("999.99", 0), ("1000.02", 1)])
def test_a_stated_amount_must_agree_to_a_cent(desk, amount, rejected):
    desk.run(trades=trades(f"{trade(1)},{amount}", header=TRADE_HEADER + ",amount"))
    assert len(desk.report("rejections")) == rejected
    assert nets(desk).get(("B", "PEN")) == (None if rejected else "1000.00")


def test_strict_refuses_the_whole_file(desk):
    desk.run(trades=trades(trade(1), trade(2, price="x")), options={"strict": True})
    assert desk.report("rejections", "line") == [("3",)]
    assert nets(desk) == {}


def far_cell():
    content = io.BytesIO()
    with xlsxwriter.Workbook(content) as book:
        sheet = book.add_worksheet()
        sheet.write(0, 0, "a")
        sheet.write(1_000_000, 16_000, "b")
    return content.getvalue()


def swollen_workbook():
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/sharedStrings.xml", b" " * 2**27)
    return content.getvalue()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: b"", "it is empty"),
        (lambda: gzip.compress(trades(*map(trade, range(5000))).encode())[:-2000], "cut short"),
        (lambda: gzip.compress(trades().encode() + b"\n" * 2**27), "unpacks to more than"),
        (lambda: (trades() + "x\n" * 2**22).encode(), "rows are bad"),
        (lambda: trades("x" * 2**25).encode(), "a line is longer"),
        (lambda: trades(header=TRADE_HEADER + ",price").encode(), "has 'price' twice"),
        (lambda: trades(header="trade_id,price").encode(), "has no column for trade_date"),
        (lambda: b"PK\x03\x04 not really", "not a workbook"),
        (lambda: b"PAR1 not really", "not a Parquet file"),
        (far_cell, "spans more than"),
        (swollen_workbook, "unpacks to more than"),
    ],
)
def test_a_file_that_cannot_be_read_is_refused_whole_and_the_others_go_on(desk, content, cause):
    desk.run(**{"trades-bad.csv": content(), "trades-good.csv": trades(trade("G"))})
    [(file, reason)] = desk.report("rejections", "file", "reason")
    assert file == "trades-bad.csv" and cause in reason
    assert nets(desk)["A", "X"] == "100"
