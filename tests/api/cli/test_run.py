"""The command as a user runs it, through Redis queues and real worker processes."""

import io
import json
import os
import signal
import time

import polars as pl
import pytest
from python_calamine import CalamineWorkbook

from tests.support.command import ROOT
from tests.support.rows import DUE, funding, nets, trade, trades
from tests.support.servers import group_is_empty
from workers.runtime.engine.home import sole_driver


@pytest.mark.slow
def test_lasting_books_carry_on_from_run_to_run(cuadre_on_both):
    cuadre = cuadre_on_both
    printed = cuadre.run(trades=trades(trade(1), trade(2), trade(3, price="ten")), status=1)
    assert "trades.csv, line 4, price: 'ten' is not a number" in printed
    assert f"next is Securities cut-off on {DUE} at 13:00" in printed
    assert nets(cuadre)["A", "PEN"] == "-2000.00" and cuadre.report("settlements") == []

    printed = cuadre.run("--until", "end", funding=funding("A,PEN,1500", "B,X,200"))
    assert "A was short of PEN 500.00" in printed
    assert nets(cuadre, "settlements") == {
        ("A", "PEN"): "-1000.00",
        ("A", "X"): "100",
        ("B", "PEN"): "1000.00",
        ("B", "X"): "-100",
    }
    assert "give the stored results again" in cuadre("verify", "--replay", "--home", cuadre.home)
    as_of = ("report", "settlements", "--home", cuadre.home, "--format", "json", "--as-of")
    assert [len(json.loads(cuadre(*as_of, f"{DUE}T{at}"))) for at in ("12:59", "13:00")] == [0, 4]
    assert "The first defaulter is A" in cuadre("explain", "withdrawals", "2", "--home", cuadre.home)


@pytest.mark.slow
def test_a_one_off_run_starts_over_so_that_a_corrected_file_can_be_run_again(cuadre):
    cuadre("run", ROOT / "examples" / "day", "--out", cuadre.out)
    assert cuadre.report("withdrawals", "trade_id", "short_participant") == [("8", "SAB04")]
    cuadre("run", cuadre.files(trades=trades(trade(8))), "--out", cuadre.out, "--assume-funded")
    assert nets(cuadre, "settlements")["A", "X"] == "100"
    assert not (cuadre.out / "withdrawals.csv").exists()


@pytest.mark.slow
def test_reports_come_in_every_format_and_a_formula_stays_text(cuadre):
    cuadre.run(trades=trades(trade(1, buyer="=1+1", seller="007")))
    assert nets(cuadre)["'=1+1", "PEN"] == "-1000.00"
    report = ("report", "obligations", "--home", cuadre.home, "--where", "asset=PEN")
    assert [row["net"] for row in json.loads(cuadre(*report, "--format", "json"))] == ["1000.00", "-1000.00"]
    assert "=1+1" not in cuadre(*report, "--participant", "007")
    cuadre(*report, "--out", "nets.xlsx")
    cuadre(*report, "--out", "nets.parquet")
    sheet = CalamineWorkbook.from_filelike(io.BytesIO((cuadre.folder / "nets.xlsx").read_bytes())).get_sheet_by_index(0)
    assert [row[1:] for row in sheet.to_python()[1:]] == [["007", "PEN", 1000], ["=1+1", "PEN", -1000]]
    assert pl.read_parquet(cuadre.folder / "nets.parquet")["net"].dtype == pl.Decimal(18, 2)


def test_check_says_how_files_would_be_read_and_changes_nothing(cuadre):
    folder = cuadre.files(trades=trades(trade(1), trade(1, price=3)))
    printed = cuadre("check", folder, "--home", cuadre.home, status=1)
    assert "trades, as UTF-8 text with commas: 1 new row" in printed and "line 3, price" in printed
    assert sorted(cuadre.folder.iterdir()) == [folder]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("run", "nowhere"), "nowhere does not exist"),
        (("run", "feed1", "--until", "friday"), "--until: 'friday' is not a date"),
        (("run", "feed1", "--kind", "trade"), "did you mean trades?"),
        (("run", "feed1", "--config", "feed1/trades.csv"), "not valid TOML"),
        (("report", "obligation", "--home", "feed1"), "did you mean obligations?"),
        (("verify", "--home", "feed1"), "there are no books in feed1"),
    ],
)
def test_wrong_usage_is_told_in_a_line_and_nothing_is_done(cuadre, arguments, cause):
    folder = cuadre.files(trades=trades(trade(1)))
    assert cause in cuadre(*arguments, status=2)
    assert sorted(cuadre.folder.iterdir()) == [folder]


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_a_run_that_is_stopped_leaves_no_process_and_no_lock(cuadre, number):
    days = {f"trades-{index}": trades(trade(index, day=f"2024-{index:02}-12")) for index in range(1, 13)}
    folder = cuadre.files(**days)
    with cuadre.start("run", folder, "--home", cuadre.home, "--assume-funded", "--until", "end") as process:
        while not (cuadre.home / "books.sqlite.lock").exists():
            time.sleep(0.02)
        time.sleep(0.3)
        (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)
        assert "Traceback" not in process.communicate()[0]
    assert process.returncode != 0 and group_is_empty(process)
    cuadre.run(folder, "--assume-funded", "--until", "end")
    assert len(cuadre.report("settlements")) == 48


def test_a_second_command_on_one_home_is_refused(cuadre, desk):
    with sole_driver(desk.database):
        assert "another cuadre command" in cuadre("run", "--home", desk.folder / "home", status=2)


def test_the_same_seed_generates_the_same_market(cuadre):
    for folder, seed in (("a", 5), ("b", 5), ("c", 6)):
        cuadre("generate", folder, "--trades", 301, "--seed", seed)
    a, b, c = ({path.name: path.read_bytes() for path in (cuadre.folder / name).iterdir()} for name in "abc")
    assert a == b != c
    assert a["trades.csv"].count(b"\n") == 302


@pytest.mark.slow
def test_two_workers_share_the_reading_of_a_large_file(cuadre):
    rows = pl.select(trade_id=pl.int_range(150_000), trade_date=pl.lit("2025-03-12"), instrument=pl.lit("X"))
    rows = rows.with_columns(buyer=pl.lit("A"), seller=pl.lit("B"), quantity=1, price=2, remark=pl.lit("x" * 200))
    cuadre.run("--workers", 2, "--assume-funded", "--until", "end", trades=rows.write_csv().encode())
    assert nets(cuadre, "settlements")["A", "X"] == "150000"
    assert cuadre.report("files", "accepted", "repeated") == [("150000", "0")]
    cuadre("verify", "--replay", "--home", cuadre.home)
