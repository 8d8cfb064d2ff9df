"""Whatever a process has read of a name so far, it finds the same segments as one that has read it all."""

from datetime import date, datetime

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sqlalchemy import event

from tests.support.desk import Desk
from workers.store.draft import Span
from workers.store.journal import commit
from workers.store.snapshot import Snapshot

# Each entry's key and day of March. One page is undated, one backdated, and two are written again on other days.
PAGES = [("a", 1), ("b", 2), ("c", 9), ("d", None), ("c", 3), ("e", 5), ("f", 1), ("d", 4), ("g", 8), ("h", 9)]


def books_with(folder, pages):
    database = Desk(folder).database
    for number, (key, day) in enumerate(pages):
        snapshot, at = Snapshot(database), datetime(2025, 3, day) if day else None
        snapshot.draft.put("state", "pages", key, pl.DataFrame({"number": [number]}), Span(at, at))
        with database.write(durable=False) as session:
            commit(session, snapshot, f"job/{number}", datetime(2025, 3, 12), "{}")
    return database


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    return books_with(tmp_path_factory.mktemp("catalogue"), PAGES)


numbers = st.integers(1, len(PAGES))


@given(questions=st.lists(st.tuples(numbers, st.booleans(), numbers), min_size=1, max_size=5))
def test_late_days_and_entries_are_found_in_any_order_of_asking(database, questions):
    database.forget()
    for seq, by_day, first in questions:
        standing = sorted({key: (entry, day) for entry, (key, day) in enumerate(PAGES[:seq], 1)}.items())
        if by_day:
            found = Snapshot(database, seq).dated_parts("state", "pages", date(2025, 3, first), None)
            wanted = [(key, entry) for key, (entry, day) in standing if day is None or day >= first]
        else:
            found = Snapshot(database, seq).parts_since("state", "pages", first)
            wanted = [(key, entry) for key, (entry, _) in standing if entry >= first]
        assert [(part.key, part.seq) for part in found] == wanted


def test_the_last_day_is_found_without_listing_the_others(tmp_path):
    database, listed_since = books_with(tmp_path, [(f"{day:02}", day) for day in range(1, 21)]), []
    database.forget()

    @event.listens_for(database.engine, "before_execute")
    def note(connection, query, many, values, options):
        listed_since.extend([values["since"]] if "since" in values else [])

    snapshot = Snapshot(database)
    assert [part.key for part in snapshot.dated_parts("state", "pages", date(2025, 3, 20), None)] == ["20"]
    assert listed_since == [20]
    assert snapshot.reads.segments == {("state", "pages")}
