"""Many short files go in together, and end exactly as they would one by one."""

import pytest

from contracts.kinds.trading import TRADES
from tests.support.desk import Desk
from tests.support.rows import trade, trades
from workers.store.snapshot import head

CANCELLING = "trade_id,trade_date,time,instrument,buyer,seller,quantity,price,status"


def files(**odd):
    plain = {
        f"{index:02}": trades(*(trade(index * 10 + row, price=row + 1) for row in range(3))) for index in range(12)
    }
    return {f"trades-{name}.csv": text for name, text in (plain | {key[1:]: text for key, text in odd.items()}).items()}


def outcome(desk):
    rows = desk.books.rows(TRADES, cancelled=True).drop("seq", "superseded").sort("file", "line").rows()
    counts = desk.report("files", "file", "kind", "accepted", "repeated", "replaced", "rejected", "read_as")
    return rows, counts, desk.report("rejections"), desk.report("obligations"), desk.report("bulletin")


@pytest.mark.slow
@pytest.mark.parametrize(
    "odd",
    [
        {},
        {"_05": trades(trade(50), trade(51, quantity="many"))},
        {"_05": trades(trade(50), trade(10, price=1))},  # resent
        {"_05": trades(trade(50), trade(10, price=99))},  # conflicting
        {"_05": trades(trade(50, quantity="3.000", price=7))},  # ambiguous by itself, though not among the others
        {"_04": trades(trade(40, day="03/13/2025")), "_05": trades(trade(50, day="03/04/2025"))},
        {"_05": trades(trade(10, price=1) + ",cancelled", header=CANCELLING)},
        {"_05": trades(trade(50), "", trade(51)), "_06": "", "_07": trades()},
    ],
)
def test_they_end_as_they_would_one_by_one(desk, tmp_path, monkeypatch, odd):
    desk.run(until=None, start="2025-03-12", **files(**odd))
    with monkeypatch.context() as patched:
        patched.setattr("workers.runtime.engine.file_turns.SHORT_BYTES", 0)
        apart = Desk(tmp_path / "apart").run(until=None, start="2025-03-12", **files(**odd))
    assert outcome(desk) == outcome(apart)
    assert head(desk.database) < head(apart.database)


def test_a_correction_replaces_its_own_row_and_not_that_line_of_the_other_files(desk):
    desk.run(until=None, **files())
    desk.run(until=None, options={"correct": True}, trades=trades(trade(30, quantity=1, price=1)))
    assert desk.books.rows(TRADES)["quantity"].sum() == 35 * 100 + 1
    shown = desk.explain("obligations", "A", "X")["inputs"][0]["rows"]
    assert {(row["file"], row["line"]) for row in shown if row["trade_id"] == "71"} == {("trades-07.csv", "3")}


def test_files_of_one_batch_that_go_in_apart_are_netted_into_one_row_a_participant(desk):
    apart = {f"trades-{id}.csv": trades(trade(id), "a,bad,row") for id in range(3)}
    desk.run(assume_funded=True, **apart)
    assert desk.report("settled_turnover", "participant", "purchases") == [("A", "3000.00"), ("B", "0.00")]


def test_the_bulletin_adds_each_new_file_and_starts_over_for_a_correction(desk):
    for id, (time, price) in enumerate([("11:00:00", 3), ("12:00:00", 5), ("10:00:00", 7)]):
        desk.run(until=None, trades=trades(trade(id, quantity=1, price=price, time=time)))
    assert desk.report("bulletin", "trades", "turnover", "last_price") == [("3", "15.00", "5")]
    desk.run(until=None, options={"correct": True}, trades=trades(trade(1, quantity=2, price=1, time="09:00:00")))
    assert desk.report("bulletin", "trades", "turnover", "last_price") == [("3", "12.00", "3")]
