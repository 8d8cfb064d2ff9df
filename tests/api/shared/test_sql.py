from datetime import datetime
from decimal import Decimal

import pytest

from api.shared.reading import books_as_of
from api.shared.sql import query
from contracts.errors import UsageError
from tests.support.desk import Desk
from tests.support.rows import DUE, funding, trade, trades


@pytest.fixture(scope="module")
def settled(tmp_path_factory):
    rows = trades(trade(1, price="10.01"), trade(2, buyer="C"))
    return Desk(tmp_path_factory.mktemp("sql")).run(trades=rows, funding=funding("A,PEN,1001", "C,PEN,1000", "B,X,200"))


def test_reports_and_the_ledger_are_tables_with_exact_figures(settled):
    statement = """
        select sum(net) as paid, (select sum(amount) from ledger) as ledger, (select sum(trades) from cycles) as trades
        from Settlements where asset = 'PEN' and net < 0;"""
    assert query(settled.books, statement).rows() == [(Decimal("-2001.00"), 0, 2)]
    assert "obligations" in query(settled.books, "show tables")["name"]


def test_as_of_shows_the_books_before_the_cycle(settled):
    before = books_as_of(settled.database, datetime.fromisoformat(f"{DUE}T12:00"))
    assert query(before, "select status from cycles").rows() == [("pending",)]


@pytest.mark.parametrize(
    ("statement", "refusal"),
    [
        ("delete from cycles", "only reads"),
        ("copy cycles to '{folder}/out.csv'", "only reads"),
        ("set enable_external_access = true; select 1", "only reads"),
        ("load json", "only reads"),
        ("from read_text('{folder}/mine.txt')", "disabled"),
        ("from glob('{folder}/*')", "disabled"),
        ("from sqlite_scan('{folder}/mine.txt', 'journal')", "sqlite_scan"),
        ("from nothing", "`cuadre report` lists"),
    ],
)
def test_it_cannot_write_read_other_files_or_load_extensions(settled, tmp_path, statement, refusal):
    (tmp_path / "mine.txt").write_text("private")
    with pytest.raises(UsageError, match=refusal):
        query(settled.books, statement.format(folder=tmp_path) + " -- cycles")
    assert [path.name for path in tmp_path.iterdir()] == ["mine.txt"]


@pytest.mark.parametrize(
    ("statement", "seconds", "stopped"),
    [
        (
            "with recursive n(i) as (select 1 union all select i + 1 from n) select max(i) from n, cycles",
            1,
            "1 seconds",
        ),
        ("select list(range) from range(1000000000), cycles", 60, "64 MiB"),
        ("select length(repeat(status, 500000000)) from cycles", 60, "64 MiB"),
        ("select range, random() from range(1000000000), cycles", 60, "64 MiB"),
    ],
)
def test_a_runaway_query_is_stopped(settled, statement, seconds, stopped):
    with pytest.raises(UsageError, match=stopped):
        query(settled.books, statement, seconds, memory_mib=64)


def test_the_command_writes_csv(settled, cuadre):
    statement = "select status, gross from cycles"
    printed = cuadre("sql", statement, "--home", settled.folder / "home", "--as-of", "2025-03-13", "--format", "csv")
    assert printed == "status,gross\npending,2001.00\n"
