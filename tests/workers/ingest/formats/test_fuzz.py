"""Whatever the bytes, a file is read or refused: the readers never crash."""

import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from contracts.kinds import all_kinds
from contracts.messages import FileOptions
from tests.workers.ingest.cells.test_spellings import SPELLINGS
from workers.ingest.intake.preview import preview
from workers.runtime.engine.home import scratch_books
from workers.store.snapshot import Snapshot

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


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    return scratch_books(tmp_path_factory.mktemp("books"))


def outcome(database, name, content):
    seen = preview(Snapshot(database), name, lambda: io.BytesIO(content), len(content), FileOptions())
    assert seen.files["rejected"].sum() == seen.rejections.height
    assert seen.rejections["reason"].null_count() == 0
    return seen


@settings(max_examples=250)
@given(
    st.sampled_from(sorted(SPELLINGS)),
    st.lists(st.tuples(st.integers(0, 6000), st.integers(0, 6), SPLICES), min_size=1, max_size=4),
)
def test_a_damaged_file_is_read_or_refused(database, name, damages):
    content = SPELLINGS[name]
    for place, length, splice in damages:
        place %= len(content) + 1
        content = content[:place] + splice + content[place + length :]
    assert outcome(database, name, content).files.height >= 1


@settings(max_examples=250)
@given(st.sampled_from(sorted(all_kinds())), st.data())
def test_each_row_of_any_kind_is_taken_or_rejected(database, name, data):
    columns = all_kinds()[name].columns
    row = [
        next(iter(column.choices), USUAL.get(column.type.name, str(place + 1))) for place, column in enumerate(columns)
    ]
    for place in data.draw(st.lists(st.integers(0, len(columns) - 1), max_size=3)):
        row[place] = data.draw(CELLS).replace('"', "")
    content = ",".join(column.name for column in columns) + "\n" + ",".join(f'"{cell}"' for cell in row) + "\n"
    files = outcome(database, f"{name}.csv", content.encode()).files
    assert files["accepted"].sum() + files["rejected"].sum() + files["repeated"].sum() >= any(
        cell.strip() for cell in row
    )
