"""Whatever is altered in the books, `verify` names it."""

import hashlib
import io
from datetime import datetime

import polars as pl
import pytest
from sqlalchemy import text

from api.shared.reading import books_as_of
from contracts.reports.general import BALANCES
from tests.support.desk import Desk
from tests.support.rows import funding, trade, trades
from workers.audit import verify as audit
from workers.store.journal import entry_hash
from workers.store.snapshot import Snapshot

pytestmark = pytest.mark.damages_books


@pytest.fixture
def books(tmp_path):
    return Desk(tmp_path).run(trades=trades(trade(1), trade(2)), funding=funding("A,PEN,1500", "B,X,200"))


def change(books, statement, **values):
    with books.database.write() as session:
        session.connection().execute(text(statement), values)


def alter(books, shelf, name, column):
    """Double a column in place; returns the old digest and the one that the new content has."""
    snapshot, content = Snapshot(books.database), io.BytesIO()
    part = next(iter(snapshot.parts(shelf, name).values()))
    frame = snapshot.load(part)
    frame.with_columns((pl.col(column) * 2).cast(frame.schema[column])).write_parquet(content)
    change(books, "UPDATE blob SET data = :data WHERE digest = :digest", data=content.getvalue(), digest=part.digest)
    return part.digest, hashlib.sha256(content.getvalue()).hexdigest()


def forge_chain(books, old, new):
    """What somebody with full access could do: put every digest and hash right again."""
    for table in ("blob", "segment"):
        change(books, f"UPDATE {table} SET digest = :new WHERE digest = :old", old=old, new=new)
    previous = ""
    for entry, parts, records in list(audit._entries(Snapshot(books.database))):
        previous = entry_hash(previous, entry, parts, records)
        change(books, "UPDATE journal SET hash = :hash WHERE seq = :seq", hash=previous, seq=entry.seq)


@pytest.mark.parametrize(
    ("shelf", "name", "column", "without_replay"),
    [
        (
            "ledger",
            "securities",
            "amount",
            "A deposited PEN 1,500.00 .* credit it with PEN 3,000.00",
        ),
        ("input", "trades", "quantity", "The trades of A .* come to 200 X, and what moved or is owed to 100 X"),
        ("report", "settlements", "net", "settlements gives"),
        ("report", "obligations", "net", "do not add up to the obligations"),
        ("report", "cycles", "gross", None),
    ],
)
def test_an_altered_segment_is_found_even_under_a_forged_chain(books, shelf, name, column, without_replay):
    head = audit.verify(books.database).head
    digests = alter(books, shelf, name, column)
    with pytest.raises(audit.Difference, match=f"the {shelf} segment {name} .* is altered"):
        audit.verify(books.database)
    forge_chain(books, *digests)
    if without_replay:
        with pytest.raises(audit.Difference, match=without_replay):
            audit.verify(books.database)
    else:
        assert audit.verify(books.database).head != head
    with pytest.raises(audit.Difference, match=f"replaying .* {name} .* does not give its row"):
        audit.verify(books.database, replay=True)


@pytest.mark.parametrize(
    ("statement", "difference"),
    [
        ("DELETE FROM journal WHERE seq = 3", "journal entry 3 is missing"),
        ("DELETE FROM segment WHERE name = 'withdrawals'", "does not match its hash"),
        ("UPDATE record SET value = replace(value, 'Lima', 'Bogota')", "journal entry 1 .* does not match its hash"),
        ("UPDATE file_part SET data = (SELECT min(data) FROM file_part)", "the stored copy of .* is altered"),
    ],
)
def test_a_removed_or_altered_row_is_found(books, statement, difference):
    change(books, statement)
    with pytest.raises(audit.Difference, match=difference):
        audit.verify(books.database)


def test_balances_can_be_read_as_of_a_past_moment(books):
    def held(hour):
        balances = books_as_of(books.database, datetime(2025, 3, 14, hour)).published(BALANCES)
        return balances.filter(account="funds", participant="A")["balance"].sum()

    assert (held(10), held(14)) == (0, 500)
    assert books.report("balances", account="funds") == []
