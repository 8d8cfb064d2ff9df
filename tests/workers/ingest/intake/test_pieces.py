"""A large file that is read ahead in pieces ends as it would if taken whole, as the desk's replay takes it."""

import gzip
from datetime import datetime

import pytest
from sqlmodel import select

from contracts.kinds.trading import TRADES
from contracts.messages import ReadFile, TakeFile
from tests.faults.live_day import Arrival, arrive, small_pieces
from tests.support.desk import Desk
from tests.support.rows import TRADE_HEADER, nets, trade, trades
from workers.ingest.intake.steps import files
from workers.runtime.engine.read_ahead import read_file
from workers.runtime.engine.sweeper import open_work
from workers.store.tables import Blob, File, Piece, Segment

NOW = datetime(2025, 3, 12, 11)


@pytest.fixture
def desk(tmp_path):
    with small_pieces():
        desk = Desk(tmp_path).run(start="2025-03-12", until=NOW, trades=trades(trade(1)))
        yield desk
        desk.verify()
        with desk.database.read() as session:
            assert session.exec(select(Piece)).all() == []
            assert set(session.exec(select(Blob.digest))) == set(session.exec(select(Segment.digest)))


@pytest.fixture
def taken_whole(monkeypatch):
    names, whole = [], files.take_tables
    monkeypatch.setattr(
        files, "take_tables", lambda books, *rest: (names.append(books.facts.name), whole(books, *rest))
    )
    return names


def large(first=1000, **changed):
    """300 trades, in four pieces or so. `_250="..."` replaces a row."""
    rows = [f"{trade(first + index)},active" for index in range(300)]
    for place, row in changed.items():
        rows[int(place[1:])] = row
    return trades(*rows, header=f"{TRADE_HEADER},status").encode()


def sent(desk, content, name="trades-large.csv"):
    return arrive(desk.database, Arrival(NOW, name, content))


def counts(desk):
    return desk.report("files", "accepted", "repeated", "replaced", "rejected")[1:]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (large(), ("300", "0", "0", "0")),
        (large(_250=trade(1250, price="x") + ",active"), ("299", "0", "0", "1")),
        (large(_250=trade(1) + ",active"), ("299", "1", "0", "0")),
        (large(_299=trade(1000) + ",cancelled"), ("300", "0", "1", "0")),
        (gzip.compress(large(), compresslevel=0), ("300", "0", "0", "0")),
    ],
    ids=["clean", "a bad row", "a row that the books hold", "a cancellation of its own row", "gzipped"],
)
def test_admission_does_not_read_the_file_again(desk, taken_whole, content, expected):
    sent(desk, content)
    desk.drive(None)
    assert counts(desk) == [expected] and taken_whole == []
    assert len(desk.books.input_parts(TRADES)) > 3


def test_two_workers_share_a_file_and_it_is_admitted_only_when_every_piece_is_in(desk, taken_whole):
    job = ReadFile(file_id=sent(desk, large()))
    read_file(desk.database, job, lambda position: position % 2 == 0)
    assert open_work(desk.database, None).jobs == [(job, "reading")]
    read_file(desk.database, job, lambda position: position % 2 == 1)
    assert open_work(desk.database, None).jobs == [(TakeFile(file_id=job.file_id), "ingest")]
    desk.drive(None)
    assert nets(desk)["A", "X"] == "30100" and taken_whole == []


def test_a_trade_in_two_files_that_are_read_at_once_counts_once(desk, taken_whole):
    for file_id in [sent(desk, large(first), f"trades-{first}.csv") for first in (1000, 1299, 2000)]:
        read_file(desk.database, ReadFile(file_id=file_id))
    desk.drive(None)
    assert counts(desk) == [("300", "0", "0", "0"), ("299", "1", "0", "0"), ("300", "0", "0", "0")]
    assert taken_whole == ["trades-1299.csv"]


def test_pieces_that_were_read_before_their_instrument_was_listed_are_not_used(desk, taken_whole):
    sent(desk, b"instrument,currency\nX,USD\n", "instruments.csv")
    read_file(desk.database, ReadFile(file_id=sent(desk, large())))
    desk.drive(None)
    assert "trades-large.csv" in taken_whole and nets(desk)["B", "USD"] == "301000.00"


def test_a_file_whose_reading_keeps_dying_is_left_to_its_admission(desk, taken_whole):
    job = ReadFile(file_id=sent(desk, large()))
    for _ in range(4):
        read_file(desk.database, job, lambda position: position == 0)
    with desk.database.read() as session:
        assert session.get(File, job.file_id).reading == ""
    desk.drive(None)
    assert counts(desk) == [("300", "0", "0", "0")] and taken_whole == ["trades-large.csv"]
