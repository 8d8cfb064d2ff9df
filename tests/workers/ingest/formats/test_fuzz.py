"""Whatever the bytes, a file is read or refused: the readers never crash. `LONG=N` tries N times as many."""

from datetime import date, time

from hypothesis import given, settings
from hypothesis import strategies as st

from contracts.kinds import all_kinds
from tests.support.command import LONG
from tests.support.messages import entry, report, reversal, statement, transaction
from tests.support.workbooks import WORKBOOKS, Error, Hidden, Merged, Shown, unzipped, zipped
from tests.workers.ingest.cells.test_spellings import SPELLINGS

SPLICES = st.one_of(
    st.binary(max_size=4),
    st.sampled_from([b'"', b"\n", b"\r", b",", b";", b"\0", b"9" * 30, b"e999", b"-", b"\\ud800"]),
)
CELLS = st.one_of(
    st.text(max_size=6),
    st.sampled_from(
        ["", "0", "-1", "1e99", "1e-99", "9" * 13, "0.0000000001", "1900-01-01", "2199-12-31", "24:00", "٣", "²"]
    ),
)
USUAL = {"DATE": "2025-03-12", "MOMENT": "2025-03-12T10:00", "TIME": "10:00:00", "CURRENCY": "USD", "FLAG": "true"}


ROWS = [
    ["Fecha", "Hora (UTC)", "participant", "Monto S/", "Monto (US$)"],
    [date(2025, 3, 14), time(15), Merged("007"), Shown(1.5, "0%"), Error("#N/A")],
    Hidden([date(2025, 3, 14), time(15), None, Shown(7, "000"), Shown(2.5, '"US$" 0.00')]),
    ["Total", None, None, 8.5],
]
BANK = statement(
    entry("B1", 8, transaction("1", 5, "R1", "E1", "/SERVICE/FX", "A"), transaction("2", 3, "R2", code="B")),
    entry("NONREF", 4, valued="2025-03-17"),
    reversal("R3", 5, transaction("1", reference="R1")),
    closing=7,
    page=(1, 1),
)
# A packed file is damaged inside, since damage to its packing ends at the first checksum.
SAMPLES = {name: [content] for name, content in SPELLINGS.items()}
SAMPLES |= {f"depositos.{name}": [write(a=ROWS, b=ROWS[1:])] for name, write in WORKBOOKS.items()}
SAMPLES |= {
    "bank.xml": [BANK, BANK],
    "reports.fix": [report(1, "880=M|") + report(2, "487=1|572=1|")],
    "page.html": [
        b"<table><tr><td>at<td>participant<td>asset<td>amount<tr><td rowspan=2>45730<td>A<sup>1</sup><td>$<td>5"
    ],
    "files.zip": [zipped({"a.csv": SPELLINGS["windows.csv"], "b.xml": BANK})],
}


def damaged(content, damages):
    for place, length, splice in damages:
        place %= len(content) + 1
        content = content[:place] + splice + content[place + length :]
    return content


@settings(max_examples=200 * max(LONG, 1))
@given(
    st.sampled_from(sorted(SAMPLES)),
    st.lists(st.tuples(st.integers(0, 6000), st.integers(0, 6), SPLICES), min_size=1, max_size=4),
    st.integers(0, 20),
)
def test_a_damaged_file_is_read_or_refused(new_intake, name, damages, part):
    *earlier, content = SAMPLES[name]
    parts = unzipped(content) if content.startswith(b"PK") else {}
    if part < len(parts):
        inner = sorted(parts)[part]
        content = zipped(parts | {inner: damaged(parts[inner], damages)})
    else:
        content = damaged(content, damages)
    intake = new_intake()
    for each in (*earlier, content):
        before = len(intake.counts)
        assert len(intake(**{name: each}).counts) > before
    assert all(reason for _, reason in intake.rejections)


@settings(max_examples=150 * max(LONG, 1))
@given(st.sampled_from(sorted(all_kinds())), st.data())
def test_each_row_of_any_kind_is_taken_or_rejected(new_intake, name, data):
    columns = all_kinds()[name].columns
    row = [
        next(iter(column.choices), USUAL.get(column.type.name, str(place + 1))) for place, column in enumerate(columns)
    ]
    for place in data.draw(st.lists(st.integers(0, len(columns) - 1), max_size=3)):
        row[place] = data.draw(CELLS).replace('"', "")
    content = ",".join(column.name for column in columns) + "\n" + ",".join(f'"{cell}"' for cell in row) + "\n"
    intake = new_intake()(**{f"{name}.csv": content.encode()})
    [(_, accepted, repeated)] = intake.counts
    assert accepted + repeated + len(intake.rejections) == 1 or not "".join(row).strip()
