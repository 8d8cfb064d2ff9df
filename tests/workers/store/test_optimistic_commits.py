"""Work commits if nothing that it read has been written since its snapshot."""

from datetime import datetime

import polars as pl
import pytest

from tests.support.desk import Desk
from workers.store.draft import Span, entry_key
from workers.store.journal import Overtaken, commit
from workers.store.snapshot import Snapshot

FRAME = pl.DataFrame({"amount": [1]})


@pytest.fixture
def database(tmp_path):
    return Desk(tmp_path).database


def committed(snapshot, job, **options):
    with snapshot.database.write() as session:
        return commit(session, snapshot, job, datetime(2025, 3, 12), "{}", **options)


def other_work(database, job="other"):
    other = Snapshot(database)
    other.draft.put("ledger", "cash", f"{entry_key(other.draft.seq)}.1", FRAME, Span())
    other.draft.records["Claim", "A"] = "{}"
    committed(other, job)


@pytest.mark.parametrize(
    "read",
    [
        lambda snapshot: snapshot.parts("ledger", "cash"),
        lambda snapshot: snapshot.names("ledger"),
        lambda snapshot: snapshot.record("Claim", "A"),
        lambda snapshot: snapshot.record_seq("Claim", "A"),
        lambda snapshot: snapshot.records("Claim"),
    ],
)
def test_work_that_found_nothing_where_another_has_since_written_is_overtaken(database, read):
    snapshot = Snapshot(database)
    assert not read(snapshot)
    other_work(database)
    with pytest.raises(Overtaken):
        committed(snapshot, "ours")


def test_work_that_read_other_things_moves_to_the_next_entry_with_its_keys_and_rows(database):
    snapshot = Snapshot(database)
    snapshot.parts("ledger", "shares"), snapshot.record("Claim", "B"), snapshot.names("report")
    snapshot.draft.put("ledger", "cash", f"{entry_key(1)}.1", FRAME.with_columns(seq=pl.lit(1, pl.Int64)), Span())
    snapshot.draft.put("report", "files", entry_key(1), FRAME, Span())  # keyed by a file's number, which stays
    other_work(database)
    assert committed(snapshot, "ours")
    database.forget()
    books = Snapshot(database)
    theirs, ours = books.parts("ledger", "cash").values()
    assert (theirs.key, ours.key, books.load(ours).rows()) == ("000000001.1", "000000002.1", [(1, 2)])
    assert list(books.parts("report", "files")) == ["000000001"]


def test_a_draft_that_holds_its_own_number_elsewhere_cannot_move(database):
    snapshot = Snapshot(database)
    snapshot.draft.put("input", "trades", "000000000.1", FRAME.with_columns(superseded=snapshot.draft.seq), Span())
    other_work(database)
    with pytest.raises(Overtaken, match="number"):
        committed(snapshot, "ours")


@pytest.mark.parametrize(("other_job", "conflicts"), [("run/1/net/b", False), ("run/1/netting", True)])
def test_a_shard_is_held_to_all_work_but_the_other_shards_of_its_step(database, other_job, conflicts):
    snapshot = Snapshot(database)
    snapshot.parts("ledger", "cash")
    other_work(database, other_job)
    if conflicts:
        with pytest.raises(Overtaken):
            committed(snapshot, "run/1/net/a", side_by_side=True)
    else:
        assert committed(snapshot, "run/1/net/a", side_by_side=True)


def test_the_catalogue_gives_each_past_snapshot_what_a_fresh_reading_gives(database):
    def seen(snapshot):
        parts = [(key, part.seq) for key, part in snapshot.parts("state", "sums").items()]
        return parts, snapshot.records("Claim"), snapshot.record("Claim", "b"), snapshot.record_seq("Claim", "b")

    as_written = [seen(Snapshot(database))]
    for seq, (key, value) in enumerate([("b", "1"), ("c", "2"), ("a", "3"), ("b", None), ("c", "5")], 1):
        snapshot = Snapshot(database)
        snapshot.draft.put("state", "sums", key, FRAME, Span())
        snapshot.draft.records["Claim", key] = value
        committed(snapshot, f"job/{seq}")
        as_written.append(seen(Snapshot(database)))
    assert as_written[-1] == ([("a", 3), ("b", 4), ("c", 5)], {"a": "3", "c": "5"}, None, 4)
    for seq in (2, 5, 0, 3):
        assert seen(Snapshot(database, seq)) == as_written[seq]
    for seq in range(6):
        database.forget()
        assert seen(Snapshot(database, seq)) == as_written[seq]
